"""Small GRIB and wrfout files, made for the tests."""

import eccodes
import netCDF4
import numpy as np
import pyproj
import xarray as xr

from bmacop.ingest.fields import daily_values, extract
from bmacop.stations import Stations

INIT = np.datetime64("2025-01-01T00:00:00")
KELVIN = 273.15


def stations_at(latitude, longitude):
    latitude, longitude = np.ravel(latitude).astype(float), np.ravel(longitude).astype(float)
    ids = tuple(f"S{row}" for row in range(len(latitude)))
    return Stations(ids, latitude, longitude, np.zeros(len(ids)), ids)


def fields_of(paths, stations, **options):
    """Values by (quantity, start hour, end hour), from files of one member and run."""
    extraction = extract(paths if isinstance(paths, list) else [paths], stations, **options)
    assert extraction.failures == []
    found = {field.header.slot[1:]: field.values for field in extraction.fields}
    assert len(found) == len(extraction.fields)
    return found


def days_of(paths, stations, variables, leads, *, member="a", **options):
    """(L, V, S) daily values of the run that starts at `INIT`."""
    options |= {"init_time": INIT, "member": member, "lead_hours": leads, "variables": variables}
    return daily_values(paths, stations, **options)


def refusal_of(path, stations, **options):
    extraction = extract([path], stations, **options)
    assert extraction.fields == []
    return str(extraction.why_empty())


def degrees(first, last, columns, rows):
    """The keys of a grid between two (latitude, longitude) corners."""
    return {
        "Ni": columns,
        "Nj": rows,
        "latitudeOfFirstGridPointInDegrees": float(first[0]),
        "longitudeOfFirstGridPointInDegrees": float(first[1]),
        "latitudeOfLastGridPointInDegrees": float(last[0]),
        "longitudeOfLastGridPointInDegrees": float(last[1]),
    }


SMALL_GRID = degrees((50, 10), (48, 13), 4, 3)
ON_SMALL_GRID = stations_at([49.5], [11.5])


def grib(name, values, steps="0", *, edition=2, member=None, grid=SMALL_GRID, **keys):
    """One message. `name` is an ecCodes short name, and `values` may be one number."""
    message = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    settings = {"dataDate": 20250101, "dataTime": 0}
    if edition == 2:
        template = {(0, 0): 0, (1, 0): 1, (0, 1): 8, (1, 1): 11}[member is not None, "-" in steps]
        settings["productDefinitionTemplateNumber"] = template
    settings |= {"shortName": name, **grid, "bitsPerValue": 24, "stepRange": steps}
    if member is not None:
        settings["perturbationNumber"] = member
    for key, value in [*settings.items(), *keys.items()]:
        eccodes.codes_set(message, key, value)
    size = eccodes.codes_get(message, "Ni") * eccodes.codes_get(message, "Nj")
    eccodes.codes_set_values(message, np.broadcast_to(np.ravel(values), size).astype(float))
    data = eccodes.codes_get_message(message)
    eccodes.codes_release(message)
    return data


def write(path, *messages):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(messages))
    return path


def cf_file(path, hours, **data):
    """As cfgrib writes it, with points a degree apart from 50 N, 10 E to the south and east.

    Each variable is its values, by step, by member and step or by step and grid point, and its
    attributes.
    """
    variables = {}
    for name, (values, attributes) in data.items():
        values = np.asarray(values, float)
        values = values if values.ndim == 3 else values[..., None, None] + np.zeros((3, 4))
        variables[name] = ("number", "step", "lat", "lon")[-values.ndim :], values, attributes
    rows, columns = values.shape[-2:]
    coordinates = {
        "time": ((), 0, {"units": "hours since 2025-01-01"}),
        "step": ("step", np.array(hours, float), {"units": "hours"}),
        "lat": 50.0 - np.arange(rows),
        "lon": 10.0 + np.arange(columns),
    }
    xr.Dataset(variables, coordinates).to_netcdf(path)
    return path


WRF_PROJECTIONS = {
    1: "+proj=lcc +lat_1=30 +lat_2=60 +lon_0=-100",
    2: "+proj=stere +lat_0=90 +lat_ts=30 +lon_0=-100",
    3: "+proj=merc +lat_ts=30 +lon_0=-100",
}


def wrf_place(column, row, *, map_proj=1, dx=12_000.0):
    """(latitude, longitude) on a domain that starts at 47 N, 122 W, far from its STAND_LON."""
    project = pyproj.Proj(f"{WRF_PROJECTIONS.get(map_proj, WRF_PROJECTIONS[1])} +R=6370000")
    x, y = project(-122, 47)
    return project(x + dx * np.asarray(column), y + dx * np.asarray(row), inverse=True)[::-1]


ON_WRF_GRID = stations_at(*wrf_place([3.5], [2.5]))


def wrfout(path, hours, *, shift=0, map_proj=1, dx=12_000.0, attributes=(), kind="NETCDF4", **data):
    """A domain of 6 x 5 points. Each variable is one number, one for each hour, or a full array."""
    path.parent.mkdir(parents=True, exist_ok=True)
    column, row = np.meshgrid(np.arange(6) + shift, np.arange(5))
    data["XLAT"], data["XLONG"] = wrf_place(column, row, map_proj=map_proj, dx=dx)
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.setncatts(
            {"SIMULATION_START_DATE": "2025-01-01_00:00:00", "MAP_PROJ": map_proj, "DX": dx}
            | {"TRUELAT1": 30.0, "TRUELAT2": 60.0, "STAND_LON": -100.0, "CEN_LON": -121.6}
            | dict(attributes)
        )
        sizes = {"Time": None, "south_north": 5, "west_east": 6, "DateStrLen": 19}
        for name, size in sizes.items():
            file.createDimension(name, size)
        stamps = [
            list(str(INIT + np.timedelta64(round(3600 * h), "s")).replace("T", "_")) for h in hours
        ]
        file.createVariable("Times", "S1", ("Time", "DateStrLen"))[:] = np.array(stamps, "S1")
        for name, values in data.items():
            values = np.reshape(values, (-1, 1, 1)) if np.ndim(values) < 2 else values
            variable = file.createVariable(name, "f8", ("Time", "south_north", "west_east"))
            variable[:] = np.broadcast_to(values, (len(hours), 5, 6))
    return path
