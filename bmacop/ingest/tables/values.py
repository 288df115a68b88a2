"""The `variable` and `units` columns, and the numbers that they describe."""

import logging
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bmacop import units
from bmacop.arrays import Bools, Floats
from bmacop.errors import InputError
from bmacop.ingest.tables.sheet import Sheet, column_key
from bmacop.variables import Variable, variable_named

log = logging.getLogger(__name__)

_FILLS = (-99999, -9999.9, -9999, -999.9, -999, -99.99, -99.9, -99, 9999, 9999.9)
_FILLS_UNLESS_PRESSURE = (999, 999.9, 99999)
_HUGE_FILL = 1e9
# Differences of packed totals go slightly below zero, and some services write a trace as -1.
_NEGATIVE_TOLERANCE = 1.0
_SUPERSATURATION = 5.0
_SHARE_THAT_MEANS_WRONG_UNIT = 0.2
_PER_DAY = re.compile(r"(/ ?|per )(d|day|24 ?h)$| (d|day)\^?-1$", re.IGNORECASE)


def variable_names(sheet: Sheet, cells: pd.Series) -> pd.Series:
    names = sheet.parsed(cells, lambda cell: variable_named(column_key(cell[:40])).name)
    return pd.Series(names, cells.index)


def in_project_units(sheet: Sheet, rows: pd.DataFrame, columns: Sequence[str]) -> Floats:
    """The `columns` of `rows`, converted. What cannot be weather is missing, with a warning."""
    values = rows[list(columns)].to_numpy(float, copy=True)  # (row, column)
    dropped = np.zeros(values.shape, bool)
    groups = rows.groupby(["variable", "units"], sort=False).indices
    for index in groups.values():
        name, unit = rows[["variable", "units"]].iloc[index[0]]
        try:
            values[index], dropped[index] = _screened(values[index], variable_named(name), unit)
        except InputError as error:
            raise sheet.error(rows.index[index[0]], error.cause) from None
    if dropped.any():
        row, column = np.argwhere(dropped)[0]
        log.warning(
            "%s: %s: %g is a fill value or impossible for %s; took %d such values as missing",
            sheet.path,
            sheet.place(rows.index[row], columns[column]),
            rows[columns[column]].iloc[row],
            rows["variable"].iloc[row],
            dropped.sum(),
        )
    return values


def converted(given: Floats, variable: Variable, unit: str) -> Floats:
    """In the variable's own unit. Values just beyond a bound that weather reaches go to it."""
    if variable.reduction == "sum":  # a rate per day is the day's amount
        unit = _PER_DAY.sub("", unit)
    values = units.convert(given, unit, variable.units)
    if variable.lowest == 0:
        values = np.where((values <= 0) & (values >= -_NEGATIVE_TOLERANCE), 0, values)
    if variable.bounded:
        excess = values - variable.highest
        values = np.where((excess > 0) & (excess <= _SUPERSATURATION), variable.highest, values)
    return values


def impossible_values(values: Floats, variable: Variable) -> Bools:
    return (values < variable.lowest) | (values > variable.highest)


def _screened(given: Floats, variable: Variable, unit: str) -> tuple[Floats, Bools]:
    """The values in the variable's own unit, and which of them were dropped."""
    fills = _FILLS if variable.name == "mslp" else _FILLS + _FILLS_UNLESS_PRESSURE
    filled = np.isin(given, fills) | (np.abs(given) > _HUGE_FILL)
    values = converted(np.where(filled, np.nan, given), variable, unit)
    impossible = impossible_values(values, variable)

    # The observations are judged apart too, since one column among fifty is a small share.
    for part in (np.s_[:, :], np.s_[:, :1]):
        count = impossible[part].sum()
        if count > max(1, _SHARE_THAT_MEANS_WRONG_UNIT * np.isfinite(values[part]).sum()):
            raise InputError(
                f"{count} values of {variable.name}, such as {given[part][impossible[part]][0]:g} "
                f"{unit}, are impossible; is the unit right?"
            )
    return np.where(impossible, np.nan, values), filled | impossible
