"""Tables of the Iowa Environmental Mesonet's ASOS service, with any choice of columns."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from bmacop import units
from bmacop.arrays import Floats, Times
from bmacop.ingest.reports.decoded import join_with_text
from bmacop.ingest.reports.metar import MODERATE_OR_HEAVY
from bmacop.ingest.reports.report import OLDEST_PEAK_SECONDS, is_american
from bmacop.ingest.tables.sheet import Sheet

log = logging.getLogger(__name__)

_ALIASES = {
    "valid_utc": "valid",
    "presentwx": "wxcodes",
    # The CSV of aviationweather.gov is the same table under other names.
    "station_id": "station",
    "observation_time": "valid",
    "raw_text": "metar",
}
# For each reading: its unit, and the columns that may hold it with theirs.
_READINGS = {
    "temperature": ("degC", {"tmpf": "degF", "tmpc": "degC"}),
    "dew_point": ("degC", {"dwpf": "degF", "dwpc": "degC"}),
    "humidity": ("%", {"relh": "%"}),
    "wind": ("m s-1", {"sknt": "knots", "sped": "mph"}),
    "gust": ("m s-1", {"gust": "knots", "gust_mph": "mph", "gust_sknt": "knots"}),
    "peak": ("m s-1", {"peak_wind_gust": "knots"}),
    "pressure": ("hPa", {"mslp": "hPa"}),
    "running_rain": ("mm", {"p01i": "in", "p01m": "mm"}),
}
_USABLE = ("metar", *(column for _, columns in _READINGS.values() for column in columns))
# Titles that suggest a reading, for the message that such a column is not read.
_LOOKALIKES = {
    "temperature": r"(air_)?te?mp.*",
    "wind": r"wind(_?sp.*|_kt|_mph)?|w?spd.*|smps",
    "pressure": r".*slp.*|sea_level.*",
    "running_rain": r".*(precip|rain|prcp|pcpn?|ppt).*|p\d\d[im]?",
}
_AIRPORT_CODE = re.compile("[A-Za-z]{3,4}")
_TRACE = 0.0001
_ZONE = re.compile(r"#DEBUG: Time Zone\s*->\s*([\w/+-]+)", re.IGNORECASE)


def read_mesonet(path: Path, lines: Sequence[str]) -> pd.DataFrame | None:
    """A table of reports, or None if the file is in another format."""
    sheet = Sheet.find(path, lines, ("station", "valid"), aliases=_ALIASES)
    if sheet is None:
        return None
    # The one-minute service has its own title for the time, and inches for each minute.
    by_minute = sheet.present(["precip"]) if "valid(UTC)" in sheet.titles else []
    usable = [*sheet.present(_USABLE), *by_minute]
    if not set(usable) - {"dwpf", "dwpc"}:
        wanted = ", ".join(column for column in _USABLE if not column.startswith("dwp"))
        raise sheet.error(sheet.header_line, f"none of the columns {wanted} is there")
    _name_unread_columns(sheet, usable)
    rows = sheet.read(
        text=sheet.present(("station", "valid", "metar", "wxcodes", "peak_wind_time")),
        numbers=[column for column in usable if column != "metar"],
        words={"t": _TRACE},
        skip_damaged=True,
    )
    columns = pd.DataFrame({name: _reading(rows, name) for name in _READINGS}, rows.index)
    columns["station"] = sheet.ids(rows["station"].map(_capitalised))
    stated_times = sheet.times(rows["valid"])
    columns["time"] = _utc(sheet, stated_times)
    for name in ("temperature", "dew_point"):
        columns[name] = columns[name].round(1)  # as reported, before degF
    if sheet.present(_READINGS["gust"][1]):
        columns["gust"] = columns["gust"].mask(columns["gust"].isna() & columns["wind"].notna(), 0)
    if "peak_wind_time" in rows:
        peak_time = pd.to_datetime(rows["peak_wind_time"], format="%Y-%m-%d %H:%M", errors="coerce")
        age = (pd.Series(stated_times, rows.index) - peak_time).dt.total_seconds()
        columns["peak_age"] = age.where(age.between(0, OLDEST_PEAK_SECONDS))
    if by_minute:
        columns["rain_1min"] = units.convert(rows["precip"].to_numpy(float), "in", "mm")
        if not (np.diff(np.unique(stated_times)) == np.timedelta64(1, "m")).any():
            log.warning("%s: column precip is rain in one minute, so it needs every minute", path)
    columns["running_rain"] = _credible_rain(sheet, rows, columns)
    if "metar" not in rows and (columns["running_rain"] == 0).any():
        log.warning("%s: without the column metar, a dead rain gauge may pass for a dry one", path)
    return join_with_text(columns, list(rows.get("metar", [""] * len(rows))))


def _name_unread_columns(sheet: Sheet, usable: Sequence[str]) -> None:
    """An unknown title tells neither unit nor period, so such a column is named but not read."""
    for name, pattern in _LOOKALIKES.items():
        known = _READINGS[name][1]
        if not sheet.present(["metar", *known]):
            for column, title in zip(sheet.columns, sheet.titles, strict=True):
                if column not in usable and re.fullmatch(pattern, column):
                    advice = " or ".join(f"{each} ({unit})" for each, unit in known.items())
                    log.warning("%s: column %s is not read; use %s", sheet.path, title[:40], advice)


def _capitalised(station: str) -> str:
    """Airport codes have no lower case. Any other id stays as it is."""
    return station.upper() if _AIRPORT_CODE.fullmatch(station) else station


def _reading(rows: pd.DataFrame, name: str) -> Floats:
    unit, sources = _READINGS[name]
    values = np.full(len(rows), np.nan)
    for column in filter(rows.__contains__, sources):
        converted = units.convert(rows[column].to_numpy(float), sources[column], unit)
        values = np.where(np.isnan(values), converted, values)
    return values


def _credible_rain(sheet: Sheet, rows: pd.DataFrame, columns: pd.DataFrame) -> pd.Series:
    """The service writes zero where it has no amount. Even without the text, some zeros show it."""
    rain = columns["running_rain"]
    measures = (rain > 0).groupby(columns["station"]).transform("any")
    doubtful = ~measures & ~sheet.parsed(rows["station"], is_american).astype(bool)
    if "wxcodes" in rows:
        doubtful |= sheet.parsed(rows["wxcodes"].str.upper(), MODERATE_OR_HEAVY.search).astype(bool)
    trace = (rain > 0) & (rain < 0.01)
    return rain.mask((rain == 0) & doubtful).mask(trace, 0.0)


def _utc(sheet: Sheet, times: Times) -> Times:
    """Undo the zone that the preamble declares."""
    for number, line in enumerate(sheet.lines[: sheet.header_line], 1):
        if (declared := _ZONE.search(line)) and not declared[1].upper().endswith("UTC"):
            try:
                zone = ZoneInfo(declared[1])
            except (ZoneInfoNotFoundError, ValueError, OSError):
                cause = f"unknown time zone {declared[1][:40]!r}; download the reports in UTC"
                raise sheet.error(number, cause) from None
            # In the hour that autumn repeats, only the METAR text can tell the two apart.
            local = pd.DatetimeIndex(times).tz_localize(
                zone, ambiguous=np.zeros(len(times), bool), nonexistent="shift_forward"
            )
            return local.tz_convert(None).to_numpy("datetime64[s]")
    return times
