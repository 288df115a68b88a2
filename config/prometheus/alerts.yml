# The runbook links are relative to the repository. Prefix them with the address of your copy.
groups:
  - name: bmacop-operations
    rules:
      - alert: BmacopMissedRun
        expr: bmacop_run_overdue_seconds > 0
        for: 30m
        labels:
          severity: critical
        annotations:
          summary: A run is past its deadline and has no forecast.
          runbook_url: docs/runbook.md#missed-run

      # A daily value is up to 24 hours old when the next is due. One that has not been seen for a
      # month has no age.
      - alert: BmacopStaleObservations
        expr: bmacop_observation_age_seconds > 36 * 3600 or bmacop_observation_stations == 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: No recent observation of {{ $labels.variable }} was accepted.
          runbook_url: docs/runbook.md#stale-observations

      - alert: BmacopMissingMembers
        expr: |
          bmacop_run_members_expected - bmacop_run_members_present
            - (bmacop_run_members_awaited or 0 * bmacop_run_members_present) > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: The newest forecast lacks {{ $value }} of its members.
          runbook_url: docs/runbook.md#missing-members

      # An ensemble that is not due yet may be the only one with a variable or the longer leads.
      - alert: BmacopNoForecast
        expr: |
          bmacop_run_forecasts{status="no_forecast"} > 0
          unless ignoring (variable, status) bmacop_run_members_awaited > 0
        for: 30m
        labels:
          severity: critical
        annotations:
          summary: The newest run has no {{ $labels.variable }} for some stations or leads.
          runbook_url: docs/runbook.md#no-forecast

      - alert: BmacopEnsembleLate
        expr: bmacop_ensemble_late == 1 unless ignoring (ensemble) bmacop_run_overdue_seconds > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: Forecasts are going out without {{ $labels.ensemble }}.
          runbook_url: docs/runbook.md#late-ensemble

      # A source may no longer have the runs, so this lapses three days after the count last rose.
      - alert: BmacopRunsMissed
        expr: bmacop_runs_missed > 0 unless bmacop_runs_missed offset 3d >= bmacop_runs_missed
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} runs are missing from the history."
          runbook_url: docs/runbook.md#runs-missing-from-the-history

      - alert: BmacopMembersSetAside
        expr: bmacop_run_members_set_aside > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The screens set aside much of a member's {{ $labels.variable }}.
          runbook_url: docs/runbook.md#members-set-aside

      - alert: BmacopSuspectStations
        expr: bmacop_run_suspect_stations > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: Some stations' {{ $labels.variable }} is suspect ({{ $labels.cause }}).
          runbook_url: docs/runbook.md#suspect-stations

      # A large network always has a few.
      - alert: BmacopSilentStations
        expr: bmacop_stations_silent / bmacop_stations > 0.2
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: Over a fifth of the stations have stopped reporting.
          runbook_url: docs/runbook.md#silent-stations

      - alert: BmacopReportsSetAside
        expr: bmacop_report_files_set_aside > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: Files of reports were set aside ({{ $labels.cause }}).
          runbook_url: docs/runbook.md#a-file-of-reports-was-refused

      - alert: BmacopFutureRun
        expr: bmacop_editions_withdrawn{cause="future"} > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A forecast dated in the future was set aside.
          runbook_url: docs/runbook.md#future-run

      - alert: BmacopDamagedFiles
        expr: bmacop_damaged_files > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The archive has damaged files in {{ $labels.part }}.
          runbook_url: docs/runbook.md#damaged-file

      # The trend spans two days, since a daily forecast is written in one go.
      - alert: BmacopDiskFilling
        expr: |
          bmacop_disk_free_bytes / bmacop_disk_size_bytes < 0.05
          or (
            predict_linear(bmacop_disk_free_bytes[2d], 7 * 86400) < 0
            and bmacop_disk_free_bytes / bmacop_disk_size_bytes < 0.5
          )
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: The disk under {{ $labels.folder }} is nearly full, or will be within a week.
          runbook_url: docs/runbook.md#disk-filling

      - alert: BmacopDeadLetters
        expr: bmacop_dead_letters > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The {{ $labels.queue }} queue has dead letters.
          runbook_url: docs/runbook.md#dead-letters

      - alert: BmacopRedisDown
        expr: bmacop_redis_up == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Redis does not answer, so nothing is queued or published.
          runbook_url: docs/runbook.md#redis-down

      - alert: BmacopExporterTrouble
        expr: up{job="bmacop"} == 0 or bmacop_collector_success == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Metrics are missing, so other alerts may be silent.
          runbook_url: docs/runbook.md#exporter-trouble

  # A week of weather can make any forecast look bad, so these wait for 20 verified days. They name
  # no window, and so work with whichever the settings choose.
  - name: bmacop-quality
    rules:
      - alert: BmacopWorseThanRawEnsemble
        expr: min without (window) (bmacop_crps_skill_ratio < -0.05 and bmacop_verified_dates >= 20)
        for: 6h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.variable }} at {{ $labels.lead_hours }} h scores worse than the raw ensemble."
          runbook_url: docs/runbook.md#worse-than-the-raw-ensemble

      # A calibrated forecast has 20% of its PITs in the outer tenths. Bias and overconfidence raise
      # that share, and too much spread lowers it. The limit is 8 points plus two standard errors.
      - alert: BmacopCalibrationDrift
        expr: |
          max without (window) (
            abs(sum without (bin, forecast) (bmacop_pit_ratio{forecast="bma", bin=~"01|10"}) - 0.2)
              > 0.08 + 2 * sqrt(0.2 * 0.8 / bmacop_verified_cases)
            and bmacop_verified_dates >= 20
          )
        for: 6h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.variable }} at {{ $labels.lead_hours }} h is no longer calibrated."
          runbook_url: docs/runbook.md#calibration-drift
