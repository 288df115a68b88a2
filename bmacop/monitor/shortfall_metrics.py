"""Metrics of what a site lacks and has set aside. They count, and `bmacop status` gives names."""

from collections.abc import Iterator

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from bmacop.config import Settings
from bmacop.ingest.feeds import late_reports, report_files
from bmacop.ingest.tables import read_stations
from bmacop.monitor import shortfalls
from bmacop.monitor.gauges import gauge, single
from bmacop.store import damage
from bmacop.store.archive import Archive
from bmacop.store.forecasts import ForecastFile
from bmacop.times import Time, now


def member_metrics(settings: Settings, forecast: ForecastFile, moment: Time) -> Iterator[Metric]:
    """Who took part in the newest forecast."""
    header, ensembles = forecast.header, settings.all_ensembles
    _, awaited = shortfalls.absent_members(settings, header, moment)
    yield single("run_members_awaited", "Absent members that are not due yet.", len(awaited))
    yield single(
        "run_members_partial", "Members that lack a lead or variable.", len(header.members_partial)
    )
    for name, meaning, members in (
        ("expected", "Members of a complete run of the ensemble.", header.members),
        ("present", "The ensemble's members in the newest run.", header.members_present),
    ):
        counts = [len(each.among(map(settings.current_name, members))) for each in ensembles]
        labels = [each.label for each in ensembles]
        yield gauge(f"ensemble_members_{name}", meaning, counts, ensemble=labels)
    meaning = "Always 1; the label is the credit that goes with forecasts from the ensemble."
    credits = GaugeMetricFamily("bmacop_ensemble_info", meaning, labels=["ensemble", "attribution"])
    for each in ensembles:
        if each.settings.attribution:
            credits.add_metric([each.label, each.settings.attribution], 1)
    yield credits


def screening_metrics(settings: Settings, forecast: ForecastFile) -> Iterator[Metric]:
    found, variables = shortfalls.Screening.of(forecast, settings), forecast.header.variables
    yield gauge(
        "run_values_set_aside",
        "Members' values that the screens kept out of the newest run.",
        found.values.sum(axis=1),
        variable=variables,
    )
    yield gauge(
        "run_members_set_aside",
        "Members that lost over a tenth of their values in that way.",
        found.faulty_members.sum(axis=1),
        variable=variables,
    )
    yield gauge(
        "run_observations_set_aside",
        f"Observations of the last {shortfalls.SCREENED_DAYS} days, screened out or excluded.",
        found.observations.sum(axis=0),
        variable=variables,
    )
    yield gauge(
        "run_suspect_stations",
        "Stations whose sensor seems to be at fault.",
        [each.sum(axis=0) for each in found.suspects.values()],
        cause=found.suspects,
        variable=variables,
    )


def late_ensemble_metrics(settings: Settings, archive: Archive) -> Iterator[Metric]:
    late = shortfalls.late_ensembles(settings, archive, now())
    yield gauge(
        "ensemble_late",
        "1 if the ensemble's last run that is past its deadline has no part in a forecast.",
        [each in late for each in settings.all_ensembles],
        ensemble=[each.label for each in settings.all_ensembles],
    )


def silence_metrics(settings: Settings, archive: Archive) -> Iterator[Metric]:
    silent = shortfalls.silent_stations(settings, archive, read_stations(settings.stations).ids)
    meaning = f"Stations without a value on the last {shortfalls.SILENT_DAYS} days that have any."
    yield single("stations_silent", meaning, len(silent))
    yield single("exclusions", "Exclusions in the settings.", len(settings.exclusions))
    yield gauge(
        "report_files_set_aside",
        "Files of reports that cannot be read, or that have reports from the future.",
        [len(report_files.refused(settings)), len(late_reports.future_files(settings, now()))],
        cause=["refused", "future"],
    )


def archive_metrics(settings: Settings, archive: Archive) -> Iterator[Metric]:
    yield single(
        "runs_missed",
        "Recent runs that are not in the history, and are too old to be caught up unasked.",
        len(shortfalls.missed_runs(settings, archive, now())),
    )
    recent = shortfalls.recent_withdrawals(archive, now())
    future = sum(each.future for each in recent)
    yield gauge(
        "editions_withdrawn",
        f"Editions withdrawn in the last {shortfalls.WITHDRAWAL_DAYS} days.",
        [len(recent) - future, future + len(archive.forecasts.future_runs())],
        cause=["operator", "future"],
    )
    parts = [each.part for each in damage.damaged_files(archive.root)]
    yield gauge(
        "damaged_files",
        "Files of the archive that were found damaged.",
        [parts.count(part) for part in damage.PARTS],
        part=damage.PARTS,
    )


def disk_metrics(settings: Settings, archive: Archive) -> Iterator[Metric]:
    disks = shortfalls.disks(settings)
    free, size = zip(*disks.values(), strict=True)
    yield gauge("disk_free_bytes", "Free space on the folder's file system.", free, folder=disks)
    yield gauge("disk_size_bytes", "The size of that file system.", size, folder=disks)
