"""One member's daily variables, from its files."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmacop.arrays import Bools, Floats
from bmacop.errors import InputError, NotFoundError
from bmacop.ingest.fields.extraction import at_stations, read_files
from bmacop.ingest.fields.field import StationField, listing
from bmacop.ingest.fields.members import best_match
from bmacop.ingest.fields.nests import on_finest_domain
from bmacop.ingest.fields.reduction import reduce_to_days
from bmacop.ingest.fields.request import Hints, Request
from bmacop.stations import Stations
from bmacop.times import Time, format_time
from bmacop.variables import recipes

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
    Other runs are ignored. A missing or damaged file costs only the days that need it.
    """
    return read_days(
        paths,
        stations,
        init_time=init_time,
        member=member,
        lead_hours=lead_hours,
        variables=variables,
        hints=hints,
    ).values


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
    request = Request(tuple(variables), hints or Hints(), init_time, member, tuple(lead_hours))
    contents = read_files(paths, stations, request)
    runs = {header.init_time for header in contents.headers}
    if runs and init_time not in runs:
        found, asked = listing(map(format_time, sorted(runs))), format_time(init_time)
        raise InputError(f"holds the run of {found}, not {asked}", file=paths[0])
    chosen: list[StationField] = []

    def choose(fields: list[StationField]) -> list[StationField]:
        chosen.extend(_of_member(fields, member, contents.members))
        return chosen

    extraction = at_stations(contents, stations, request, choose)
    if not chosen and (extraction.failures or extraction.skipped or not runs):
        raise extraction.why_empty()
    for problem in extraction.failures:
        log.warning("%s", problem)
    if chosen:
        extraction.log_gaps()

    series: dict[str, dict[tuple[float, float], Floats]] = defaultdict(dict)
    for field in extraction.fields:
        series[field.header.quantity][field.header.start_hour, field.header.end_hour] = field.values
    values = reduce_to_days(series, lead_hours, variables, (len(stations),))
    for column, name in enumerate(variables):
        is_gap = np.isnan(values[:, column]).all(axis=1)
        if gaps := listing(map(str, np.compress(is_gap, lead_hours))):
            log.warning("member %s: the files give no %s at %s h", member, name, gaps)
    seen = {header.quantity for header in contents.headers if header.init_time == init_time}
    return Days(values, np.array([any(map(seen.issuperset, recipes(name))) for name in variables]))


def _of_member(fields: list[StationField], member: str, labels: set[str]) -> list[StationField]:
    """Files of different names are one member unless they contradict each other."""
    if len(labels) > 1 or _contradict(fields):
        undecoded = labels - {field.header.member for field in fields}
        labels = undecoded | {field.member for field in fields}
        matches = best_match(member, labels)
        if not matches:
            held = listing(sorted(labels))
            raise NotFoundError(f"the files hold no member {member}, only {held}")
        fields = [field for field in fields if field.member in matches]
        if _contradict(fields):
            raise InputError(
                f"member {member} may mean {listing(sorted(matches))}, which differ; "
                "name one of them in ensemble.members, with _ in place of /",
                file=fields[0].header.file,
            )
    return [replace(field, member=member) for field in on_finest_domain(fields)]


def _contradict(fields: Sequence[StationField]) -> bool:
    first: dict[object, StationField] = {}
    return any(
        first.setdefault((field.header.slot, field.header.rank), field).contradicts(field)
        for field in fields
    )
