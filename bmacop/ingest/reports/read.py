"""From files of weather reports, in any of the formats, to daily values."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmacop import limits
from bmacop.errors import InputError, LimitError, UnsupportedError
from bmacop.ingest.reports import bulletins, isd, mesonet, ncei
from bmacop.ingest.reports.daily import daily_values
from bmacop.ingest.reports.days import StationDays
from bmacop.ingest.reports.flags import FLAGS, INCOMPLETE
from bmacop.ingest.reports.ready import KEY, read_ready
from bmacop.ingest.reports.report import Kind, Readings
from bmacop.ingest.tables.sheet import Sheet
from bmacop.ingest.tables.text import read_lines
from bmacop.stations import id_key
from bmacop.variables import DEFAULT_VARIABLES, variable_named

log = logging.getLogger(__name__)

# Each gives None for a file in another format.
_READERS = (
    read_ready,
    mesonet.read_mesonet,
    ncei.read_ghcnh,
    ncei.read_lcd,
    isd.read_csv,
    isd.read_text,
    isd.read_lite,
    bulletins.read_aviationweather,
)
_DTYPES: dict[str, Any] = {
    "station": str,
    "valid_time": "datetime64[s]",
    "variable": str,
    "value": float,
    "flag": str,
}
_DECIMALS = 3


def read_daily(
    paths: Iterable[str | Path],
    *,
    day_ends_at: int = 0,
    station_ids: Sequence[str] | None = None,
    month: date | None = None,
    variables: Sequence[str] = DEFAULT_VARIABLES,
) -> pd.DataFrame:
    """Daily values as `station, valid_time, variable, value, flag`, sorted in that order.

    Each day on which a station reported has a row for each of `variables`: a value with an empty
    flag or `censored`, or NaN and one of `REJECTIONS`. The files are read as one record, in which
    later reports replace earlier ones.

    With `station_ids`, only those stations are kept, under those ids. `month` dates raw
    METAR that carries no date.
    """
    if day_ends_at not in range(24):
        raise InputError(f"a day ends at an hour from 0 to 23, not {day_ends_at}")
    variables = list(dict.fromkeys(variable_named(name).name for name in variables))
    tables = [_read_file(Path(path), month) for path in paths]
    if station_ids is not None:
        tables = [_only(table, station_ids) for table in tables]
    reports = [table for table in tables if "time" in table and len(table)]
    daily = [table for table in tables if "valid_time" in table and len(table)]
    if reports:
        daily.insert(0, _reduce(_latest_versions(pd.concat(reports)), day_ends_at, variables))
    return _merged(daily, variables)


def _read_file(path: Path, month: date | None) -> pd.DataFrame:
    """A table of reports, or of daily values."""
    lines = read_lines(path, check_opening=lambda lines: _check_opening(path, lines, month))
    if (table := _parsed(path, lines, month)) is None:
        raise _unknown_format(path, lines)
    return table


def _check_opening(path: Path, lines: Sequence[str], month: date | None) -> None:
    """Refuse a large file of something else before it fills memory."""
    try:
        known = _parsed(path, lines, month) is not None
    except InputError:  # perhaps only because the opening breaks off
        known = True
    if not known:
        raise _unknown_format(path, lines)


def _parsed(path: Path, lines: Sequence[str], month: date | None) -> pd.DataFrame | None:
    for reader in _READERS:
        if (table := reader(path, lines)) is not None:
            return table
    if any(Sheet.find(path, lines, ("date", column)) for column in ("prcp", "tmax", "tmin")):
        raise UnsupportedError(
            "daily summaries such as GHCN-daily and GSOD are not read, as their day is not "
            "bmacop's; give hourly reports, or a table of station, valid_time, variable, value",
            file=path,
        )
    return bulletins.read_metars(path, lines, month)


def _unknown_format(path: Path, lines: Sequence[str]) -> InputError:
    number, line = next(entry for entry in enumerate(lines, 1) if entry[1].strip())
    return InputError(
        f"{line[:60]!r} does not begin Iowa Mesonet CSV (station, valid, ...), METAR, ISD, GHCNh, "
        "LCD or daily values",
        file=path,
        place=f"line {number}",
    )


def _only(table: pd.DataFrame, station_ids: Sequence[str]) -> pd.DataFrame:
    """The rows of the given stations, which a file may know by another id or by call sign."""
    wanted = {id_key(station): station for station in station_ids}
    wanted |= {station: station for station in station_ids}
    renamed = {}
    if "call_sign" in table:
        signs = table[["station", "call_sign"]].value_counts(ascending=True).index
        renamed = {
            station: wanted[id_key(sign)] for station, sign in signs if id_key(sign) in wanted
        }
    for station in table["station"].unique():
        if match := wanted.get(station) or wanted.get(id_key(station)):
            renamed[station] = match
    table = table[table["station"].isin(renamed)]
    return table.assign(station=table["station"].map(renamed))


def _latest_versions(reports: pd.DataFrame) -> pd.DataFrame:
    """One version of each report, in order of time: the best by these tests, or else the last."""
    tests = {
        "original": reports["kind"] != Kind.FIVE_MINUTE,
        "corrected": reports["corrected"],
        "regular": reports["kind"] != Kind.SPECIAL,
        # Bulletins for abroad repeat a report without its remarks.
        "whole": reports[["pressure", "running_rain"]].notna().any(axis="columns"),
    }
    ranked = reports.assign(synoptic=reports["kind"] == Kind.SYNOPTIC, **tests)
    ranked = ranked.sort_values(["time", *tests], kind="stable")
    return ranked.drop_duplicates(["station", "time", "synoptic"], keep="last")


def _reduce(reports: pd.DataFrame, day_ends_at: int, variables: Sequence[str]) -> pd.DataFrame:
    stations = reports.groupby("station").indices
    if len(stations) > limits.MAX_STATIONS:
        raise LimitError(
            f"the reports are from more than the limit of {limits.MAX_STATIONS:,} stations"
        )
    time = reports["time"].to_numpy("datetime64[s]").astype(np.int64)
    fields = {name: reports[name].to_numpy(float) for name in Readings._fields}
    valid_times, values, reasons = [], [], []
    rejected = Counter[tuple[str, str]]()
    for rows in stations.values():
        days = StationDays(time[rows], {name: fields[name][rows] for name in fields}, day_ends_at)
        daily = daily_values(days, variables)
        valid_times.append(days.valid_time)
        values.append(np.column_stack([each.values for each in daily]))
        reasons.append(np.column_stack([each.reasons for each in daily]))
        rejected += days.rejections
    if rejected:
        tally = (f"{count} {name} ({reason})" for (name, reason), count in sorted(rejected.items()))
        log.info("Readings left out: %s", ", ".join(tally))
    valid_time = np.concatenate(valid_times).astype("datetime64[s]")
    return pd.DataFrame(
        {
            "station": np.repeat(
                np.array(list(stations)), [len(variables) * len(t) for t in valid_times]
            ),
            "valid_time": np.repeat(valid_time, len(variables)),
            "variable": np.tile(list(variables), len(valid_time)),
            "value": np.concatenate(values).ravel().round(_DECIMALS) + 0.0,  # never -0
            "flag": np.array(FLAGS)[np.concatenate(reasons).ravel()],
        }
    )


def _merged(daily: Sequence[pd.DataFrame], variables: Sequence[str]) -> pd.DataFrame:
    """The last word on each value stands, unless that word is only that the day is incomplete."""
    table = pd.concat(daily or [pd.DataFrame(columns=list(_DTYPES))]).astype(_DTYPES)
    table = table[table["variable"].isin(variables)]
    table = table.assign(
        position=pd.Index(list(variables)).get_indexer(pd.Index(table["variable"])),
        final=table["flag"] != INCOMPLETE,
    ).sort_values(["station", "valid_time", "position", "final"], kind="stable")
    return table.drop_duplicates(KEY, keep="last")[list(_DTYPES)].reset_index(drop=True)
