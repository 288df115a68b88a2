"""Conversion between the units that GRIB, CF, WRF and people write."""

import re
import unicodedata
from typing import NamedTuple, TypeVar

from bmacop.arrays import Floats
from bmacop.errors import InputError

Values = TypeVar("Values", float, Floats)


class _Unit(NamedTuple):
    quantity: str
    size: float
    """One of this unit, in the quantity's first unit below."""
    zero: float = 0.0
    """What this unit reads where the first one reads zero."""


# Spellings are given as `_squeeze` leaves them.
_SPELLINGS = {
    _Unit("temperature", 1.0): "c celsius celcius centigrade",
    _Unit("temperature", 1.0, 273.15): "k kelvin kelvins",
    _Unit("temperature", 5 / 9, 32.0): "f fahrenheit",
    _Unit("speed", 1.0): "m/s ms-1 mps",
    _Unit("speed", 0.01): "cm/s cms-1",
    _Unit("speed", 1852 / 3600): "kt kts kn knot knots",
    _Unit("speed", 1 / 3.6): "km/h kmh-1 kmh kph kmph",
    _Unit("speed", 0.44704): "mph mi/h mih-1",
    # A kilogram of water on a square metre is a millimetre deep.
    _Unit("depth or height", 1.0): "mm kgm-2 kg/m2 lm-2 l/m2",
    _Unit("depth or height", 10.0): "cm",
    _Unit("depth or height", 1000.0): "m",
    _Unit("depth or height", 25.4): "in inch inches",
    _Unit("depth or height", 304.8): "ft foot feet",
    _Unit("pressure", 1.0): "hpa mb mbar mbars",
    _Unit("pressure", 0.01): "pa nm-2 n/m2",
    _Unit("pressure", 10.0): "kpa",
    _Unit("pressure", 1000.0): "bar",
    _Unit("pressure", 33.8638866667): "inhg incheshg inchesofmercury",
    _Unit("pressure", 1.33322387415): "mmhg",
    _Unit("share", 1.0): "% /cent pct",
    _Unit("share", 100.0): "1 fraction 0-1 kg/kg kgkg-1 g/g gg-1",
    _Unit("share", 0.1): "g/kg gkg-1",
}
_UNITS = {spelling: unit for unit, text in _SPELLINGS.items() for spelling in text.split()}

_ABBREVIATIONS = (
    (r"[\s_.*^{}()\[\]]", ""),
    (r"^(degrees?|deg|°|o(?=[cf]$))", ""),
    (r"\N{MINUS SIGN}", "-"),
    (r"milli", "m"),
    (r"centi(?=m)", "c"),
    (r"kilo", "k"),
    (r"hecto", "h"),
    (r"met(er|re)s?", "m"),
    (r"miles?", "mi"),
    (r"pascals?", "pa"),
    (r"seconds?|sec", "s"),
    (r"hours?|hr(?=-1|$)", "h"),
    (r"per", "/"),
    (r"(of)?water(equivalent)?$", ""),
)


def convert(values: Values, from_units: str, to_units: str) -> Values:
    """Express `values` in other units. Arrays keep their floating-point type."""
    source, target = _unit_spelt(from_units), _unit_spelt(to_units)
    if source.quantity != target.quantity:
        raise InputError(
            f"{from_units!r} is a unit of {source.quantity}, which does not convert to {to_units}"
        )
    if source == target:
        return values
    return (values - source.zero) * (source.size / target.size) + target.zero


def _unit_spelt(spelling: str) -> _Unit:
    unit = _UNITS.get(_squeeze(spelling))
    if unit is None:
        raise InputError(
            f"unknown unit {spelling[:40]!r}; "
            "write for instance degC, K, degF, m s-1, knots, mm, in, hPa or Pa"
        )
    return unit


def _squeeze(spelling: str) -> str:
    """`Degrees_Celsius` becomes `celsius`, `m s**-1` becomes `ms-1`."""
    spelling = unicodedata.normalize("NFKC", spelling).lower()
    for pattern, replacement in _ABBREVIATIONS:
        spelling = re.sub(pattern, replacement, spelling)
    return spelling
