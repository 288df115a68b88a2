"""What the readers are asked for, and what the user has said about files that are ambiguous."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

from bmacop.errors import InputError, UnsupportedError
from bmacop.ingest.fields import reduction
from bmacop.ingest.fields.field import FieldHeader
from bmacop.ingest.fields.members import best_match
from bmacop.times import Time
from bmacop.variables import DEFAULT_VARIABLES, QUANTITIES, quantities_behind, variable_named

Window: TypeAlias = Literal["run", "step"] | int
"""Since the run's start, since the previous step, or in buckets of so many hours."""

# Time stamps may be this far from the hour that they stand for.
_LEEWAY_HOURS = 0.25


@dataclass(frozen=True)
class Hints:
    """How to read files that do not say. Each is a setting of `[ensemble]` and a flag of `extract`.

    A window that a file states is never overruled.
    """

    precip_window: Window | None = None
    extremes_window: Window | None = None
    field_names: Mapping[str, str] = field(default_factory=dict)
    """By quantity, the NetCDF variable that holds it."""

    def __post_init__(self) -> None:
        for name in self.field_names.keys() - QUANTITIES.keys():
            raise InputError(f"unknown field {name!r}; choose from {', '.join(QUANTITIES)}")

    def window_of(self, quantity: str) -> Window | None:
        return self.precip_window if QUANTITIES[quantity].is_amount else self.extremes_window


def unknown_window(ambiguity: str, quantity: str) -> UnsupportedError:
    """The refusal of a field whose window is in doubt, with the way to settle it."""
    kind = "precip" if QUANTITIES[quantity].is_amount else "extremes"
    return UnsupportedError(
        f"{ambiguity}; say whether it counts from the run's start, from the previous step or in "
        f"buckets, with --{kind}-window run|step|HOURS or the setting ensemble.{kind}_window"
    )


def how_to_name(quantity: str = "FIELD", name: str = "NAME") -> str:
    """The way to have a NetCDF variable read as a quantity."""
    return f"to read it, give --field {quantity}={name} or the setting ensemble.field_names"


@dataclass(frozen=True)
class Request:
    """Without a run, member or leads, everything in the files is wanted."""

    variables: Sequence[str] = DEFAULT_VARIABLES
    hints: Hints = field(default_factory=Hints)
    run: Time | None = None
    """Also the start time of files that state none."""
    member: str | None = None
    lead_hours: Sequence[int] | None = None

    @cached_property
    def recognised(self) -> frozenset[str]:
        """The quantities that readers look for. Others are no cause for a message."""
        return quantities_behind([*DEFAULT_VARIABLES, *self.variables])

    @cached_property
    def results(self) -> frozenset[str]:
        """The quantities that are handed over, as against those that only go into them."""
        return frozenset(q for name in self.variables for q in variable_named(name).quantities)

    def wants(self, header: FieldHeader, members_seen: Collection[str]) -> bool:
        """Whether a field is worth decoding. A lone member is wanted whatever its label."""
        if self.run is not None and header.init_time != self.run:
            return False
        is_one_of_many = header.member and len(members_seen) > 1
        if self.member and is_one_of_many and not best_match(self.member, [header.member or ""]):
            return False
        reductions = self._reductions.get(header.quantity, ())
        if self.lead_hours is None or header.is_initial_total:
            return bool(reductions)
        return any(
            reduction.may_need(kind, header.end_hour, lead, _LEEWAY_HOURS)
            for kind in reductions
            for lead in self.lead_hours
        )

    @cached_property
    def _reductions(self) -> dict[str, set[str]]:
        reductions: dict[str, set[str]] = {}
        for name in self.variables:
            for quantity in quantities_behind([name]):
                reductions.setdefault(quantity, set()).add(variable_named(name).reduction)
        return reductions
