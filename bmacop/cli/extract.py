"""`bmacop extract`"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from bmacop.cli.options import FILE
from bmacop.ingest.fields import Hints, StationField, extract
from bmacop.ingest.fields.request import Window
from bmacop.ingest.tables import read_stations, write_csv
from bmacop.stations import Stations
from bmacop.variables import DEFAULT_VARIABLES, variable_named

_CHUNK_ROWS = 200_000


def _variables(context: click.Context, option: click.Parameter, value: str) -> tuple[str, ...]:
    return tuple(variable_named(name.strip().lower()).name for name in value.split(","))


def _window(context: click.Context, option: click.Parameter, value: str | None) -> Window | None:
    match value:
        case None | "run" | "step":
            return value
        case str() if value.isdecimal() and int(value) > 0:
            return int(value)
    raise click.BadParameter(f"{value!r} is not run, step or a whole number of hours")


def _field_names(
    context: click.Context, option: click.Parameter, values: Sequence[str]
) -> dict[str, str]:
    pairs = [value.partition("=") for value in values]
    if not all(name for _, _, name in pairs):
        raise click.BadParameter("write FIELD=NAME, as in t2m=temp")
    return {quantity: name for quantity, _, name in pairs}


@click.command("extract")
@click.argument("files", nargs=-1, required=True, type=FILE)
@click.option(
    "--stations",
    "stations_file",
    required=True,
    type=FILE,
    help="CSV with the columns station, latitude and longitude.",
)
@click.option(
    "--variables",
    default=",".join(DEFAULT_VARIABLES),
    show_default=True,
    callback=_variables,
    metavar="NAMES",
    help="Print the fields that these are made from. Also gust_max and rh_min.",
)
@click.option(
    "--precip-window",
    callback=_window,
    metavar="run|step|HOURS",
    help="Where files do not say: precipitation counts from the run's start, from the previous "
    "step, or in buckets of so many hours.",
)
@click.option(
    "--extremes-window",
    callback=_window,
    metavar="run|step|HOURS",
    help="The same for maxima and minima.",
)
@click.option(
    "--field",
    "field_names",
    multiple=True,
    callback=_field_names,
    metavar="FIELD=NAME",
    help="Read the NetCDF variable NAME as FIELD. May be repeated.",
)
def command(
    files: tuple[Path, ...], stations_file: Path, variables: tuple[str, ...], **hints: Any
) -> None:
    """Interpolate the fields of GRIB or NetCDF FILES to stations, and print them as CSV.

    The fields are t2m, tmax and tmin (degC), mslp (hPa), wind (m s-1) and precip (mm), and on
    request gust (m s-1), rh and rhmin (%). Each is at the hour or over the window that the file
    gives. What is left out is told on stderr.
    """
    stations = read_stations(stations_file)
    extraction = extract(files, stations, variables=variables, hints=Hints(**hints), progress=True)
    if not extraction.fields:
        raise extraction.why_empty()
    extraction.log_gaps()

    fields = extraction.fields
    per_chunk = max(1, _CHUNK_ROWS // len(stations))
    for first in range(0, len(fields), per_chunk):
        table = _table(fields[first : first + per_chunk], stations)
        write_csv(table, sys.stdout, float_format="%.9g", header=first == 0)
    if extraction.failures:
        raise extraction.why_incomplete()


def _table(fields: Sequence[StationField], stations: Stations) -> pd.DataFrame:
    headers = pd.DataFrame(
        {
            "member": field.member,
            "init_time": field.header.init_time,
            "start_hour": field.header.start_hour,
            "end_hour": field.header.end_hour,
            "field": field.header.quantity,
        }
        for field in fields
    )
    values = np.array([field.values for field in fields])  # (fields, S)
    field_rows, station_rows = np.nonzero(~np.isnan(values))
    table = headers.iloc[field_rows].assign(value=values[field_rows, station_rows].round(6) + 0.0)
    table.insert(0, "station", np.array(stations.ids, object)[station_rows])
    return table
