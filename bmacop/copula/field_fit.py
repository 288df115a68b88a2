"""Fitting the field's parameters to latent scores, at a cost linear in the stations."""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from bmacop.arrays import Bools, Floats, Ints, Times
from bmacop.copula.censored import correlate
from bmacop.copula.field import (
    NETWORK_SHARE,
    NEXT_DAY_CORRELATION,
    REACH_KM,
    surface_correlation,
)
from bmacop.stations import EARTH_RADIUS_KM, Stations
from bmacop.times import HOUR

_DISTANCE_EDGES_KM = (0, 15, 30, 60, 110, 180, 280, 450, 750, 1200, np.inf)
_PAIRS_PER_STATION = 100
_CASES_PER_CORRELATION = 10_000  # more would only refine the third decimal
_PRIOR_CASES = 25  # of independence
_LARGEST_NEXT_DAY_CORRELATION = 0.98
_HEAVY = 1e3  # the weight that turns an equation of a least-squares fit into a constraint


def fit_field(
    z: Floats,
    censored: Bools,
    valid_time: Times,
    lead_hours: Sequence[int],
    stations: Stations,
    root: Floats,
) -> dict[str, Floats]:
    """The parameters from standardised scores (V, S, L, T) and the root of the pooled matrix."""
    # The same network in another order, or with idle stations added, must give the same fit.
    active = np.flatnonzero(~np.isnan(z).all(axis=(0, 2, 3)))
    rows = np.array(sorted(active, key=stations.ids.__getitem__), int)
    # Variable v is the sum over w of root[v, w] times field w, so its correlation from place to
    # place is the fields' correlations mixed by root². This undoes the mixing.
    unmix = np.linalg.inv(root**2)
    shares = _fit_shares(z, censored, stations, rows, unmix)
    next_day = _fit_next_day(z, censored, valid_time, lead_hours, rows, unmix)
    return dict(zip((NETWORK_SHARE, *REACH_KM), shares, strict=True)) | {
        NEXT_DAY_CORRELATION: next_day
    }


def _fit_shares(
    z: Floats, censored: Bools, stations: Stations, rows: Ints, unmix: Floats
) -> Floats:
    """Least squares on the correlations of station pairs in bands of distance: (parts, V)."""
    if len(rows) < 2:
        return np.zeros((1 + len(REACH_KM), len(z)))
    first, second = rows[_station_pairs(len(rows))]
    # Stations without coordinates have only the network's part in common, like distant ones.
    distance = np.fmin(stations.distance_km(first, second), np.pi * EARTH_RADIUS_KM)
    leads, times = z.shape[2:]
    design, targets = [], []
    for near, far in pairwise(_DISTANCE_EDGES_KM):
        band = np.flatnonzero((near <= distance) & (distance < far))
        if len(band):
            pair, lead, time = _thinned(len(band), leads, times)
            pair = band[pair]
            correlation = _correlation(
                z, censored, (first[pair], lead, time), (second[pair], lead, time)
            )
            surfaces = [surface_correlation(distance[pair], km).mean() for km in REACH_KM.values()]
            weight = np.sqrt(len(pair) / _CASES_PER_CORRELATION)
            design.append(weight * np.array([1, *surfaces]))
            targets.append(weight * unmix @ correlation)
    return np.column_stack([_shares(np.array(design), target) for target in np.array(targets).T])


def _shares(design: Floats, correlations: Floats) -> Floats:
    """Shares that are not negative and, with the station's own, sum to one."""
    from scipy.optimize import nnls

    parts = design.shape[1]
    # What no distance in the network can tell from the station's own part is left to that.
    reluctance = 0.01 * np.eye(parts)
    shared = np.vstack([design, reluctance])
    system = np.vstack([np.pad(shared, [(0, 0), (0, 1)]), np.full(parts + 1, _HEAVY)])
    shares, _ = nnls(system, np.r_[correlations, np.zeros(parts), _HEAVY])
    return np.round(shares[:-1] / shares.sum(), 6)


def _fit_next_day(
    z: Floats,
    censored: Bools,
    valid_time: Times,
    lead_hours: Sequence[int],
    rows: Ints,
    unmix: Floats,
) -> Floats:
    """The correlation between the closest leads that one run has, converted to 24 hours: (V,)."""
    by_gap: dict[int, list[tuple[int, int]]] = {}
    for early, late in combinations(np.argsort(lead_hours), 2):
        by_gap.setdefault(lead_hours[late] - lead_hours[early], []).append((early, late))
    scored = np.asarray(np.isfinite(z).any(axis=(0, 1)))  # (L, T)
    for gap in sorted(by_gap):
        _, *times = np.intersect1d(valid_time + gap * HOUR, valid_time, return_indices=True)
        pairs = [np.broadcast_arrays(a, times[0], b, times[1]) for a, b in by_gap[gap]]
        steps = np.hstack([np.stack(pair) for pair in pairs])
        steps = steps[:, scored[steps[0], steps[1]] & scored[steps[2], steps[3]]]
        if steps.size:
            break
    else:
        return np.zeros(len(z))
    row, step = _thinned(len(rows), steps.shape[1])
    earlier, later = ((rows[row], *where[:, step]) for where in (steps[:2], steps[2:]))
    correlation = np.maximum(unmix @ _correlation(z, censored, earlier, later), 0)
    return np.minimum(correlation ** (24 / gap), _LARGEST_NEXT_DAY_CORRELATION)


def _correlation(
    z: Floats, censored: Bools, here: tuple[Ints, ...], there: tuple[Ints, ...]
) -> Floats:
    """Each variable's correlation between two lists of (station, lead, time)."""
    x, y = ((z[..., s, lead, t], censored[..., s, lead, t]) for s, lead, t in (here, there))
    return correlate(*x, *y, prior_cases=_PRIOR_CASES)


def _station_pairs(stations: int) -> Ints:
    """All pairs of a small network, and a fixed random choice from a large one: (2, pairs)."""
    if stations <= 2 * _PAIRS_PER_STATION:
        return np.stack(np.triu_indices(stations, 1))
    first = np.repeat(np.arange(stations), _PAIRS_PER_STATION)
    offset = np.random.default_rng(0).integers(1, stations, len(first))
    return np.stack([first, (first + offset) % stations])


def _thinned(*shape: int) -> tuple[Ints, ...]:
    """Indices into an array of this shape: all of them, or a fixed random choice if too many."""
    size = int(np.prod(shape))
    chosen = np.random.default_rng(0).choice(size, min(size, _CASES_PER_CORRELATION), replace=False)
    return np.unravel_index(np.sort(chosen), shape)
