"""Estimating the copula: a correlation matrix for each station, and one field for the network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np

from bmacop.arrays import Bools, Floats, Ints, Times
from bmacop.copula.censored import correlate, standardise
from bmacop.copula.field_fit import fit_field
from bmacop.stations import Stations

# How many days of scores the pooled matrix is worth at a station, and the identity in the pool.
_POOLED_DAYS = 25
_IDENTITY_DAYS = 15
_SMALLEST_EIGENVALUE = 0.02


@dataclass(frozen=True)
class Dependence:
    """All that sampling needs besides the margins."""

    correlation: Floats  # (S, V, V), positive definite
    days: Ints  # (S,) days on which the station had a score
    pooled: Floats  # (V, V) the whole network's matrix, which a new station gets
    field: dict[str, Floats]  # (V,) each; the parameters named in `bmacop.copula.field`

    def take(self, rows: slice | Sequence[int] | Ints) -> Self:
        index = rows if isinstance(rows, slice) else np.asarray(rows, int)
        return replace(self, correlation=self.correlation[index], days=self.days[index])


def estimate(
    z: Floats, censored: Bools, valid_time: Times, lead_hours: Sequence[int], stations: Stations
) -> Dependence:
    """Fit the copula to latent scores of shape (S, L, V, T), which may be missing anywhere.

    Each correlation maximises the censored likelihood of its two variables, over the days that
    have both. Stations are shrunk toward the pooled matrix, and that toward the identity, which
    is the result when there are no scores at all.
    """
    has_score = ~np.isnan(z).all(axis=(1, 2))  # (S, T)
    used = has_score.any(axis=0)
    # Variable first, so that each station's scores of one variable lie together.
    z = np.moveaxis(z, 2, 0).compress(used, axis=-1)
    censored = np.moveaxis(censored, 2, 0).compress(used, axis=-1)
    variables, _, leads, times = shape = z.shape
    by_station = (variables * len(stations), leads * times)
    z = standardise(z.reshape(by_station), censored.reshape(by_station)).reshape(shape)

    pooled, correlation = _fit_matrices(z, censored)
    return Dependence(
        correlation=correlation,
        days=has_score.sum(axis=1),
        pooled=pooled,
        field=fit_field(z, censored, valid_time[used], lead_hours, stations, matrix_root(pooled)),
    )


def matrix_root(correlation: Floats) -> Floats:
    """The symmetric square root, which unlike Cholesky's treats all variables alike."""
    values, vectors = np.linalg.eigh(correlation)
    return _from_eigen(np.sqrt(np.maximum(values, 0)), vectors)


def _fit_matrices(z: Floats, censored: Bools) -> tuple[Floats, Floats]:
    variables, stations, leads, times = z.shape
    cases_per_day = leads  # they share the day's observation, so they tell little more than one
    pooled = np.eye(variables)
    correlation = np.tile(pooled, (stations, 1, 1))
    for i, j in combinations(range(variables), 2):
        pair = (z[i], censored[i], z[j], censored[j])
        (shared,) = correlate(
            *(part.reshape(1, -1) for part in pair), prior_cases=_IDENTITY_DAYS * cases_per_day
        )
        pooled[i, j] = pooled[j, i] = shared
        correlation[:, i, j] = correlation[:, j, i] = correlate(
            *(part.reshape(stations, leads * times) for part in pair),
            prior=shared,
            prior_cases=_POOLED_DAYS * cases_per_day,
        )
    return _positive_definite(pooled), _positive_definite(correlation)


def _positive_definite(correlation: Floats) -> Floats:
    """Correlations fitted pair by pair can contradict each other. Lift such eigenvalues."""
    values, vectors = np.linalg.eigh(correlation)
    lifted = _from_eigen(np.maximum(values, _SMALLEST_EIGENVALUE), vectors)
    variance = np.diagonal(lifted, axis1=-2, axis2=-1)
    lifted = lifted / np.sqrt(variance[..., :, None] * variance[..., None, :])
    return np.where(values[..., :1, None] < _SMALLEST_EIGENVALUE, lifted, correlation)


def _from_eigen(values: Floats, vectors: Floats) -> Floats:
    products = vectors[..., :, None, :] * vectors[..., None, :, :]
    return (products * values[..., None, None, :]).sum(axis=-1)
