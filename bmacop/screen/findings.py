"""What the screens can find, how large a fault must be, and how far they look back."""

from enum import IntEnum
from math import inf
from typing import NamedTuple

from bmacop.variables import Kernel, Variable

# The days that show what is usual for an ensemble, and for a station's errors.
ENSEMBLE_DAYS = 14
STATION_DAYS = 36
# The days over which a lasting change at a station is measured.
RECENT_DAYS = 10
# The days over which a gauge must have missed rain.
GAUGE_DAYS = 90


def memory_days(variable: Variable) -> int:
    """How many days before it a day's verdict rests on."""
    is_gauge = variable.kernel == Kernel.PRECIPITATION
    return ENSEMBLE_DAYS + (GAUGE_DAYS if is_gauge else STATION_DAYS + RECENT_DAYS)


class Suspect(IntEnum):
    """What seems to be wrong with a station. The numbers are stored, so new ones go at the end."""

    NONE = 0
    MOVED_OR_SHIFTED = 1
    """Its errors have changed for good, and those of its neighbours have not."""
    STUCK_GAUGE = 2
    """It has stayed dry through many days on which much rain was forecast."""


class Reach(NamedTuple):
    """How far weather can take a value below and above another."""

    below: float
    above: float


class Tolerances(NamedTuple):
    member: Reach
    """From the other members. It is wide on the side of a storm that only one of them has."""
    ensemble: Reach
    """From what the ensemble forecast in the last two weeks."""
    observation: Reach
    """From the ensemble mean, beyond the station's usual error."""
    lasting_change: float
    """In a station's usual error."""


# By unit, so that a new variable is screened like the others of its kind.
TOLERANCES = {
    "degC": Tolerances(Reach(12, 12), Reach(45, 40), Reach(15, 15), 4),
    "hPa": Tolerances(Reach(75, 25), Reach(120, 70), Reach(20, 20), 3),
    "m s-1": Tolerances(Reach(inf, 45), Reach(inf, 65), Reach(inf, 20), 4),
    "mm": Tolerances(Reach(inf, 400), Reach(inf, 1000), Reach(inf, 200), inf),
    "%": Tolerances(Reach(65, 65), Reach(inf, inf), Reach(50, 50), 20),
}
