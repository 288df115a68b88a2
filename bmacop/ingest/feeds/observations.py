"""Daily observations for a period, from the configured source."""

import logging
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from bmacop.config import Settings
from bmacop.ingest.feeds import iem, report_files
from bmacop.ingest.reports.read import read_daily
from bmacop.stations import Stations
from bmacop.times import Time
from bmacop.variables import DEFAULT_VARIABLES

log = logging.getLogger(__name__)


def fetch(settings: Settings, stations: Stations, start: Time, end: Time) -> pd.DataFrame:
    variables = (*DEFAULT_VARIABLES, *settings.forecast.variables)

    def daily(paths: list[Path], first: Time, last: Time) -> pd.DataFrame:
        days = read_daily(
            paths,
            day_ends_at=settings.forecast.day_ends_at,
            station_ids=stations.ids,
            variables=variables,
        )
        if paths and days.empty and settings.observations.source == "files":
            log.warning(
                "%s: no report is from a station in %s; `bmacop observations FILE` shows their ids",
                *(settings.observations.path, settings.stations.name),
            )
        return days[days["valid_time"].between(first, last)]

    frames = [daily(*batch) for batch in _batches(settings, stations, start, end)]
    return pd.concat(frames or [daily([], start, end)], ignore_index=True)


def _batches(
    settings: Settings, stations: Stations, start: Time, end: Time
) -> Iterator[tuple[list[Path], Time, Time]]:
    """Files of reports, with the first and last valid time that they are good for."""
    if settings.observations.source == "iem":
        yield from iem.download_reports(settings, stations.ids, start, end)
    elif settings.observations.source == "files":
        yield report_files.covering(settings, start, end), start, end
