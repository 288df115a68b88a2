"""Method `emos`: ensemble model output statistics, fitted on each station's rolling window.

The forecast is one normal distribution (Gneiting, Raftery, Westveld and Goldman, 2005):

    mean = a + sum_g b_g x_g,    variance = c + d s^2,    with b, c, d >= 0,

where x_g is the mean of a group of members and s^2 the variance of them all. For wind it is
truncated at 0. For precipitation it describes the square root of the amount and is censored at 0.
The coefficients minimise the window's mean CRPS.

>>> import bmacop
>>> pairs, _ = bmacop.simulated_pairs(stations=1, days=50, variables=["tmax"])
>>> bmacop.fit(pairs, method="emos").quantiles()["tmax_status"].item()
'ok'
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from bmacop.arrays import Bools, Floats, Ints
from bmacop.bma.history import Windows
from bmacop.bma.margins import Margins
from bmacop.bma.methods import rolling
from bmacop.bma.mixture import Mixture
from bmacop.bma.model import Model
from bmacop.bma.special import ROOT_2PI, normal_cdf
from bmacop.bma.status import Status
from bmacop.compiled import compiled, in_threads
from bmacop.variables import Kernel

_LEAST_CASES = 10
_LEAST_UNCENSORED = 4
_CASES_PER_SLOPE = 8
_LEAST_ATTENDANCE = 0.75  # of a group in the window, as a share of the best group's

# The default coefficients give the raw ensemble's mean and variance, with this sd added. It is also
# the unit in which the fit works.
_DEFAULT_SD = {Kernel.NORMAL: 2.5, Kernel.GAMMA: 1.5, Kernel.PRECIPITATION: 0.8}
_DEFAULT_SD_OF_RANGE = 0.1  # for a bounded variable
_LEAST_SD = 0.02  # in that unit
# In standard deviations from a cut at 0. After a dry window, a wet day keeps a chance of 2%.
_LOWEST_MEAN, _LOWEST_FALLBACK_MEAN = -4.0, -2.0

# Ridge penalties hold a fit near the defaults where its window says little, as a dry month does
# about heavy rain.
_INTERCEPT_PENALTY = 0.005
_SLOPE_PENALTY = {Kernel.NORMAL: 5.0, Kernel.GAMMA: 0.5, Kernel.PRECIPITATION: 30.0}
_SPREAD_PENALTY = 0.5

_MOST_STEPS = 300
_TOLERANCE = 1e-3  # in the gradient of the window's total CRPS


class _Cases(NamedTuple):
    """Windows in units of the default sd. The last of the W + 1 cases is the run to forecast."""

    predictors: Floats  # (B, G, W + 1) each group's mean, less its centre
    centres: Floats  # (B, G) each group's mean over the window
    sizes: Ints  # (B, G) members in use
    variance: Floats  # (B, W + 1) of the members
    observed: Floats  # (B, W) NaN if not a case
    censored_at: Floats  # (B,) an observation up to this is only an upper bound


def fit(model: Model, windows: Windows, members: Floats) -> Margins:
    """Fit each row's window (B, W, K), and forecast from its members (B, K).

    The fit sees only the members that the run has, so a run with few gets a spread to match.
    """
    variable, kernel = model.variable, model.variable.kernel
    unit = _DEFAULT_SD[kernel]
    if variable.bounded:
        unit = _DEFAULT_SD_OF_RANGE * (variable.highest - variable.lowest)
    x = _transformed(kernel, np.concatenate([windows.members, members[:, None]], axis=1)) / unit
    y = _transformed(kernel, windows.observed) / unit
    groups = _predictor_groups(model)
    used = _members_used(x, y, groups)
    cases = _cases(kernel, np.where(used[:, None], x, np.nan), y, groups, model.calm_below / unit)
    count = (~np.isnan(cases.observed)).sum(axis=1)

    status = _status(model, cases, count)
    is_fitted = np.isin(status, (Status.OK, Status.SHORT_WINDOW))
    centre, b, c, d, converged = _coefficients(kernel, cases, status, is_fitted)
    status[is_fitted & ~converged] = Status.UNCONVERGED
    mean = centre[:, None] + (b[..., None] * cases.predictors).sum(axis=1)  # (B, W + 1)
    variance = c[:, None] + d[:, None] * cases.variance

    # Errors out of sample exceed those in the window, by the ratio of Akaike's prediction error.
    terms = 1 + (cases.sizes > 0).sum(axis=1)
    inflation = np.where(is_fitted, (count + terms) / np.maximum(count - terms, 1), 1)
    sd = np.sqrt(inflation * variance[:, -1])
    if kernel != Kernel.NORMAL:
        lowest = np.where(is_fitted, _LOWEST_MEAN, _LOWEST_FALLBACK_MEAN)
        mean[:, -1] = np.maximum(mean[:, -1], lowest * sd)
    slopes = np.where(used, (b / np.maximum(cases.sizes, 1))[:, groups], np.nan)
    return Margins(
        mixture=_mixture(model, slopes, unit * mean[:, -1], unit * sd),
        status=status,
        training_cases=count,
        train_loglik=_loglik(kernel, cases, mean[:, :-1], np.sqrt(variance[:, :-1]), unit),
        converged=converged,
        bias_shift=np.zeros(len(count)),
        coefficients={
            "a": unit * (centre - (b * cases.centres).sum(axis=1)),
            "b": slopes,
            "c": inflation * unit**2 * c,
            "d": inflation * d,
        },
    )


METHOD = rolling(fit)


def _transformed(kernel: Kernel, values: Floats) -> Floats:
    values = np.ascontiguousarray(values, np.float64)
    if kernel == Kernel.NORMAL:
        return values
    return np.maximum(values, 0) ** (0.5 if kernel == Kernel.PRECIPITATION else 1)


def _predictor_groups(model: Model) -> Ints:
    """The members (K,) that share a slope: the finest division that the window can support."""
    for labels in (model.groups, model.ensembles):
        if labels is not None:
            distinct, groups = np.unique(labels, return_inverse=True)
            if len(distinct) * _CASES_PER_SLOPE <= model.window:
                return groups
    return np.zeros_like(model.groups)


def _members_used(x: Floats, y: Floats, groups: Ints) -> Bools:
    """The run's members (B, K), except those of a group that much of the window lacks."""
    present = ~np.isnan(x[:, -1])
    paired = ~np.isnan(x[:, :-1]) & ~np.isnan(y)[..., None] & present[:, None]
    attendance = np.zeros(present.shape)
    for group in np.unique(groups):
        chosen = groups == group
        attendance[:, chosen] = paired[..., chosen].any(axis=2).sum(axis=1, keepdims=True)
    needed = _LEAST_ATTENDANCE * attendance.max(axis=1, keepdims=True, initial=0)
    return present & (attendance >= needed)


def _cases(kernel: Kernel, x: Floats, y: Floats, groups: Ints, calm_below: float) -> _Cases:
    """A group that is absent on a day departs from its centre as far as the others do."""
    y = np.where(np.isnan(x[:, :-1]).all(axis=2), np.nan, y)
    by_group = [x.compress(groups == group, axis=2) for group in range(groups.max(initial=0) + 1)]
    means = np.stack([_mean(values) for values in by_group], axis=1)
    sizes = np.stack([(~np.isnan(values[:, -1])).sum(axis=1) for values in by_group], axis=1)
    centres = np.nan_to_num(_mean(np.where(np.isnan(y)[:, None], np.nan, means[..., :-1])))
    departures = means - centres[..., None]
    others = np.nan_to_num(_mean(np.ascontiguousarray(departures.swapaxes(1, 2))))
    predictors = np.where(np.isnan(departures), others[:, None], departures)
    variance = np.nan_to_num(_mean((x - _mean(x)[..., None]) ** 2))
    censored_at = np.full(len(y), 0.0 if kernel == Kernel.PRECIPITATION else -np.inf)
    if kernel == Kernel.GAMMA:
        censored_at[(y == 0).any(axis=1)] = calm_below
    return _Cases(predictors, centres, sizes, variance, y, censored_at)


def _status(model: Model, cases: _Cases, count: Ints) -> Ints:
    y, rains = cases.observed, model.variable.kernel == Kernel.PRECIPITATION
    exact = y > cases.censored_at[:, None]
    too_few_exact = exact.sum(axis=1) < np.minimum(count, _LEAST_UNCENSORED)
    first_that_holds = {
        Status.NO_FORECAST: ~cases.sizes.any(axis=1),
        Status.RAW_ENSEMBLE: count < min(model.window, _LEAST_CASES),
        Status.ALL_DRY: rains & ~exact.any(axis=1),
        Status.FEW_WET_DAYS: rains & too_few_exact,
        Status.CONSTANT: too_few_exact | (np.fmax.reduce(y, axis=1) == np.fmin.reduce(y, axis=1)),
        Status.SHORT_WINDOW: count < model.window,
    }
    status = np.select(list(first_that_holds.values()), list(first_that_holds), Status.OK)
    return status.astype(np.int8)


def _coefficients(
    kernel: Kernel, cases: _Cases, status: Ints, is_fitted: Bools
) -> tuple[Floats, Floats, Floats, Floats, Bools]:
    """The mean at the centres, b, c, d, and whether the search converged.

    It searches over the square roots of b, c and d. A fallback fits the intercept at most.
    """
    shares = cases.sizes / np.maximum(cases.sizes.sum(axis=1, keepdims=True), 1)
    ones = np.ones((len(status), 2))
    default = np.column_stack([(shares * cases.centres).sum(axis=1), np.sqrt(shares), ones])
    free = (default > 0) & is_fitted[:, None]
    free[:, 0] = (status != Status.RAW_ENSEMBLE) | (kernel == Kernel.NORMAL)
    penalty = np.full(default.shape[1], _SLOPE_PENALTY[kernel])
    penalty[0], penalty[-2:] = _INTERCEPT_PENALTY, _SPREAD_PENALTY
    best, converged = default.copy(), np.empty(len(status), bool)
    truncated = kernel == Kernel.GAMMA
    in_threads(_minimise, len(status), cases, truncated, penalty, default, free, best, converged)
    squares = best**2
    return best[:, 0], squares[:, 1:-2], squares[:, -2] + _LEAST_SD**2, squares[:, -1], converged


def _mixture(model: Model, slopes: Floats, mean: Floats, sd: Floats) -> Mixture:
    """Every member gets the same kernel, and as its weight its share of the slopes (B, K)."""
    kernel = model.variable.kernel
    weights = slopes + 1e-9
    weights = np.nan_to_num(weights / np.nansum(weights, axis=1, keepdims=True))
    p_dry = ndtr(-mean / sd) * (kernel == Kernel.PRECIPITATION)
    mean, sd, p_dry = (np.where(weights > 0, row[:, None], np.nan) for row in (mean, sd, p_dry))
    truncated = kernel != Kernel.NORMAL
    return Mixture(kernel, weights, mean, sd, p_dry, model.calm_below, truncated)


def _loglik(kernel: Kernel, cases: _Cases, mean: Floats, sd: Floats, unit: float) -> Floats:
    """Of the window, for comparison with other methods. Precipitation's is for the cube root."""
    y, cut = cases.observed, cases.censored_at[:, None]
    exact = -(((y - mean) / sd) ** 2) / 2 - np.log(ROOT_2PI * sd * unit)
    log_kept = log_ndtr(mean / sd) if kernel == Kernel.GAMMA else 0
    below = -np.expm1(log_ndtr((mean - cut) / sd) - log_kept)
    if kernel == Kernel.PRECIPITATION:
        exact += np.log(1.5 * np.cbrt(unit * np.where(y > 0, y, 1)))
    terms = np.where(y <= cut, np.log(np.maximum(below, 1e-300)), exact - log_kept)
    return np.where(np.isnan(y).all(axis=1), np.nan, np.nansum(terms, axis=1))


def _mean(values: Floats) -> Floats:
    """Over the last axis, of the values present; NaN, and no warning, if none is."""
    count = (~np.isnan(values)).sum(axis=-1)
    return np.nansum(values, axis=-1) / np.where(count > 0, count, np.nan)


@compiled
def _minimise(
    start: int,
    stop: int,
    cases: _Cases,
    truncated: bool,
    penalty: Floats,
    default: Floats,
    free: Bools,
    best: Floats,
    converged: Bools,
) -> None:
    """BFGS with a backtracking line search, from the default parameters."""
    size = default.shape[1]
    trial, gradient, new_gradient = np.empty(size), np.empty(size), np.empty(size)
    step, change, image = np.empty(size), np.empty(size), np.empty(size)
    for row in range(start, stop):
        point, inverse = best[row], np.zeros((size, size))  # of the Hessian
        for i in range(size):
            inverse[i, i] = free[row, i] / cases.observed.shape[1]
        cost = _cost(cases, row, truncated, penalty, default[row], point, gradient)
        converged[row] = False
        for _ in range(_MOST_STEPS):
            slope = steepest = 0.0
            for i in range(size):
                step[i] = -_dot(inverse[i], gradient)
                slope += step[i] * gradient[i]
                steepest = max(steepest, abs(gradient[i]) * free[row, i])
            if steepest < _TOLERANCE:
                converged[row] = True
                break
            length, new_cost = 3.0, np.inf
            while not new_cost <= cost + 1e-4 * length * slope and length > 1e-12:
                length /= 3
                for i in range(size):
                    trial[i] = point[i] + length * step[i]
                new_cost = _cost(cases, row, truncated, penalty, default[row], trial, new_gradient)
            if not new_cost < cost:
                break
            cost = new_cost
            for i in range(size):
                step[i], point[i] = length * step[i], trial[i]
                change[i], gradient[i] = new_gradient[i] - gradient[i], new_gradient[i]
            curvature = _dot(step, change)
            if curvature > 0:
                for i in range(size):
                    image[i] = _dot(inverse[i], change)
                factor = 1 + _dot(change, image) / curvature
                for i in range(size):
                    for j in range(size):
                        term = factor * step[i] * step[j] - image[i] * step[j] - step[i] * image[j]
                        inverse[i, j] += term / curvature


@compiled
def _cost(
    cases: _Cases,
    row: int,
    truncated: bool,
    penalty: Floats,
    default: Floats,
    point: Floats,
    gradient: Floats,
) -> float:
    """The window's total CRPS and the penalty. Fills in the gradient."""
    x, variance, y = cases.predictors[row], cases.variance[row], cases.observed[row]
    cost = 0.0
    for i in range(len(point)):
        cost += penalty[i] * (point[i] - default[i]) ** 2
        gradient[i] = 2 * penalty[i] * (point[i] - default[i])
    for case in range(len(y)):
        if math.isnan(y[case]):
            continue
        mean = point[0]
        for g in range(len(x)):
            mean += point[1 + g] ** 2 * x[g, case]
        sd = math.sqrt(_LEAST_SD**2 + point[-2] ** 2 + point[-1] ** 2 * variance[case])
        crps, by_mean, by_sd = _crps(y[case], mean, sd, cases.censored_at[row], truncated)
        cost += crps
        gradient[0] += by_mean
        for g in range(len(x)):
            gradient[1 + g] += by_mean * 2 * point[1 + g] * x[g, case]
        gradient[-2] += by_sd * point[-2] / sd
        gradient[-1] += by_sd * point[-1] * variance[case] / sd
    return cost


@compiled
def _crps(
    y: float, mean: float, sd: float, censored_at: float, truncated: bool
) -> tuple[float, float, float]:
    """The CRPS of a normal that may be truncated at 0 and censored, and its two derivatives.

    On the standard scale, with S the normal's upper tail and P the mass that truncation keeps,
    it is (z - l) - (2 / P) (integral of S from l to z) + (integral of S^2 from l on) / P^2.
    """
    floor = max(censored_at, 0.0) if truncated else censored_at
    z = (max(y, floor) - mean) / sd
    low = max((floor - mean) / sd, min(z, -9.0))  # S is 1 below that
    kept = normal_cdf(mean / sd) if truncated else 1.0
    tail, low_tail = normal_cdf(-z), normal_cdf(-low)
    once = _density(low) - low * low_tail - _density(z) + z * tail
    twice = low_tail * (2 * _density(low) - low * low_tail)
    twice -= normal_cdf(-low * math.sqrt(2)) / math.sqrt(math.pi)
    score = z - low - 2 * once / kept + twice / kept**2
    by_z, by_low = 1 - 2 * tail / kept, -((1 - low_tail / kept) ** 2)
    by_ratio = 2 * (once - twice / kept) / kept**2 * _density(mean / sd) if truncated else 0.0
    by_sd = score - z * by_z - low * by_low - mean / sd * by_ratio
    return sd * score, by_ratio - by_z - by_low, by_sd


@compiled
def _density(z: float) -> float:
    return math.exp(-z * z / 2) / ROOT_2PI


@compiled
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
