"""Writes one member of a simulated run as a three-hourly wrfout file."""

from pathlib import Path

import netCDF4
import numpy as np

from bmacop.arrays import Floats
from bmacop.simulate import domain as lambert
from bmacop.simulate.domain import Domain
from bmacop.simulate.hourly import Hours
from bmacop.times import HOUR, Time, to_datetime
from bmacop.variables import GUST_PER_FRICTION_VELOCITY, saturation_vapour_pressure

_STEP_HOURS = 3
_GRAVITY, _GAS_CONSTANT, _KAPPA = 9.81, 287.0, 2 / 7
_SURFACE = ("Time", "south_north", "west_east")
_LAYERS = ("Time", "bottom_top", "south_north", "west_east")
_INTERFACES = ("Time", "bottom_top_stag", "south_north", "west_east")
# The ground is at sea level, and the column is deep enough for sea level pressure to be derived.
_INTERFACE_HEIGHTS = np.array([0.0, 2.0, 1000.0, 3000.0])[:, None]


def write_wrfout(path: Path, hours: Hours, domain: Domain, *, init_time: Time) -> None:
    steps = np.arange(0, len(hours.wind), _STEP_HOURS)
    stamps = [_stamp(init_time + step * HOUR) for step in steps]
    latitude, longitude = domain.coordinates
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.setncatts(_attributes(stamps[0]))
        file.createDimension("Time", None)
        file.createDimension("DateStrLen", len(stamps[0]))
        file.createDimension("bottom_top", len(_INTERFACE_HEIGHTS) - 1)
        file.createDimension("bottom_top_stag", len(_INTERFACE_HEIGHTS))
        file.createDimension("south_north", domain.points_a_side)
        file.createDimension("west_east", domain.points_a_side)

        def add(name: str, dimensions: tuple[str, ...], units: str, values: Floats) -> None:
            variable = file.createVariable(name, "f4", dimensions)
            variable.units = units
            variable[:] = np.broadcast_to(values, (len(steps), *variable.shape[1:]))

        times = file.createVariable("Times", "S1", ("Time", "DateStrLen"))
        times[:] = np.array([list(stamp) for stamp in stamps], "S1")
        add("XTIME", ("Time",), f"minutes since {stamps[0].replace('_', ' ')}", 60.0 * steps)
        add("XLAT", _SURFACE, "degree_north", latitude)
        add("XLONG", _SURFACE, "degree_east", longitude)
        for name, (dimensions, units, values) in _fields(hours).items():
            add(name, dimensions, units, domain.paint(values[steps]))


def _fields(hours: Hours) -> dict[str, tuple[tuple[str, ...], str, Floats]]:
    """Dimensions, units and hourly values at the stations, under a dry and isothermal column."""
    kelvin = hours.temperature + 273.15
    heights = (_INTERFACE_HEIGHTS[1:] + _INTERFACE_HEIGHTS[:-1]) / 2
    scale_height = _GAS_CONSTANT * kelvin[:, None] / _GRAVITY
    pressure = 100 * hours.pressure[:, None] * np.exp(-heights / scale_height)  # (T, layer, S)
    base_pressure = np.broadcast_to(1e5 * np.exp(-heights / 8000), pressure.shape)
    theta = kelvin[:, None] * (1e5 / pressure) ** _KAPPA
    geopotential = _GRAVITY * _INTERFACE_HEIGHTS * np.ones_like(kelvin[:, None])
    fields = {
        "T2": (_SURFACE, "K", kelvin),
        "U10": (_SURFACE, "m s-1", 0.8 * hours.wind),
        "V10": (_SURFACE, "m s-1", 0.6 * hours.wind),
        "RAINC": (_SURFACE, "mm", 0.25 * hours.rain_total),
        "RAINNC": (_SURFACE, "mm", 0.75 * hours.rain_total),
        "P": (_LAYERS, "Pa", pressure - base_pressure),
        "PB": (_LAYERS, "Pa", base_pressure),
        "T": (_LAYERS, "K", theta - 300),
        "QVAPOR": (_LAYERS, "kg kg-1", np.zeros_like(theta)),
        "PH": (_INTERFACES, "m2 s-2", np.zeros_like(geopotential)),
        "PHB": (_INTERFACES, "m2 s-2", geopotential),
    }
    if hours.gust is not None and hours.humidity is not None:
        vapour = hours.humidity / 100 * saturation_vapour_pressure(hours.temperature)
        fields["Q2"] = _SURFACE, "kg kg-1", 0.622 * vapour / (hours.pressure - vapour)
        fields["PSFC"] = _SURFACE, "Pa", 100 * hours.pressure
        fields["UST"] = _SURFACE, "m s-1", (hours.gust - hours.wind) / GUST_PER_FRICTION_VELOCITY
    return fields


def _attributes(start: str) -> dict[str, object]:
    return {
        "TITLE": "SIMULATED BY BMACOP IN THE LAYOUT OF OUTPUT FROM WRF",
        "START_DATE": start,
        "SIMULATION_START_DATE": start,
        "MAP_PROJ": np.int32(1),
        "DX": lambert.SPACING,
        "DY": lambert.SPACING,
        "TRUELAT1": lambert.TRUE_LATITUDES[0],
        "TRUELAT2": lambert.TRUE_LATITUDES[1],
        "STAND_LON": lambert.CENTRE_LONGITUDE,
        "CEN_LAT": lambert.CENTRE_LATITUDE,
        "CEN_LON": lambert.CENTRE_LONGITUDE,
        "MOAD_CEN_LAT": lambert.CENTRE_LATITUDE,
        "BUCKET_MM": -1.0,
    }


def _stamp(time: Time) -> str:
    return f"{to_datetime(time):%Y-%m-%d_%H:%M:%S}"
