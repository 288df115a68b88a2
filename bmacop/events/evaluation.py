"""Counts the samples in which an event holds.

Stations are taken a few at a time, so memory does not grow with the network and the work stays in
the processor's cache. Each function over stations takes one pass of its own.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from bmacop.arrays import Bools, Floats
from bmacop.events.tree import OVER_STATIONS, Event, Node

_VALUES_IN_A_BLOCK = 2**20


@dataclass(frozen=True)
class LazySamples:
    """Stands in for an array of (station, day, sample) that is read some stations at a time."""

    shape: tuple[int, ...]
    read: Callable[[slice], Floats]

    def __getitem__(self, rows: slice) -> Floats:
        return self.read(rows)


Samples: TypeAlias = Mapping[str, Floats | LazySamples]


def event_probability(event: Event, samples: Samples) -> Floats:
    """The share of samples in which `event` holds, as (station, day).

    Each variable of `samples` is (station, day, sample), with the days in order; other axes may
    stand before the last. An axis that the event reduces keeps a length of 1. The result is NaN
    wherever it depends on a value that is NaN. With observations as the only sample, it is the
    outcome: 1 or 0.
    """
    stations, *others = samples[event.variables[0]].shape
    of_network: dict[Node, _Values] = {}

    def in_blocks(node: Node, values: int) -> Iterator[_Values]:
        step = max(1, values // max(1, math.prod(others)))
        for start in range(0, max(stations, 1) if node.by_station else 1, step):
            yield _evaluate(node, samples, slice(start, start + step), dict(of_network))

    with np.errstate(all="ignore"):  # A ratio may divide by a dry day's zero.
        for node in event.reductions:
            if node.operation in OVER_STATIONS:
                # The stations are added one by one anyway, so smaller blocks cost little.
                blocks = in_blocks(node.operands[0], _VALUES_IN_A_BLOCK // 4)
                of_network[node] = _over_stations(node.operation, blocks)
        return np.concatenate(
            [_share(block) for block in in_blocks(event.root, _VALUES_IN_A_BLOCK)]
        )


@dataclass
class _Values:
    values: Any
    marked: Any = None
    """Where they rest on a NaN, without the axis of samples. None while NaN itself shows that."""

    @property
    def missing(self) -> Any:
        if self.marked is None:
            # The maximum is NaN if any value is, and is the quickest way to find that out.
            self.marked = np.isnan(self.values.max(axis=-1, initial=0))
        return self.marked


def _longest_run(holds: Bools) -> Floats:
    run = np.zeros_like(holds[:, :1], dtype=np.min_scalar_type(holds.shape[1]))
    longest = run.copy()
    for day in range(holds.shape[1]):
        run += 1
        run *= holds[:, day : day + 1]
        np.maximum(longest, run, out=longest)
    return longest.astype(np.float32)


_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "and": np.logical_and,
    "or": np.logical_or,
}
_OVER_DAYS: dict[str, Callable[[Any], Any]] = {
    "any_day": lambda holds: holds.any(axis=1, keepdims=True),
    "every_day": lambda holds: holds.all(axis=1, keepdims=True),
    "days_in_a_row": _longest_run,
    "total": lambda x: x.sum(axis=1, keepdims=True, dtype=np.result_type(x, np.float32)),
}
_OVER_STATIONS: dict[str, np.ufunc] = {
    "any_station": np.logical_or,
    "every_station": np.logical_and,
    "station_mean": np.add,
}


def _evaluate(node: Node, samples: Samples, rows: slice, known: dict[Node, _Values]) -> _Values:
    """`known` spares a second evaluation of a variable, or of the middle of `0 < x < 5`."""
    if node in known:
        return known[node]
    operands = [_evaluate(operand, samples, rows, known) for operand in node.operands]
    if node.operation == "number":
        result = _Values(node.number, False)
    elif node.operation == "variable":
        block = samples[node.name][rows]
        result = _Values(block if block.dtype.kind == "f" else block.astype(np.float64))
    elif node.operation == "not":
        result = _Values(~operands[0].values, operands[0].missing)
    elif node.operation in _OVER_DAYS:
        (daily,) = operands
        result = _Values(_OVER_DAYS[node.operation](daily.values))
        if daily.marked is not None or not daily.values.shape[1]:
            result.marked = daily.missing.any(axis=1, keepdims=True) | (not daily.values.shape[1])
    else:
        result = _Values(
            reduce(_OPERATORS[node.operation], [each.values for each in operands]),
            reduce(np.logical_or, [each.missing for each in operands]),
        )
    known[node] = result
    return result


def _over_stations(function: str, blocks: Iterator[_Values]) -> _Values:
    """Stations are added one by one, so the rounding does not depend on the size of a block."""
    result: Any = None
    stations, marked = 0, []
    for block in blocks:
        if result is None:
            dtype = np.result_type(block.values, np.float32) if function == "station_mean" else bool
            result = np.full((1, *block.values.shape[1:]), function == "every_station", dtype)
        for station in block.values:
            _OVER_STATIONS[function](result, station, out=result)
        stations += len(block.values)
        if block.marked is not None:
            marked.append(block.marked.any(axis=0, keepdims=True) | (stations == 0))
    values = result / stations if function == "station_mean" else result
    return _Values(values, np.any(marked, axis=0) if marked else None)


def _share(block: _Values) -> Floats:
    *cases, size = block.values.shape
    # Row by row is several times as fast as a count along an axis.
    counts = [np.count_nonzero(row) for row in block.values.reshape(math.prod(cases), size)]
    return np.where(block.missing, np.nan, np.reshape(counts, cases) / size)
