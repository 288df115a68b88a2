"""A variable's run, valid times and windows."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import filterfalse
from typing import TypeAlias

import numpy as np

from bmacop.arrays import Floats
from bmacop.errors import InputError, UnsupportedError
from bmacop.ingest.fields.netcdf.cf.coordinates import Coordinates, aligned, axes
from bmacop.ingest.fields.netcdf.cf.meaning import description
from bmacop.ingest.fields.netcdf.clock import date_seconds, is_dated, origin, to_seconds
from bmacop.ingest.fields.netcdf.variables import Dataset, Variable, number, numbers, strings, text
from bmacop.ingest.fields.statistics import Statistic
from bmacop.times import Time, epoch_seconds

Window: TypeAlias = tuple[Floats, Floats]

_RUN_NAMES = r"reftime\d*|(forecast_)?reference_time|init(ial)?_?time\d*|analysis_time|run_?time"
_STEP_NAMES = r"step|lead(_?time)?|forecast_(period|hour|time\d*)|prediction_timedelta"
_RUN_ATTRIBUTES = ("forecast_reference_time", "reference_time", "init_time", "initialization_time")
_STATISTICS: dict[str, Statistic] = {
    "point|instant": "point",
    "mean|avg|average": "mean",
    "sum|accum|accumulation": "sum",
    "max|maximum": "maximum",
    "min|minimum": "minimum",
}
_IN_WORDS = r"\b(max|maximum|min|minimum|average|mean)\b"
_NOT_STATISTICS = r"mean[ -]sea|\d+[ -]?min(ute)?s?( mean| average)?"
_LONGEST_FIRST_STEP = 16 * 86400


@dataclass(frozen=True)
class Timing:
    """Seconds since 1970, in arrays that broadcast over the variable's other dimensions."""

    run: Floats | None
    valid: Floats
    window: Window | None
    dimensions: set[str]


def read_timing(coordinates: Coordinates, dimensions: Sequence[str], asked: Time | None) -> Timing:
    """Any two of run, step and valid time give the third. Else the run is the one asked for."""

    def seconds(coordinate: Variable) -> Floats:
        values = to_seconds(numbers(coordinate), coordinate)
        return aligned(values, coordinate.dimensions, dimensions)

    def edges(coordinate: Variable | None, offset: Floats | float = 0) -> Window | None:
        if coordinate is None or (bounds := _bounds(coordinates.dataset, coordinate)) is None:
            return None
        first, last = (aligned(bounds[..., n], coordinate.dimensions, dimensions) for n in (0, 1))
        return offset + first, offset + last

    start, step, time = _time_coordinates(coordinates, set(dimensions))
    run = _stated_run(coordinates, time) if start is None else seconds(start)
    if run is None and asked is not None and (time is not None or step is not None):
        run = np.array(float(epoch_seconds(asked)))
    if time is not None:
        valid = seconds(time)
    elif run is not None:
        valid = run if step is None else run + seconds(step)
    else:
        raise UnsupportedError("has no time coordinate")
    if start is None and step is not None:
        run = valid - seconds(step)

    window = edges(time)
    if window is None and run is not None:
        window = edges(step, run) or _step_range(coordinates, dimensions, run, valid)
    used = {name for v in (start, step, time) if v is not None for name in v.dimensions}
    return Timing(
        run, np.broadcast_to(valid, np.shape(valid) or [1] * len(dimensions)), window, used
    )


def _step_range(
    coordinates: Coordinates, dimensions: Sequence[str], run: Floats, valid: Floats
) -> Window | None:
    """From the keys `startStep` or `stepRange`, which cfgrib keeps if it is asked to."""
    keys = coordinates.where(
        lambda v: re.fullmatch("startStep|stepRange", v.name) and set(axes(v)) <= set(dimensions)
    )
    choices = [aligned(strings(key), axes(key), dimensions) for key in keys]
    # An attribute is that of the first message, so it tells nothing of later steps.
    choices.append(np.array(text(coordinates.variable, "GRIB_stepRange")))
    for ranges, name in zip(choices, [*(key.name for key in keys), ""], strict=True):
        first, last = np.vectorize(_hours_in_range, otypes=[float, float])(ranges)
        fits = np.isnan(last) if name == "startStep" else run + 3600 * last == valid
        start = run + 3600 * first
        # At hour 0 a range is a single number, as it is for a field at an instant.
        if (fits | (valid == run) | np.isnan(valid)).all() and (start < valid).any():
            return start, valid
    return None


def _hours_in_range(words: str) -> tuple[float, float]:
    hours = re.fullmatch(r"(\d+)(?:-(\d+))?", words)
    return (float(hours[1]), float(hours[2] or np.nan)) if hours else (np.nan, np.nan)


def presumed_run(dataset: Dataset) -> float:
    """For a file that names no run: the date its times count from if that is near, else its first.

    CDO, ICON and COSMO count from the run's start. All variables of a file get the same answer.
    """
    earliest = []
    for clock in filter(is_dated, dataset.variables.values()):
        with suppress(InputError):
            seconds = _bounds(dataset, clock)
            seconds = to_seconds(numbers(clock), clock) if seconds is None else seconds
            first, zero = np.fmin.reduce(seconds, axis=None, initial=np.inf), origin(clock)
            if zero is not None and 0 <= first - zero <= _LONGEST_FIRST_STEP:
                first = zero
            earliest.append(float(first))
    return min(earliest, default=np.nan)


def _time_coordinates(
    coordinates: Coordinates, dimensions: set[str]
) -> tuple[Variable | None, Variable | None, Variable | None]:
    """Those of the run's start, the step and the valid time."""

    def first(candidates: Iterable[Variable]) -> Variable | None:
        return next((v for v in candidates if set(v.dimensions) <= dimensions), None)

    starts = coordinates.named("forecast_reference_time", _RUN_NAMES)
    start = first(filter(is_dated, starts))
    step = first(filterfalse(is_dated, coordinates.named("forecast_period", _STEP_NAMES)))
    times = coordinates.where(lambda v: is_dated(v) and v not in starts)
    times.sort(key=lambda v: (v.name != "valid_time", text(v, "standard_name") != "time"))
    time = first(times)
    if start is None and time is not None and step is not None and _is_the_run(time, step):
        return time, step, None
    return start, step, time


def stated_statistic(variable: Variable, time_dimensions: set[str]) -> Statistic | None:
    """What was done to the variable over time, from `cell_methods` or the traces of GRIB."""
    methods = re.sub(r"\(.*?\)", "", text(variable, "cell_methods"))
    over_time = [
        method
        for names, method in re.findall(r"((?:\w+: *)+)(\w+)", methods)
        if any(
            name in time_dimensions or re.search(f"time|{_STEP_NAMES}", name)
            for name in re.findall(r"\w+", names)
        )
    ]
    if len(set(over_time) - {"point"}) > 1:
        raise UnsupportedError("a statistic of statistics is not supported")
    step_type = text(variable, "GRIB_stepType") or text(variable, "step_type")
    traces = step_type, text(variable, "Grib_Statistical_Interval_Type")
    word = next(filter(None, [*over_time, *traces]), "").lower()
    in_words = re.search(_IN_WORDS, re.sub(_NOT_STATISTICS, "", description(variable)))
    if in_words and not over_time and word in ("", "instant"):
        word = in_words[1]
    for pattern, statistic in _STATISTICS.items():
        if re.fullmatch(pattern, word):
            return statistic
    if over_time or traces[0]:
        raise UnsupportedError(f"a {word} over time is not used")
    return None


def _is_the_run(time: Variable, step: Variable) -> bool:
    """A time that does not advance with the step is the run's. In WeatherBench it always is."""
    in_weatherbench = (time.name, step.name) == ("time", "prediction_timedelta")
    return in_weatherbench or not set(step.dimensions) <= set(time.dimensions)


def _bounds(dataset: Dataset, coordinate: Variable) -> Floats | None:
    """(..., 2) seconds, in order. xarray may drop the attribute, or give them another unit."""
    names = text(coordinate, "bounds"), text(coordinate, "climatology"), f"{coordinate.name}_bnds"
    bounds = next((dataset[name] for name in names if name in dataset.variables), None)
    if bounds is None:
        return None
    if bounds.shape != (*coordinate.shape, 2):
        raise InputError(f"the bounds {bounds.name} do not fit {coordinate.name}")
    has_own_unit = is_dated(bounds) if is_dated(coordinate) else text(bounds, "units")
    return np.sort(to_seconds(numbers(bounds), bounds if has_own_unit else coordinate))


def _stated_run(coordinates: Coordinates, time: Variable | None) -> Floats | None:
    """From wgrib2's attribute of the time coordinate, or from a global attribute."""
    if time is not None and np.isfinite(seconds := number(time, "reference_time")):
        return np.array(seconds)
    stated = (date_seconds(text(coordinates.dataset, name)) for name in _RUN_ATTRIBUTES)
    return next((np.array(seconds) for seconds in stated if seconds is not None), None)
