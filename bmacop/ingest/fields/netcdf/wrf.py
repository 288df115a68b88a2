"""WRF's history files, its auxiliary streams, and what is cut out of them."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from bmacop.arrays import Floats
from bmacop.errors import InputError, UnsupportedError
from bmacop.ingest.fields.field import (
    Corners,
    Field,
    FieldHeader,
    Finding,
    Lookalike,
    Nest,
    nothing_of_ours,
)
from bmacop.ingest.fields.grids.rectilinear import check_size
from bmacop.ingest.fields.grids.stencil import Locator, Stencil
from bmacop.ingest.fields.lookalikes import resembled
from bmacop.ingest.fields.netcdf.clock import is_dated, to_seconds
from bmacop.ingest.fields.netcdf.sea_level import sea_level_pressure
from bmacop.ingest.fields.netcdf.variables import Dataset, number, numbers, strings, text
from bmacop.ingest.fields.netcdf.wrf_grid import (
    coordinates_from_centre,
    horizontal_dimensions,
    nest_at,
    stencil_on,
)
from bmacop.ingest.fields.request import Request, how_to_name, unknown_window
from bmacop.ingest.fields.schedule import scheduled, window_start
from bmacop.times import HOUR, Time, epoch_seconds, parse_time
from bmacop.units import convert
from bmacop.variables import DEFAULT_VARIABLES, QUANTITIES, quantities_behind

_COLUMN = ("P", "PB", "T", "QVAPOR", "PH", "PHB")


def is_wrfout(dataset: Dataset) -> bool:
    """Tools that cut out variables drop `Times`. Those that rename them make a CF file."""
    names = dataset.variables.keys()
    is_subset = (
        "XTIME" in names
        and text(dataset, "SIMULATION_START_DATE")
        and _sources(names, quantities_behind(DEFAULT_VARIABLES), {})
    )
    return bool(horizontal_dimensions(dataset) and ("Times" in names or is_subset))


def read_wrfout(
    dataset: Dataset, path: Path, stations: Locator, request: Request
) -> Iterator[Finding]:
    names, horizontal = dataset.variables.keys(), horizontal_dimensions(dataset)
    sources = _sources(names, request.recognised, request.hints.field_names)
    yield from _lookalikes(dataset, {source.name for source in sources}, path, request)
    if not horizontal or not sources:
        raise nothing_of_ours(names, request.recognised)
    check_size(*(len(dataset.dimensions[name]) for name in horizontal))
    init_time, simulation_start = _starts(dataset, request.run)
    stamps = [float((time - init_time) / HOUR) for time in _times(dataset, simulation_start)]
    if not stamps:
        raise InputError("holds no output time")
    # A lone stamp is put right later, beside those of the member's other files.
    hours = np.array([*map(scheduled(stamps).get, stamps)] if len(stamps) > 1 else stamps)

    starts = {}
    for source in sources:
        quantity, window = QUANTITIES[source.quantity], request.hints.window_of(source.quantity)
        if source.covers == "instant":
            starts[source] = hours
        elif source.covers == "run":
            starts[source] = np.full_like(hours, (simulation_start - init_time) / HOUR)
        elif source.covers == "step" and (interval := min(np.diff(hours), default=0)):
            starts[source] = np.where(hours > 0, (hours - interval).round(9), np.nan)
        elif window:
            starts[source] = window_start(hours, window)
        elif quantity.is_peak:
            starts[source._replace(covers="instant")] = hours
        # Beside snapshots, which stand in for them, the extremes of a lone output are no loss.
        elif source.covers != "step" or all(other.covers == "step" for other in sources):
            refusal = unknown_window("the file does not tell which period it covers", quantity.name)
            yield UnsupportedError(refusal.cause, file=path, place=source.name)

    for index, hour in enumerate(hours):
        output = _Output(dataset, horizontal, index, stations)
        for source, start in starts.items():
            if not np.isnan(start[index]):
                yield output.field(source, path, init_time, float(start[index]), float(hour))


class _Source(NamedTuple):
    """The variable that gives a quantity, and the time that each of its values covers."""

    name: str
    quantity: str
    covers: Literal["instant", "step", "run", "unknown"]


def _sources(
    names: Collection[str], sought: Collection[str], chosen: Mapping[str, str]
) -> list[_Source]:
    def matching(pattern: str | None) -> list[str]:
        return sorted(name for name in names if pattern and re.fullmatch(pattern, name))

    sources = []
    for quantity in (each for each in QUANTITIES.values() if each.name in sought):
        snapshots, extremes = matching(quantity.wrfout), matching(quantity.wrfout_windows)
        if (name := chosen.get(quantity.name, "")) in names:
            sources += [
                _Source(name, quantity.name, "unknown" if quantity.needs_window else "instant")
            ]
        elif quantity.name == "precip" and "RAINNC" in names:
            sources += [_Source("RAINNC", "precip", "run")]
        elif quantity.name == "mslp" and all(name in names for name in _COLUMN):
            sources += [_Source("P", "mslp", "instant")]
        elif snapshots:
            sources += [_Source(name, quantity.name, "instant") for name in snapshots]
        else:
            sources += [_Source(name, quantity.name, "step") for name in extremes]
    return sources


def _lookalikes(
    dataset: Dataset, used: Collection[str], path: Path, request: Request
) -> Iterator[Lookalike]:
    for name, variable in dataset.variables.items():
        if name not in used and variable.ndim == 3:
            words = f"{name} {text(variable, 'description')}".lower().replace("_", " ")
            if quantity := resembled(words, request.results):
                yield Lookalike(quantity, name, path, how_to_name())


def _times(dataset: Dataset, simulation_start: Time) -> list[Time]:
    if "Times" in dataset.variables:
        return [_parse(stamp, "Times") for stamp in strings(dataset["Times"]).ravel()]
    clock = dataset["XTIME"]
    values = numbers(clock).ravel()
    # Older versions give XTIME no unit. It counts minutes.
    seconds = (
        to_seconds(values, clock)
        if is_dated(clock)
        else epoch_seconds(simulation_start) + 60 * values.round()
    )
    if not np.isfinite(seconds).all():
        raise InputError("some of its times are missing", place="XTIME")
    return list(seconds.astype(int).astype("datetime64[s]"))


def _starts(dataset: Dataset, run: Time | None) -> tuple[Time, Time]:
    """The run's start, and the time that rain is totalled from.

    A restart changes START_DATE but continues the run, unless the run asked for starts there.
    """
    stated = [
        _parse(text(dataset, name), name)
        for name in ("SIMULATION_START_DATE", "START_DATE")
        if text(dataset, name)
    ]
    if not stated:
        raise InputError("the attribute SIMULATION_START_DATE is missing")
    return run if run is not None and run in stated else stated[0], stated[0]


def _parse(stamp: str, place: str) -> Time:
    try:
        return parse_time(stamp.replace("_", "T", 1).replace("_", ":"))
    except InputError:
        raise InputError(f"{str(stamp)[:40]!r} is not a time", place=place) from None


@dataclass
class _Output:
    """One output time. Each has its own coordinates, because a nest may move."""

    dataset: Dataset
    horizontal: tuple[str, ...]
    index: int
    stations: Locator

    def field(
        self, source: _Source, path: Path, init_time: Time, start_hour: float, end_hour: float
    ) -> Field:
        header = FieldHeader(
            quantity=source.quantity,
            member=None,
            init_time=init_time,
            start_hour=start_hour,
            end_hour=end_hour,
            file=path,
            place=source.name,
            is_instant=source.covers == "instant",
            rank=self._nest.spacing,
            nest=self._nest,
        )
        return Field(header, lambda: Corners(self._stencil, self._values(source)))

    def _values(self, source: _Source) -> Floats:
        if source.covers == "run":
            return self._rain()
        if (source.name, source.quantity) == ("P", "mslp"):
            return self._sea_level_pressure()
        quantity = QUANTITIES[source.quantity]
        units = text(self.dataset[source.name], "units") or quantity.wrfout_units
        return convert(self._corners(source.name), units, quantity.units)

    def _rain(self) -> Floats:
        """The running total of grid-scale and convective precipitation, with emptied buckets."""
        parts = ["RAINNC"]
        if "RAINC" in self.dataset.variables or number(self.dataset, "CU_PHYSICS") != 0:
            parts.append("RAINC")
        total = np.sum([self._corners(name) for name in parts], axis=0)
        bucket = number(self.dataset, "BUCKET_MM")
        if bucket > 0:
            total += bucket * np.sum([self._corners(f"I_{name}") for name in parts], axis=0)
        elif any(self._has_counted(f"I_{name}") for name in parts):
            raise UnsupportedError(
                "rain buckets were emptied, and BUCKET_MM does not give their size"
            )
        return total

    def _sea_level_pressure(self) -> Floats:
        p, pb, theta, vapour, ph, phb = (self._corners(name, levels=True) for name in _COLUMN)
        if not len(p) == len(pb) == len(theta) == len(vapour) == len(ph) - 1 == len(phb) - 1:
            raise UnsupportedError("sea level pressure needs one more level of PH than of P")
        return sea_level_pressure(p + pb, theta, vapour, ph + phb) / 100

    def _has_counted(self, name: str) -> bool:
        return name in self.dataset.variables and bool((self._corners(name) > 0).any())

    def _corners(self, name: str, *, levels: bool = False) -> Floats:
        return self._stencil.pick_from_box(self._read(name, self._stencil.box, levels=levels))

    def _read(self, name: str, box: tuple[slice, slice], *, levels: bool = False) -> Floats:
        if name not in self.dataset.variables:
            raise UnsupportedError(f"the variable {name} is needed, and is not in the file")
        variable = self.dataset[name]
        times = variable.ndim - 2 - levels
        if variable.dimensions[-2:] != self.horizontal or times not in (0, 1):
            raise UnsupportedError(f"{name} has the dimensions {', '.join(variable.dimensions)}")
        return numbers(variable, (*[self.index] * times, ..., *box))

    @cached_property
    def _coordinates(self) -> tuple[Floats, Floats]:
        if "XLAT" not in self.dataset.variables:
            shape = (len(self.dataset.dimensions[name]) for name in self.horizontal)
            return coordinates_from_centre(self.dataset, *shape)
        everything = slice(None), slice(None)
        return self._read("XLONG", everything), self._read("XLAT", everything)

    @cached_property
    def _nest(self) -> Nest:
        return nest_at(self.dataset, *self._coordinates)

    @cached_property
    def _stencil(self) -> Stencil:
        return stencil_on(self.dataset, *self._coordinates, self.stations)
