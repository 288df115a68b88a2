"""Means over the other stations: all of them, or those nearby and at a similar height."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from bmacop.arrays import Floats
from bmacop.bma.tuned.filters import or_zero
from bmacop.stations import EARTH_RADIUS_KM, Stations

# A neighbour's weight is exp(-distance / _KILOMETRES - |difference in height| / _METRES).
_KILOMETRES, _METRES = 50.0, 300.0
# The whole network counts as a neighbour of this weight.
_NETWORK_WEIGHT = 0.3
_MOST_NEIGHBOURS, _FARTHEST_KILOMETRES = 40, 300.0


class Neighbours:
    """A station whose place is unknown has no neighbours, only the network."""

    def __init__(self, stations: Stations | None, size: int) -> None:
        self.elevation = np.full(size, np.nan) if stations is None else stations.elevation
        self.any = False
        if stations is None:
            return
        placed = np.flatnonzero(np.isfinite(stations.latitude + stations.longitude))
        if len(placed) < 2:
            return
        north, east = np.radians(stations.latitude[placed]), np.radians(stations.longitude[placed])
        points = EARTH_RADIUS_KM * np.column_stack(
            [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        )
        distance, other = KDTree(points).query(
            points, _MOST_NEIGHBOURS + 1, distance_upper_bound=_FARTHEST_KILOMETRES
        )
        near = np.isfinite(distance) & (other != np.arange(len(placed))[:, None])
        rows, columns = placed[np.nonzero(near)[0]], placed[other[near]]
        climb = np.nan_to_num(self.elevation[rows] - self.elevation[columns], nan=_METRES / 2)
        weights = np.exp(-distance[near] / _KILOMETRES - np.abs(climb) / _METRES)
        self._weights = csr_array((weights, (rows, columns)), shape=(size, size))
        self.any = len(weights) > 0

    def mean(self, values: Floats) -> Floats:
        """Of the other stations' values (T, S), the near ones above all. NaN if there is none."""
        network = mean_of_others(values)
        if not self.any:
            return network
        total, weight = (
            (self._weights @ each.T).T for each in (or_zero(values), np.isfinite(values))
        )
        return (total + _NETWORK_WEIGHT * network) / (weight + _NETWORK_WEIGHT)


def mean_of_others(values: Floats) -> Floats:
    """For each day and station (T, S), the mean over all the other stations."""
    seen, values = np.isfinite(values), or_zero(values)
    others = seen.sum(axis=1, keepdims=True) - seen
    return np.where(others > 0, (values.sum(axis=1, keepdims=True) - values) / others, np.nan)
