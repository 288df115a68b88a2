"""What is fitted: a method, a variable, a lead time, the members and the stations."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from bmacop.arrays import Ints
from bmacop.errors import InputError
from bmacop.stations import Stations
from bmacop.variables import Variable

LONE_ENSEMBLE = "main"


@dataclass(frozen=True)
class Model:
    method: str
    variable: Variable
    lead_hours: int
    window: int
    groups: Ints  # (K,) members with the same number are exchangeable
    history_days: int = 400
    calm_below: float = 1.0
    """The anemometer's start-up speed: a wind of 0 means any speed below it."""
    ensembles: Ints | None = None  # (K,) the ensemble of each member, from 0; None if only one
    stations: Stations | None = None  # (S,) None, or NaN, where their places are unknown


def members_by_ensemble(members: Sequence[str]) -> dict[str, Ints]:
    """Where each ensemble's members stand, going by the names `NAME/member`."""
    names = [member.partition("/")[0] if "/" in member else LONE_ENSEMBLE for member in members]
    return {name: np.flatnonzero(np.equal(names, name)) for name in dict.fromkeys(names)}


def member_groups(members: Sequence[str], globs: Sequence[str]) -> Ints:
    """Number the groups from 0. Each glob names one; every other member is a group of its own."""
    numbers: dict[str | int, int] = {}
    groups = []
    for position, member in enumerate(members):
        matching = [glob for glob in dict.fromkeys(globs) if fnmatchcase(member, glob)]
        if len(matching) > 1:
            raise InputError(
                f"member {member!r} is in two exchangeable groups, "
                f"{matching[0]!r} and {matching[1]!r}"
            )
        groups.append(numbers.setdefault(matching[0] if matching else position, len(numbers)))
    if members and (unused := [glob for glob in globs if glob not in numbers]):
        examples = ", ".join(members[:5]) + (", ..." if len(members) > 5 else "")
        raise InputError(f"exchangeable group {unused[0]!r} matches no member ({examples})")
    return np.array(groups, dtype=np.int64)
