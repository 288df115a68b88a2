"""The one table of forecast variables."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from bmacop.errors import InputError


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

    @property
    def cf_attributes(self) -> dict[str, str]:
        scale = {"units_metadata": "temperature: on_scale"} if self.units == "degC" else {}
        names = {"standard_name": self.standard_name, "long_name": self.long_name}
        return {**names, "units": self.units, **scale}


_TABLE = (
    Variable("tmax", "Maximum 2-m temperature", "degC", "air_temperature",
             "maximum", Kernel.NORMAL, -100.0, 70.0, never_below="tmin"),
    Variable("tmin", "Minimum 2-m temperature", "degC", "air_temperature",
             "minimum", Kernel.NORMAL, -100.0, 70.0),
    Variable("wind_max", "Maximum sustained 10-m wind speed", "m s-1", "wind_speed",
             "maximum", Kernel.GAMMA, 0.0, 120.0),
    Variable("precip", "Precipitation", "mm", "lwe_thickness_of_precipitation_amount",
             "sum", Kernel.PRECIPITATION, 0.0, 2000.0),
    # Low enough for surface pressure, which some tables give in its place and BMA corrects.
    Variable("mslp", "Sea level pressure", "hPa", "air_pressure_at_mean_sea_level",
             "point", Kernel.NORMAL, 400.0, 1150.0),
    Variable("t2m", "2-m temperature", "degC", "air_temperature",
             "point", Kernel.NORMAL, -100.0, 70.0),
    # ASOS reports gusts from 14 knots, which is 7.2 m/s.
    Variable("gust_max", "Maximum 10-m wind gust", "m s-1", "wind_speed_of_gust",
             "maximum", Kernel.GAMMA, 0.0, 150.0, censored_below=7.0, never_below="wind_max"),
    Variable("rh_min", "Minimum 2-m relative humidity", "%", "relative_humidity",
             "minimum", Kernel.NORMAL, 0.0, 100.0, bounded=True),
)  # fmt: skip

VARIABLES = {variable.name: variable for variable in _TABLE}
PAPER_VARIABLES = ("tmax", "tmin", "wind_max", "precip", "mslp")


def variable_named(name: str) -> Variable:
    if name not in VARIABLES:
        raise InputError(f"unknown variable {name!r}; choose from {', '.join(VARIABLES)}")
    return VARIABLES[name]
