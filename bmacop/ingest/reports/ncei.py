"""The hourly archives of NOAA's NCEI: GHCNh, LCD, and the codes that they share with ISD."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bmacop.errors import InputError
from bmacop.ingest.reports.decoded import join_with_text
from bmacop.ingest.reports.report import PERIOD_HOURS, REJECTED, Kind
from bmacop.ingest.reports.sites import from_another_site
from bmacop.ingest.tables.sheet import Sheet

# The other digits are for suspect and erroneous values. GHCNh marks a failed check with a letter;
# the letters here are ISD's for a value that was accepted or replaced by hand.
ACCEPTED_QUALITY = frozenset({"", *"01459AUPIMCR"})
_KINDS = {
    **dict.fromkeys(("FM15", "SAO", "SYMT", "SYSA", "AUTO", "SMARS"), Kind.ROUTINE),
    **dict.fromkeys(("FM16", "SAOSP"), Kind.SPECIAL),
    "": Kind.UNSTATED,
}
POSITION = ("latitude", "longitude")
_SUMMARIES = ("SOD", "SOM")

_GHCNH_COLUMNS = {
    "temperature": "temperature",
    "dew_point": "dew_point_temperature",
    "humidity": "relative_humidity",
    "wind": "wind_speed",
    "gust": "wind_gust",
    "pressure": "sea_level_pressure",
    "rain_1h": "precipitation",
    **{f"rain_{hours}h": f"precipitation_{hours}_hour" for hours in PERIOD_HOURS[1:]},
}
_GHCNH_DATE_PARTS = ("year", "month", "day", "hour", "minute")


def read_ghcnh(path: Path, lines: Sequence[str]) -> pd.DataFrame | None:
    """A table of reports, or None if the file is in another format."""
    aliases = {"station_id": "station", "remarks": "rem"}
    sheet = Sheet.find(path, lines, ("station", "temperature_quality_code"), aliases=aliases)
    if sheet is None:
        return None
    when = ["date"] if "date" in sheet.columns else list(_GHCNH_DATE_PARTS)
    sheet = Sheet.require(path, lines, ("station", *when), aliases=aliases)
    elements = sheet.present(_GHCNH_COLUMNS.values())
    types = sheet.present(f"{column}_report_type" for column in elements)
    qualities = sheet.present(f"{column}_quality_code" for column in elements)
    text = ["station", *when, *types, *qualities, *sheet.present(["rem"])]
    position = sheet.present(POSITION)
    rows = sheet.read(text=text, numbers=[*elements, *position], skip_damaged=True)

    records = rows[position].assign(station=sheet.ids(rows["station"]))
    records["time"] = sheet.times(_ghcnh_date(rows))
    records["type"] = [next(filter(None, cells), "") for cells in rows[types].to_numpy(object)]
    for name, column in _GHCNH_COLUMNS.items():
        if column in elements:
            records[name] = values = rows[column].mask(rows[column] <= -999)
            if (quality := rows.get(f"{column}_quality_code")) is not None:
                records.loc[values.notna() & ~quality.isin(ACCEPTED_QUALITY), name] = REJECTED
    return typed_reports(records.assign(text=rows.get("rem", "")))


def read_lcd(path: Path, lines: Sequence[str]) -> pd.DataFrame | None:
    """Its columns are in local time and, by version, in either system of units. Its text is not."""
    sheet = Sheet.find(path, lines, ("station", "date", "hourlydrybulbtemperature"))
    if sheet is None:
        return None
    rows = sheet.read(text=["station", "date", *sheet.present(["rem"])], skip_damaged=True)
    columns = pd.DataFrame(
        {"station": sheet.ids(rows["station"]), "time": sheet.times(rows["date"])}
    )
    reports = join_with_text(columns, list(rows.get("rem", [""] * len(rows))))
    if not (with_text := reports["call_sign"] != "").any():
        raise InputError(
            "this Local Climatological Data file has no METAR text in a column REM, "
            "which alone gives UTC; use GHCNh instead",
            file=path,
        )
    return reports[with_text]


def _ghcnh_date(rows: pd.DataFrame) -> pd.Series:
    if "date" in rows:
        return rows["date"]
    year, month, day, hour, minute = (rows[part].str.zfill(2) for part in _GHCNH_DATE_PARTS)
    return (year + "-" + month + "-" + day + "T" + hour + ":" + minute).rename("year")


def typed_reports(records: pd.DataFrame) -> pd.DataFrame:
    """`records` has readings, and the archive's `type` and `text` of each report."""
    types = records["type"].astype(str).str.upper().str.replace(r"^(FM|SY)-", r"\1", regex=True)
    types = types.str.extract(r"^([A-Z0-9]*)")[0]
    records = records.assign(kind=[_KINDS.get(name, Kind.SYNOPTIC) for name in types])
    synoptic = records["kind"] == Kind.SYNOPTIC
    if "gust" in records and "wind" in records:
        # An airport reports a gust when there is one. SYNOP has no such rule.
        quiet = records["gust"].isna() & records["wind"].notna() & ~synoptic
        records["gust"] = records["gust"].mask(quiet, 0.0)
    if "rain_1h" in records:
        # What the archives call the hour's rain is, in an airport report, the running total.
        records["running_rain"] = records["rain_1h"].mask(synoptic)
        records["rain_1h"] = records["rain_1h"].where(synoptic)
    records = records[~types.isin(_SUMMARIES)]
    records = records[~from_another_site(records)]
    return join_with_text(records, records["text"].tolist(), edited=True)
