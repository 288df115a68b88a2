"""One member's daily variables, from its files."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmacop.arrays import Bools, Floats
from bmacop.errors import InputError, NotFoundError
from bmacop.ingest.fields import reduction
from bmacop.ingest.fields.extraction import extract
from bmacop.ingest.fields.field import Header, StationField, listing
from bmacop.ingest.fields.members import best_match
from bmacop.ingest.fields.nests import on_finest_domain, without_moving_rain
from bmacop.ingest.fields.request import Hints
from bmacop.stations import Stations
from bmacop.times import Time, format_time
from bmacop.variables import recipes, variable_named

log = logging.getLogger(__name__)


class Days(NamedTuple):
    values: Floats
    """(L, V, S), as `daily_values` gives them."""
    held: Bools
    """(V,) whether the files have the variable at any hour, so that a gap may yet be filled."""


def daily_values(
    paths: Sequence[Path],
    stations: Stations,
    *,
    init_time: Time,
    member: str,
    lead_hours: Sequence[int],
    variables: Sequence[str],
    hints: Hints | None = None,
) -> Floats:
    """(L, V, S) values in the project's units. NaN for gaps and for stations outside the grid.

    Files that hold one member are taken to be `member`; among several it is found by its label.
    Other runs are ignored. A damaged file is logged and leaves a gap, unless nothing else is left.
    """
    asked = {"init_time": init_time, "member": member, "lead_hours": lead_hours}
    return read_days(paths, stations, **asked, variables=variables, hints=hints).values


def read_days(
    paths: Sequence[Path],
    stations: Stations,
    *,
    init_time: Time,
    member: str,
    lead_hours: Sequence[int],
    variables: Sequence[str],
    hints: Hints | None = None,
) -> Days:
    """As `daily_values`, and tell the gaps from the variables that the files lack altogether."""
    wish = _Wish(init_time, member, lead_hours, variables)
    fields = _read_member(paths, stations, wish)
    windows: dict[str, dict[tuple[float, float], Floats]] = defaultdict(dict)
    for field in sorted(fields, key=lambda field: field.header.rank):
        header = field.header
        windows[header.quantity].setdefault((header.start_hour, header.end_hour), field.values)

    values = reduction.reduce_to_days(windows, lead_hours, variables, (len(stations),))
    for column, name in enumerate(variables):
        gaps = np.compress(np.isnan(values[:, column]).all(axis=1), lead_hours)
        if gaps.size:
            log.warning(
                "member %s: the files give no %s at %s h", member, name, listing(map(str, gaps))
            )
    held = [any(map(wish.quantities.issuperset, recipes(name))) for name in variables]
    return Days(values, np.array(held))


def _read_member(paths: Sequence[Path], stations: Stations, wish: "_Wish") -> list[StationField]:
    extraction = extract(paths, stations, run=wish.init_time, wanted=wish.wants)
    if wish.runs and wish.init_time not in wish.runs:
        found, asked = listing(map(format_time, sorted(wish.runs))), format_time(wish.init_time)
        raise InputError(f"holds the run of {found}, not {asked}", file=paths[0])
    fields = _of_member(extraction.fields, wish.member, wish.labels)
    if not fields and (extraction.failures or extraction.skipped or not wish.runs):
        raise extraction.why_empty()
    fields, complaints = without_moving_rain(on_finest_domain(fields))
    for problem in extraction.failures + complaints:
        log.warning("%s", problem)
    if fields:
        extraction.log_gaps()
    return fields


class _Wish:
    """Decides from its header whether a field is worth decoding, and remembers what went by."""

    def __init__(
        self, init_time: Time, member: str, lead_hours: Sequence[int], variables: Sequence[str]
    ) -> None:
        self.init_time = init_time
        self.member = member
        self._lead_hours = lead_hours
        self._variables = [variable_named(name) for name in variables]
        self.runs: set[Time] = set()
        self.labels: set[str] = set()
        self.quantities: set[str] = set()

    def wants(self, header: Header) -> bool:
        self.runs.add(header.init_time)
        if header.init_time != self.init_time:
            return False
        if header.member is not None:
            self.labels.add(header.member)
            if len(self.labels) > 1 and not best_match(self.member, [header.member]):
                return False
        self.quantities.add(header.quantity)
        quantity = "wind" if header.quantity in ("u", "v") else header.quantity
        return any(
            reduction.may_need(variable.reduction, header.end_hour, lead)
            for variable in self._variables
            if quantity in variable.quantities
            for lead in self._lead_hours
        )


def _of_member(fields: list[StationField], member: str, labels: set[str]) -> list[StationField]:
    """Files of different names are one member unless they contradict each other."""
    first: dict[object, StationField] = {}
    if len(labels) <= 1 and not any(
        first.setdefault(field.header.slot, field).contradicts(field) for field in fields
    ):
        return fields
    undecoded = labels - {field.header.member for field in fields}
    labels = undecoded | {field.member for field in fields}
    matches = best_match(member, labels)
    if not matches:
        raise NotFoundError(f"the files hold no member {member}, only {listing(sorted(labels))}")
    return [field for field in fields if field.member in matches]
