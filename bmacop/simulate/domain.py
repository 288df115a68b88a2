"""An invented network on a 12-km Lambert grid, like UWME's, which grows with the network."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyproj

from bmacop.arrays import Floats
from bmacop.stations import Stations

EARTH_RADIUS = 6_370_000.0
SPACING = 12_000.0
TRUE_LATITUDES = (30.0, 60.0)
CENTRE_LATITUDE, CENTRE_LONGITUDE = 46.0, -120.0


@dataclass(frozen=True)
class Domain:
    size: int
    """The number of stations."""
    plot: int = 4
    """Each has a square of this many grid points a side, so interpolation gives its value back."""

    @cached_property
    def stations(self) -> Stations:
        row, column = np.divmod(np.arange(self.size), self._plots_a_side)
        scatter = np.random.default_rng(0).uniform(0.2, self.plot - 1.2, (self.size, 2))
        latitude, longitude = self._locate(
            row * self.plot + scatter[:, 0], column * self.plot + scatter[:, 1]
        )
        numbers = range(1, self.size + 1)
        # Four characters where possible, as in a METAR, and sorted by number in any case.
        digits = max(3, len(str(self.size)))
        return Stations(
            ids=tuple(f"X{number:0{digits}}" for number in numbers),
            latitude=latitude.round(4),
            longitude=longitude.round(4),
            elevation=np.zeros(self.size),
            names=tuple(f"Simulated station {number}" for number in numbers),
        )

    @cached_property
    def coordinates(self) -> tuple[Floats, Floats]:
        """Latitude and longitude of the grid points, (south to north, west to east)."""
        return self._locate(*np.indices((self.points_a_side, self.points_a_side), dtype=float))

    @property
    def points_a_side(self) -> int:
        return self._plots_a_side * self.plot

    def paint(self, values: Floats) -> Floats:
        """Fields (..., y, x) that take the given values (..., S) at the stations."""
        plot = np.arange(self.points_a_side) // self.plot
        station = np.minimum(plot[:, None] * self._plots_a_side + plot, self.size - 1)
        return values[..., station]

    @property
    def _plots_a_side(self) -> int:
        return math.ceil(math.sqrt(self.size))

    def _locate(self, row: Floats, column: Floats) -> tuple[Floats, Floats]:
        lambert = pyproj.Proj(
            proj="lcc",
            lat_1=TRUE_LATITUDES[0],
            lat_2=TRUE_LATITUDES[1],
            lat_0=CENTRE_LATITUDE,
            lon_0=CENTRE_LONGITUDE,
            R=EARTH_RADIUS,
        )
        middle = (self.points_a_side - 1) / 2
        x, y = (column - middle) * SPACING, (row - middle) * SPACING
        longitude, latitude = lambert(x, y, inverse=True)
        return latitude, longitude
