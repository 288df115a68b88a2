"""The words and units in which an outlook is shown."""

from dataclasses import dataclass
from typing import Literal

from bmacop.arrays import Floats
from bmacop.units import convert
from bmacop.variables import VARIABLES

System = Literal["metric", "us"]


@dataclass(frozen=True)
class Unit:
    name: str
    """As CSV and JSON spell it."""
    symbol: str
    decimals: int
    """As many as a forecast is worth reading to."""


_UNITS = {
    "degC": {"metric": Unit("degC", "°C", 0), "us": Unit("degF", "°F", 0)},
    "m s-1": {"metric": Unit("m s-1", "m/s", 0), "us": Unit("mph", "mph", 0)},
    "mm": {"metric": Unit("mm", "mm", 1), "us": Unit("in", "in", 2)},
    "hPa": {"metric": Unit("hPa", "hPa", 0), "us": Unit("inHg", "inHg", 2)},
}

# In the order of showing. Any other variable follows under its own name.
_LABELS = {
    "tmax": "High",
    "tmin": "Low",
    "t2m": "Temperature",
    "precip": "Precipitation",
    "wind_max": "Max wind",
    "gust_max": "Max gust",
    "rh_min": "Min humidity",
    "mslp": "Pressure",
}

_MEANINGS = {
    "no_forecast": "no member has a value",
    "raw_ensemble": "too few past cases, so the ensemble is not calibrated",
    "short_window": "trained on fewer days than usual",
    "all_dry": "no wet day to learn amounts from",
    "few_wet_days": "few wet days to learn amounts from",
    "all_wet": "no dry day to learn from",
    "constant": "no past errors to learn the spread from",
    "unconverged": "the fit did not converge",
    "cold_start": "a new station, forecast from the rest of the network",
    "beyond_experience": "far outside the weather that was trained on",
    "few_members": "too few members for the probabilities to be trusted",
    "stale_observations": "no recent observations, so the bias may have changed",
}


def unit_of(variable: str, system: System) -> Unit:
    stored = VARIABLES[variable].units
    return _UNITS[stored][system] if stored in _UNITS else Unit(stored, stored, 0)


def in_units(values: Floats, variable: str, system: System) -> Floats:
    return convert(values, VARIABLES[variable].units, unit_of(variable, system).name)


def label_of(variable: str) -> str:
    return _LABELS.get(variable, variable)


def in_showing_order(variables: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for name in dict.fromkeys([*_LABELS, *variables]) if name in variables)


def meaning_of(status: str) -> str:
    return _MEANINGS.get(status, "a fallback")


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def some_of(names: list[str], most: int = 6) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
