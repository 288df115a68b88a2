"""Range, step and persistence checks on one station's readings.

They follow the University of Washington's, after Shafer et al. (2000), with ranges widened from
the Pacific Northwest to the world.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from bmacop.arrays import Bools, Floats, Ints
from bmacop.ingest.reports.flags import FLAGS, Flag
from bmacop.ingest.reports.report import HOUR, REJECTED
from bmacop.variables import humidity_from_dew_point


class Tolerance(NamedTuple):
    lowest: float
    highest: float
    spike: float
    """A change of more than this between reports is wrong if it is soon undone."""
    jump: float
    """A change of more than this is wrong even if it lasts."""


TOLERANCES = {
    "temperature": Tolerance(-80.0, 57.0, spike=10.0, jump=15.0),
    "pressure": Tolerance(870.0, 1085.0, spike=10.0, jump=15.0),
    "wind": Tolerance(0.0, 60.0, spike=25.0, jump=40.0),
    # A dry line or a foehn moves the dew point further than any front moves the temperature.
    "dew_point": Tolerance(-85.0, 37.0, spike=15.0, jump=25.0),
    "humidity": Tolerance(0.5, 105.0, spike=60.0, jump=80.0),
}
_HIGHEST_GUST = 80.0
_MOST_GUST_ABOVE_WIND = 35.0
_SATURATED = 97.0

_STUCK_HOURS = 23  # from the first to the last of 24 hourly reports
_NEIGHBOUR_HOURS = 3
_LONGEST_SPIKE_HOURS = 6
_ROUNDING = 1.1
_UNSEEN_EXTREME = 6.0
_UNSEEN_EXTREME_PER_MISSING_HOUR = 2.0


@dataclass(frozen=True)
class Checked:
    """Readings, or daily values, each with the index of its flag. A rejected one is NaN."""

    values: Floats
    reasons: Ints

    @classmethod
    def within(cls, values: Floats, lowest: float, highest: float) -> Self:
        checked = cls(values, np.zeros(len(values), np.int8))
        checked = checked.without((values < lowest) | (values > highest), Flag.OUT_OF_RANGE)
        return checked.without(values == REJECTED, Flag.SOURCE_REJECTED)

    def without(self, rejected: Bools | Ints, reason: Flag) -> Self:
        values, reasons = self.values.copy(), self.reasons.copy()
        values[rejected], reasons[rejected] = np.nan, FLAGS.index(reason)
        return type(self)(values, reasons)

    def needing(self, other: "Checked") -> Self:
        """Without the readings whose report's `other` reading was rejected."""
        lost = (other.reasons > 0) & ~np.isnan(self.values)
        reasons = np.where(lost, other.reasons, self.reasons)
        return type(self)(np.where(lost, np.nan, self.values), reasons)


def check_readings(
    time: Ints, values: Floats, tolerance: Tolerance, *, may_persist: Bools | None = None
) -> Checked:
    """`time` is ascending, in seconds. Each check sees only what the earlier ones passed."""
    checked = Checked.within(values, tolerance.lowest, tolerance.highest)
    for fails, reason in (
        (partial(_spikes, limit=tolerance.spike), Flag.STEP),
        (partial(_jumps, limit=tolerance.jump), Flag.STEP),
        (_stuck, Flag.PERSISTENCE),
    ):
        rows = np.flatnonzero(~np.isnan(checked.values))
        if len(rows) > 1:
            rows = rows[fails(time[rows], values[rows])]
            if reason == Flag.PERSISTENCE and may_persist is not None:
                rows = rows[~may_persist[rows]]
            checked = checked.without(rows, reason)
    return checked


def check_gusts(gusts: Floats, wind: Checked) -> Checked:
    """Hold gusts against the sustained wind of their own reports. Zero stands for no gust."""
    checked = Checked.within(gusts, 0, _HIGHEST_GUST).needing(wind)
    excess = np.where(checked.values > 0, checked.values - wind.values, np.nan)
    checked = checked.without(excess < -_ROUNDING, Flag.INCONSISTENT)
    return checked.without(excess > _MOST_GUST_ABOVE_WIND, Flag.STEP)


def check_humidity(time: Ints, temperature: Checked, dew_point: Floats, stated: Floats) -> Checked:
    """Relative humidity from the dew point, or as `stated` where a report has none."""
    # In whole degrees, a tropical dew point may well stay the same for a day, as fog's 100% may.
    whole = dew_point == np.round(dew_point)
    dew = check_readings(time, dew_point, TOLERANCES["dew_point"], may_persist=whole)
    dew = dew.without(dew.values > temperature.values + _ROUNDING, Flag.INCONSISTENT)
    given = check_readings(time, stated, TOLERANCES["humidity"], may_persist=stated >= _SATURATED)
    derived = humidity_from_dew_point(dew.values, temperature.values)
    has_both = ~np.isnan(dew_point) & (~np.isnan(temperature.values) | (temperature.reasons > 0))
    values = np.where(has_both, derived, np.minimum(given.values, 100))
    reasons = np.where(has_both, np.maximum(dew.reasons, temperature.reasons), given.reasons)
    return Checked(values, reasons)


def check_extremes(
    time: Ints, extremes: Floats, temperature: Checked, *, hours: int, sign: int
) -> Checked:
    """Hold maxima (`sign` 1) or minima (-1) over `hours` against the readings of those hours."""
    tolerance = TOLERANCES["temperature"]
    checked = Checked.within(extremes, tolerance.lowest, tolerance.highest)
    rows = np.flatnonzero(~np.isnan(checked.values))
    if not len(rows):
        return checked
    stated, seen = sign * extremes[rows], sign * temperature.values
    opening = time[rows] - hours * HOUR
    # The reading that opens a period vouches for its extreme, but may not be counted in it.
    inside = _over_spans(np.fmax, seen, np.searchsorted(time, opening, "right"), rows)
    first = np.searchsorted(time, opening)
    missing_hours = np.maximum(hours - _over_spans(np.add, ~np.isnan(seen), first, rows), 0)
    room = _UNSEEN_EXTREME + _UNSEEN_EXTREME_PER_MISSING_HOUR * missing_hours
    wrong = (stated < inside - _ROUNDING) | (
        stated > _over_spans(np.fmax, seen, first, rows) + room
    )
    # The sensor that gave a rejected reading also gave the extreme in the same report.
    return checked.without(rows[wrong | (temperature.reasons[rows] > 0)], Flag.INCONSISTENT)


def _over_spans(reduction: np.ufunc, values: Floats | Bools, first: Ints, last: Ints) -> Floats:
    """Reduce `values` from each `first` to its `last`, both included."""
    # reduceat goes from each index to the next, so every other result is one of the spans.
    bounds = np.column_stack([first, last + 1]).ravel()
    return reduction.reduceat(np.append(values, np.nan), bounds)[::2]


def _steps(time: Ints, values: Floats) -> Floats:
    """Each reading's change from the one before, scaled to an hour as a random walk would be."""
    hours = np.diff(time) / HOUR
    steps = np.diff(values) / np.sqrt(np.maximum(hours, 1))
    return np.append(0.0, np.where(hours <= _NEIGHBOUR_HOURS, steps, 0.0))


def _spikes(time: Ints, values: Floats, limit: float) -> Bools:
    """Short stretches that are entered by a step and left by a step back."""
    wrong = np.zeros(len(time), bool)
    steps = _steps(time, values)
    # The day's warming or cooling makes one of the two look smaller, so their mean is tested.
    large = np.flatnonzero(np.abs(steps) > limit / 2)
    for index, start in enumerate(large):
        if wrong[start - 1]:  # this is the step back, to good readings
            continue
        for stop in large[index + 1 :]:
            if time[stop - 1] - time[start] >= _LONGEST_SPIKE_HOURS * HOUR:
                break
            if steps[start] * steps[stop] < 0 and abs(steps[start] - steps[stop]) / 2 > limit:
                wrong[start:stop] = True
                break
    return wrong


def _jumps(time: Ints, values: Floats, limit: float) -> Bools:
    """The hours after a step that lasts, or a first reading that stands apart from the rest."""
    wrong = np.zeros(len(time), bool)
    for step in np.flatnonzero(np.abs(_steps(time, values)) > limit):
        if step == 1 and len(time) > 2:
            wrong[0] = True
        else:
            wrong[step : np.searchsorted(time, time[step] + _LONGEST_SPIKE_HOURS * HOUR)] = True
    return wrong


def _stuck(time: Ints, values: Floats) -> Bools:
    """Runs of one value that last a day."""
    breaks = (np.diff(values) != 0) | (np.diff(time) > _NEIGHBOUR_HOURS * HOUR)
    first = np.flatnonzero(np.append(True, breaks))
    last = np.append(first[1:], len(time)) - 1
    return np.repeat(time[last] - time[first] >= _STUCK_HOURS * HOUR, last - first + 1)
