"""The one table of forecast variables, and of the model output that they are made from.

A `Variable` is what is forecast: one value a day, such as `wind_max`. A `Quantity` is what a model
writes, such as the u component of the wind, with its code in every format. A `Derivation` makes
one quantity from others. The readers and feeds take all three from here, so a new variable needs
a row, a row for each new quantity, and perhaps a derivation.
"""

import math
from collections.abc import Callable, Container, Iterable
from dataclasses import KW_ONLY, dataclass
from enum import StrEnum
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from bmacop.arrays import Floats
from bmacop.errors import InputError

DAY_HOURS = 24
# How far a gust exceeds the mean wind in neutral air, as the IFS has long diagnosed it.
GUST_PER_FRICTION_VELOCITY = 7.71


class Kernel(StrEnum):
    """The BMA kernels of the paper's Table 1."""

    NORMAL = "normal"
    GAMMA = "gamma"
    PRECIPITATION = "precipitation"


@dataclass(frozen=True)
class Variable:
    """A quantity over the 24 hours that end at the valid time, or at that instant."""

    name: str
    long_name: str
    units: str
    standard_name: str
    reduction: Literal["maximum", "minimum", "sum", "point"]
    kernel: Kernel
    lowest: float
    highest: float
    """With `lowest`, what is possible on Earth. A value beyond is a wrong unit or a fill value."""
    bounded: bool = False
    """Whether ordinary weather reaches `lowest` or `highest`, so that forecasts must stop there."""
    censored_below: float | None = None
    """Stations report nothing below this, so an observation up to it is only an upper bound."""
    never_below: str | None = None
    """Another variable that this one is at least as large as, on the same day."""
    _: KW_ONLY
    quantity: str = ""
    """The key in `QUANTITIES` of the model output that is reduced."""
    extreme: str | None = None
    """The model's own extreme of it over windows, where that is a quantity of its own."""
    reported: str = ""
    """The element of station reports that is reduced."""

    @property
    def period_hours(self) -> int:
        return 0 if self.reduction == "point" else DAY_HOURS

    @property
    def quantities(self) -> tuple[str, ...]:
        """The quantities that give this variable, the best first."""
        return (self.extreme, self.quantity) if self.extreme else (self.quantity,)

    @property
    def cf_attributes(self) -> dict[str, str]:
        scale = {"units_metadata": "temperature: on_scale"} if self.units == "degC" else {}
        names = {"standard_name": self.standard_name, "long_name": self.long_name}
        return {**names, "units": self.units, **scale}


_VARIABLES = (
    Variable("tmax", "Maximum 2-m temperature", "degC", "air_temperature",
             "maximum", Kernel.NORMAL, -100.0, 70.0, never_below="tmin",
             quantity="t2m", extreme="tmax", reported="temperature"),
    Variable("tmin", "Minimum 2-m temperature", "degC", "air_temperature",
             "minimum", Kernel.NORMAL, -100.0, 70.0,
             quantity="t2m", extreme="tmin", reported="temperature"),
    Variable("wind_max", "Maximum sustained 10-m wind speed", "m s-1", "wind_speed",
             "maximum", Kernel.GAMMA, 0.0, 120.0,
             quantity="wind", reported="wind"),
    Variable("precip", "Precipitation", "mm", "lwe_thickness_of_precipitation_amount",
             "sum", Kernel.PRECIPITATION, 0.0, 2000.0,
             quantity="precip", reported="precipitation"),
    # Low enough for surface pressure, which some tables give in its place and BMA corrects.
    Variable("mslp", "Sea level pressure", "hPa", "air_pressure_at_mean_sea_level",
             "point", Kernel.NORMAL, 400.0, 1150.0,
             quantity="mslp", reported="pressure"),
    Variable("t2m", "2-m temperature", "degC", "air_temperature",
             "point", Kernel.NORMAL, -100.0, 70.0,
             quantity="t2m", reported="temperature"),
    # ASOS reports gusts from 14 knots, which is 7.2 m/s.
    Variable("gust_max", "Maximum 10-m wind gust", "m s-1", "wind_speed_of_gust",
             "maximum", Kernel.GAMMA, 0.0, 150.0, censored_below=7.0, never_below="wind_max",
             quantity="gust", reported="gust"),
    Variable("rh_min", "Minimum 2-m relative humidity", "%", "relative_humidity",
             "minimum", Kernel.NORMAL, 0.0, 100.0, bounded=True,
             quantity="rh", extreme="rhmin", reported="humidity"),
)  # fmt: skip

VARIABLES = {variable.name: variable for variable in _VARIABLES}
PAPER_VARIABLES = ("tmax", "tmin", "wind_max", "precip", "mslp")
# What the commands that read files print unless they are asked for others.
DEFAULT_VARIABLES = (*PAPER_VARIABLES, "t2m")


def variable_named(name: str) -> Variable:
    if name not in VARIABLES:
        raise InputError(f"unknown variable {name!r}; choose from {', '.join(VARIABLES)}")
    return VARIABLES[name]


class Grib(NamedTuple):
    """A parameter by its code numbers, at the level "screen", "mast", "ground" or "sea"."""

    level: str
    edition_2: tuple[int, int] | None
    """The category and number in discipline 0."""
    edition_1: int | None
    units: str
    rank: int = 0
    """Among fields that say the same thing, the lowest is kept."""
    is_rate: bool = False
    local_to: Literal["NOAA", "ALADIN"] | None = None
    """Whose local table defines the code, or gives it another unit than the WMO's."""


class ParamId(NamedTuple):
    """A parameter by ECMWF's id, which includes the level."""

    number: int
    units: str
    hours: float | None = None
    """The window's length where only its end is coded. Infinite: since the run's start."""
    rank: int = 0


@dataclass(frozen=True)
class Quantity:
    """One kind of model output, and what each format calls it."""

    name: str
    long_name: str
    units: str
    lowest: float
    highest: float
    _: KW_ONLY
    overshoot: tuple[float, float] = (0.0, 0.0)
    """How far below and above its range a model may stray. Such values are clipped."""
    height: Literal["screen", "mast"] | None = None
    needs_window: bool = False
    """Whether it means nothing without the period that it covers."""
    is_peak: bool = False
    """Whether it is a maximum over a short time, and of use even if that time is not stated."""
    grib: tuple[Grib | ParamId, ...] = ()
    gefs: tuple[str, ...] = ()
    """Its field and level in a wgrib2 inventory."""
    ecmwf: tuple[str, ...] = ()
    """Its `param` in the indexes of ECMWF's open data, the best first."""
    zarr: tuple[str, ...] = ()
    """Its array in dynamical.org's Icechunk archives, whose attributes give unit and step type."""
    wrfout: str | None = None
    """A pattern for its name in WRF's output, as `wrfout_windows` is for a diagnostic."""
    wrfout_windows: str | None = None
    """Its extreme since the previous output."""
    wrfout_units: str = ""
    """Taken where the file states none."""
    standard_names: tuple[str, ...] = ()
    cf_names: str | None = None
    """A pattern for the names in other NetCDF files that say both what it is and where."""
    vague_cf_names: str | None = None
    """One for those that count only where a coordinate or description gives the right height."""
    resembles: str | None = None
    """Words that get a field named in a message if it is left out and this quantity is missing."""

    @property
    def is_amount(self) -> bool:
        return self.units == "mm"


_QUANTITIES = (
    Quantity(
        "t2m", "2-m temperature", "degC", -100, 70, height="screen",
        grib=(Grib("screen", (0, 0), 11, "K"), ParamId(167, "K")),
        gefs=("TMP:2 m above ground",), ecmwf=("2t",), zarr=("temperature_2m",),
        wrfout="T2", wrfout_units="K",
        standard_names=("air_temperature",),
        cf_names=r"t_?2m?|2t|tas|temp2|2m_temperature",
        vague_cf_names=r"t|air|te?mp|(air_)?temperature",
        resembles=r"^(?!.*dew).*te?mp|^ta? ?\d*m?\b",
    ),
    Quantity(
        "tmax", "maximum 2-m temperature", "degC", -100, 70, height="screen", needs_window=True,
        grib=(Grib("screen", (0, 4), 15, "K"), ParamId(201, "K"),
              ParamId(228026, "K", 3), ParamId(121, "K", 6), ParamId(51, "K", 24)),
        gefs=("TMAX:2 m above ground",), ecmwf=("mx2t3", "mx2t6", "max_2t"),
        zarr=("maximum_temperature_2m",),
        wrfout_windows="T2MAX", wrfout_units="K",
        cf_names=r"tmax(_?2m)?|t2m?_?max|mx2t\d*|tasmax",
        vague_cf_names=r"tmax|maximum_temperature",
    ),
    Quantity(
        "tmin", "minimum 2-m temperature", "degC", -100, 70, height="screen", needs_window=True,
        grib=(Grib("screen", (0, 5), 16, "K"), ParamId(202, "K"),
              ParamId(228027, "K", 3), ParamId(122, "K", 6), ParamId(52, "K", 24)),
        gefs=("TMIN:2 m above ground",), ecmwf=("mn2t3", "mn2t6", "min_2t"),
        zarr=("minimum_temperature_2m",),
        wrfout_windows="T2MIN", wrfout_units="K",
        cf_names=r"tmin(_?2m)?|t2m?_?min|mn2t\d*|tasmin",
        vague_cf_names=r"tmin|minimum_temperature",
    ),
    Quantity(
        "u", "u wind", "m s-1", -120, 120, height="mast",
        grib=(Grib("mast", (2, 2), 33, "m s-1"), ParamId(165, "m s-1")),
        gefs=("UGRD:10 m above ground",), ecmwf=("10u",), zarr=("wind_u_10m",),
        wrfout="U10", wrfout_units="m s-1",
        standard_names=("eastward_wind", "x_wind", "grid_eastward_wind"),
        cf_names=r"u_?10m?|10u|uas|10m_u_component_of_wind",
        vague_cf_names=r"u|ugrd|uwnd|wind_u|u.component_of_wind",
    ),
    Quantity(
        "v", "v wind", "m s-1", -120, 120, height="mast",
        grib=(Grib("mast", (2, 3), 34, "m s-1"), ParamId(166, "m s-1")),
        gefs=("VGRD:10 m above ground",), ecmwf=("10v",), zarr=("wind_v_10m",),
        wrfout="V10", wrfout_units="m s-1",
        standard_names=("northward_wind", "y_wind", "grid_northward_wind"),
        cf_names=r"v_?10m?|10v|vas|10m_v_component_of_wind",
        vague_cf_names=r"v|vgrd|vwnd|wind_v|v.component_of_wind",
    ),
    Quantity(
        "wind", "10-m wind", "m s-1", 0, 120, height="mast",
        grib=(Grib("mast", (2, 1), 32, "m s-1", rank=1), ParamId(207, "m s-1", rank=1)),
        wrfout_windows="SPDUV10MAX|WSPD10MAX", wrfout_units="m s-1",
        standard_names=("wind_speed",),
        cf_names=r"si10|10si|sp_10m|ws_?10m?|wspd10m?|sfcwind(max)?|10m_wind_speed",
        vague_cf_names=r"wind|wspd|ws|wind_speed",
        resembles=r"^(?!.*gust).*(wind|wspd)|^[uv]a? ?\d*m?\b",
    ),
    # Packing and advection schemes leave amounts a little below zero, and running totals that dip.
    Quantity(
        "precip", "precipitation", "mm", 0, 2000, overshoot=(1, 0), needs_window=True,
        grib=(Grib("ground", (1, 8), 61, "mm"),
              Grib("ground", (1, 7), 59, "mm", rank=1, is_rate=True),
              Grib("ground", (1, 52), None, "mm", rank=1, is_rate=True),
              ParamId(228, "m", math.inf), ParamId(228228, "mm", math.inf)),
        gefs=("APCP:surface",), ecmwf=("tp",), zarr=("precipitation_surface",),
        standard_names=("precipitation_amount", "lwe_thickness_of_precipitation_amount",
                        "precipitation_flux", "lwe_precipitation_rate"),
        cf_names=r"(tp|pr|apcp(sfc)?|prate(sfc)?|tot_prec|precip|(total_)?precipitation(_rate)?)"
                 r"(_surface.*|_\d+h(r|our)?s?)?",
        resembles=r"precip|pr?cp|\b(rain|prec|rr|tp|cp|lsp)|snowfall",
    ),
    # WRF's two running totals, where its variables were saved without the rest of the file.
    Quantity("resolved_precip", "grid-scale precipitation", "mm", 0, 2000, needs_window=True,
             cf_names="rainnc"),
    Quantity("cumulus_precip", "convective precipitation", "mm", 0, 2000, needs_window=True,
             cf_names="rainc"),
    # HARMONIE and AROME write no total.
    Quantity("rain", "rain", "mm", 0, 2000, needs_window=True,
             grib=(Grib("ground", None, 181, "mm", local_to="ALADIN"),)),
    Quantity("snow", "snow", "mm", 0, 2000, needs_window=True,
             grib=(Grib("ground", None, 184, "mm", local_to="ALADIN"),)),
    Quantity("graupel", "graupel", "mm", 0, 2000, needs_window=True,
             grib=(Grib("ground", None, 201, "mm", local_to="ALADIN"),)),
    Quantity(
        "mslp", "sea level pressure", "hPa", 400, 1150,
        grib=(Grib("sea", (3, 1), 2, "Pa"), Grib("sea", (3, 0), 1, "Pa"),
              Grib("ground", (3, 1), 2, "Pa"), ParamId(151, "Pa"),
              Grib("sea", (3, 192), 130, "Pa", rank=1, local_to="NOAA"),
              Grib("sea", (3, 198), 129, "Pa", rank=2, local_to="NOAA")),
        gefs=("PRMSL:mean sea level",), ecmwf=("msl",),
        zarr=("pressure_reduced_to_mean_sea_level",),
        standard_names=("air_pressure_at_mean_sea_level", "air_pressure_at_sea_level"),
        cf_names=r"(msl|mslp|mslet|slp|psl|pr?msl(msl)?|mslma|pressure_reduced_to_msl"
                 r"|mslp_\w+_reduction|mean_sea_level_pressure)"
                 r"(_msl.*|_mean_?sea.*)?|pres(sure)?_(msl|meansealevel).*"
                 r"|pressure_reduced_to_mean_sea_level",
        resembles=r"sea.?level|slp|\bmsl|qnh|qff",
    ),
    Quantity(
        "gust", "gust", "m s-1", 0, 150, height="mast", is_peak=True,
        grib=(Grib("mast", (2, 22), None, "m s-1"), Grib("ground", (2, 22), None, "m s-1", rank=1),
              Grib("mast", None, 180, "m s-1", local_to="NOAA"),
              Grib("ground", None, 180, "m s-1", rank=1, local_to="NOAA"),
              Grib("mast", None, 228, "m s-1", local_to="ALADIN"),
              ParamId(49, "m s-1"), ParamId(228028, "m s-1", 3), ParamId(123, "m s-1", 6),
              ParamId(228029, "m s-1")),
        gefs=("GUST:surface",), ecmwf=("10fg", "10fg3", "10fg6", "max_i10fg", "i10fg"),
        zarr=("wind_gust_10m", "wind_gust_surface"),
        # WRF resolves no gusts. The strongest wind of any time step is the usual stand-in.
        wrfout="W?GUST(10)?", wrfout_windows="WSPD10MAX|SPDUV10MAX", wrfout_units="m s-1",
        standard_names=("wind_speed_of_gust",),
        cf_names=r"i?10fg\d?|i?fg10(_\d)?|max_i10fg|vmax_10m|wsgsmax"
                 r"|(wind_(speed_(of_)?)?)?gusts?(sfc|_surface.*|_?10m.*|_height_above_ground.*)?"
                 r"|(instantaneous_)?10m_wind_gust\w*",
        resembles="gust",
    ),
    # Models that refer it to ice, or allow supersaturation, exceed 100%.
    Quantity(
        "rh", "2-m humidity", "%", 0, 100, overshoot=(0, 60), height="screen",
        grib=(Grib("screen", (1, 1), 52, "%"), Grib("screen", None, 52, "1", local_to="ALADIN")),
        gefs=("RH:2 m above ground",), zarr=("relative_humidity_2m",),
        wrfout="RH0?2", wrfout_units="%",
        standard_names=("relative_humidity",),
        cf_names=r"rh?_?2m?|2r|hurs|relhum_2m|2m_relative_humidity",
        vague_cf_names=r"r|rh|rhum|relative_humidity",
        resembles=r"humid|dew|\brh",
    ),
    Quantity(
        "rhmin", "minimum 2-m humidity", "%", 0, 100, overshoot=(0, 60), height="screen",
        needs_window=True,
        grib=(Grib("screen", (1, 198), None, "%", local_to="NOAA"),),
        wrfout_windows="RH0?2_?MIN", wrfout_units="%",
        cf_names=r"hursmin|min_?2r|minrh(_2m.*)?|rh_?min|rh2m?_?min",
    ),
    Quantity(
        "dew_point", "2-m dew point", "degC", -120, 70, height="screen",
        grib=(Grib("screen", (0, 6), 17, "K"), ParamId(168, "K")),
        gefs=("DPT:2 m above ground",), ecmwf=("2d",), zarr=("dew_point_temperature_2m",),
        standard_names=("dew_point_temperature",),
        cf_names=r"d2m|2d|td_?2m?|tdps|dew2|2m_dewpoint_temperature",
        vague_cf_names=r"td|dpt|dew_?point(_temperature)?",
    ),
    Quantity(
        "specific_humidity", "2-m specific humidity", "kg kg-1", 0, 0.1, height="screen",
        grib=(Grib("screen", (1, 0), 51, "kg kg-1"), ParamId(174096, "kg kg-1")),
        standard_names=("specific_humidity",),
        cf_names=r"sh2|2sh|huss|qv_2m|q_?2m", vague_cf_names=r"q|spfh|shum|specific_humidity",
    ),
    Quantity(
        "mixing_ratio", "2-m mixing ratio", "kg kg-1", 0, 0.1, height="screen",
        grib=(Grib("screen", (1, 2), 53, "kg kg-1"),),
        wrfout="Q2", wrfout_units="kg kg-1",
        standard_names=("humidity_mixing_ratio",), cf_names=r"q2",
    ),
    Quantity(
        "surface_pressure", "surface pressure", "hPa", 250, 1150,
        grib=(Grib("ground", (3, 0), 1, "Pa"), ParamId(134, "Pa")),
        wrfout="PSFC", wrfout_units="Pa",
        standard_names=("surface_air_pressure",),
        cf_names=r"sp|ps|psfc|pressfc|surface_pressure|pres(sure)?_surface",
    ),
    Quantity("friction_velocity", "friction velocity", "m s-1", 0, 20,
             wrfout="UST", wrfout_units="m s-1"),
)  # fmt: skip

QUANTITIES = {quantity.name: quantity for quantity in _QUANTITIES}


def saturation_vapour_pressure(temperature: Floats) -> Floats:
    """In hPa over water, from degC: the Magnus form of Alduchov and Eskridge (1996).

    Stations report humidity over water at every temperature, so ice is not considered.
    """
    return 6.1094 * np.exp(17.625 * temperature / (temperature + 243.04))


def humidity_from_dew_point(dew_point: Floats, temperature: Floats) -> Floats:
    """Relative humidity in percent, at most 100, from two temperatures in degC."""
    return _relative_humidity(saturation_vapour_pressure(dew_point), temperature)


def _humidity_from_mixing_ratio(ratio: Floats, temperature: Floats, pressure: Floats) -> Floats:
    return _relative_humidity(pressure * ratio / (0.622 + ratio), temperature)


def _humidity_from_specific(specific: Floats, temperature: Floats, pressure: Floats) -> Floats:
    return _humidity_from_mixing_ratio(specific / (1 - specific), temperature, pressure)


def _relative_humidity(vapour_pressure: Floats, temperature: Floats) -> Floats:
    return np.clip(100 * vapour_pressure / saturation_vapour_pressure(temperature), 0, 100)


def _sum(*parts: Floats) -> Floats:
    return np.sum(parts, axis=0)


def _gust_from_turbulence(friction_velocity: Floats, u: Floats, v: Floats) -> Floats:
    return np.hypot(u, v) + GUST_PER_FRICTION_VELOCITY * friction_velocity


class Derivation(NamedTuple):
    """How to compute a quantity at a grid point from others at the same time."""

    quantity: str
    ingredients: tuple[str, ...]
    formula: Callable[..., Floats]
    rank: int
    """Added to that of its first ingredient, so that above 0 it yields to the model's own field."""
    of_parts: bool = False
    """Whether the ingredients are its components, so that any of them alone is worth a message."""


DERIVATIONS = (
    Derivation("wind", ("u", "v"), np.hypot, 0, of_parts=True),
    Derivation("precip", ("rain", "snow", "graupel"), _sum, 10, of_parts=True),
    Derivation("precip", ("resolved_precip", "cumulus_precip"), _sum, 10, of_parts=True),
    Derivation("rh", ("dew_point", "t2m"), humidity_from_dew_point, 10),
    Derivation("rh", ("mixing_ratio", "t2m", "surface_pressure"), _humidity_from_mixing_ratio, 20),
    Derivation("rh", ("specific_humidity", "t2m", "surface_pressure"), _humidity_from_specific, 30),
    Derivation("gust", ("friction_velocity", "u", "v"), _gust_from_turbulence, 10),
)


def recipes(variable: str) -> list[tuple[str, ...]]:
    """Each set of quantities that is enough for a variable, the best first.

    >>> recipes("tmax"), recipes("wind_max")
    ([('tmax',), ('t2m',)], [('wind',), ('u', 'v')])
    """
    found: list[tuple[str, ...]] = []
    for quantity in variable_named(variable).quantities:
        found.append((quantity,))
        found += [each.ingredients for each in DERIVATIONS if each.quantity == quantity]
    return found


def quantities_behind(variables: Iterable[str]) -> frozenset[str]:
    """Every quantity that may be of use for some variables."""
    return frozenset(name for each in variables for recipe in recipes(each) for name in recipe)


def choose_codes(
    variable: str, source: Literal["gefs", "ecmwf", "zarr"], offered: Container[str]
) -> dict[str, str]:
    """The quantities of the best recipe that a source offers, with their codes. Empty if none.

    >>> choose_codes("rh_min", "ecmwf", {"2t", "2d", "msl"})
    {'dew_point': '2d', 't2m': '2t'}
    """
    for recipe in recipes(variable):
        for codes in product(*(getattr(QUANTITIES[name], source) for name in recipe)):
            if all(code in offered for code in codes):
                return dict(zip(recipe, codes, strict=True))
    return {}
