"""The columns that say what a row forecasts: station, variable, valid time and lead."""

import logging

import numpy as np
import pandas as pd

from bmacop import limits
from bmacop.ingest.tables.numbers import parse_number
from bmacop.ingest.tables.sheet import Sheet
from bmacop.ingest.tables.values import variable_names

log = logging.getLogger(__name__)

CASE = ["lead_hours", "variable", "station", "valid_time"]
START_NAMES = ("init_time", "forecast_reference_time", "reference_time", "init", "run_time")
LEAD_NAMES = ("lead_hours", "step", "lead_time", "leadtime", "forecast_period", "lead")
MEMBER_NAMES = ("member", "number", "realization", "ensemble_member", "member_id")
UNCLEAR_TIME = "`time` may be the run's start or the valid time; name it init_time or valid_time"

_DURATION = r"\d ?[dDhH]"
_HOUR = np.timedelta64(1, "h")


def time_columns(sheet: Sheet) -> dict[str, str]:
    """The columns that give `valid`, `start` and `lead`. Any two of them will do."""
    # Beside `step`, `time` is the run's start, as cfgrib has it.
    starts = (*START_NAMES, "time") if "step" in sheet.columns else START_NAMES
    named = {"valid": ("valid_time",), "start": starts, "lead": LEAD_NAMES}
    found = {role: there[0] for role, names in named.items() if (there := sheet.present(names))}
    if len(found) < 2:
        lacking = "valid_time or init_time" if "lead" in found else "lead_hours"
        cause = f"the header has no column {lacking}"
        unclear = "time" in sheet.columns and "lead" in found
        raise sheet.error(sheet.header_line, UNCLEAR_TIME if unclear else cause)
    if len(found) == 3 and found["lead"] != "lead_hours":
        del found["lead"]  # the two times need no unit
    return found


def read_cases(sheet: Sheet, rows: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    """`rows` with the columns of `CASE`, parsed, and without analyses."""
    if "lead" not in columns:
        span = sheet.times(rows[columns["valid"]]) - sheet.times(rows[columns["start"]])
        hours = pd.Series(span / _HOUR, rows.index, name=columns["valid"])
    elif columns["lead"] == "lead_hours":
        hours = rows["lead_hours"]
    else:
        hours = _stated_hours(sheet, rows[columns["lead"]])
    hours = _checked_leads(sheet, hours)
    rows = rows.loc[hours.index]
    lead = hours.to_numpy() * _HOUR
    if "valid" in columns:
        valid = sheet.times(rows[columns["valid"]])
    else:
        valid = sheet.times(rows[columns["start"]]) + lead
    if len(columns) == 3:
        _compare_starts(sheet, rows[columns["start"]], valid - lead)
    return rows.assign(
        station=sheet.ids(rows["station"]),
        variable=variable_names(sheet, rows["variable"]),
        valid_time=valid,
        lead_hours=hours,
    )


def evidently_hours(leads: np.ndarray) -> bool:
    """Whether leads that come without a unit are unlike a count of days or of steps."""
    return bool(leads.max(initial=0) >= 24 and not (leads % 3).any())


def _stated_hours(sheet: Sheet, cells: pd.Series) -> pd.Series:
    """From durations such as `2 days` and `48h`, or from bare numbers."""
    if cells.str.contains(_DURATION).all():
        hours = sheet.parsed(cells, lambda cell: pd.Timedelta(cell.lower()) / _HOUR).astype(float)
    else:
        hours = sheet.parsed(cells, lambda c: parse_number(c, decimal_comma=False)).astype(float)
        if not evidently_hours(hours[~np.isnan(hours)]):
            cause = "these may be hours, days or steps; give hours in a column lead_hours"
            raise sheet.error(sheet.header_line, cause, column=str(cells.name))
    return pd.Series(hours, cells.index, name=cells.name)


def _checked_leads(sheet: Sheet, hours: pd.Series) -> pd.Series:
    """At lead 0 the observation is known when the run starts, so there is nothing to forecast."""
    analysis = hours == 0
    if analysis.any() and not analysis.all():
        place = sheet.place(hours.index[analysis][0])
        log.warning(
            "%s: %s: lead 0 is no forecast; skipped %d rows", sheet.path, place, analysis.sum()
        )
        hours = hours[~analysis]
    wrong = hours[~hours.between(1, limits.MAX_LEAD_HOURS) | (hours % 1 != 0)]
    if len(wrong):
        given = "an empty cell" if np.isnan(wrong.iloc[0]) else f"{wrong.iloc[0]:g}"
        given = given if hours.name in LEAD_NAMES else f"the lead, {given},"
        cause = f"{given} is not a whole number of hours from 1 to {limits.MAX_LEAD_HOURS}"
        raise sheet.error(wrong.index[0], cause, column=str(hours.name))
    return hours.astype(np.int64)


def _compare_starts(sheet: Sheet, cells: pd.Series, starts: np.ndarray) -> None:
    """The column is not needed, and may hold only the date, so a difference is only pointed out."""
    try:
        differs = sheet.times(cells) != starts
    except ValueError:
        return
    if differs.any():
        log.warning(
            "%s: %s: is not valid_time less lead_hours in %d rows; the column is ignored",
            *(sheet.path, sheet.place(cells.index[differs][0], str(cells.name)), differs.sum()),
        )
