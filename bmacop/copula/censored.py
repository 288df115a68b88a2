"""Maximum likelihood for normal scores of mean zero, some of which are only upper bounds.

Filling in a censored score, with a midpoint or a random draw, pulls correlations toward zero.
Here it enters the likelihood as the probability of lying below its bound.
"""

import math

import numpy as np

from bmacop.arrays import Bools, Floats
from bmacop.compiled import compiled, in_threads

_LARGEST_CORRELATION = 0.99
_TOLERANCE = 1e-4
_MAX_STEPS = 50
_UNIT_VARIANCE_CASES = 5.0  # the weight of the belief that the forecasts were calibrated
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)


def standardise(z: Floats, censored: Bools) -> Floats:
    """Scale each row to unit variance: overconfident forecasts give scores that are too large."""
    scaled = np.array(z, np.float64, order="C")  # (rows, cases)
    in_threads(_standardise_rows, len(scaled), scaled, np.ascontiguousarray(censored))
    return scaled


def correlate(
    x: Floats,
    x_censored: Bools,
    y: Floats,
    y_censored: Bools,
    *,
    prior: float = 0.0,
    prior_cases: float,
) -> Floats:
    """The correlation of each row of x with the same row of y, both of unit variance.

    Cases with either score missing are skipped. The estimate is shrunk by adding `prior_cases`
    imaginary cases whose correlation is `prior`.
    """
    result = np.empty(len(x))
    columns = (np.ascontiguousarray(column) for column in (x, x_censored, y, y_censored))
    in_threads(_correlate_rows, len(x), *columns, float(prior), float(prior_cases), result)
    return result


@compiled
def _standardise_rows(start: int, stop: int, z: Floats, censored: Bools) -> None:
    """EM for the variance: a censored score contributes its expected square."""
    for row in range(start, stop):
        sd = 1.0
        for _ in range(_MAX_STEPS):
            cases = squares = _UNIT_VARIANCE_CASES
            for case in range(z.shape[1]):
                t = z[row, case] / sd
                if not math.isnan(t):
                    cases += 1
                    squares += sd**2 * (1 - t * _hazard(t) if censored[row, case] else t**2)
            previous, sd = sd, math.sqrt(squares / cases)
            if abs(sd - previous) < 10 * _TOLERANCE:
                break
        for case in range(z.shape[1]):
            z[row, case] /= sd


@compiled
def _correlate_rows(
    start: int,
    stop: int,
    x: Floats,
    x_censored: Bools,
    y: Floats,
    y_censored: Bools,
    prior: float,
    prior_cases: float,
    result: Floats,
) -> None:
    """Find the zero of the likelihood's slope by secant steps, kept inside a shrinking bracket."""
    for row in range(start, stop):
        low, high = -_LARGEST_CORRELATION, _LARGEST_CORRELATION
        rho, last_rho, last_step = prior, math.nan, math.nan
        for _ in range(_MAX_STEPS):
            cases = prior_cases
            slope = prior_cases * _slope_exact(2.0, prior, rho)
            for case in range(x.shape[1]):
                a, b = x[row, case], y[row, case]
                if not math.isnan(a + b):
                    cases += 1
                    slope += _slope(a, x_censored[row, case], b, y_censored[row, case], rho)
            # Over the Fisher information of exact cases, the slope is nearly linear in rho.
            step = slope * (1 - rho**2) ** 2 / ((1 + rho**2) * cases)
            if step == 0:
                break
            low, high = (rho, high) if step > 0 else (low, rho)
            gain = 1.0 if math.isnan(last_rho) else (rho - last_rho) / (last_step - step)
            last_rho, last_step = rho, step
            rho += gain * step
            if not low <= rho <= high:
                rho = (low + high) / 2
            if abs(rho - last_rho) < _TOLERANCE:
                break
        result[row] = rho


@compiled
def _slope(x: float, x_censored: bool, y: float, y_censored: bool, rho: float) -> float:
    """The derivative in rho of one case's log-likelihood."""
    if x_censored and y_censored:
        return _slope_both_censored(x, y, rho)
    if x_censored or y_censored:
        bound, exact = (x, y) if x_censored else (y, x)
        sd = math.sqrt(1 - rho**2)
        return _hazard((bound - rho * exact) / sd) * (rho * bound - exact) / sd**3
    return _slope_exact(x**2 + y**2, x * y, rho)


@compiled
def _slope_exact(squares: float, product: float, rho: float) -> float:
    return (rho * (1 - rho**2 - squares) + (1 + rho**2) * product) / (1 - rho**2) ** 2


@compiled
def _slope_both_censored(x: float, y: float, rho: float) -> float:
    """φ₂/Φ₂, since the bivariate normal CDF has the density as its derivative in rho.

    The same fact gives Φ₂, as an integral from independence over the angle asin(rho).
    """
    angle = math.asin(rho)
    independent = _cdf(x) * _cdf(y)
    probability = independent
    for node in range(len(_NODES)):
        along = math.sin(angle * (_NODES[node] + 1) / 2)
        probability += _NODE_WEIGHTS[node] * angle / 2 * _density_in_angle(x, y, along)
    if probability < 1e-4 * independent:
        # Two low bounds and a negative rho: the sum has cancelled. Use the tail's asymptote.
        return _slope_exact(x**2 + y**2, x * y, rho)
    return _density_in_angle(x, y, rho) / (math.sqrt(1 - rho**2) * probability)


@compiled
def _density_in_angle(x: float, y: float, rho: float) -> float:
    return math.exp((2 * rho * x * y - x**2 - y**2) / (2 * (1 - rho**2))) / (2 * math.pi)


@compiled
def _hazard(t: float) -> float:
    """φ(t)/Φ(t), which tends to -t where both underflow."""
    return -t if t < -30 else math.exp(-(t**2) / 2) / (math.sqrt(2 * math.pi) * _cdf(t))


@compiled
def _cdf(t: float) -> float:
    return math.erfc(-t / math.sqrt(2)) / 2
