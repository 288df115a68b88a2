"""The labels of a block of values, and how to find one block's cells in another."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bmacop.arrays import Ints, Times

Cells: TypeAlias = tuple[list[Ints], list[Ints]]


@dataclass(frozen=True)
class Axes:
    """The labels of a block of values: (station, time), or (station, time, member)."""

    stations: Sequence[str]
    times: Times
    members: Sequence[str] | None = None

    @property
    def labels(self) -> list[Sequence[Hashable]]:
        seconds = self.times.astype("datetime64[s]").astype(np.int64).tolist()
        return [self.stations, seconds] + ([] if self.members is None else [self.members])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.labels)

    def during(self, span: slice) -> "Axes":
        return Axes(self.stations, self.times[span], self.members)

    def union(self, other: "Axes") -> "Axes":
        members = None
        if self.members is not None and other.members is not None:
            members = tuple(dict.fromkeys([*self.members, *other.members]))
        stations = tuple(dict.fromkeys([*self.stations, *other.stations]))
        return Axes(stations, np.union1d(self.times, other.times), members)


def months(times: Times) -> Iterator[slice]:
    """Split ascending times into their calendar months."""
    _, starts = np.unique(times.astype("datetime64[M]"), return_index=True)
    edges = [*starts.tolist(), len(times)]
    return map(slice, edges[:-1], edges[1:])


def match_labels(wanted: Axes, stored: Axes) -> Cells:
    """For each axis, where the labels that both have stand in `wanted` and in `stored`."""
    in_wanted: list[Ints] = []
    in_stored: list[Ints] = []
    for wanted_labels, stored_labels in zip(wanted.labels, stored.labels, strict=True):
        position = {label: index for index, label in enumerate(stored_labels)}
        found = np.array([position.get(label, -1) for label in wanted_labels], dtype=np.intp)
        in_wanted.append(np.flatnonzero(found >= 0))
        in_stored.append(found[found >= 0])
    return in_wanted, in_stored


def outer_index(indices: list[Ints]) -> tuple[Any, ...]:
    """An outer index. Slices are much quicker, and can stand beside one array."""
    runs = [bool((np.diff(index) == 1).all()) for index in indices]
    if runs.count(False) > 1:
        return np.ix_(*indices)
    pairs = zip(indices, runs, strict=True)
    return tuple(slice(index[0], index[-1] + 1) if run else index for index, run in pairs)
