"""The speed that a calm stands for in training."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from bmacop.arrays import Floats
from bmacop.bma.tuned.cases import NetworkDays
from bmacop.bma.tuned.filters import WHOLE_RECORD, Filters
from bmacop.compiled import compiled

# What a rare calm stands for, as a part of the anemometer's start-up speed.
_RARE_CALM = 0.8
# The Tobit coefficients (a, b, c) at first, their covariance, and the part of it added each case.
_PRIOR_MEAN, _DRIFT = (0.0, 3.0, 3.0), 0.001
_PRIOR_COVARIANCE = np.array([[2.0, 0.0, 0.0], [0.0, 3.0, 2.0], [0.0, 2.0, 2.5]])
_LEAST_PRECISION = 0.5
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def fill_calms(filters: Filters, cases: NetworkDays) -> Floats:
    """The observed speeds (T, S), with a speed below `calm_below` in the place of each zero."""
    observed, limit = cases.observed, cases.model.calm_below
    if cases.model.variable.censored_below is None:
        # A rare calm only just failed to turn the anemometer. Where they are common, they are deep.
        turning = filters.mean("turning", np.sign(observed), WHOLE_RECORD, 1.0)
        return np.where(observed == 0, _RARE_CALM * limit * turning**2, observed)

    # Most gusts are below the limit of reporting. Each is drawn from a censored regression, as in
    # stochastic EM. The draws follow the golden ratio, so they are evenly spread and repeatable.
    root, stations = math.sqrt(limit), observed.shape[1]
    z, precision = np.full((2, *observed.shape), np.nan)
    _tobit(
        np.sqrt(np.maximum(cases.ensemble.mean, 0)) - root,
        np.maximum(np.sqrt(observed) - root, 0),
        filters.array("tobit_mean", (stations, 3), _PRIOR_MEAN),
        filters.array("tobit_covariance", (stations, 3, 3), _PRIOR_COVARIANCE),
        z,
        precision,
    )
    calm, before = observed <= limit, filters.array("calms", (stations,))
    count = before + calm.cumsum(axis=0)
    before[:] = count[-1]
    draw = ndtri((count * GOLDEN_RATIO % 1) * ndtr(z))
    return np.where(calm, np.maximum(root + (draw - z) / precision, 0) ** 2, observed)


@compiled
def _tobit(
    x: Floats, y: Floats, mean: Floats, covariance: Floats, limit: Floats, precision: Floats
) -> None:
    """Recursive maximum likelihood for c y = a + b x + noise, where y = 0 stands for y <= 0.

    The log likelihood is concave in these coefficients (Olsen 1978). Each case takes one Newton
    step. The results are each day's c, and its limit y = 0 as a standard normal score.
    """
    slope, gain = np.empty(3), np.empty(3)
    for s in range(x.shape[1]):
        theta, matrix = mean[s], covariance[s]
        for t in range(len(x)):
            if np.isnan(y[t, s]):
                continue
            limit[t, s], precision[t, s] = max(-theta[0] - theta[1] * x[t, s], -8.0), theta[2]
            slope[0], slope[1], slope[2] = -1.0, -x[t, s], y[t, s]
            z = limit[t, s] + theta[2] * y[t, s]
            if y[t, s] > 0:
                _newton_step(theta, matrix, slope, -z, 1.0, gain)
                slope[0], slope[1], slope[2] = 0.0, 0.0, 1.0  # the density's factor c
                _newton_step(theta, matrix, slope, 1 / theta[2], theta[2] ** -2, gain)
            else:
                mills = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(-z / math.sqrt(2))
                _newton_step(theta, matrix, slope, mills, mills * (mills + z), gain)
            for p in range(3):
                for q in range(3):
                    matrix[p, q] += _DRIFT * _PRIOR_COVARIANCE[p, q]


@compiled
def _newton_step(
    theta: Floats, covariance: Floats, slope: Floats, score: float, curvature: float, gain: Floats
) -> None:
    damping = 1.0
    for p in range(3):
        gain[p] = 0.0
        for q in range(3):
            gain[p] += covariance[p, q] * slope[q]
        damping += curvature * gain[p] * slope[p]
    for p in range(3):
        theta[p] += gain[p] * score / damping
        for q in range(3):
            covariance[p, q] -= gain[p] * gain[q] * curvature / damping
    theta[2] = max(theta[2], _LEAST_PRECISION)
