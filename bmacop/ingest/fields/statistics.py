"""What a quantity becomes under a statistic over time, in GRIB and NetCDF alike."""

from typing import Literal, TypeAlias

from bmacop.errors import UnsupportedError
from bmacop.variables import QUANTITIES, VARIABLES

Statistic: TypeAlias = Literal["point", "mean", "sum", "maximum", "minimum", "unstated"]

_EXTREMES: dict[tuple[str, Statistic], str] = {
    (quantity, variable.reduction): variable.quantities[0]
    for variable in VARIABLES.values()
    if variable.reduction in ("maximum", "minimum")
    for quantity in variable.quantities
}


def quantity_under(statistic: Statistic, quantity: str, *, is_rate: bool) -> str:
    """Refuse whatever would pass for one of our fields and is not, such as a daily mean `t2m`."""
    known = QUANTITIES[quantity]
    if statistic == "point" and is_rate:
        raise UnsupportedError("a precipitation rate at an instant gives no amount")
    if (
        statistic == "point"
        or (statistic == "unstated" and (known.needs_window or known.is_peak))
        or (statistic == ("mean" if is_rate else "sum") and known.is_amount)
    ):
        return quantity
    if (quantity, statistic) not in _EXTREMES:
        name = "statistic" if statistic == "unstated" else statistic
        raise UnsupportedError(f"a {name} of {quantity} over time is not used")
    return _EXTREMES[quantity, statistic]
