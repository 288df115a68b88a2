"""The fields of a CF file."""

import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from bmacop import limits
from bmacop.arrays import Floats
from bmacop.errors import InputError, LimitError, UnsupportedError
from bmacop.ingest.fields.field import (
    Corners,
    Field,
    FieldHeader,
    Finding,
    Lookalike,
    nothing_of_ours,
)
from bmacop.ingest.fields.grids.stencil import Locator
from bmacop.ingest.fields.lookalikes import resembled
from bmacop.ingest.fields.members import names_mean_or_spread
from bmacop.ingest.fields.netcdf.cf.coordinates import Coordinates
from bmacop.ingest.fields.netcdf.cf.ensemble import check_is_member, read_labels
from bmacop.ingest.fields.netcdf.cf.geometry import Grid, read_grid
from bmacop.ingest.fields.netcdf.cf.meaning import Meaning, description, identify
from bmacop.ingest.fields.netcdf.cf.periods import Amounts, read_periods
from bmacop.ingest.fields.netcdf.cf.timing import read_timing, stated_statistic
from bmacop.ingest.fields.netcdf.clock import seconds_in
from bmacop.ingest.fields.netcdf.variables import Dataset, Variable, numbers, text
from bmacop.ingest.fields.request import Request, how_to_name
from bmacop.ingest.fields.statistics import quantity_under
from bmacop.isolation import renew_limit
from bmacop.units import convert
from bmacop.variables import QUANTITIES


def read_cf(dataset: Dataset, path: Path, stations: Locator, request: Request) -> Iterator[Finding]:
    others = []
    found = False
    for name, variable in dataset.variables.items():
        if name in dataset.dimensions or variable.ndim == 0:
            continue
        try:
            coordinates = Coordinates(dataset, variable)
            if meaning := identify(coordinates, request):
                found = True
                yield from _fields(coordinates, meaning, path, stations, request)
            elif variable.ndim > 1:
                others.append(name)
                words = f"{description(variable)} {text(variable, 'standard_name')}"
                if quantity := resembled(words.replace("_", " "), request.results):
                    yield Lookalike(quantity, name, path, how_to_name())
        except InputError as error:
            found = True
            yield type(error)(error.cause, file=path, place=name)
    if not found:
        raise nothing_of_ours(others, request.recognised)


def _fields(
    coordinates: Coordinates, meaning: Meaning, path: Path, stations: Locator, request: Request
) -> Iterator[Finding]:
    """One field for each place along the dimensions of time and member, in whatever order."""
    variable = coordinates.variable
    check_is_member(coordinates)
    grid = read_grid(coordinates, stations)
    fixed = {grid.row_dimension, grid.column_dimension, *meaning.level}
    sizes = {
        n: size
        for n, size in zip(variable.dimensions, variable.shape, strict=True)
        if n not in fixed
    }
    timing = read_timing(coordinates, list(sizes), request.run)
    labels, member_dimensions = read_labels(coordinates, list(sizes))
    # Older ERA5 downloads hold each time under one of two versions, and leave the other missing.
    _check_dimensions(sizes, known=timing.dimensions | member_dimensions | {"expver"})

    known, units, rate_seconds = QUANTITIES[meaning.quantity], text(variable, "units"), None
    if known.is_amount:
        units, rate_seconds = _split_rate(units)
        _check_buckets(coordinates)
    stated = stated_statistic(variable, timing.dimensions)
    statistic = stated or "point"
    # cfgrib passes on that ECMWF calls its totals and extremes instants. A rate may well be one.
    if statistic == "point" and known.needs_window and not (stated and rate_seconds):
        statistic = "unstated"
    if known.is_peak and statistic == "maximum" and not timing.window:
        statistic = "point"
    is_rate = rate_seconds is not None and statistic != "sum"
    quantity = quantity_under(statistic, meaning.quantity, is_rate=is_rate)
    _check_units(units, quantity)

    def amounts(position: tuple[int, ...]) -> Floats:
        renew_limit()
        index = dict(zip(sizes, position, strict=True))
        return convert(_values(variable, grid, index, (slice(None), slice(None))), units, "mm")

    shape = tuple(sizes.values())
    *times, is_assumed = read_periods(
        variable,
        timing,
        quantity,
        is_instant=statistic == "point",
        hint=request.hints.window_of(quantity),
        amounts=Amounts(shape, amounts) if known.is_amount and not is_rate else None,
    )
    columns = [np.broadcast_to(values, shape) for values in (labels, *times)]
    for position in np.ndindex(shape):
        label, init, start, end = (column[position].item() for column in columns)
        if names_mean_or_spread(label):
            yield UnsupportedError(f"{label} is not a member", file=path, place=variable.name)
        elif math.isfinite(init + end) and not math.isnan(start):
            header = FieldHeader(
                quantity=quantity,
                member=label or None,
                init_time=np.datetime64(round(init), "s"),
                start_hour=(start - init) / 3600,
                end_hour=(end - init) / 3600,
                file=path,
                place=variable.name,
                rank=meaning.rank + is_rate,
                is_instant=statistic == "point",
                is_rate=is_rate,
                window_is_assumed=is_assumed,
            )
            index = dict(zip(sizes, position, strict=True)) | meaning.level
            factor = 3600 / rate_seconds if rate_seconds and is_rate else 1
            yield Field(header, partial(_decode, variable, grid, index, factor, units, header))
        else:
            yield UnsupportedError("some of its times are missing", file=path, place=variable.name)


def _check_dimensions(sizes: dict[str, int], *, known: set[str]) -> None:
    for name, size in sizes.items():
        if size == 0:
            raise InputError(f"its dimension {name} is empty")
        if size > 1 and name not in known:
            raise UnsupportedError(f"its dimension {name} is neither time, member nor height")
    if math.prod(sizes.values()) > limits.MAX_MEMBERS * limits.MAX_LEAD_HOURS:
        raise LimitError(f"{math.prod(sizes.values()):,} fields are more than any run has")


def _check_buckets(coordinates: Coordinates) -> None:
    """WRF counts in `I_RAINNC` how often it has emptied `RAINNC`."""
    counter = coordinates.dataset.variables.get(f"I_{coordinates.variable.name}")
    if counter is not None and (numbers(counter, -1) > 0).any():
        raise UnsupportedError(
            "rain buckets were emptied, and only a whole wrfout gives their size"
        )


def _check_units(units: str, quantity: str) -> None:
    """A stray variable in odd units is left out. It does not make the file a damaged one."""
    if not units:
        raise UnsupportedError("has no units")
    try:
        convert(0.0, units, QUANTITIES[quantity].units)
    except InputError as error:
        raise UnsupportedError(error.cause) from None


def _split_rate(units: str) -> tuple[str, float | None]:
    """Part the unit of a precipitation rate into that of the amount, and the seconds it takes."""
    rate = re.fullmatch(r"(.+?)(?: ?/ ?([a-z]+)|[ .*]([a-z]+)(?:\*\*|\^)?-1)", units)
    if rate and (seconds := seconds_in(rate[2] or rate[3])):
        return rate[1], seconds
    return units, None


def _values(
    variable: Variable, grid: Grid, index: dict[str, int], box: tuple[slice, slice]
) -> Floats:
    """(rows, columns), in whichever order the file has them."""
    where = index | {grid.row_dimension: box[0], grid.column_dimension: box[1]}
    values = numbers(variable, tuple(where[name] for name in variable.dimensions))
    position = variable.dimensions.index
    return values.T if position(grid.row_dimension) > position(grid.column_dimension) else values


def _decode(
    variable: Variable,
    grid: Grid,
    index: dict[str, int],
    factor: float,
    units: str,
    header: FieldHeader,
) -> Corners:
    values = grid.stencil.pick_from_box(_values(variable, grid, index, grid.stencil.box)) * factor
    return Corners(grid.stencil, convert(values, units, QUANTITIES[header.quantity].units))
