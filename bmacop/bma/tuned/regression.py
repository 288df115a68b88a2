"""Recursive regression for a whole network, with priors at two levels.

    a station's coefficients   ~ normal(the network's coefficients, between_sd²)
    the network's coefficients ~ Student's t(mean, sd²)

A station with a short record gets the network's coefficients, and a young network gets the prior
means. The heavy tails let clear evidence overrule a prior that is otherwise tight.

Each station runs a Kalman filter as if the network's coefficients were zero. Its innovations are
independent and linear in those coefficients, so one more regression, on all the innovations, gives
the joint posterior. This is the two-stage filter of Friedland (1969).
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bmacop.arrays import Floats
from bmacop.bma.tuned.filters import Filters
from bmacop.compiled import compiled_simd

# Successive errors resemble each other, so this many cases teach as much as one independent case.
CASES_PER_INDEPENDENT = 1.3
# The degrees of freedom of the network's prior, and the sweeps a day that update its posterior.
_FREEDOM, _SWEEPS = 3.0, 6
# However many stations report, a day is worth so many cases of the differences between them, and
# so many of what they have in common, which is mostly the day's weather.
_DIFFERENCE_CASES, _COMMON_CASES = 50.0, 3.0
# No case pulls its log odds further than this, as Newton's step would where the prior is wrong.
_LONGEST_PULL = 4.0


class Prior(NamedTuple):
    """What is believed about one coefficient before any data."""

    mean: float
    sd: float
    between_sd: float


def regress(
    filters: Filters,
    name: str,
    priors: Mapping[str, Prior],
    predictors: Mapping[str, Floats | float],
    target: Floats,
    variance: Floats | float | None,
    huber: float = np.inf,
) -> Floats:
    """Predict each day's target (T, S) from the cases that were known when its run started.

    A predictor that is NaN counts as zero. `variance` is that of the target's noise, or None for
    the log odds of a target of zeros and ones. A residual beyond `huber` standard deviations loses
    weight, as in Huber's M-estimator.
    """
    size, (days, stations) = len(priors), target.shape
    prior = np.array(list(priors.values()), np.float64).T.copy()
    cases = np.empty((days, size + 2, stations), np.float32)
    for row, values in enumerate([*(predictors[each] for each in priors), target, variance]):
        cases[:, row] = values
    covariance = np.diag(prior[2] ** 2)[np.tri(size, dtype=bool), None]
    prediction = np.empty((days, stations))
    _filter(
        filters.extended(f"{name}_due", cases),
        prior,
        variance is None,
        huber,
        filters.array(f"{name}_station_mean", (size, stations)),
        filters.array(f"{name}_station_covariance", (len(covariance), stations), covariance),
        filters.array(f"{name}_network_mean", (size,), prior[0]),
        filters.array(f"{name}_normal_equations", (size, size + 1)),
        prediction,
    )
    return prediction


@compiled_simd
def _filter(
    cases: Floats, prior: Floats, logistic: bool, huber: float, mean: Floats, covariance: Floats,
    network: Floats, equations: Floats, prediction: Floats,
) -> None:  # fmt: skip
    """Each day, learn from the cases that have become known, and then predict.

    Stations are the innermost loop, which becomes vector instructions. `covariance` holds the
    lower triangles of the stations' matrices.
    """
    size, stations = mean.shape
    lag = len(cases) - len(prediction)
    x, gain, sums = np.empty((size, stations)), np.empty((size, stations)), np.empty((3, stations))
    own, shared, variance = sums[0], sums[1], sums[2]
    innovation, precision = np.empty(stations), np.empty(stations)
    for t in range(len(prediction)):
        if np.isfinite(cases[t, size]).any():
            _project(cases[t], mean, covariance, network, prior[2], x, gain, sums)
            for s in range(stations):
                y: float = np.float64(cases[t, size, s])
                noise: float = np.float64(cases[t, size + 1, s])
                fitted = own[s] + shared[s]
                if logistic:  # one step of iteratively reweighted least squares
                    chance = 1 / (1 + math.exp(-fitted))
                    noise = 1 / max(chance * (1 - chance), abs(y - chance) / _LONGEST_PULL, 1e-6)
                    y = fitted + (y - chance) * noise
                noise *= max(abs(y - fitted) / (huber * math.sqrt(noise + variance[s])), 1.0)
                missing = np.isnan(y)
                innovation[s] = 0.0 if missing else y - own[s]
                precision[s] = 0.0 if missing else 1 / (CASES_PER_INDEPENDENT * noise + variance[s])
            _learn(innovation, precision, gain, prior[2], mean, covariance, equations)
            _update_network(equations, prior, network)
        _project(cases[t + lag], mean, covariance, network, prior[2], x, gain, sums)
        for s in range(stations):
            prediction[t, s] = own[s] + shared[s]


@compiled_simd
def _project(
    case: Floats, mean: Floats, covariance: Floats, network: Floats, between_sd: Floats, x: Floats,
    gain: Floats, sums: Floats,
) -> None:  # fmt: skip
    """The stations' part of a prediction, the network's part, and the variance of the first."""
    size, stations = mean.shape
    cell = 0
    for p in range(size):
        for s in range(stations):
            x[p, s] = 0.0 if np.isnan(case[p, s]) else case[p, s]
            gain[p, s] = covariance[cell + p, s] * x[p, s]
        for q in range(p):
            for s in range(stations):
                gain[p, s] += covariance[cell + q, s] * x[q, s]
                gain[q, s] += covariance[cell + q, s] * x[p, s]
        cell += p + 1
    sums[:] = 0.0
    for p in range(size):
        slope = network[p] / between_sd[p] ** 2
        for s in range(stations):
            sums[0, s] += mean[p, s] * x[p, s]
            sums[1, s] += slope * gain[p, s]
            sums[2, s] += gain[p, s] * x[p, s]


@compiled_simd
def _learn(
    innovation: Floats, precision: Floats, gain: Floats, between_sd: Floats, mean: Floats,
    covariance: Floats, equations: Floats,
) -> None:  # fmt: skip
    """Update the stations' filters, and add their innovations to the network's regression.

    An innovation's slope in one of the network's coefficients is gain / between_sd².
    """
    size, stations = mean.shape
    others = max(int(np.count_nonzero(precision)) - 1, 0)
    worth = 1 / (1 + others / _DIFFERENCE_CASES)
    discount = (worth - 1 / (1 + others / _COMMON_CASES)) / max(precision.sum(), 1e-300)
    common_innovation = (precision * innovation).sum()
    scaled, common, cell = np.empty(stations), np.empty(size), 0
    for p in range(size):
        total = 0.0
        for s in range(stations):
            scaled[s] = precision[s] * gain[p, s]
            mean[p, s] += scaled[s] * innovation[s]
            total += scaled[s] * innovation[s]
        common[p] = scaled.sum()
        total = worth * total - discount * common[p] * common_innovation
        equations[p, size] += total / between_sd[p] ** 2
        for q in range(p + 1):
            total = 0.0
            for s in range(stations):
                covariance[cell + q, s] -= scaled[s] * gain[q, s]
                total += scaled[s] * gain[q, s]
            total = worth * total - discount * common[p] * common[q]
            equations[p, q] += total / (between_sd[p] * between_sd[q]) ** 2
            equations[q, p] = equations[p, q]
        cell += p + 1


@compiled_simd
def _update_network(equations: Floats, prior: Floats, network: Floats) -> None:
    """Coordinate ascent of variational Bayes, from the coefficients of the day before."""
    size = len(network)
    for _ in range(_SWEEPS):
        for p in range(size):
            score = equations[p, size] + equations[p, p] * network[p]
            for q in range(size):
                score -= equations[p, q] * network[q]
            variance = prior[1, p] ** 2
            surprise = (network[p] - prior[0, p]) ** 2 + 1 / (equations[p, p] + 1 / variance)
            precision = (_FREEDOM + 1) / (_FREEDOM * variance + surprise)
            network[p] = (score + precision * prior[0, p]) / (equations[p, p] + precision)
