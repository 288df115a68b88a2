"""NCEI's Integrated Surface Database: fixed-width text, CSV, and the extract called ISD-Lite."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bmacop.errors import InputError
from bmacop.ingest.reports.ncei import ACCEPTED_QUALITY, POSITION, typed_reports
from bmacop.ingest.reports.report import PERIOD_HOURS, REJECTED
from bmacop.ingest.tables.dates import parse_seconds
from bmacop.ingest.tables.sheet import Sheet

_RECORD = re.compile(
    r"\d{4}(?P<station>\w{6}\d{5})(?P<time>\d{12})."
    r"(?P<latitude>[+-]\d{5})(?P<longitude>[+-]\d{6})(?P<type>.{5})",
    re.ASCII,
)
_FIXED_LENGTH = 105
_SPANS = {"temperature": slice(87, 93), "dew_point": slice(93, 99), "pressure": slice(99, 105)}
_WIND_TYPE, _WIND_SPEED = 64, slice(65, 70)
_COLUMNS = {"temperature": "tmp", "dew_point": "dew", "wind": "wnd", "pressure": "slp"}
_GROUP_COLUMNS = [f"{group}{number}" for group in ("aa", "ka") for number in "1234"] + ["oc1"]

_ELEMENT = re.compile(r"(C?),?([+-]?\d{4,5}),?(\w)$", re.ASCII)
_RAIN = re.compile(r"AA[1-4](\d\d),?(\d{4}),?(\w),?(\w)", re.ASCII)
_GUST = re.compile(r"OC1(\d{4},?\w)", re.ASCII)
_UNMEASURED = "15678"  # inaccurate, or the ends of a deleted or missing period
# Six hours only. SYNOP does not state its longer periods, and ISD often labels them wrongly.
_EXTREME = re.compile(r"KA[1-4]060,?([MN]),?([+-]\d{4},?\w)", re.ASCII)
_EXTREMES = {"M": "tmax_6h", "N": "tmin_6h"}

_LITE_RECORD = re.compile(r"\d{4}(?: +\d\d?){3}(?: +-?\d{1,5}){8} *$", re.ASCII)
_LITE_FIELDS = {
    "temperature": 4,
    "dew_point": 5,
    "pressure": 6,
    "wind": 8,
    "rain_1h": 10,
    "rain_6h": 11,
}
_LITE_MISSING, _LITE_TRACE = -9999, -1
_LITE_NAME = re.compile(r"(\w{6})-(\d{5})", re.ASCII)


def read_text(path: Path, lines: Sequence[str]) -> pd.DataFrame | None:
    """A table of reports, or None if the file is in another format. Likewise the other readers."""
    if not any(map(_RECORD.match, lines[:10])):
        return None
    records: list[dict[str, object]] = []
    for number, line in enumerate(lines, 1):
        start = _RECORD.match(line)
        if not line.strip() or (start is None and not records):
            continue
        # A record states its length. Editors strip blanks, so only the last is held to it.
        length = _FIXED_LENGTH + (int(line[:4]) if start and number == len(lines) else 0)
        if start is None or len(line) < length:
            raise InputError("not a whole ISD record", file=path, place=f"line {number}")
        additional, _, remarks = line[_FIXED_LENGTH:].partition("REM")
        records.append(
            {"station": start["station"], "time": _time(start["time"], path, number)}
            | {"type": start["type"], "text": re.split("EQD|QNN", remarks)[0]}
            | {name: _element(line[span]) for name, span in _SPANS.items()}
            | {"wind": _element(f"{line[_WIND_TYPE]},{line[_WIND_SPEED]}"), "gust": math.nan}
            | {name: int(start[name]) / 1000 for name in POSITION}
            | _additional(additional.partition("EQD")[0])
        )
    return typed_reports(pd.DataFrame(records))


def read_csv(path: Path, lines: Sequence[str]) -> pd.DataFrame | None:
    sheet = Sheet.find(path, lines, ("station", "date", "report_type"))
    if sheet is None or not (elements := sheet.present(_COLUMNS.values())):
        return None
    groups = sheet.present(_GROUP_COLUMNS)
    text = ["station", "date", "report_type", *elements, *groups, *sheet.present(["rem"])]
    position = sheet.present(POSITION)
    rows = sheet.read(text=text, numbers=position, skip_damaged=True)
    names = [column.upper() for column in groups]
    additional = (
        " ".join(map(str.__add__, names, cells)) for cells in rows[groups].to_numpy(object)
    )
    records = pd.DataFrame(map(_additional, additional), rows.index).join(rows[position])
    if "oc1" in groups and "gust" not in records:
        records["gust"] = math.nan
    for name, column in _COLUMNS.items():
        if column in elements:
            records[name] = sheet.parsed(rows[column], _element).astype(float)
    records["station"], records["time"] = sheet.ids(rows["station"]), sheet.times(rows["date"])
    return typed_reports(records.assign(type=rows["report_type"], text=rows.get("rem", "")))


def read_lite(path: Path, lines: Sequence[str]) -> pd.DataFrame | None:
    """Only the file's name tells the station."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if not _LITE_RECORD.match(filled[0][1]):
        return None
    for number, line in filled:
        if not _LITE_RECORD.match(line):
            raise InputError("not a whole ISD-Lite record", file=path, place=f"line {number}")
    fields = np.array([line.split() for _, line in filled], np.int64)
    records = pd.DataFrame({name: fields[:, index] for name, index in _LITE_FIELDS.items()})
    rain = ["rain_1h", "rain_6h"]
    records[rain] = records[rain].replace(_LITE_TRACE, 0)
    records = records.mask(records == _LITE_MISSING) / 10
    records["time"] = [
        _time("{:04}{:02}{:02}{:02}".format(*parts), path, number)
        for (number, _), parts in zip(filled, fields[:, :4], strict=True)
    ]
    named = _LITE_NAME.match(path.name)
    station = "".join(named.groups()) if named else path.name.partition(".")[0]
    # Its reports are moved to the full hour, which makes them like those of SYNOP.
    return typed_reports(records.assign(station=station, type="FM-12", text=""))


def _time(digits: str, path: Path, line: int) -> np.datetime64:
    try:
        return np.datetime64(parse_seconds(digits, day_first=None), "s")
    except ValueError as error:
        raise InputError(str(error), file=path, place=f"line {line}") from None


def _element(field: str) -> float:
    """A value in tenths and its quality code. All nines is missing, but for a wind of type Calm."""
    match = _ELEMENT.search(field)
    if match is None:
        return math.nan
    calm, tenths, quality = match.groups()
    if tenths in ("9999", "+9999", "99999"):
        return 0.0 if calm else math.nan
    return int(tenths) / 10 if quality in ACCEPTED_QUALITY else REJECTED


def _additional(additional: str) -> dict[str, float]:
    """Rain, extremes and the gust, from the groups that follow the fixed part of a record."""
    rain = {
        f"rain_{int(hours)}h": _element(depth + quality)
        for hours, depth, condition, quality in _RAIN.findall(additional)
        if int(hours) in PERIOD_HOURS and condition not in _UNMEASURED
    }
    extremes = {_EXTREMES[code]: _element(field) for code, field in _EXTREME.findall(additional)}
    gust = _GUST.search(additional)
    return rain | extremes | ({"gust": _element(gust[1])} if gust else {})
