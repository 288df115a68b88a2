"""Scores that tell whether samples are coherent across stations."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from bmacop.arrays import Bools, Floats, Ints
from bmacop.compiled import compiled
from bmacop.stations import Stations
from bmacop.verify.joint import variogram_term
from bmacop.verify.margins import score_ensemble

NETWORK_SCORES = ("crps", "coverage", "width", "variogram_score")
NEIGHBOURS = 8


class Network:
    """Stations that are scored together. Their neighbours are found once for each set in use."""

    def __init__(self, stations: Stations) -> None:
        self._stations = stations
        self._pairs: dict[bytes, Ints] = {}

    def score(self, observed: Floats, samples: Mapping[str, Floats]) -> dict[str, dict[str, float]]:
        """Each forecast's `NETWORK_SCORES`, from observations (S,) and forecasts (S, N).

        The first three score the mean over the stations that have an observation and every
        forecast; `stations` is their number. The variogram score is a mean over each of those and
        its nearest neighbours. A member that is missing at a station is replaced by the mean of
        the others there.
        """
        used = ~np.isnan(observed)
        for values in samples.values():
            used &= ~np.isnan(values).all(axis=1)
        scores = dict.fromkeys(NETWORK_SCORES, np.full(len(samples), np.nan))
        if used.any():
            fields = [_without_gaps(values[used]) for values in samples.values()]
            truth, pairs = observed[used].astype(np.float64), self._pairs_among(used)
            means = np.full((len(fields), max(field.shape[1] for field in fields)), np.nan)
            for row, field in zip(means, fields, strict=True):
                row[: field.shape[1]] = field.mean(axis=0, dtype=np.float64)
            scores = score_ensemble(np.full(len(fields), truth.mean()), means)
            scores["variogram_score"] = np.array(
                [_mean_variogram_term(field, truth, pairs) for field in fields]
            )
        return {
            name: {"stations": int(used.sum())} | {key: scores[key][row] for key in NETWORK_SCORES}
            for row, name in enumerate(samples)
        }

    def _pairs_among(self, used: Bools) -> Ints:
        key = used.tobytes()
        if key not in self._pairs:
            self._pairs[key] = _neighbours(self._stations.take(np.flatnonzero(used)))
        return self._pairs[key]


def _without_gaps(members: Floats) -> Floats:
    missing = np.isnan(members)
    if missing.any():
        filled = np.where(missing, np.nanmean(members, axis=1, keepdims=True), members)
        members = filled[:, ~missing.all(axis=0)]
    return np.ascontiguousarray(members)


def _neighbours(stations: Stations) -> Ints:
    """Pairs (P, 2) of rows. Unless every station has coordinates, near means near in the list."""
    latitude, longitude = np.radians(stations.latitude), np.radians(stations.longitude)
    ring = np.cos(latitude)
    places = np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], 1)
    rows = np.arange(len(stations))
    if np.isnan(places).any():
        places = rows[:, None].astype(np.float64)
    count = min(NEIGHBOURS + 1, len(rows))
    _, nearest = KDTree(places).query(places, k=count)
    pairs = np.stack([np.repeat(rows, count), nearest.ravel()], axis=1)
    return np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)


@compiled
def _mean_variogram_term(field: Floats, observed: Floats, pairs: Ints) -> float:
    total = 0.0
    for pair in range(len(pairs)):
        first, second = pairs[pair, 0], pairs[pair, 1]
        total += variogram_term(field[first], field[second], observed[first] - observed[second])
    return total / len(pairs)
