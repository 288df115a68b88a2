"""Which of our quantities a variable holds, and at which height."""

import re
from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from bmacop.errors import UnsupportedError
from bmacop.ingest.fields.netcdf.cf.coordinates import Coordinates
from bmacop.ingest.fields.netcdf.variables import Variable, numbers, text
from bmacop.ingest.fields.request import Request, how_to_name
from bmacop.variables import QUANTITIES

_STANDARD_NAMES = {name: q.name for q in QUANTITIES.values() for name in q.standard_names}
_NAMES = {q.name: q.cf_names for q in QUANTITIES.values() if q.cf_names}
_AT_SOME_HEIGHT = r"(_?\d+(d\d+)?m.*|_height_above_ground.*)?"
_VAGUE_NAMES = {
    q.name: f"({q.vague_cf_names}){_AT_SOME_HEIGHT}"
    for q in QUANTITIES.values()
    if q.vague_cf_names
}
# A description with one of these words is of something else, unless we call the quantity so too.
_OTHER_KINDS = (
    r"gust|dew|skin|soil|apparent|potential|wet.?bulb|^(?!.*total).*(convective|large.scale|snow)"
)
# What ECMWF, CMIP, NCEP and ICON call fields on pressure or model levels, and their companions.
_UPPER_AIR_NAMES = r"[tuvrq]|[tuv]a|hu[rs]|air|tmp|[uv](wnd|grd)|rhum|spfh|shum"
_UPPER_AIR_COMPANIONS = r"gh|hgt|zg|geopotential(_height)?|w|wap|omega|vo|pv"

_HEIGHTS = {"screen": (1.25, 2.0), "mast": (10.0, 10.0)}
_METRES = r"m|met(er|re)s?"
_LEVEL_ATTRIBUTES = ("level", "level_desc", "GRIB_typeOfLevel", "Grib2_Level_Desc")
_OTHER_LEVELS = r"\d ?(hpa|mb)|isobaric|sigma|hybrid|tropopause|model level|pressure level"
_HINTS_OF_A_LEVEL = r"\b(level|layer|top|base|ground|column|aloft|ts|tsk)\b"
_NEAR_THE_GROUND = r"(screen|anemometer|surface) level|(above|near)( the)? ground"
_VERTICAL_NAMES = r"height|altitude|depth|pressure|lev|hybrid|sigma|isobaric|^surface$|^z$"


@dataclass(frozen=True)
class Meaning:
    quantity: str
    rank: int
    level: dict[str, int]
    """The index to take along each vertical dimension."""


def description(variable: Variable) -> str:
    words = [variable.name, *(text(variable, name) for name in ("long_name", *_LEVEL_ATTRIBUTES))]
    # wgrib2 spells 1.5 m as 1D5m.
    return re.sub(r"(?<=\d)d(?=\d)", ".", " ".join(words).lower().replace("_", " "))


def identify(coordinates: Coordinates, request: Request) -> Meaning | None:
    variable, sought = coordinates.variable, request.recognised
    for quantity, name in request.hints.field_names.items():
        if name == variable.name and quantity in sought:
            return Meaning(quantity, -1, {})
    name, standard_name = variable.name.lower(), text(variable, "standard_name")
    named = _matching(_NAMES, name, sought)
    standard = _STANDARD_NAMES.get(standard_name)
    found = named or standard or _matching(_VAGUE_NAMES, name, sought)
    # A second word in a standard name marks an error, a count or a flag.
    if found is None or found not in sought or re.fullmatch(r"\w+_\w+ \w+", standard_name):
        return None
    known, described = QUANTITIES[found], description(variable)
    if any(
        (kind[1] or kind[0]) not in known.long_name for kind in re.finditer(_OTHER_KINDS, described)
    ):
        return None
    if known.height is None:
        return Meaning(found, int(bool(re.search("mslet|mslma|eta model|maps", described))), {})

    verticals = [other for other in coordinates.declared if _is_vertical(other)]
    # Merged files give every variable each of their scalar heights, so a telling name overrules.
    if named:
        verticals = [other for other in verticals if other.size > 1]
    lowest, highest = _HEIGHTS[known.height]
    level = _level(verticals, (lowest, highest))
    stated = re.search(rf"(?<![\d.])(\d+(?:\.\d+)?)[ -]?({_METRES})(above|(?![a-z]))", described)
    if level is None or re.search(_OTHER_LEVELS, described):
        return None
    if stated and not lowest <= float(stated[1]) <= highest:
        return None
    # A standard name alone is taken to mean the surface, unless anything hints at another level.
    if not (named or verticals or stated):
        if not standard or _hints_at_a_level(variable):
            return None
        if _may_be_upper_air(coordinates):
            raise UnsupportedError(
                f"states no height, so it may be of the upper air and not the {known.long_name}; "
                + how_to_name(found, variable.name)
            )
    # The components of the wind outrank its speed.
    return Meaning(found, (0 if named else 2) + (4 if found == "wind" else 0), level)


def _matching(patterns: dict[str, str], name: str, sought: Container[str]) -> str | None:
    matches = (each for each in patterns if each in sought and re.fullmatch(patterns[each], name))
    return next(matches, None)


def _may_be_upper_air(coordinates: Coordinates) -> bool:
    """Converters drop a level coordinate that has one value, which leaves only the names."""
    variable = coordinates.variable
    companions = coordinates.where(
        lambda other: (
            other.dimensions == variable.dimensions
            and re.fullmatch(_UPPER_AIR_COMPANIONS, other.name.lower())
        )
    )
    is_suspect = companions or re.fullmatch(_UPPER_AIR_NAMES, variable.name.lower())
    return bool(is_suspect) and not re.search("surface|screen|ground", description(variable))


def _hints_at_a_level(variable: Variable) -> bool:
    return bool(
        re.search(r"\d\d", variable.name)
        or any(text(variable, hint) for hint in _LEVEL_ATTRIBUTES)
        or re.search(_HINTS_OF_A_LEVEL, re.sub(_NEAR_THE_GROUND, "", description(variable)))
        or any(re.search(_VERTICAL_NAMES, dimension.lower()) for dimension in variable.dimensions)
    )


def _is_vertical(coordinate: Variable) -> bool:
    return coordinate.ndim <= 1 and bool(
        text(coordinate, "axis") == "Z"
        or text(coordinate, "positive")
        or re.search(_VERTICAL_NAMES, coordinate.name.lower())
        or re.search(_VERTICAL_NAMES, text(coordinate, "standard_name"))
        or re.fullmatch(r"h?pa|mb(ar)?|millibars?", text(coordinate, "units").lower())
    )


def _level(verticals: list[Variable], heights: tuple[float, float]) -> dict[str, int] | None:
    """Where a vertical coordinate is at the height wanted. None if they all are elsewhere."""
    for coordinate in verticals:
        units = text(coordinate, "units") or ("m" if "height" in coordinate.name else "")
        if re.fullmatch(_METRES, units) and "depth" not in coordinate.name:
            metres = np.ravel(numbers(coordinate))
            for index in np.flatnonzero((heights[0] <= metres) & (metres <= heights[1])):
                return dict.fromkeys(coordinate.dimensions, int(index))
    return None if verticals else {}
