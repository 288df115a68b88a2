"""The run and the window of each field, where a file states them and where it only implies them."""

import math
import re
from collections.abc import Callable, Iterator
from itertools import compress
from typing import NamedTuple, TypeAlias

import numpy as np

from bmacop.arrays import Floats
from bmacop.ingest.fields.netcdf.cf import buckets
from bmacop.ingest.fields.netcdf.cf.meaning import description
from bmacop.ingest.fields.netcdf.cf.timing import Timing, presumed_run
from bmacop.ingest.fields.netcdf.variables import Variable, text
from bmacop.ingest.fields.request import Window, unknown_window
from bmacop.ingest.fields.schedule import window_start

_Position: TypeAlias = tuple[int, ...]


class Amounts(NamedTuple):
    """A variable's whole grid in mm, at any position along its other dimensions."""

    shape: tuple[int, ...]
    at: Callable[[_Position], Floats]


_HOUR = 3600
_HOURS_IN_WORDS = (
    r"(?:^m[xn]2t|sum \(interval: (?=[\d.]+ h))(\d+(?:\.\d+)?)"
    r"|\b(\d+)[ -]?h(?:r|our)?s?\b(?! (?:forecast|fcst|lead))"
)
_SINCE_THE_STEP_BEFORE = (
    r"since (the )?((previous|last|preceding) (forecast |time )?step|step before)"
)
_STEPS_TO_CHECK = 12


class Periods(NamedTuple):
    """Seconds since 1970, in arrays that broadcast over the variable's other dimensions."""

    run: Floats
    start: Floats
    end: Floats
    is_assumed: bool
    """Whether only the variable's name says that it is a running total."""


def read_periods(
    variable: Variable,
    timing: Timing,
    quantity: str,
    *,
    is_instant: bool,
    hint: Window | None,
    amounts: Amounts | None,
) -> Periods:
    """What the file states counts first, then the user's hint, then what the amounts prove."""
    start: Floats | None = None
    end, is_assumed = timing.valid, False
    run = np.array(presumed_run(variable.group())) if timing.run is None else timing.run
    if re.search(_SINCE_THE_STEP_BEFORE, f"{description(variable)} {text(variable, 'comment')}"):
        hint = "step"
    if is_instant:
        start = end
    elif timing.window:
        start, end = timing.window
        # Variables that share a time axis share its bounds, whether these suit them or not.
        if amounts and timing.run is not None and _is_named_running_total(variable):
            steps = next(_series(timing, amounts.shape), [])[:_STEPS_TO_CHECK]
            seen = buckets.changes(map(amounts.at, steps))
            start = timing.run if "kept" in seen and "emptied" not in seen else start
    elif hours := _named_hours(variable):
        start = np.maximum(end - _HOUR * hours, -np.inf if timing.run is None else timing.run)
    elif hint:
        start = run + _HOUR * window_start((end - run) / _HOUR, hint)
    elif amounts:
        start, is_assumed = _start_of_amounts(variable, timing, amounts)
    if start is None:
        ambiguity = "has no time bounds to tell which period it covers"
        if amounts and timing.run is not None and _is_named_running_total(variable):
            ambiguity += ", and is named as a running total but falls"
        raise unknown_window(ambiguity, quantity)
    return Periods(run, start, end, is_assumed)


def _named_hours(variable: Variable) -> float | None:
    stated = re.search(_HOURS_IN_WORDS, f"{description(variable)} {text(variable, 'cell_methods')}")
    return float(stated[1] or stated[2]) if stated else None


def _is_named_running_total(variable: Variable) -> bool:
    ecmwf = text(variable, "GRIB_centre") == "ecmf" or text(variable, "units") == "m"
    from_start = (
        r"^tot prec|^rainn?c\b|amount acc\b|(since|from) (the )?(\w+ )?(start|beginning|init)"
    )
    return (variable.name == "tp" and ecmwf) or bool(re.search(from_start, description(variable)))


def _start_of_amounts(
    variable: Variable, timing: Timing, amounts: Amounts
) -> tuple[Floats | None, bool]:
    """The start of each window, and whether that rests on the name alone."""
    steps, is_total = [], None
    # A dry member or run shows nothing, so look on until one has rain.
    for steps in _series(timing, amounts.shape):
        if (is_total := buckets.is_running_total(map(amounts.at, steps))) is not None:
            break
    times = np.array([np.broadcast_to(timing.valid, amounts.shape)[step] for step in steps])
    if is_total is not False and _is_named_running_total(variable):
        if timing.run is not None:
            return timing.run, True
        if variable.name.startswith("RAIN") and len(steps) > 1:
            return np.array(times[0]), True
    if len(steps) < 2:
        return None, False
    # Without a run, buckets are counted from midnight.
    origin = np.array(0.0) if timing.run is None else timing.run
    hours = (times - np.broadcast_to(origin, amounts.shape)[steps[0]]) / _HOUR
    length = buckets.bucket_hours(hours, buckets.changes(map(amounts.at, steps)))
    if length is None or (math.isinf(length) and is_total is False):
        return None, False
    if timing.run is None and math.isinf(length):
        # Only a total that is still empty shows from when on it counts.
        is_empty = not (amounts.at(steps[0]) > 0.01).any()
        return (np.array(times[0]) if is_empty else None), False
    return origin + _HOUR * window_start((timing.valid - origin) / _HOUR, length), False


def _series(timing: Timing, shape: tuple[int, ...]) -> Iterator[list[_Position]]:
    """The steps of each run and member, in order of time.

    The middle run comes first, because a download's first and last may be mostly void.
    """
    runs = np.array(0.0) if timing.run is None else timing.run
    times, runs = np.broadcast_to(timing.valid, shape), np.broadcast_to(runs, shape)
    is_timeless = [size == 1 for size in timing.valid.shape]
    series: dict[tuple[float, _Position], dict[float, _Position]] = {}
    for position in np.ndindex(shape):
        if np.isfinite(times[position] + runs[position]):
            key = float(runs[position]), tuple(compress(position, is_timeless))
            series.setdefault(key, {})[float(times[position])] = position
    starts = sorted({run for run, _ in series})
    for key in sorted(series, key=lambda key: abs(key[0] - starts[len(starts) // 2])):
        yield [series[key][time] for time in sorted(series[key])]
