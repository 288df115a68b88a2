"""The daily variables of one station."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bmacop.arrays import Bools, Floats
from bmacop.ingest.reports.checks import (
    TOLERANCES,
    Checked,
    check_extremes,
    check_gusts,
    check_humidity,
    check_readings,
)
from bmacop.ingest.reports.days import StationDays, enough
from bmacop.ingest.reports.flags import FLAGS, Flag
from bmacop.ingest.reports.rain import daily_rain
from bmacop.ingest.reports.report import HOUR, Kind
from bmacop.ingest.reports.schedule import nearest_hour
from bmacop.variables import VARIABLES, Variable

_MINUTES_BEFORE_VALID_TIME = 45
_MINUTES_AFTER_VALID_TIME = 10
_SIGNS = {"maximum": 1, "minimum": -1}


def daily_values(days: StationDays, variables: Sequence[str]) -> list[Checked]:
    readings = _CheckedReadings(days)
    return [_daily(days, readings, VARIABLES[name]) for name in variables]


class _CheckedReadings:
    """The elements that `Variable.reported` names. Each is checked once, if it is needed."""

    def __init__(self, days: StationDays) -> None:
        self._days = days

    @cached_property
    def temperature(self) -> Checked:
        return self._checked("temperature")

    @cached_property
    def wind(self) -> Checked:
        return self._checked("wind")

    @cached_property
    def pressure(self) -> Checked:
        return self._checked("pressure")

    @cached_property
    def humidity(self) -> Checked:
        days = self._days
        dew_point, stated = days.reports["dew_point"], days.reports["humidity"]
        checked = check_humidity(days.time, self.temperature, dew_point, stated)
        return days.tallied("humidity", checked)

    def _checked(self, name: str) -> Checked:
        days = self._days
        return days.tallied(name, check_readings(days.time, days.reports[name], TOLERANCES[name]))


def _daily(days: StationDays, readings: _CheckedReadings, variable: Variable) -> Checked:
    if variable.reported == "precipitation":
        return daily_rain(days)
    if variable.reported == "gust":
        return _strongest_gust(days, readings.wind, variable)
    checked: Checked = getattr(readings, variable.reported)
    if variable.reduction == "point":
        return _at_valid_time(days, checked)
    if variable.reported == "wind":
        return _strongest_wind(days, checked)
    return _extreme(days, checked, variable.name, sign=_SIGNS[variable.reduction])


def _extreme(days: StationDays, readings: Checked, name: str, *, sign: int) -> Checked:
    """From any stated extremes of periods within the day, and readings in the hours left over."""
    precise = days.reports["kind"] != Kind.FIVE_MINUTE
    hourly = _hourly_maxima(days, sign * readings.values, preferred=precise)
    seen = days.hours_seen(~np.isnan(readings.values))
    witness = precise & ~_repeats_an_airport_report(days, readings)
    evidence = Checked(np.where(witness, readings.values, np.nan), readings.reasons)
    for hours in (24, 6):  # the shorter periods go last and win, being easier to check
        if (stated := days.reports.get(f"{name}_{hours}h")) is None:
            continue
        checked = check_extremes(days.time, stated, evidence, hours=hours, sign=sign)
        ending = days.period_ends(sign * days.tallied(name, checked).values)
        for day, last in np.argwhere(~np.isnan(ending)):
            if (first := last + 1 - hours) >= 0:
                hourly[day, first : last + 1] = ending[day, last]
                seen[day, first : last + 1] = True
    extreme = sign * np.fmax.reduce(hourly, axis=1)
    return days.verdict(np.where(enough(seen), extreme, np.nan), readings)


def _repeats_an_airport_report(days: StationDays, readings: Checked) -> Bools:
    """Such a SYNOP may come from another thermometer, and cannot refute the airport's extreme."""
    synoptic = days.reports["kind"] == Kind.SYNOPTIC
    hour = nearest_hour(days.time)
    return synoptic & np.isin(hour, hour[~synoptic & ~np.isnan(readings.values)])


def _strongest_gust(days: StationDays, wind: Checked, variable: Variable) -> Checked:
    """The highest gust or peak wind of any report. A day without one is censored."""
    gusts, peaks = (
        days.tallied("gust", check_gusts(days.reports[name], wind)) for name in ("gust", "peak")
    )
    # The first report of a day may tell of a peak in the last minutes of the day before.
    peak_time = days.time - np.nan_to_num(days.reports["peak_age"]).astype(np.int64)
    hourly = np.fmax(days.grid(gusts.values), days.grid(peaks.values, -(-peak_time // HOUR)))
    strongest = np.fmax.reduce(hourly, axis=1)
    bound = variable.censored_below or 0.0
    rejected = np.fmax.reduce(days.grid(np.maximum(gusts.reasons, peaks.reasons)), axis=1)
    # A gust that failed its checks was a gust all the same, so its day cannot be called quiet.
    failed = np.fmax(days.reports["gust"], days.reports["peak"]) > 0
    failed &= (gusts.reasons > 0) | (peaks.reasons > 0)
    unknown = (strongest <= bound) & (days.grid(failed) > 0).any(axis=1)
    known = enough(days.hours_seen(~np.isnan(gusts.values))) & ~unknown
    values = np.where(known, np.maximum(strongest, bound), np.nan)
    daily = days.verdict(values, gusts, rejected=rejected)
    censored = FLAGS.index(Flag.CENSORED)
    return Checked(daily.values, np.where(daily.values <= bound, censored, daily.reasons))


def _strongest_wind(days: StationDays, wind: Checked) -> Checked:
    """From regular reports, since the more often one looks, the higher the maximum."""
    measured = ~np.isnan(wind.values)
    counted = days.schedule.scheduled | days.last_in_hour(measured)
    speeds = np.where(counted, wind.values, np.nan)
    hourly = _hourly_maxima(days, speeds, preferred=days.schedule.scheduled)
    complete = enough(days.hours_seen(measured))
    return days.verdict(np.where(complete, np.fmax.reduce(hourly, axis=1), np.nan), wind)


def _at_valid_time(days: StationDays, readings: Checked) -> Checked:
    """The nearest regular report, or else the nearest of any kind."""
    valid_hour = (days.time // HOUR - days.day_ends_at + 12) // 24 * 24 + days.day_ends_at
    minutes = (days.time - valid_hour * HOUR) / 60
    near = (minutes >= -_MINUTES_BEFORE_VALID_TIME) & (minutes <= _MINUTES_AFTER_VALID_TIME)
    rows = np.flatnonzero(near & ~np.isnan(readings.values))
    rows = rows[np.lexsort((np.abs(minutes[rows]), ~days.schedule.scheduled[rows]))]
    rows = rows[np.unique(valid_hour[rows], return_index=True)[1]]
    chosen = np.full(len(near), np.nan)
    chosen[rows] = readings.values[rows]
    rejected = days.grid(np.where(near, readings.reasons, 0), valid_hour)[:, -1]
    return days.verdict(days.grid(chosen, valid_hour)[:, -1], readings, rejected=rejected)


def _hourly_maxima(days: StationDays, values: Floats, *, preferred: Bools) -> Floats:
    """The other reports count only in an hour that has no preferred one."""
    best = days.grid(np.where(preferred, values, np.nan))
    return np.where(np.isnan(best), days.grid(values), best)
