"""Which messages hold our quantities.

Messages are known by their code numbers. Short names depend on the centre and on the version of
ecCodes, and hide the difference between an instant and a mean.
"""

import re
from collections.abc import Container
from typing import NamedTuple, TypeAlias

from bmacop.ingest.fields.grib.message import Message
from bmacop.ingest.fields.lookalikes import resembled
from bmacop.variables import QUANTITIES, Grib, ParamId


class Parameter(NamedTuple):
    quantity: str
    units: str
    rank: int
    is_rate: bool = False
    implied_hours: float | None = None
    """The window's length where ECMWF codes only its end. Infinite: since the run's start."""


# (category, number) in GRIB2, or the number in GRIB1's table 2.
_Code: TypeAlias = tuple[int, int] | int

_BY_CODE: dict[tuple[str | None, str, _Code | None], Parameter] = {
    (row.local_to, row.level, code): Parameter(name, row.units, row.rank, row.is_rate)
    for name, quantity in QUANTITIES.items()
    for row in quantity.grib
    if isinstance(row, Grib)
    for code in (row.edition_1, row.edition_2)
}
_BY_ID = {
    row.number: Parameter(name, row.units, row.rank, implied_hours=row.hours)
    for name, quantity in QUANTITIES.items()
    for row in quantity.grib
    if isinstance(row, ParamId)
}

_NOAA_CENTRES, _NDFD, _ECMWF = (7, 9, 59), 8, 98
_ALADIN_TABLE = 253
# GRIB1 tables whose numbers below 128 are the WMO's: its own, NARR's, JMA's and ALADIN's.
_WMO_TABLES = (0, 1, 2, 3, 131, 200, _ALADIN_TABLE)
_NEAR_THE_GROUND = r"surface|heightAbove\w+|meanSea"

_GRIB1_LEVELS = {1: "ground", 102: "sea", 103: "above sea", 105: "above ground"}
_GRIB2_LEVELS = {1: "ground", 101: "sea", 102: "above sea", 103: "above ground"}


def identify(message: Message, among: Container[str]) -> Parameter | None:
    """By its codes, or else by the parameter id that ecCodes derives from local tables."""
    parameter = _by_code(message) or _BY_ID.get(message.integer("paramId"))
    return parameter if parameter and parameter.quantity in among else None


def resemblance(message: Message, among: Container[str]) -> tuple[str, str] | None:
    """For a message that is none of ours, the quantity that it looks like and its own name."""
    if not message.has("typeOfLevel") or not re.fullmatch(
        _NEAR_THE_GROUND, level := message.text("typeOfLevel")
    ):
        return None
    name = message.text("name")
    quantity = resembled(name.lower(), among)
    if name == "unknown":
        code = _grib1_code(message) if message.integer("edition") == 1 else _grib2_code(message)
        name = f"parameter {code[1] if code else 'of a local table'}"
        quantity = "precip" if message.text("stepType") == "accum" else None
    where = f" at {message.integer('level')} m" if level.startswith("height") else ""
    return (quantity, name + where) if quantity else None


def _by_code(message: Message) -> Parameter | None:
    is_grib1, centre = message.integer("edition") == 1, message.integer("centre")
    if not (coded := _grib1_code(message) if is_grib1 else _grib2_code(message)):
        return None
    level, code = coded
    local = "NOAA" if centre in _NOAA_CENTRES else None
    if is_grib1 and message.integer("table2Version") == _ALADIN_TABLE:
        local = "ALADIN"
    # The NDFD codes everything at the ground.
    levels = (level, "screen", "mast") if (centre, level) == (_NDFD, "ground") else (level,)
    keys = ((table, each, code) for each in levels for table in (local, None))
    return next((_BY_CODE[key] for key in keys if key in _BY_CODE), None)


def _grib1_code(message: Message) -> tuple[str, _Code] | None:
    table = message.integer("table2Version")
    # ECMWF has tables of its own under the same numbers.
    if table not in _WMO_TABLES or (table > 127 and message.integer("centre") == _ECMWF):
        return None
    surface = _GRIB1_LEVELS.get(message.integer("indicatorOfTypeOfLevel"), "")
    return _level(surface, message.integer("level")), message.integer("indicatorOfParameter")


def _grib2_code(message: Message) -> tuple[str, _Code] | None:
    if message.integer("discipline") != 0 or not message.has("typeOfFirstFixedSurface"):
        return None
    surface = _GRIB2_LEVELS.get(message.integer("typeOfFirstFixedSurface"), "")
    code = message.integer("parameterCategory"), message.integer("parameterNumber")
    return _level(surface, _grib2_height(message)), code


def _grib2_height(message: Message) -> float:
    if message.is_missing("scaledValueOfFirstFixedSurface"):
        return 0
    height = message.integer("scaledValueOfFirstFixedSurface")
    if message.is_missing("scaleFactorOfFirstFixedSurface"):
        return height
    return height * 10.0 ** -message.integer("scaleFactorOfFirstFixedSurface")


def _level(surface: str, metres: float) -> str:
    if surface == "above sea" and metres == 0:
        return "sea"
    if surface == "above ground":
        # The Met Office's screen stands at 1.5 m, which GRIB1 rounds to 1.
        return "screen" if 1 <= metres <= 2 else {0: "ground", 10: "mast"}.get(round(metres), "")
    return surface
