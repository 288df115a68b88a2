"""Looks up stations in the Iowa Environmental Mesonet's lists of its networks."""

import json
import math
import re
from collections.abc import Sequence
from contextlib import closing
from functools import cache
from typing import NamedTuple

import numpy as np

from bmacop.config import Settings
from bmacop.errors import InputError, NotFoundError
from bmacop.ingest.feeds.iem import STATION_ID, mesonet_client
from bmacop.ingest.feeds.web import BadReply, below
from bmacop.stations import Stations, timezone_named

_NETWORK = re.compile(r"[A-Z0-9_]{5,30}")
_EVERY_ASOS_NETWORK = "AZOS"


class _Entry(NamedTuple):
    latitude: float
    longitude: float
    elevation: float
    name: str
    timezone: str


def look_up_stations(settings: Settings, names: Sequence[str]) -> Stations:
    """The stations with these ids, such as KSEA, and those of these networks, such as WA_ASOS."""
    names = [name.upper() for name in names]
    for name in names:
        if not (STATION_ID.fullmatch(name) or _NETWORK.fullmatch(name)):
            raise InputError(f"{name!r} is neither an id like KSEA nor a network like WA_ASOS")
    root = settings.observations.url.get_secret_value()
    with closing(mesonet_client(settings)) as web:

        @cache
        def listing(network: str) -> dict[str, _Entry]:
            try:
                return web.read(below(root, f"geojson/network/{network}.geojson"), _parse_network)
            except NotFoundError:
                return {}

        found: dict[str, _Entry] = {}
        for network in filter(_NETWORK.fullmatch, names):
            if not listing(network):
                raise InputError(f"the Iowa Mesonet lists no working station in network {network}")
            found |= listing(network)
        spelling = {_icao(name): name for name in names if STATION_ID.fullmatch(name)}
        for station, typed in spelling.items():
            entry = found.get(station) or listing(_EVERY_ASOS_NETWORK).get(station)
            if entry is None:
                raise InputError(f"the Iowa Mesonet lists no working ASOS station {typed}")
            found[station] = entry
    latitude, longitude, elevation, labels, zones = zip(*found.values(), strict=True)
    ids = tuple(spelling.get(station, station) for station in found)
    place = np.array(latitude), np.array(longitude), np.array(elevation)
    return Stations(ids, *place, labels, zones)


def _parse_network(text: str) -> dict[str, _Entry]:
    """The stations that still report."""
    entries = {}
    try:
        for feature in json.loads(text)["features"]:
            properties = feature["properties"]
            is_closed = properties.get("online") is False or properties.get("archive_end")
            if is_closed or not feature["geometry"]:
                continue
            station = _icao(str(properties.get("sid") or feature["id"]))
            longitude, latitude = map(float, feature["geometry"]["coordinates"][:2])
            elevation = properties.get("elevation")
            entries[station] = _Entry(
                latitude,
                longitude,
                math.nan if elevation is None else float(elevation),
                str(properties.get("sname") or station),
                _known_timezone(str(properties.get("tzname"))),
            )
    except (ValueError, KeyError, TypeError, AttributeError):
        raise BadReply("not a whole list of stations") from None
    return entries


def _known_timezone(name: str) -> str:
    try:
        return timezone_named(name)
    except InputError:
        return ""


def _icao(station: str) -> str:
    """The Mesonet drops the K of stations in the contiguous United States."""
    return f"K{station}" if len(station) == 3 else station
