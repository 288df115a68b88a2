"""A parsed event: a tree of operations on arrays of (station, day, sample)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from bmacop.errors import InputError

OVER_DAYS = ("any_day", "every_day", "days_in_a_row", "total")
OVER_STATIONS = ("any_station", "every_station", "station_mean")


class Node:
    """A variable, a number, or an operator or function with its operands."""

    def __init__(self, operation: str, *operands: "Node", name: str = "", number: float = 0.0):
        self.operation, self.operands, self.name, self.number = operation, operands, name, number
        self.depth: int = 1 + max((each.depth for each in operands), default=0)
        self.by_day: bool = operation == "variable" or (
            operation not in OVER_DAYS and any(each.by_day for each in operands)
        )
        self.by_station: bool = operation == "variable" or (
            operation not in OVER_STATIONS and any(each.by_station for each in operands)
        )


@dataclass(frozen=True)
class Event:
    """What `parse_event` makes of a text."""

    text: str
    variables: tuple[str, ...]
    """Those that it uses, in order of appearance."""
    reductions: tuple[Node, ...] = field(repr=False, compare=False)
    """Its functions over days or stations, inner ones first."""
    root: Node = field(repr=False, compare=False)

    @property
    def by_day(self) -> bool:
        """Whether it has a probability for each day, and not one for all days together."""
        return self.root.by_day

    @property
    def by_station(self) -> bool:
        """Whether it has a probability for each station, and not one for the whole network."""
        return self.root.by_station

    @property
    def spans_days(self) -> bool:
        """Whether one probability depends on several days."""
        return any(node.operation in OVER_DAYS for node in self.reductions)

    @property
    def spans_stations(self) -> bool:
        """Whether one probability depends on several stations."""
        return any(node.operation in OVER_STATIONS for node in self.reductions)

    def check_leads(self, lead_hours: Sequence[float]) -> None:
        """Refuse leads whose days are not in a row, or would be counted twice in a total."""
        used = {node.operation for node in self.reductions}
        for first, second in pairwise(sorted(lead_hours)):
            if "days_in_a_row" in used and second - first != 24:
                need = "days_in_a_row needs leads that are 24 h apart"
            elif "total" in used and second - first < 24:
                need = "total needs days that do not overlap"
            else:
                continue
            raise event_error(self.text, f"{need}, but the lead after {first:g} h is {second:g} h")


def event_error(text: str, cause: str, position: int | None = None) -> InputError:
    """An error that quotes the event, or the part of a long one around `position`."""
    start = max(0, (position or 0) - 60) if len(text) > 100 else 0
    shown = ("..." if start else "") + text[start : start + 100]
    shown += "..." if len(text) > start + 100 else ""
    column = "" if position is None else f", column {position + 1}"
    return InputError(cause, place=f"event {shown!r}{column}")
