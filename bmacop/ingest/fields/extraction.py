"""From files to fields at stations: settle times and members, derive, interpolate and choose."""

import logging
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from bmacop.arrays import Bools, Floats
from bmacop.errors import InputError, UnsupportedError
from bmacop.ingest.fields import schedule
from bmacop.ingest.fields.derivation import derive
from bmacop.ingest.fields.field import Decoded, FieldHeader, StationField, listing
from bmacop.ingest.fields.grids.stencil import Stencil
from bmacop.ingest.fields.lookalikes import complaints_about, sources_of
from bmacop.ingest.fields.members import labels_from_names, tell_models_apart, tell_namesakes_apart
from bmacop.ingest.fields.nests import without_moving_rain
from bmacop.ingest.fields.opening import Contents, read_file
from bmacop.ingest.fields.request import Hints, Request
from bmacop.ingest.fields.totals import with_true_totals
from bmacop.stations import Stations
from bmacop.variables import DEFAULT_VARIABLES, QUANTITIES

log = logging.getLogger(__name__)

Item = TypeVar("Item")

# What years of cycling can leave in a running total.
_LARGEST_INITIAL_TOTAL_MM = 50_000


@dataclass(frozen=True)
class Extraction:
    fields: list[StationField]
    """By run, member, quantity and time."""
    skipped: list[InputError]
    """What is well-formed but was not used: one entry for each file and cause."""
    failures: list[InputError]
    """Files and fields that are damaged."""
    outside: list[str]
    """The stations that lie on none of the grids."""

    def log_gaps(self) -> None:
        for problem in self.skipped:
            log.warning("skipped %s", problem)
        if self.outside:
            log.warning("outside the grid, so without values: %s", ", ".join(self.outside))

    def why_empty(self) -> InputError:
        """The one line to give when nothing came of the files."""
        return _in_one_line(self.failures + self.skipped or [InputError("no usable field")])

    def why_incomplete(self) -> InputError:
        return _in_one_line(self.failures)


def extract(
    paths: Sequence[Path],
    stations: Stations,
    *,
    variables: Sequence[str] = DEFAULT_VARIABLES,
    hints: Hints | None = None,
    progress: bool = False,
) -> Extraction:
    """The fields that `variables` are made from, bilinearly interpolated to the stations.

    Bad files are reported in the result, not raised. `hints` settle what files leave in doubt.
    """
    request = Request(variables, hints or Hints())
    return at_stations(read_files(paths, stations, request, progress=progress), stations, request)


def read_files(
    paths: Sequence[Path], stations: Stations, request: Request, *, progress: bool = False
) -> Contents:
    contents = Contents(paths=list(dict.fromkeys(map(Path, paths))))
    disable = None if progress else True
    for path in tqdm(contents.paths, unit="file", delay=2, leave=False, disable=disable):
        contents.extend(read_file(path, stations, request, contents.members))
    return contents


def at_stations(
    contents: Contents,
    stations: Stations,
    request: Request,
    choose: Callable[[list[StationField]], list[StationField]] = list,
) -> Extraction:
    """`choose` may pick and relabel members, before their running totals are compared."""
    return _Extractor(contents, stations, request).run(choose)


class _Extractor:
    def __init__(self, contents: Contents, stations: Stations, request: Request) -> None:
        self._contents = contents
        self._stations = stations
        self._request = request
        self._labels = labels_from_names(contents.paths, contents.headers)
        self._problems: dict[Hashable, InputError] = {}
        self._covered = np.zeros(len(stations), bool)

    def run(self, choose: Callable[[list[StationField]], list[StationField]]) -> Extraction:
        self._sift(self._contents.problems)
        decoded = self._sift(self._with_settled_times(self._sift(self._on_grid())))
        decoded = self._sift(derive(decoded, self._request.results, self._labels))
        fields = tell_namesakes_apart(list(self._interpolated(decoded)), self._labels)
        fields = self._one_for_each_slot(choose(self._one_for_each_slot(fields)))
        settled = []
        for _, of_member in groupby(sorted(fields, key=_order), lambda field: _order(field)[:2]):
            settled += self._sift(
                with_true_totals(self._sift(without_moving_rain(list(of_member))))
            )
        self._sift(self._omissions(settled))
        problems = self._problems.values()
        return Extraction(
            sorted(settled, key=_order),
            [problem for problem in problems if isinstance(problem, UnsupportedError)],
            [problem for problem in problems if not isinstance(problem, UnsupportedError)],
            [self._stations.ids[row] for row in np.flatnonzero(~self._covered)],
        )

    def _sift(self, findings: Iterable[Item | InputError]) -> list[Item]:
        """Note the complaints, and return the rest."""
        rest = []
        for finding in findings:
            if isinstance(finding, InputError):
                self._problems.setdefault((finding.file, finding.cause), finding)
            else:
                rest.append(finding)
        return rest

    def _on_grid(self) -> Iterator[Decoded | InputError]:
        for field in self._contents.decoded:
            self._covered |= field.corners.stencil.inside
            if field.corners.stencil.inside.any():
                yield field
            else:
                cause = f"every station is outside its grid ({listing(self._stations.ids)})"
                yield UnsupportedError(cause, file=field.header.file)

    def _with_settled_times(self, fields: Sequence[Decoded]) -> Iterator[Decoded | InputError]:
        """Some windows are known only once all of a member's files have been seen."""

        def series(header: FieldHeader) -> Hashable:
            return header.init_time, header.member, self._labels[header.file], header.quantity

        stamps = defaultdict(set)
        for header in self._contents.headers:
            stamps[series(header)].add(header.end_hour)
        due = {key: schedule.scheduled(hours) for key, hours in stamps.items()}
        before = {key: schedule.previous_steps(hours.values()) for key, hours in due.items()}
        for header, corners in fields:
            hours = due[series(header)]
            start, end = hours.get(header.start_hour, header.start_hour), hours[header.end_hour]
            if start == schedule.PREVIOUS_STEP:
                start = before[series(header)].get(end, start)
            if start != schedule.PREVIOUS_STEP:
                values = corners.values * (end - start) if header.is_rate else corners.values
                timed = replace(header, start_hour=start, end_hour=end, is_rate=False)
                yield Decoded(timed, replace(corners, values=values))
            elif end > 0:
                cause = f"the step before {end:g} h is missing, so its period is unknown"
                yield header.problem(cause, UnsupportedError)

    def _interpolated(self, fields: Sequence[Decoded]) -> Iterator[StationField]:
        label_of = tell_models_apart(self._contents.headers, self._labels)
        initial = np.array(
            [0, *(v for h, c in fields if h.is_initial_total for v in c.values.flat)]
        )
        inherited = initial[initial <= _LARGEST_INITIAL_TOTAL_MM].max()
        for header, corners in fields:
            possible, impossible = _plausible(header, corners.values, inherited)
            values = corners.stencil.interpolate(possible)
            if not header.is_initial_total:
                self._report_lost(header, corners.stencil, np.isnan(values), impossible)
            if not np.isnan(values).all():
                yield StationField(header, label_of(header), values)

    def _report_lost(
        self, header: FieldHeader, stencil: Stencil, missing: Bools, impossible: Floats
    ) -> None:
        if not (lost := missing & stencil.inside).any():
            return
        examples = impossible[lost][~np.isnan(impossible[lost])]
        why = "it is missing"
        if examples.size:
            why = f"{examples[0]:.6g} {QUANTITIES[header.quantity].units} is impossible"
        stations = listing(self._stations.take(np.flatnonzero(lost)).ids)
        problem = header.problem(f"no {header.quantity} at {stations}: {why}", UnsupportedError)
        self._problems.setdefault((header.file, header.quantity, bool(examples.size)), problem)

    def _one_for_each_slot(self, fields: list[StationField]) -> list[StationField]:
        best: dict[Hashable, StationField] = {}
        for field in sorted(fields, key=lambda field: field.header.rank):
            header = field.header
            if best.setdefault((field.member, *header.slot), field).contradicts(field):
                cause = f"a second, different {header.quantity} for the same member and time"
                self._sift([header.problem(cause, UnsupportedError)])
        return list(best.values())

    def _omissions(self, fields: Sequence[StationField]) -> Iterator[InputError]:
        """What was left out in silence so far, and matters now that the result is known."""
        headers, request = self._contents.headers, self._request
        # Models write windows of no length at hour 0, which is worth a word only if that is all.
        voids = [h for h in headers if h.is_void and request.wants(h, ())]
        if voids and not fields:
            cause = f"{voids[-1].quantity} over a period of no length"
            yield voids[-1].problem(cause, UnsupportedError)
        seen = {(header.quantity, self._labels[header.file]) for header in headers}
        yield from complaints_about(
            lookalike
            for lookalike in dict.fromkeys(self._contents.lookalikes)
            if lookalike.quantity in request.results
            and not any(
                (quantity, self._labels[lookalike.file]) in seen
                for quantity in sources_of(lookalike.quantity)
            )
        )
        for name in set(request.hints.field_names.values()) - {header.place for header in headers}:
            yield UnsupportedError(f"no file gives a usable variable {name}")


def _plausible(header: FieldHeader, corners: Floats, inherited_mm: float) -> tuple[Floats, Floats]:
    """Part the possible grid values from the rest, which could pass for weather once blended."""
    quantity = QUANTITIES[header.quantity]
    lowest, highest, (below, above) = quantity.lowest, quantity.highest, quantity.overshoot
    if quantity.is_amount:
        highest = inherited_mm + highest * max(1, (header.end_hour - header.start_hour) / 24)
    possible = (corners >= lowest - below) & (corners <= highest + above)
    return (
        np.where(possible, np.clip(corners, lowest, highest), np.nan),
        np.where(possible, np.nan, corners),
    )


def _order(field: StationField) -> tuple[object, ...]:
    header, member = field.header, field.member
    by_number = member.zfill(9) if member.isdecimal() else member
    return header.init_time, by_number, header.quantity, header.end_hour, header.start_hour


def _in_one_line(problems: Sequence[InputError]) -> InputError:
    first, *others = problems
    more = [other.cause if other.file == first.file else str(other) for other in others[:2]]
    if others[2:]:
        more.append(f"and {len(others) - 2} more")
    return type(first)("; ".join([first.cause, *more]), file=first.file, place=first.place)
