"""From the rows of a table of forecasts or observations to arrays."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bmacop import limits
from bmacop.arrays import Floats, Ints
from bmacop.errors import InputError, LimitError
from bmacop.ingest.reports.flags import REJECTIONS
from bmacop.ingest.tables import members
from bmacop.ingest.tables.cases import CASE, MEMBER_NAMES, read_cases, time_columns
from bmacop.ingest.tables.frames import Tabular, open_table
from bmacop.ingest.tables.layout import GIVEN_UNITS, refuse_too_large
from bmacop.ingest.tables.sheet import Sheet, checked_id
from bmacop.ingest.tables.values import in_project_units, variable_names
from bmacop.variables import VARIABLES

log = logging.getLogger(__name__)

_ALIASES = {"station_id": "station", "unit": "units", "obs": "observed", "observation": "observed"}
_OBSERVATION_ALIASES = {"value": "observed", "time": "valid_time", "date": "valid_time"}
_VALUE_NAMES = ("value", "forecast", "fcst", "prediction")
_NEVER_MEMBERS = {*CASE, "units", "observed", "", "init_time", "latitude", "longitude", "elevation"}
# The same observation, rounded in two different units, may differ by this much.
_OBSERVED_TOLERANCE = 0.06


def read_forecasts(table: Tabular, choice: members.Choice, *, with_observed: bool) -> xr.Dataset:
    """`ensemble`, and `observed` if asked, from a column for each member or a row for each."""
    sheet = open_table(table, ("station", "variable", "units"), aliases=_ALIASES, name="table")
    times = time_columns(sheet)
    if with_observed and "observed" not in sheet.columns:
        cause = "the header has no column observed; add it, or give a table of observations"
        raise sheet.error(sheet.header_line, cause)
    if not with_observed and "observed" in sheet.columns:
        log.warning("%s: the table of observations replaces the column observed", sheet.path)
    observed = ["observed"] if with_observed else []
    further = {
        title: column
        for title, column in zip(sheet.titles, sheet.columns, strict=True)
        if column not in _NEVER_MEMBERS and column not in times.values()
    }
    long = _long_layout(sheet, further)
    reader = _MemberRows(sheet, *long, choice) if long else _MemberColumns(sheet, further, choice)

    leads = sheet.present(["lead_hours"])
    text = ["station", "variable", "units", *(c for c in times.values() if c not in leads)]
    rows = _read(sheet, [*text, *reader.text], [*leads, *observed, *reader.numbers])
    rows = read_cases(sheet, rows, times)
    sheet.refuse_repeated_rows(rows[[*CASE, *reader.text]])
    rows, names, columns = reader.select(rows)
    values = in_project_units(sheet, rows, [*observed, *columns])
    if np.isnan(values[:, len(observed) :]).all():
        raise InputError("the member columns hold no value", file=sheet.path)

    labels, cases = _axes(rows, CASE)
    sizes = {name: len(label) for name, label in labels.items()} | {"member": len(names)}
    refuse_too_large(sizes, sheet.path)
    ensemble = np.full(tuple(sizes.values()), np.nan)
    if long:
        ensemble[*cases, pd.Index(names).get_indexer(pd.Index(rows[long[0]]))] = values[:, -1]
    else:
        ensemble[cases] = values[:, len(observed) :]
    given = {GIVEN_UNITS: _given_units(rows)}
    pairs = xr.Dataset(
        {"ensemble": (tuple(sizes), ensemble, given)},
        coords=labels | {"member": names},
        attrs={"simulated": 1} if sheet.simulated else {},
    )
    if with_observed:
        grid = _observed(sheet, rows, values[:, 0], cases[1:], ensemble.shape[1:-1])
        pairs["observed"] = (CASE[1:], grid, given)
    return pairs


def read_observations(table: Tabular) -> xr.DataArray:
    """`station, valid_time, variable, observed` and perhaps `units` and `flag`."""
    aliases = _ALIASES | _OBSERVATION_ALIASES
    sheet = open_table(table, (*CASE[1:], "observed"), aliases=aliases, name="observations")
    rows = _read(sheet, [*CASE[1:], *sheet.present(("units", "flag"))], ["observed"])
    rows["station"] = sheet.ids(rows["station"])
    rows["valid_time"] = sheet.times(rows["valid_time"])
    rows["variable"] = variable_names(sheet, rows["variable"])
    if "flag" in rows:
        rows["observed"] = rows["observed"].mask(rows["flag"].str.lower().isin(REJECTIONS))
    if "units" not in rows:
        rows["units"] = [VARIABLES[name].units for name in rows["variable"]]
    labels, cases = _axes(rows, CASE[1:])
    sizes = {name: len(label) for name, label in labels.items()}
    refuse_too_large(sizes, sheet.path)
    values = in_project_units(sheet, rows, ["observed"])[:, 0]
    grid = _observed(sheet, rows, values, cases, tuple(sizes.values()))
    # What `bmacop observations` prints has flags, and is in the project's units.
    stated = _given_units(rows) if sheet.present(("units", "flag")) else {}
    return xr.DataArray(grid, labels, CASE[1:], attrs={GIVEN_UNITS: stated})


class _MemberColumns:
    """The layout with a column for each member."""

    def __init__(self, sheet: Sheet, columns: dict[str, str], choice: members.Choice) -> None:
        """`columns` are those that could be members, by their titles."""
        self._sheet = sheet
        titles, self._spelt_out = members.matching(list(columns), choice)
        doubtful = [title for title in titles if title not in self._spelt_out]
        words = sheet.columns_of_words()
        self._left_out = {title: "holds text" for title in doubtful if columns[title] in words}
        self._left_out |= members.ruled_out_by_title(doubtful)
        self._columns = {title: columns[title] for title in titles if title not in self._left_out}
        _check_names(sheet, list(self._columns), self._left_out)
        self.text: list[str] = []
        self.numbers = list(self._columns.values())

    def select(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str], list[str]]:
        """The rows to use, the members' names, and the columns that hold their values."""
        values = rows[self.numbers].set_axis(list(self._columns), axis="columns")
        found = members.ruled_out_by_content(rows[CASE], values, rows.get("observed"))
        left_out = self._left_out | {k: v for k, v in found.items() if k not in self._spelt_out}
        names = [title for title in self._columns if title not in left_out]
        members.report(self._sheet.path, names, left_out)
        return rows, names, [self._columns[name] for name in names]


class _MemberRows:
    """The layout with a row for each member."""

    def __init__(self, sheet: Sheet, member: str, value: str, choice: members.Choice) -> None:
        self._sheet, self._choice = sheet, choice
        self.text, self.numbers = [member], [value]

    def select(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str], list[str]]:
        labels = rows[self.text[0]]
        self._sheet.parsed(labels, checked_id)
        names, spelt_out = members.matching(labels.unique().tolist(), self._choice)
        left_out = members.ruled_out_by_title([name for name in names if name not in spelt_out])
        names = [name for name in names if name not in left_out]
        _check_names(self._sheet, names, left_out)
        members.report(self._sheet.path, names, left_out)
        return rows[labels.isin(names)], names, self.numbers


def _long_layout(sheet: Sheet, columns: dict[str, str]) -> tuple[str, str] | None:
    """The column that names each row's member and the one with its value, if there are such."""
    values = sheet.present(_VALUE_NAMES)
    labels = sheet.present((*MEMBER_NAMES, "model") if values else MEMBER_NAMES)
    if not labels:
        return None
    words, others = sheet.columns_of_words(), members.ruled_out_by_title(columns)
    numeric = [c for title, c in columns.items() if title not in others and c not in words]
    numeric = [column for column in numeric if column != labels[0]]
    if values or len(numeric) == 1:
        return labels[0], (values or numeric)[0]
    return None


def _check_names(sheet: Sheet, names: Sequence[str], left_out: dict[str, str]) -> None:
    if not names:
        advice = f"; to use {', '.join(left_out)}, name them as members" if left_out else ""
        raise sheet.error(sheet.header_line, f"the header has no column for a member{advice}")
    if len(names) > limits.MAX_MEMBERS:
        cause = f"more than the limit of {limits.MAX_MEMBERS:,} members"
        raise sheet.error(sheet.header_line, cause, kind=LimitError)
    for name in names:
        try:
            checked_id(name)
        except InputError as error:
            raise sheet.error(sheet.header_line, f"a member: {error.cause}") from None


def _read(sheet: Sheet, text: Sequence[str], numbers: Sequence[str]) -> pd.DataFrame:
    rows = sheet.read(text=text, numbers=numbers)
    if rows.empty:
        raise InputError("the header is followed by no rows", file=sheet.path)
    return rows


def _given_units(rows: pd.DataFrame) -> dict[str, str]:
    return rows.groupby("variable")["units"].first().to_dict()  # type: ignore[return-value]


def _axes(rows: pd.DataFrame, dims: list[str]) -> tuple[dict[str, np.ndarray], tuple[Ints, ...]]:
    """The labels along each dimension, and each row's place among them."""
    labels = {name: pd.Index(rows[name].unique()).sort_values() for name in dims}
    labels["variable"] = pd.Index([name for name in VARIABLES if name in labels["variable"]])
    cases = tuple(labels[name].get_indexer(pd.Index(rows[name])) for name in dims)
    plain = {name: np.array(label.tolist()) for name, label in labels.items()}
    return plain | {"valid_time": labels["valid_time"].to_numpy()}, cases


def _observed(
    sheet: Sheet,
    rows: pd.DataFrame,
    values: Floats,
    cases: tuple[Ints, ...],
    shape: tuple[int, ...],
) -> Floats:
    """One observation for all the rows that verify at the same time."""
    cell = np.ravel_multi_index(cases, shape)
    observed = np.full(np.prod(shape), np.nan)
    np.fmin.at(observed, cell, values)
    if (conflicts := values - observed[cell] > _OBSERVED_TOLERANCE).any():
        first = cell[conflicts][0]
        other = rows.index[(cell == first) & (values == observed[first])][0]
        raise sheet.error(
            rows.index[conflicts][0],
            f"conflicts with the observation on {sheet.place(other)}, "
            "which has the same station, time and variable",
            column="observed",
        )
    return observed.reshape(shape)
