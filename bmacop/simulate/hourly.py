"""Spreads daily values over the hours, so that reducing the hours gives them back."""

from dataclasses import dataclass

import numpy as np

from bmacop.arrays import Floats

_HOURS = np.arange(1, 25)[:, None]
# Extremes fall on hours that three-hourly model output includes.
_COLDEST_HOUR, _WARMEST_HOUR, _WINDIEST_HOUR = 12, 21, 18
_RAINY_HOURS = (4, 16)


@dataclass(frozen=True)
class Hours:
    """Each is (1 + 24 * days, S). Row 0 is the instant at which the first day begins."""

    temperature: Floats
    wind: Floats
    rain_total: Floats
    pressure: Floats
    gust: Floats | None = None
    humidity: Floats | None = None


def spread_over_hours(daily: Floats) -> Hours:
    """From (1 + days, V, S), led by the day before the first.

    The variables are `PAPER_VARIABLES`, which `gust_max` and `rh_min` may both follow.
    """
    tmax, tmin, wind_max, precip, mslp, *more = np.moveaxis(daily[:, :, None, :], 1, 0)
    evening = tmin + 0.7 * (tmax - tmin)
    before = np.roll(evening, 1, axis=0)
    temperature = (
        before
        + (tmin - before) * _ramp(0, _COLDEST_HOUR)
        + (tmax - tmin) * _ramp(_COLDEST_HOUR, _WARMEST_HOUR)
        + (evening - tmax) * _ramp(_WARMEST_HOUR, 24)
    )
    breeze = 0.65 + 0.35 * np.cos(2 * np.pi * (_HOURS - _WINDIEST_HOUR) / 24)
    rain_total = np.cumsum(precip, axis=0) - precip[0] - precip * (1 - _ramp(*_RAINY_HOURS))
    tide = 0.5 * np.sin(2 * np.pi * _HOURS / 12)
    pressure = mslp + (np.roll(mslp, 1, axis=0) - mslp) * (1 - _ramp(0, 24)) + tide
    gust = humidity = None
    if more:
        gust_max, rh_min = more
        dampness = 0.4 - 0.4 * np.cos(2 * np.pi * (_HOURS - _WARMEST_HOUR) / 24)
        gust = _in_a_row(np.maximum(gust_max, wind_max) * breeze)
        humidity = _in_a_row(rh_min + (100 - rh_min) * dampness)
    return Hours(
        temperature=_in_a_row(np.clip(temperature, tmin, tmax)),
        wind=_in_a_row(wind_max * breeze),
        rain_total=np.maximum.accumulate(_in_a_row(rain_total).round(6)),
        pressure=_in_a_row(pressure),
        gust=gust,
        humidity=humidity,
    )


def _ramp(first_hour: int, last_hour: int) -> Floats:
    return np.clip((_HOURS - first_hour) / (last_hour - first_hour), 0, 1)


def _in_a_row(by_day: Floats) -> Floats:
    return by_day.reshape(-1, by_day.shape[-1])[23:]
