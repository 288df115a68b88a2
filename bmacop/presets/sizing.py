"""The settings that `init` fits to the stations: the end of the day, samples and retention."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bmacop.arrays import Floats
from bmacop.config import Settings
from bmacop.stations import Stations
from bmacop.times import HOUR, now

# The public ensembles' windows end every six hours. Of two that are as near, the first is taken.
_DAY_ENDS = (0, 6, 12, 18)
FARTHEST_FROM_MIDNIGHT_HOURS = 3

# With 1,000 samples a probability has a standard error of up to 1.6 points.
_SAMPLES = (10_000, 5000, 2000, 1000)
_FORECAST_DAYS = (365, 180, 90, 30, 14)
_LARGEST_FORECAST_BYTES = 20e6
_ALL_FORECASTS_BYTES = 2e9
_FLOAT_BYTES = 4
# A backfill, and a year of running.
_HISTORY_DAYS = 400 + 365


@dataclass(frozen=True)
class DiskUse:
    """Bytes after a year, before compression. Each ensemble is taken to bring one edition."""

    forecasts: float
    history: float

    @classmethod
    def of(cls, settings: Settings, stations: int) -> Self:
        forecast = settings.forecast
        days = min(settings.retention.forecast_days or 365, 365)
        return cls(
            forecasts=days * forecast.samples * _sample_bytes_a_day(settings, stations),
            history=_HISTORY_DAYS * (len(settings.members) + 1) * _bytes_a_day(settings, stations),
        )


def hours_from_midnight(stations: Stations, day_ends_at: int) -> Floats:
    """How far the end of the day is from each station's midnight, in standard time."""
    local = day_ends_at + stations.standard_offset(now()) / HOUR
    return np.abs((local + 12) % 24 - 12)


def best_day_end(stations: Stations) -> int:
    return min(_DAY_ENDS, key=lambda hour: np.square(hours_from_midnight(stations, hour)).sum())


def modest_samples_and_days(settings: Settings, stations: int) -> tuple[int, int]:
    """The most samples, and then the most days to keep forecasts, that fit the budgets."""
    edition = _bytes_a_day(settings, stations)
    samples = next((n for n in _SAMPLES if n * edition <= _LARGEST_FORECAST_BYTES), _SAMPLES[-1])
    daily = samples * _sample_bytes_a_day(settings, stations)
    fitting = (days for days in _FORECAST_DAYS if days * daily <= _ALL_FORECASTS_BYTES)
    return samples, next(fitting, _FORECAST_DAYS[-1])


def _sample_bytes_a_day(settings: Settings, stations: int) -> int:
    return len(settings.all_ensembles) * _bytes_a_day(settings, stations)


def _bytes_a_day(settings: Settings, stations: int) -> int:
    """Of one value for each station, lead and variable."""
    forecast = settings.forecast
    return _FLOAT_BYTES * stations * len(forecast.lead_hours) * len(forecast.variables)
