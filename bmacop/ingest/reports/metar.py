"""The groups of a METAR that the daily values need (Federal Meteorological Handbook 1, ch. 12).

A general decoder reads every group, at many times the cost, and has no view on an absent rain
group, which may mean a dry hour or a dead gauge.
"""

import math
import re
from functools import cache
from typing import NamedTuple

from bmacop import units
from bmacop.ingest.reports.metar_text import HEAD, groups_of, split_reports, tidied
from bmacop.ingest.reports.report import OLDEST_PEAK_SECONDS, Kind, Readings, is_american

REBUILT = "IEM_GHCNH"
"""Marks text that the Iowa Mesonet made up from GHCNh's columns, always as if automated."""

# Falling at the station. Drizzle, showers nearby and drifting snow need not reach the gauge.
_FALLING = r"(?:SH|TS|FZ)?(?:DZ)?(?:RA|SN|PL|GR|GS)[A-Z]*(?!\S)"
MODERATE_OR_HEAVY = re.compile(rf"(?<!\S)\+?{_FALLING}")

_PRECIPITATION = re.compile(rf" [+-]?{_FALLING}")
# A forecast follows these. At military airfields a colour state alone introduces one.
_TREND = re.compile(
    r" (?:TEMPO|BECMG|INTER|NOSIG|FCST|TAF|PROB\d\d|FM\d{4}|(?:BLACK)?(?:BLU|WHT|GRN|YLO|AMB|RED))"
)
_REMARKS_BEGIN = re.compile(r"RMKS?|REMARKS?")
_CORRECTION = re.compile(r"\b(?:COR|CC[A-Z])\b")
_WIND = re.compile(
    r" (?:\d{3}|VRB|///)P?(?P<speed>\d{2,3}|//)(?:GP?(?P<gust>\d{2,3}|//))? ?(?P<unit>KT|MPS|KMH)",
    re.ASCII,
)
_PEAK = re.compile(r" PK ?WND (?:\d{3}|VRB)(\d{2,3})/([01]\d|2[0-3])?([0-5]\d)(?!\S)", re.ASCII)
_TEMPERATURE = re.compile(r" ([M-]?\d\d)/(?:([M-]?\d\d)|//|XX|M+)?(?!\S)", re.ASCII)
_ALTIMETER = re.compile(r" ([AQ])(\d{4})(?!\S)", re.ASCII)
_SEA_LEVEL_PRESSURE = re.compile(r" SLP ?(\d{3})(?!\S)", re.ASCII)
_REMARK = re.compile(
    r" (?:(?P<automated>A[O0][12]A?)|(?P<gauge_out>PNO|P////)"
    r"|T(?P<tenths>[01]\d{3}(?:[01]\d{3})?)/*|P(?P<running_rain>\d{4})"
    r"|6(?P<rain>\d{4})|7(?P<rain_24h>\d{4})|1(?P<tmax_6h>[01]\d{3})|2(?P<tmin_6h>[01]\d{3})"
    r"|4(?P<extremes_24h>[01]\d{3}[01]\d{3}))(?!\S)",
    re.ASCII,
)
_KINDS = {"METAR": Kind.ROUTINE, "SPECI": Kind.SPECIAL, None: Kind.UNSTATED}
_MM_PER_HUNDREDTH = units.convert(0.01, "in", "mm")
_ROUNDING = 1.1


class Metar(NamedTuple):
    call_sign: str
    day: int
    """Of a month and year that the report does not give."""
    seconds: int
    """Since that day's 00 UTC."""
    readings: Readings


def decode(text: str) -> Metar | None:
    """The report within `text`, if there is one. A group that is garbled counts as absent."""
    text = split_reports(tidied(text))[0]
    head = HEAD.search(text)
    if head is None:
        return None
    body, weather, remarks = _sections(groups_of(text[head.end() :]))
    groups = {match.lastgroup: match[match.lastindex or 0] for match in _REMARK.finditer(remarks)}
    seconds = int(head["hour"]) * 3600 + int(head["minute"]) * 60
    american = is_american(head["call_sign"])
    # Elsewhere the same digits mean other things: in Mexico, 60005 is not 0.05 inches.
    additive = _additive_groups(groups, seconds) if american or "automated" in groups else {}
    rebuilt = REBUILT in text
    silent = american and "automated" in groups and "running_rain" not in groups and not rebuilt
    falling = silent and bool(_PRECIPITATION.search(weather))
    if silent and not (falling and MODERATE_OR_HEAVY.search(weather)):
        additive["running_rain"] = 0.0  # a working gauge leaves the group out when it is dry
    readings = Readings(
        kind=Kind.FIVE_MINUTE if "MADISHF" in text else _KINDS[None if rebuilt else head["kind"]],
        corrected=bool(_CORRECTION.search(text, head.start(), head.end() + 10)),
        gauge_out="gauge_out" in groups,
        unmeasured_fall=falling,
        pressure=_pressure(body, remarks),
        **_temperatures(body, groups.get("tenths", "")),
        **_winds(weather),
        **_peak(remarks, seconds),
        **additive,
    )
    return Metar(head["call_sign"], int(head["day"]), seconds, readings)


def _sections(groups: str) -> tuple[str, str, str]:
    """What was observed, the part of that which may hold wind and weather, and the remarks."""
    body, *parts = _REMARKS_BEGIN.split(groups)
    remarks = ""
    for part in parts:
        remarks += f" {part}"
        if _WIND.search(part):  # any further RMK is that of a report whose beginning was garbled
            break
    if trend := _TREND.search(body):
        body = body[: trend.start()]
    last = _ALTIMETER.search(body) or _TEMPERATURE.search(body)
    end = last.end() if last else len(body)
    # Remarks may begin without RMK, or before it.
    return body, body[:end], f"{body[end:]}{remarks}"


def _additive_groups(groups: dict[str | None, str], seconds: int) -> dict[str, float]:
    found = {}
    for name, digits in groups.items():
        if name in ("running_rain", "rain_24h"):
            found[name] = int(digits) * _MM_PER_HUNDREDTH
        elif name in ("tmax_6h", "tmin_6h"):
            found[name] = _tenths(digits)
        elif name == "extremes_24h":
            found["tmax_24h"], found["tmin_24h"] = _tenths(digits[:4]), _tenths(digits[4:])
        elif name == "rain" and (hour := (seconds + 1800) // 3600) % 3 == 0:
            found["rain_3h" if hour % 6 else "rain_6h"] = int(digits) * _MM_PER_HUNDREDTH
    return found


def _tenths(digits: str) -> float:
    return int(digits[1:]) / (-10 if digits[0] == "1" else 10)


def _temperatures(body: str, precise: str) -> dict[str, float]:
    """The remark's tenths, unless they contradict the body's whole degrees."""
    match = _TEMPERATURE.search(body)
    found = {}
    for name, degrees, digits in zip(
        ("temperature", "dew_point"),
        match.groups() if match else (None, None),
        (precise[:4], precise[4:]),
        strict=True,
    ):
        whole = int(degrees.replace("M", "-")) if degrees else math.nan
        contradicted = not digits or abs(_tenths(digits) - whole) > _ROUNDING
        found[name] = whole if contradicted else _tenths(digits)
    return found


def _winds(weather: str) -> dict[str, float]:
    group = _WIND.search(weather)
    if group is None or group["speed"] == "//":
        return {}
    gust = math.nan if group["gust"] == "//" else _speed(group["gust"] or "0", group["unit"])
    return {"wind": _speed(group["speed"], group["unit"]), "gust": gust}


def _peak(remarks: str, seconds: int) -> dict[str, float]:
    """PK WND 27045/1120, whose hour may be left out. A time that cannot be is ignored."""
    match = _PEAK.search(remarks)
    if match is None:
        return {}
    knots, hour, minute = match.groups()
    age = (seconds - int(hour or 0) * 3600 - int(minute) * 60) % (86400 if hour else 3600)
    return {"peak": _speed(knots, "KT"), "peak_age": age if age <= OLDEST_PEAK_SECONDS else 0}


@cache
def _speed(digits: str, unit: str) -> float:
    return units.convert(float(digits), unit, "m s-1")


def _pressure(body: str, remarks: str) -> float:
    """SLP520 is 952.0 or 1052.0 hPa. The altimeter setting tells which."""
    group = _SEA_LEVEL_PRESSURE.search(remarks) or _SEA_LEVEL_PRESSURE.search(body)
    if group is None:
        return math.nan
    tenths = int(group[1])
    near = 1000.0
    if 300 < tenths < 850 and (altimeter := _ALTIMETER.search(body)):
        near = int(altimeter[2]) * (0.33864 if altimeter[1] == "A" else 1)
    return (tenths + (10000 if 950 + tenths / 10 < near else 9000)) / 10
