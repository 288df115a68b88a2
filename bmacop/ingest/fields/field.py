"""What the readers hand over, and what is made of it."""

import math
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from bmacop.arrays import Floats
from bmacop.errors import InputError, UnsupportedError
from bmacop.ingest.fields.grids.stencil import Stencil
from bmacop.times import Time
from bmacop.variables import QUANTITIES

_LISTED = 8


@dataclass(frozen=True)
class Nest:
    """Where a WRF domain's first grid point lies, and its grid length, all in degrees."""

    latitude: float
    longitude: float
    spacing: float

    def moved_from(self, other: "Nest") -> bool:
        east = (self.longitude - other.longitude + 180) % 360 - 180
        return math.hypot(self.latitude - other.latitude, east) > self.spacing / 2


@dataclass(frozen=True, kw_only=True)
class FieldHeader:
    """One quantity of one member, at an instant (`start_hour == end_hour`) or over a window."""

    quantity: str
    member: str | None
    """None where the file's contents name no member."""
    init_time: Time
    start_hour: float
    end_hour: float
    is_instant: bool
    """False for a window, even one of no length."""
    file: Path
    place: str
    rank: float = 0
    """Among fields that say the same thing, such as two sea level pressures, the lowest is kept."""
    nest: Nest | None = None
    model: tuple[str, ...] = ()
    """The centre and the process that made it, where the file says."""
    is_rate: bool = False
    """Whether the values are per hour, and still to be multiplied by the window's length."""
    window_is_assumed: bool = False
    """Whether only its name says that it is a running total."""

    @property
    def is_void(self) -> bool:
        return not self.is_instant and self.start_hour == self.end_hour

    @property
    def is_initial_total(self) -> bool:
        """Whether this is what a running total holds when it starts, which need not be zero."""
        return self.is_void and QUANTITIES[self.quantity].is_amount and not self.is_rate

    @property
    def slot(self) -> tuple[Time, str, float, float]:
        """A member has at most one field for each slot."""
        return self.init_time, self.quantity, self.start_hour, self.end_hour

    def problem(self, cause: str, kind: type[InputError] = InputError) -> InputError:
        return kind(cause, file=self.file, place=self.place)


@dataclass(frozen=True)
class Corners:
    """A field at the four grid points around each station, in the project's units."""

    stencil: Stencil
    values: Floats  # (S, 4)


@dataclass(frozen=True)
class Field:
    """A field in an open file. `decode` is the costly part, and works until the reader moves on."""

    header: FieldHeader
    decode: Callable[[], Corners]


class Decoded(NamedTuple):
    header: FieldHeader
    corners: Corners


@dataclass(frozen=True)
class Lookalike:
    """Something in a file that resembles one of our quantities, and is not read."""

    quantity: str
    name: str
    file: Path
    remedy: str = ""


@dataclass(frozen=True)
class StationField:
    """A field at the stations. `member` comes from the header, the file's name or both."""

    header: FieldHeader
    member: str
    values: Floats  # (S,)

    def contradicts(self, other: "StationField") -> bool:
        """Whether a field for the same slot is as good as this one, and says something else."""
        differs = np.abs(self.values - other.values) > 1e-6
        return self.header.rank == other.header.rank and bool(differs.any())


# A reader yields its complaints among its fields, so that one bad field does not cost the rest.
Finding: TypeAlias = Field | Lookalike | InputError


def listing(names: Iterable[str]) -> str:
    """The first few of some names, for a message."""
    distinct = list(dict.fromkeys(names))
    rest = f" and {len(distinct) - _LISTED} more" if len(distinct) > _LISTED else ""
    return ", ".join(distinct[:_LISTED]) + rest


def nothing_of_ours(names: Iterable[str], sought: Container[str]) -> UnsupportedError:
    """The complaint about a file that holds only the fields named."""
    held = listing(names)
    *most, last = (q.long_name for q in QUANTITIES.values() if q.resembles and q.name in sought)
    return UnsupportedError(
        f"holds no {', '.join(most)} or {last}" + (f" (only {held})" if held else "")
    )
