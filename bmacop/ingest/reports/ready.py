"""Daily values that need no reducing, laid out as `bmacop observations` prints them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bmacop.ingest.reports.flags import FLAGS, Flag
from bmacop.ingest.tables.sheet import Sheet
from bmacop.ingest.tables.values import in_project_units, variable_names
from bmacop.variables import VARIABLES

KEY = ["station", "valid_time", "variable"]


def read_ready(path: Path, lines: Sequence[str]) -> pd.DataFrame | None:
    """Daily values, or None if the file is in another format. `flag` and `units` are optional."""
    sheet = Sheet.find(path, lines, (*KEY, "value"))
    if sheet is None:
        return None
    rows = sheet.read(text=[*KEY, *sheet.present(("flag", "units"))], numbers=["value"])
    rows["station"] = sheet.ids(rows["station"])
    rows["valid_time"] = sheet.times(rows["valid_time"])
    rows["variable"] = variable_names(sheet, rows["variable"])
    sheet.refuse_repeated_rows(rows[KEY])
    if "units" not in rows:
        rows["units"] = [VARIABLES[name].units for name in rows["variable"]]
    values = in_project_units(sheet, rows, ["value"])[:, 0]

    given = sheet.parsed(rows["flag"], _flag) if "flag" in rows else np.full(len(rows), "")
    lack = np.where(rows["value"].isna(), Flag.INCOMPLETE.value, Flag.OUT_OF_RANGE.value)
    flags = np.where((given == "") & np.isnan(values), lack, given)
    bound = np.array([VARIABLES[name].censored_below for name in rows["variable"]], float)
    censored = (flags == Flag.CENSORED.value) | ((flags == "") & (values <= bound))
    if (unbounded := censored & np.isnan(bound)).any():
        cause = f"{rows['variable'][unbounded].iloc[0]} cannot be censored"
        raise sheet.error(rows.index[unbounded][0], cause, column="flag")
    values = np.select([censored, flags == ""], [bound, values], np.nan)
    return rows[KEY].assign(value=values, flag=np.where(censored, Flag.CENSORED.value, flags))


def _flag(cell: str) -> str:
    if cell.lower() not in FLAGS:
        raise ValueError(
            f"unknown flag {cell[:40]!r}; leave it empty or use {', '.join(FLAGS[1:])}"
        )
    return cell.lower()
