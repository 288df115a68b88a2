"""The stations of a network."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Self
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from bmacop.arrays import Floats, Ints, Times
from bmacop.errors import InputError

EARTH_RADIUS_KM = 6371.0
_DEGREES_AN_HOUR = 15


@dataclass(frozen=True)
class Stations:
    """The stations of a network, as parallel columns with one entry for each station.

    Args:
        ids: The names by which tables and reports refer to the stations.
        latitude: Degrees north. NaN if unknown, as in the next two.
        longitude: Degrees east.
        elevation: Metres above sea level.
        names: What reports show.
        timezones: IANA names such as `America/New_York`. A station with an empty name, and
            every station if none are given, keeps the whole hour nearest to its solar time.

    Example:
        >>> place = np.array([[40.64], [-73.76], [3.0]])
        >>> kennedy = Stations(("KJFK",), *place, ("Kennedy",), ("America/New_York",))
        >>> print(kennedy.local_date(np.datetime64("2024-07-02T03:00")))
        ['2024-07-01']
    """

    ids: tuple[str, ...]
    latitude: Floats
    longitude: Floats
    elevation: Floats
    names: tuple[str, ...]
    timezones: tuple[str, ...] = ()

    @classmethod
    def unplaced(cls, ids: Sequence[str]) -> Self:
        """Stations known only by id, as in a table that comes without coordinates."""
        unknown = np.full(len(ids), np.nan)
        return cls(tuple(ids), unknown, unknown, unknown, tuple(ids))

    def __len__(self) -> int:
        return len(self.ids)

    def distance_km(self, first: Ints, second: Ints) -> Floats:
        """Along the great circle, between the stations in these rows."""
        north, east = np.radians(self.latitude), np.radians(self.longitude)
        across = np.cos(north[first]) * np.cos(north[second])
        haversine = np.sin((north[first] - north[second]) / 2) ** 2
        haversine += across * np.sin((east[first] - east[second]) / 2) ** 2
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))

    def find(self, typed: str) -> str | None:
        """The id that was meant: this one, or else the only one that differs in letter case."""
        if typed in self.ids:
            return typed
        matches = [each for each in self.ids if each.casefold() == typed.casefold()]
        return matches[0] if len(matches) == 1 else None

    def take(self, rows: slice | Sequence[int] | Ints) -> Self:
        index = np.arange(len(self))[rows if isinstance(rows, slice) else np.asarray(rows, int)]
        return type(self)(
            tuple(self.ids[row] for row in index),
            self.latitude[index],
            self.longitude[index],
            self.elevation[index],
            tuple(self.names[row] for row in index),
            tuple(self.timezones[row] for row in index) if self.timezones else (),
        )

    def zone(self, row: int) -> tzinfo:
        """A station's time zone: as listed, else from its longitude, else UTC."""
        if self.timezones and self.timezones[row]:
            return ZoneInfo(timezone_named(self.timezones[row]))
        if np.isnan(self.longitude[row]):
            return UTC
        east = self.longitude[row] - 360 * (self.longitude[row] > 180)
        return timezone(timedelta(hours=round(float(east) / _DEGREES_AN_HOUR)))

    def utc_offset(self, time: np.datetime64) -> NDArray[np.timedelta64]:
        """How far each station's clocks are ahead of UTC at `time`, with daylight saving."""
        moment = datetime.fromtimestamp(int(time.astype("datetime64[s]").astype(np.int64)), UTC)
        offsets = [moment.astimezone(self.zone(row)).utcoffset() for row in range(len(self))]
        return np.array(offsets, "timedelta64[s]")

    def standard_offset(self, time: np.datetime64) -> NDArray[np.timedelta64]:
        """As `utc_offset`, but in the winter of that year: the clock that climate days keep."""
        january = time.astype("datetime64[Y]").astype("datetime64[M]")
        return np.minimum(self.utc_offset(january), self.utc_offset(january + 6))

    def local_date(self, time: np.datetime64) -> Times:
        """The date at each station at `time`, which is UTC."""
        return (time + self.utc_offset(time)).astype("datetime64[D]")


def id_key(station: str) -> str:
    """KSEA is SEA at the Iowa Mesonet, and ISD writes 727930-24233 with or without its hyphen."""
    return re.sub(r"^K(?=\w{3}$)|(?<=^\w{6})-(?=\d{5}$)", "", station.upper())


def timezone_named(name: str) -> str:
    """The IANA database's spelling of a zone's name, whatever the letter case."""
    known = _timezones().get(name.lower().replace(" ", "_"))
    if known is None:
        raise InputError(f"{name[:40]!r} is not an IANA time zone, such as America/New_York")
    return known


@cache
def _timezones() -> dict[str, str]:
    # Some systems list their own zone as `localtime`, which means another on each machine.
    return {name.lower(): name for name in available_timezones() - {"localtime"}}
