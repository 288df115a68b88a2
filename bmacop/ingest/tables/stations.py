"""Station lists."""

import logging

import numpy as np
import pandas as pd

from bmacop import limits, units
from bmacop.arrays import Floats
from bmacop.errors import InputError, LimitError
from bmacop.ingest.tables.frames import Tabular, open_table
from bmacop.ingest.tables.numbers import MISSING_WORDS
from bmacop.ingest.tables.sheet import Sheet
from bmacop.stations import Stations, timezone_named

log = logging.getLogger(__name__)

# Where several aliases of a column are present, the first here wins.
_ALIASES = {
    **dict.fromkeys(("station_id", "stid", "id", "icao"), "station"),
    **dict.fromkeys(("lat", "latitude_deg"), "latitude"),
    **dict.fromkeys(("lon", "long", "lng", "longitude_deg"), "longitude"),
    **dict.fromkeys(("elevation_m", "elev", "elev_m", "altitude"), "elevation"),
    "elev_ft": "elevation_ft",
    "station_name": "name",
    **dict.fromkeys(("time_zone", "tzname", "tz"), "timezone"),
}
_ELEVATION_UNITS = {"elevation": "m", "elevation_ft": "ft"}
_COORDINATE_RANGES = {"latitude": (-90, 90), "longitude": (-180, 360)}
_ELEVATION_RANGE = (-500, 9000)
_ELEVATION_FILLS = (-9999, -999.9, -999, 9999)


def as_stations(stations: Stations | Tabular | None) -> Stations | None:
    """A station list in any form that `fit` takes, or None for none."""
    if stations is None or isinstance(stations, Stations):
        return stations
    return read_stations(stations)


def read_stations(path: Tabular) -> Stations:
    """Read a station list.

    Args:
        path: A CSV file or a DataFrame of `station, latitude, longitude` and any of `elevation`,
            `name` and `timezone`.

    Returns:
        The stations in the table's order, with longitudes between -180 and 180.

    Example:
        >>> read_stations(pd.DataFrame({"station": ["KSEA"], "lat": [47.4], "lon": [-122.3]})).ids
        ('KSEA',)
    """
    required = ("station", *_COORDINATE_RANGES)
    sheet = open_table(path, required, aliases=_ALIASES, name="stations")
    rows = sheet.read(
        text=sheet.present(("station", "name", "timezone")),
        numbers=[*_COORDINATE_RANGES, *sheet.present(_ELEVATION_UNITS)],
    )
    if rows.empty:
        raise InputError("the header is followed by no station", file=sheet.path)
    if len(rows) > limits.MAX_STATIONS:
        cause = f"more than the limit of {limits.MAX_STATIONS:,} stations"
        raise LimitError(cause, file=sheet.path)
    ids = tuple(sheet.ids(rows["station"]))
    sheet.refuse_repeated_rows(rows[["station"]])
    latitude, longitude = (_coordinate(sheet, rows, column) for column in _COORDINATE_RANGES)
    names = (" ".join(name.split()) for name in rows.get("name", ids))
    return Stations(
        ids=ids,
        latitude=latitude,
        longitude=np.where(longitude > 180, longitude - 360, longitude),
        elevation=_elevation(sheet, rows),
        names=tuple(name or id_ for name, id_ in zip(names, ids, strict=True)),
        timezones=_timezones(sheet, rows["timezone"]) if "timezone" in rows else (),
    )


def _timezones(sheet: Sheet, cells: pd.Series) -> tuple[str, ...]:
    cells = cells.mask(cells.str.lower().isin(MISSING_WORDS), "")
    try:
        return tuple(sheet.parsed(cells, lambda cell: cell and timezone_named(cell)))
    except InputError as error:
        if cells.str.contains("/").any():
            raise
        # A list made for another program may say PST or -8, and must not stop a running site.
        log.warning("%s; the column is ignored, and zones come from the longitudes", error)
        return ()


def _coordinate(sheet: Sheet, rows: pd.DataFrame, column: str) -> Floats:
    lowest, highest = _COORDINATE_RANGES[column]
    wrong = rows[~rows[column].between(lowest, highest)]
    if len(wrong):
        value, station = wrong[column].iloc[0], wrong["station"].iloc[0]
        fault = "is missing" if np.isnan(value) else f"{value:g} is outside {lowest} to {highest}"
        raise sheet.error(wrong.index[0], f"{column} {fault} at station {station!r}")
    return rows[column].to_numpy(float, copy=True)


def _elevation(sheet: Sheet, rows: pd.DataFrame) -> Floats:
    column = next((column for column in _ELEVATION_UNITS if column in rows), None)
    if column is None:
        return np.full(len(rows), np.nan)
    given = rows[column].mask(rows[column].isin(_ELEVATION_FILLS)).to_numpy(float, copy=True)
    metres = units.convert(given, _ELEVATION_UNITS[column], "m")
    lowest, highest = _ELEVATION_RANGE
    if (wrong := (metres < lowest) | (metres > highest)).any():
        cause = f"elevation {metres[wrong][0]:g} m is outside {lowest} to {highest}"
        raise sheet.error(rows.index[wrong][0], cause)
    return metres
