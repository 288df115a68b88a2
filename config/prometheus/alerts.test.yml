# promtool test rules alerts.test.yml
# Each alert fires, and stays quiet just short of each of its conditions.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: missed run
    interval: 1m
    input_series:
      - {series: 'bmacop_run_overdue_seconds{instance="late"}', values: 60+60x60}
      - {series: 'bmacop_run_overdue_seconds{instance="at-work"}', values: 60+60x20 0x40}
    alert_rule_test:
      - {alertname: BmacopMissedRun, eval_time: 20m, exp_alerts: []}
      - alertname: BmacopMissedRun
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: critical, instance: late}
            exp_annotations:
              summary: A run is past its deadline and has no forecast.
              runbook_url: docs/runbook.md#missed-run

  - name: stale observations
    interval: 1m
    input_series:
      - {series: 'bmacop_observation_age_seconds{variable="tmax"}', values: 86400+60x120}
      - {series: 'bmacop_observation_stations{variable="tmax"}', values: 60x120}
      - {series: 'bmacop_observation_age_seconds{variable="precip"}', values: 172800+60x120}
      - {series: 'bmacop_observation_stations{variable="precip"}', values: 60x120}
      - {series: 'bmacop_observation_stations{variable="mslp"}', values: 0x120}
    alert_rule_test:
      - {alertname: BmacopStaleObservations, eval_time: 30m, exp_alerts: []}
      - alertname: BmacopStaleObservations
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: warning, variable: precip}
            exp_annotations:
              summary: No recent observation of precip was accepted.
              runbook_url: docs/runbook.md#stale-observations
          - exp_labels: {severity: warning, variable: mslp}
            exp_annotations:
              summary: No recent observation of mslp was accepted.
              runbook_url: docs/runbook.md#stale-observations

  - name: missing members
    interval: 1m
    input_series:
      - {series: bmacop_run_members_expected, values: 8x200}
      - {series: bmacop_run_members_present, values: 6x90 8x110}
    alert_rule_test:
      - {alertname: BmacopMissingMembers, eval_time: 30m, exp_alerts: []}
      - alertname: BmacopMissingMembers
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The newest forecast lacks 2 of its members.
              runbook_url: docs/runbook.md#missing-members
      - {alertname: BmacopMissingMembers, eval_time: 190m, exp_alerts: []}

  - name: members that are not due yet
    interval: 1m
    input_series:
      - {series: bmacop_run_members_expected, values: 39x100}
      - {series: bmacop_run_members_present, values: 8x100}
      - {series: bmacop_run_members_awaited, values: 31x100}
    alert_rule_test:
      - {alertname: BmacopMissingMembers, eval_time: 90m, exp_alerts: []}

  - name: no forecast
    interval: 1m
    input_series:
      - {series: 'bmacop_run_forecasts{variable="tmax", status="no_forecast"}', values: 6x200}
      - {series: 'bmacop_run_forecasts{variable="mslp", status="no_forecast"}', values: 0x200}
      - {series: 'bmacop_run_forecasts{variable="mslp", status="ok"}', values: 6x200}
      - {series: 'bmacop_run_members_awaited', values: 31x60 0x140}
    alert_rule_test:
      - {alertname: BmacopNoForecast, eval_time: 55m, exp_alerts: []}
      - {alertname: BmacopNoForecast, eval_time: 80m, exp_alerts: []}
      - alertname: BmacopNoForecast
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: critical, variable: tmax, status: no_forecast}
            exp_annotations:
              summary: The newest run has no tmax for some stations or leads.
              runbook_url: docs/runbook.md#no-forecast

  - name: late ensemble
    interval: 1m
    input_series:
      - {series: 'bmacop_ensemble_late{ensemble="gefs"}', values: 1x200}
      - {series: 'bmacop_ensemble_late{ensemble="wrf"}', values: 0x200}
      - {series: 'bmacop_run_overdue_seconds', values: 0x100 60+60x100}
    alert_rule_test:
      - {alertname: BmacopEnsembleLate, eval_time: 30m, exp_alerts: []}
      - alertname: BmacopEnsembleLate
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: warning, ensemble: gefs}
            exp_annotations:
              summary: Forecasts are going out without gefs.
              runbook_url: docs/runbook.md#late-ensemble
      - {alertname: BmacopEnsembleLate, eval_time: 190m, exp_alerts: []}

  - name: runs missing from the history
    interval: 5m
    input_series:
      - {series: 'bmacop_runs_missed', values: _x120 5x1000}
    alert_rule_test:
      - {alertname: BmacopRunsMissed, eval_time: 5h, exp_alerts: []}
      - alertname: BmacopRunsMissed
        eval_time: 20h
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: 5 runs are missing from the history.
              runbook_url: docs/runbook.md#runs-missing-from-the-history
      - {alertname: BmacopRunsMissed, eval_time: 4d, exp_alerts: []}

  - name: members set aside
    interval: 1m
    input_series:
      - {series: 'bmacop_run_members_set_aside{variable="mslp"}', values: 1x60}
      - {series: 'bmacop_run_members_set_aside{variable="tmax"}', values: 0x60}
    alert_rule_test:
      - {alertname: BmacopMembersSetAside, eval_time: 10m, exp_alerts: []}
      - alertname: BmacopMembersSetAside
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, variable: mslp}
            exp_annotations:
              summary: The screens set aside much of a member's mslp.
              runbook_url: docs/runbook.md#members-set-aside

  - name: suspect stations
    interval: 1m
    input_series:
      - {series: 'bmacop_run_suspect_stations{variable="precip", cause="stuck_gauge"}', values: 1x120}
      - {series: 'bmacop_run_suspect_stations{variable="tmax", cause="stuck_gauge"}', values: 0x120}
    alert_rule_test:
      - {alertname: BmacopSuspectStations, eval_time: 30m, exp_alerts: []}
      - alertname: BmacopSuspectStations
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: warning, variable: precip, cause: stuck_gauge}
            exp_annotations:
              summary: Some stations' precip is suspect (stuck_gauge).
              runbook_url: docs/runbook.md#suspect-stations

  - name: silent stations
    interval: 1m
    input_series:
      - {series: 'bmacop_stations', values: 10x200}
      - {series: 'bmacop_stations_silent', values: 2x100 3x100}
    alert_rule_test:
      - {alertname: BmacopSilentStations, eval_time: 90m, exp_alerts: []}
      - alertname: BmacopSilentStations
        eval_time: 190m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Over a fifth of the stations have stopped reporting.
              runbook_url: docs/runbook.md#silent-stations

  - name: a file of reports was refused
    interval: 1m
    input_series:
      - {series: 'bmacop_report_files_set_aside{cause="refused"}', values: 1x120}
      - {series: 'bmacop_report_files_set_aside{cause="future"}', values: 0x120}
    alert_rule_test:
      - {alertname: BmacopReportsSetAside, eval_time: 30m, exp_alerts: []}
      - alertname: BmacopReportsSetAside
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: warning, cause: refused}
            exp_annotations:
              summary: Files of reports were set aside (refused).
              runbook_url: docs/runbook.md#a-file-of-reports-was-refused

  - name: future run
    interval: 1m
    input_series:
      - {series: 'bmacop_editions_withdrawn{cause="operator"}', values: 1x60}
      - {series: 'bmacop_editions_withdrawn{cause="future"}', values: 0x30 1x30}
    alert_rule_test:
      - {alertname: BmacopFutureRun, eval_time: 20m, exp_alerts: []}
      - alertname: BmacopFutureRun
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, cause: future}
            exp_annotations:
              summary: A forecast dated in the future was set aside.
              runbook_url: docs/runbook.md#future-run

  - name: damaged file
    interval: 1m
    input_series:
      - {series: 'bmacop_damaged_files{part="ensembles"}', values: 1x30 0x30}
    alert_rule_test:
      - alertname: BmacopDamagedFiles
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, part: ensembles}
            exp_annotations:
              summary: The archive has damaged files in ensembles.
              runbook_url: docs/runbook.md#damaged-file
      - {alertname: BmacopDamagedFiles, eval_time: 50m, exp_alerts: []}

  - name: disk filling
    interval: 5m
    input_series:
      - {series: 'bmacop_disk_size_bytes{folder="low"}', values: 1000x600}
      - {series: 'bmacop_disk_size_bytes{folder="filling"}', values: 1000x600}
      - {series: 'bmacop_disk_size_bytes{folder="slowly"}', values: 1000x600}
      - {series: 'bmacop_disk_free_bytes{folder="low"}', values: 40x600}
      - {series: 'bmacop_disk_free_bytes{folder="filling"}', values: 400-0.25x600}
      - {series: 'bmacop_disk_free_bytes{folder="slowly"}', values: 400-0.1x600}
    alert_rule_test:
      - {alertname: BmacopDiskFilling, eval_time: 30m, exp_alerts: []}
      - alertname: BmacopDiskFilling
        eval_time: 2d
        exp_alerts:
          - exp_labels: {severity: warning, folder: low}
            exp_annotations:
              summary: The disk under low is nearly full, or will be within a week.
              runbook_url: docs/runbook.md#disk-filling
          - exp_labels: {severity: warning, folder: filling}
            exp_annotations:
              summary: The disk under filling is nearly full, or will be within a week.
              runbook_url: docs/runbook.md#disk-filling

  - name: dead letters
    interval: 1m
    input_series:
      - {series: 'bmacop_dead_letters{queue="runs"}', values: 0x10 1x20}
      - {series: 'bmacop_dead_letters{queue="observations"}', values: 0x30}
    alert_rule_test:
      - {alertname: BmacopDeadLetters, eval_time: 10m, exp_alerts: []}
      - alertname: BmacopDeadLetters
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, queue: runs}
            exp_annotations:
              summary: The runs queue has dead letters.
              runbook_url: docs/runbook.md#dead-letters

  - name: Redis down
    interval: 1m
    input_series:
      - {series: bmacop_redis_up, values: 1 0 0 1x10 0x20}
    alert_rule_test:
      - {alertname: BmacopRedisDown, eval_time: 12m, exp_alerts: []}
      - alertname: BmacopRedisDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Redis does not answer, so nothing is queued or published.
              runbook_url: docs/runbook.md#redis-down

  - name: exporter trouble
    interval: 1m
    input_series:
      - {series: 'up{job="bmacop"}', values: 1x15 0x30}
      - {series: 'up{job="other"}', values: 0x45}
      - {series: 'bmacop_collector_success{collector="scores"}', values: 1x15 0x30}
    alert_rule_test:
      - {alertname: BmacopExporterTrouble, eval_time: 15m, exp_alerts: []}
      - alertname: BmacopExporterTrouble
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: bmacop}
            exp_annotations: &trouble
              summary: Metrics are missing, so other alerts may be silent.
              runbook_url: docs/runbook.md#exporter-trouble
          - exp_labels: {severity: warning, collector: scores}
            exp_annotations: *trouble

  - name: worse than the raw ensemble
    interval: 5m
    input_series:
      - {series: 'bmacop_crps_skill_ratio{variable="tmax",lead_hours="48",window="30d"}', values: -0.2x90}
      - {series: 'bmacop_verified_dates{variable="tmax",lead_hours="48",window="30d"}', values: 30x90}
      # One bad week.
      - {series: 'bmacop_crps_skill_ratio{variable="tmin",lead_hours="48",window="7d"}', values: -0.2x90}
      - {series: 'bmacop_verified_dates{variable="tmin",lead_hours="48",window="7d"}', values: 7x90}
      # About as good as the raw ensemble.
      - {series: 'bmacop_crps_skill_ratio{variable="mslp",lead_hours="48",window="30d"}', values: -0.02x90}
      - {series: 'bmacop_verified_dates{variable="mslp",lead_hours="48",window="30d"}', values: 30x90}
    alert_rule_test:
      - {alertname: BmacopWorseThanRawEnsemble, eval_time: 5h, exp_alerts: []}
      - alertname: BmacopWorseThanRawEnsemble
        eval_time: 7h
        exp_alerts:
          - exp_labels: {severity: warning, variable: tmax, lead_hours: "48"}
            exp_annotations:
              summary: tmax at 48 h scores worse than the raw ensemble.
              runbook_url: docs/runbook.md#worse-than-the-raw-ensemble

  - name: calibration drift
    interval: 5m
    input_series:
      - {series: 'bmacop_pit_ratio{variable="tmax",lead_hours="48",window="30d",forecast="bma",bin="01"}', values: 0.05x90}
      - {series: 'bmacop_pit_ratio{variable="tmax",lead_hours="48",window="30d",forecast="bma",bin="10"}', values: 0.28x90}
      - {series: 'bmacop_verified_cases{variable="tmax",lead_hours="48",window="30d"}', values: 1800x90}
      - {series: 'bmacop_verified_dates{variable="tmax",lead_hours="48",window="30d"}', values: 30x90}
      # The same share at a single station is within chance.
      - {series: 'bmacop_pit_ratio{variable="tmin",lead_hours="48",window="30d",forecast="bma",bin="10"}', values: 0.33x90}
      - {series: 'bmacop_verified_cases{variable="tmin",lead_hours="48",window="30d"}', values: 30x90}
      - {series: 'bmacop_verified_dates{variable="tmin",lead_hours="48",window="30d"}', values: 30x90}
      # Only the raw ensemble is uncalibrated.
      - {series: 'bmacop_pit_ratio{variable="mslp",lead_hours="48",window="30d",forecast="raw",bin="01"}', values: 0.9x90}
      - {series: 'bmacop_pit_ratio{variable="mslp",lead_hours="48",window="30d",forecast="bma",bin="01"}', values: 0.1x90}
      - {series: 'bmacop_pit_ratio{variable="mslp",lead_hours="48",window="30d",forecast="bma",bin="10"}', values: 0.1x90}
      - {series: 'bmacop_verified_cases{variable="mslp",lead_hours="48",window="30d"}', values: 1800x90}
      - {series: 'bmacop_verified_dates{variable="mslp",lead_hours="48",window="30d"}', values: 30x90}
    alert_rule_test:
      - {alertname: BmacopCalibrationDrift, eval_time: 5h, exp_alerts: []}
      - alertname: BmacopCalibrationDrift
        eval_time: 7h
        exp_alerts:
          - exp_labels: {severity: warning, variable: tmax, lead_hours: "48"}
            exp_annotations:
              summary: tmax at 48 h is no longer calibrated.
              runbook_url: docs/runbook.md#calibration-drift
