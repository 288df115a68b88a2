"""The checks of `bmacop status` that name whatever was kept out of the forecasts."""

import numpy as np

from bmacop.arrays import Ints
from bmacop.config.statistics import is_named
from bmacop.cycle.site import Site
from bmacop.daemon.wording import Remarks, some
from bmacop.ingest.feeds import late_reports, report_files
from bmacop.monitor.shortfalls import SCREENED_DAYS, Screening, recent_withdrawals
from bmacop.store.damage import damaged_files
from bmacop.times import format_time, now

_SUSPICIONS = {
    "moved_or_shifted": "the station seems to have moved, or its sensor to have shifted",
    "stuck_gauge": "the gauge seems to be stuck",
    "often_screened": "observations are screened out again and again",
}


def screens(site: Site) -> Remarks:
    if (latest := site.archive.forecasts.latest()) is None:
        return
    with site.archive.forecasts.open(latest) as forecast:
        header, stations = forecast.header, forecast.stations.ids
        found = Screening.of(forecast, site.settings)
    variables = header.variables
    if found.values.any():
        listed = some(
            f"{found.values[v, k]} {variables[v]} of {header.members[k]}"
            for v, k in _largest_first(found.values)
        )
        yield "warning", f"members' values set aside in {header.edition}: {listed}"
    if found.observations.any():
        listed = some(
            f"{found.observations[s, v]} {variables[v]} at {stations[s]}"
            for s, v in _largest_first(found.observations)
        )
        yield "warning", f"observations of {SCREENED_DAYS} days, screened out or excluded: {listed}"
    for cause, suspect in found.suspects.items():
        if suspect.any():
            listed = some(f"{variables[v]} at {stations[s]}" for s, v in np.argwhere(suspect))
            yield "warning", f"{_SUSPICIONS[cause]}: {listed}"


def exclusions(site: Site) -> Remarks:
    for each in site.settings.exclusions:
        what = f"{', '.join(each.variables) or 'every variable'} at {some(each.stations)}"
        period = (f" from {each.start}" if each.start else "") + (
            f" to {each.end}" if each.end else ""
        )
        yield "ok", f"{what} is excluded{period}" + (f": {each.reason}" if each.reason else "")
        for glob in each.stations:
            if not any(is_named(station, glob) for station in site.stations.ids):
                yield "warning", f"{glob!r} names no station in {site.settings.stations.name}"


def files_of_reports(site: Site) -> Remarks:
    for path, cause in report_files.refused(site.settings).items():
        yield "warning", f"refused {path}: {cause}"
    if future := late_reports.future_files(site.settings, now()):
        yield "warning", f"reports from the future were left out of {some(future)}"


def withdrawals(site: Site) -> Remarks:
    forecasts = site.archive.forecasts
    if future := forecasts.future_runs():
        yield "warning", f"forecasts from the future are ignored: {some(map(format_time, future))}"
    for each in recent_withdrawals(site.archive, now()):
        withheld = forecasts.withheld(each.edition.init_time) == each
        advice = "; `bmacop run --force` issues the run again" if withheld else ""
        yield "warning", f"{each.edition} was withdrawn: {each.reason}{advice}"


def damage(site: Site) -> Remarks:
    for each in damaged_files(site.archive.root):
        yield "warning", f"{each.name} is left unused: {each.cause}"


def _largest_first(counts: Ints) -> list[tuple[int, int]]:
    cells = [(row, column) for row, column in np.argwhere(counts > 0).tolist()]
    return sorted(cells, key=lambda cell: -counts[cell])
