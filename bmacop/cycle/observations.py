"""Brings daily observations from their source into the archive."""

import logging

import numpy as np
import pandas as pd

from bmacop.config import Settings
from bmacop.cycle.site import Site
from bmacop.errors import BmacopError
from bmacop.ingest.feeds import fetch_observations, late_reports, report_files
from bmacop.ingest.reports.flags import FLAGS
from bmacop.store.monthly import Axes
from bmacop.store.observations import NO_ENTRY
from bmacop.times import DAY, Time, format_time, now
from bmacop.variables import VARIABLES

log = logging.getLogger(__name__)


# The longest gap that is fetched unasked from a service, be it one station's or the whole site's.
_LONGEST_SILENCE_DAYS = 120


def pull_observations(site: Site, start: Time | None = None, end: Time | None = None) -> int:
    """Store the days that end from `start` to `end`. Returns how many values changed.

    By default: from a few days before the newest stored one, for corrections, up to now, and also
    whatever has come late. A day that has not ended yet is never stored.
    """
    settings = site.settings
    if settings.observations.source == "none":
        return 0
    end = now() if end is None else min(end, now())
    with site.archive.timings.measuring("observations"):
        if start is not None:
            return _store(site, fetch_observations(settings, site.stations, start, end))
        start = _resume_from(settings, site.archive.observations.newest(), end)
        pull = _pull_files if settings.observations.source == "files" else _pull_service
        return pull(site, start, end)


def catch_up_observations(site: Site, init_time: Time) -> None:
    """Give a run what was observed before it started, even if no message has said so yet.

    Trouble with the source must not hold up the forecast.
    """
    # A public service is asked only if need be. Local files may hold corrections, and cost little.
    if site.settings.observations.source == "iem":
        newest = site.archive.observations.newest()
        if newest is not None and newest >= site.days_up_to(init_time, 1)[0]:
            return
    try:
        pull_observations(site, end=init_time)
    except BmacopError as error:
        log.warning("Forecasting from the observations already stored: %s", error)


def _pull_files(site: Site, start: Time, end: Time) -> int:
    """Go back as far as the files do that are new or have changed."""
    settings = site.settings
    spans = report_files.spans(settings)
    if (unread := late_reports.earliest_unread(settings, spans)) is not None:
        start = min(start, max(unread, end - settings.forecast.history_days * DAY))
    changed = _store(site, fetch_observations(settings, site.stations, start, end))
    late_reports.note_read(settings, spans, up_to=end)
    return changed


def _pull_service(site: Site, start: Time, end: Time) -> int:
    """Also ask for the days that a station has missed, as soon as it reports again."""
    daily = fetch_observations(site.settings, site.stations, start, end)
    reporting = np.isin(site.stations.ids, daily["station"][daily["value"].notna()])
    days = site.days_up_to(start, _LONGEST_SILENCE_DAYS)
    values = site.archive.observations.read(
        site.settings.forecast.variables, site.stations.ids, days
    )
    observed = np.asarray(np.isfinite(values).any(axis=1))  # (station, day)
    returned = np.flatnonzero(reporting & observed.any(axis=1) & ~observed[:, -1])
    if len(returned):
        since = min(days[observed[row]][-1] for row in returned)
        missed = fetch_observations(site.settings, site.stations.take(returned), since, days[-1])
        daily = pd.concat([missed[missed["valid_time"] < start], daily], ignore_index=True)
    return _store(site, daily)


def _resume_from(settings: Settings, newest: Time | None, end: Time) -> Time:
    recent = settings.observations.refetch_days * DAY
    if settings.observations.source == "files":
        return np.datetime64("1900-01-01", "s") if newest is None else min(newest, end) - recent
    # Fetching a long past from a public service is for `bmacop backfill`, which says what it costs.
    if newest is None:
        return end - recent
    earliest = end - min(settings.forecast.history_days, _LONGEST_SILENCE_DAYS) * DAY
    if newest < earliest:
        gap = format_time(newest), format_time(earliest)
        log.warning("Observations from %s to %s are left for `bmacop backfill` to fetch", *gap)
    return max(min(newest, end) - recent, earliest)


def _store(site: Site, daily: pd.DataFrame) -> int:
    if daily.empty:
        return 0
    # Variables that are not forecast are kept too, so that adding one later finds a history.
    variables = [name for name in VARIABLES if (daily["variable"] == name).any()]
    times, columns = np.unique(daily["valid_time"].to_numpy("datetime64[s]"), return_inverse=True)
    rows = pd.Index(site.stations.ids).get_indexer(pd.Index(daily["station"]))
    cells = (rows, pd.Index(variables).get_indexer(pd.Index(daily["variable"])), columns)
    shape = (len(site.stations), len(variables), len(times))
    values, flags = np.full(shape, np.nan), np.full(shape, NO_ENTRY, np.int8)
    values[cells] = daily["value"]
    flags[cells] = pd.Index(FLAGS).get_indexer(pd.Index(daily["flag"]))
    return site.archive.observations.add(variables, Axes(site.stations.ids, times), values, flags)
