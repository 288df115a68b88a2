"""The first stage: each member's mean and probability of a dry day, by regression.

Exchangeable members are regressed together. A member that has no cases takes its group's
coefficients, and a group that has none gets NaN.
"""

import math

import numpy as np

from bmacop.arrays import Floats, Ints
from bmacop.bma.special import exp, log
from bmacop.compiled import compiled, compiled_inline, compiled_simd

# Under perfect separation the likelihood has no maximum, and these decide how steep the curve is.
_MOST_NEWTON_STEPS = 25
_DEVIANCE_TOLERANCE = 1e-8
_CERTAIN = 20.0  # the log odds given to what happened every time


def fit_lines(x: Floats, y: Floats, groups: Ints, *, positive: bool) -> Floats:
    """Least squares y = b0 + b1 x: (2, B, K) from x (B, W, K), y (B, W) and groups (B, K).

    With `positive`, an intercept that is not positive becomes the smallest y, and the slope is
    fitted through that point.
    """
    out = np.full((2, *groups.shape), np.nan)
    _lines(x, y, groups, positive, out)
    return out


def fit_dry_curves(x: Floats, dry: Floats, groups: Ints) -> Floats:
    """Logistic regression logit P(dry) = a0 + a1 x + a2 [x = 0]: (3, B, K), a1 <= 0 <= a2."""
    out = np.full((3, *groups.shape), np.nan)
    _dry_curves(x, dry, groups, out)
    return out


@compiled
def _lines(x: Floats, y: Floats, groups: Ints, positive: bool, out: Floats) -> None:
    pairs = np.empty((2, x.shape[1] * x.shape[2]))
    for row in range(len(x)):
        for k in range(x.shape[2]):
            leader = _first_of_group(groups[row], k)
            if leader < k:
                out[0, row, k], out[1, row, k] = out[0, row, leader], out[1, row, leader]
                continue
            size = _gather(x[row], y[row], groups[row], k, pairs)
            if size > 0:
                out[0, row, k], out[1, row, k] = _line(pairs[0, :size], pairs[1, :size], positive)


@compiled
def _dry_curves(x: Floats, dry: Floats, groups: Ints, out: Floats) -> None:
    pairs = np.empty((2, x.shape[1] * x.shape[2]))
    for row in range(len(x)):
        for k in range(x.shape[2]):
            leader = _first_of_group(groups[row], k)
            if leader < k:
                for term in range(3):
                    out[term, row, k] = out[term, row, leader]
                continue
            size = _gather(x[row], dry[row], groups[row], k, pairs)
            if size > 0:
                curve = _dry_curve(pairs[0, :size], pairs[1, :size])
                out[0, row, k], out[1, row, k], out[2, row, k] = curve


@compiled_inline
def _first_of_group(groups: Ints, member: int) -> int:
    first = 0
    while groups[first] != groups[member]:
        first += 1
    return first


@compiled
def _gather(x: Floats, y: Floats, groups: Ints, leader: int, pairs: Floats) -> int:
    """Copy the complete pairs of one group into `pairs`, and count them."""
    size = 0
    for k in range(leader, len(groups)):
        if groups[k] == groups[leader]:
            for case in range(len(y)):
                pairs[0, size], pairs[1, size] = x[case, k], y[case]
                size += not math.isnan(x[case, k] + y[case])
    return size


@compiled
def _line(x: Floats, y: Floats, positive: bool) -> tuple[float, float]:
    n = len(x)
    # Measured from the first pair, a constant column is exactly zero.
    sx = sy = sxx = sxy = 0.0
    smallest = y[0]
    for i in range(n):
        dx, dy = x[i] - x[0], y[i] - y[0]
        sx, sy, sxx, sxy = sx + dx, sy + dy, sxx + dx * dx, sxy + dx * dy
        smallest = min(smallest, y[i])
    mean_x, mean_y = x[0] + sx / n, y[0] + sy / n
    variance, covariance = (sxx - sx * sx / n) / n, (sxy - sx * sy / n) / n
    if variance <= 1e-14 * (1 + mean_x**2):
        return mean_y, 0.0
    slope = covariance / variance
    if positive and mean_y - slope * mean_x <= 0:
        return smallest, (covariance + mean_x * (mean_y - smallest)) / (variance + mean_x**2)
    return mean_y - slope * mean_x, slope


@compiled
def _dry_curve(x: Floats, dry: Floats) -> tuple[float, float, float]:
    """Fit the full model, then leave out the terms with an unphysical sign until none has one."""
    zeros = dry_zeros = 0.0
    least, most = np.inf, 0.0  # of the forecasts above zero
    for i in range(len(x)):
        if x[i] == 0:
            zeros, dry_zeros = zeros + 1, dry_zeros + dry[i]
        else:
            least, most = min(least, x[i]), max(most, x[i])
    with_indicator = zeros > 0 and most > 0
    with_slope = most > least
    while True:
        # The indicator gives the forecasts of zero a probability of their own, so the two other
        # terms are fitted without them.
        a0, a1 = _logistic(x, dry, with_slope, with_indicator)
        a2 = 0.0
        if with_indicator:
            log_odds = np.log(dry_zeros / (zeros - dry_zeros))
            a2 = (max(a0, 0.0) + _CERTAIN if dry_zeros == zeros else log_odds) - a0
        if a1 <= 0 and a2 >= 0:
            return a0, a1, a2
        with_slope, with_indicator = with_slope and a1 <= 0, with_indicator and a2 >= 0


@compiled_simd
def _logistic(x: Floats, y: Floats, with_slope: bool, without_zeros: bool) -> tuple[float, float]:
    """Iteratively reweighted least squares, from probabilities halfway between y and 1/2."""
    a0 = a1 = 0.0
    last_deviance = np.inf
    for step in range(_MOST_NEWTON_STEPS + 1):
        sw = swx = swxx = sz = szx = deviance = 0.0
        for i in range(len(x)):
            counted = 0.0 if without_zeros & (x[i] == 0) else 1.0
            sign = 2 * y[i] - 1
            log_odds = a0 + a1 * x[i] if step else sign * math.log(3)
            odds_against = exp(-sign * log_odds)
            p_observed = 1 / (1 + odds_against)
            miss = counted * odds_against * p_observed
            w = miss * p_observed
            z = w * log_odds + sign * miss
            sw += w
            swx += w * x[i]
            swxx += w * x[i] * x[i]
            sz += z
            szx += z * x[i]
            deviance -= 2 * counted * log(p_observed)
        settled = abs(deviance - last_deviance) < _DEVIANCE_TOLERANCE * (deviance + 0.1)
        determinant = sw * swxx - swx * swx
        if settled or step == _MOST_NEWTON_STEPS or (with_slope and determinant <= 0):
            break
        a1 = (sw * szx - swx * sz) / determinant if with_slope else 0.0
        a0, last_deviance = (sz - a1 * swx) / sw, deviance
    return a0, a1
