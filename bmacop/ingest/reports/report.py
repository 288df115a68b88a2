"""One weather report, in the terms that all the formats share."""

import math
import re
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

REJECTED = math.inf
"""In place of a reading that the archive's own quality control found suspect or wrong."""

HOUR = 3600
OLDEST_PEAK_SECONDS = 6 * HOUR
PERIOD_HOURS = (1, 3, 6, 12, 24)

_FOREIGN_ICAO = re.compile(r"(?!K|P|T[IJ]|NSTU)[A-Z]{4}")


class Kind(IntEnum):
    UNSTATED = 0
    ROUTINE = 1
    SPECIAL = 2
    FIVE_MINUTE = 3
    """From the five-minute feed, which has whole degrees only."""
    SYNOPTIC = 4
    """Not an airport report: SYNOP and its like."""


class Readings(NamedTuple):
    """In degC, m s-1, hPa, mm and percent; NaN where absent. Periods end at the report."""

    kind: float = Kind.UNSTATED
    corrected: float = False
    gauge_out: float = False
    unmeasured_fall: float = False
    """An automated station sees rain or snow falling, and its gauge says nothing."""
    temperature: float = math.nan
    wind: float = math.nan
    gust: float = math.nan
    """Zero if the report has none, and would have had if there had been one."""
    peak: float = math.nan
    """The highest gust since the last routine report, `peak_age` seconds ago."""
    peak_age: float = math.nan
    dew_point: float = math.nan
    humidity: float = math.nan
    """As an archive states it. It is used only where there is no dew point."""
    pressure: float = math.nan
    running_rain: float = math.nan
    """Since the last routine report, so that only routine reports may be added up."""
    rain_1min: float = math.nan
    rain_1h: float = math.nan
    rain_3h: float = math.nan
    rain_6h: float = math.nan
    rain_12h: float = math.nan
    rain_24h: float = math.nan
    tmax_6h: float = math.nan
    tmin_6h: float = math.nan
    tmax_24h: float = math.nan
    tmin_24h: float = math.nan


def readings_table(readings: Iterable[Readings]) -> pd.DataFrame:
    """A row for each report. With `station`, `call_sign` and `time`, it is a table of reports."""
    values = np.fromiter(readings, np.dtype((float, len(Readings._fields))))
    return pd.DataFrame(values, columns=list(Readings._fields))


def is_american(station: str) -> bool:
    """Only stations of the United States put rain into their airport reports."""
    return not _FOREIGN_ICAO.fullmatch(station.upper())
