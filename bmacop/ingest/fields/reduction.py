"""The day that ends at a lead time, from the windows and instants that a model wrote.

A day that these do not cover exactly is missing: a gap never means less rain or a lower maximum.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from bmacop.arrays import Floats
from bmacop.variables import DAY_HOURS, DERIVATIONS, QUANTITIES, Variable, variable_named

# Values by (start hour, end hour). The two are equal for an instant.
Windows: TypeAlias = Mapping[tuple[float, float], Floats]
# Windows by quantity, in the quantity's units. All arrays have one shape.
Series: TypeAlias = Mapping[str, Windows]

_NEGLIGIBLE_RAIN_MM = QUANTITIES["precip"].overshoot[0]
# Fewer than four instants a day say little about its extremes.
_WIDEST_SPACING_HOURS = 6
_EVERY_THIRD_HOUR = list(range(3, DAY_HOURS + 1, 3))


def reduce_to_days(
    series: Series, lead_hours: Sequence[int], variables: Sequence[str], shape: tuple[int, ...]
) -> Floats:
    """(L, V, *shape) daily values from arrays of that `shape`. NaN where a day is not covered.

    >>> rain = {(0, 12): np.array([1.0]), (12, 24): np.array([2.0])}
    >>> reduce_to_days({"precip": rain}, [24, 48], ["precip"], (1,)).ravel().tolist()
    [3.0, nan]
    """
    series = with_derived(series)
    values = np.full((len(lead_hours), len(variables), *shape), np.nan)
    for column, variable in enumerate(map(variable_named, variables)):
        for row, lead in enumerate(lead_hours):
            values[row, column] = _reduce(variable, series, lead)
    return values


def with_derived(series: Series) -> Series:
    """Add what can be derived and is not there. To match files, do so before interpolating."""
    whole = {quantity: dict(windows) for quantity, windows in series.items()}
    for quantity, ingredients, formula, *_ in DERIVATIONS:
        parts = [series.get(name, {}) for name in ingredients]
        for window in set(parts[0]).intersection(*parts) - set(whole.get(quantity, ())):
            whole.setdefault(quantity, {})[window] = formula(*(part[window] for part in parts))
    return whole


def _reduce(variable: Variable, series: Series, lead: int) -> Floats | float:
    windows = series.get(variable.quantity, {})
    if variable.reduction == "point":
        return windows.get((lead, lead), np.nan)
    if variable.reduction == "sum":
        return total(windows, lead)
    pick = np.max if variable.reduction == "maximum" else np.min
    return extreme(pick, series.get(variable.quantities[0], {}), windows, lead)


def may_need(reduction: str, end_hour: float, lead: float, leeway: float) -> bool:
    """Whether a field that ends near `end_hour` can bear on the day that ends at `lead`."""
    earliest = {"point": lead - leeway, "sum": lead - DAY_HOURS - leeway}
    return earliest.get(reduction, lead - DAY_HOURS) < end_hour <= lead + leeway


def total(amounts: Windows, lead: float) -> Floats | float:
    """Walk from the day's start to its end, adding windows forwards and subtracting them backwards.

    That one rule covers buckets (24-30, 30-36, ...), running totals (0-48 less 0-24) and any mix,
    and never counts overlapping windows twice. The walk with the fewest subtractions wins, and
    then the shortest, because each window brings its own rounding.
    """
    steps = defaultdict(list)
    for (start, end), amount in amounts.items():
        steps[start].append((end, 1, amount))
        steps[end].append((start, -1, amount))
    frontier: list[tuple[int, int, float, int]] = [(0, 0, lead - DAY_HOURS, 0)]
    sums: list[Floats | float] = [0.0]
    reached = set()
    while frontier:
        subtractions, length, hour, walk = heapq.heappop(frontier)
        if hour == lead:
            return np.where(sums[walk] < -_NEGLIGIBLE_RAIN_MM, np.nan, np.maximum(sums[walk], 0))
        if hour in reached:
            continue
        reached.add(hour)
        for target, sign, amount in steps[hour]:
            if target not in reached:
                heapq.heappush(frontier, (subtractions + (sign < 0), length + 1, target, len(sums)))
                sums.append(sums[walk] + sign * amount)
    return np.nan


def extreme(
    pick: Callable[..., Floats], extremes: Windows, snapshots: Windows, lead: float
) -> Floats | float:
    """From the model's own extremes if they cover the day, otherwise from snapshots that do.

    ECMWF gives every third hour the gust of the last hour only. Such windows count as snapshots.
    """
    start = lead - DAY_HOURS
    windows = sorted(window for window in extremes if start <= window[0] < window[1] <= lead)
    if _cover(windows, start, lead):
        return pick([extremes[window] for window in windows], axis=0)
    hours = sorted(end for begin, end in snapshots if begin == end and start < end <= lead)
    following = min((end for begin, end in snapshots if begin == end > lead), default=np.inf)
    if hours and hours[-1] == lead and _without_gaps([start, *hours], following):
        return pick([snapshots[hour, hour] for hour in hours], axis=0)
    if extremes is snapshots and [end - start for _, end in windows] == _EVERY_THIRD_HOUR:
        return pick([extremes[window] for window in windows], axis=0)
    return np.nan


def _cover(windows: list[tuple[float, float]], start: float, end: float) -> bool:
    reach = start
    for first, last in windows:
        if first <= reach:
            reach = max(reach, last)
    return reach == end


def _without_gaps(hours: list[float], following: float) -> bool:
    """Even spacing, except that a model's output may thin out for good, as from 3 h to 6 h."""
    spacings = np.diff(hours).round(6)
    return bool(
        spacings[-1] <= _WIDEST_SPACING_HOURS
        and spacings[-1] == spacings[-2]
        and (np.diff(spacings) >= 0).all()
        and (spacings[0] == spacings[-1] or following - hours[-1] >= spacings[-1])
    )
