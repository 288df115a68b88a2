"""The mixture likelihood of one window, and one step of EM toward its maximum.

The parameters are one vector: K weights, then c0 and c1 of the spread c0 + c1 x. The spread is
the variance, except that for wind it is the standard deviation.

All three kernels have a log density of the form h(a) - a d, where the deviance d depends only on
the observation and the mean, and the precision a only on the mean and the spread:

    normal   a = 1 / variance        d = (y - mean)^2 / 2
    gamma    a = mean^2 / variance   d = y / mean - 1 - ln(y / mean)
"""

import math
from typing import NamedTuple

import numpy as np

from bmacop.arrays import Floats, Ints
from bmacop.bma.special import ROOT_2PI, exp, gamma_cdf, gamma_density, gamma_deviance, log
from bmacop.compiled import compiled, compiled_inline, compiled_simd

NORMAL, WIND, PRECIPITATION = range(3)

LEAST_SD = 1e-3  # without a floor, one observation that equals a mean makes the maximum infinite


class FlatWindow(NamedTuple):
    """A window, flattened to cases by members. Exact observations come before dry days or calms."""

    kind: int
    calm_below: float
    groups: Ints  # (K,) each group is named by one of its members; -1 takes no part
    exact: int  # how many of the values below belong to exact observations
    x: Floats
    mean: Floats
    deviance: Floats
    factor: Floats  # of the density, whatever the spread is; 0 for a missing member
    # What a step computes for each value:
    density: Floats
    information: Floats  # about ln a
    score: Floats  # the derivative of the log density by ln a


@compiled
def arrange(
    kind: int, calm_below: float, groups: Ints, x: Floats, y: Floats, mean: Floats, p_dry: Floats
) -> FlatWindow:
    """From forecasts, means and probabilities of a dry day (W, K), and observations (W,)."""
    forecast, centre = np.zeros(x.size), np.zeros(x.size)
    deviance, factor = np.zeros(x.size), np.zeros(x.size)
    size = exact = 0
    for censored in (False, True):
        exact = size
        for case in range(len(y)):
            if math.isnan(y[case]) or censored != (kind != NORMAL and y[case] == 0):
                continue
            for k in range(len(groups)):
                i, size = size, size + 1
                if math.isnan(x[case, k]):
                    centre[i] = 1.0  # any mean that keeps the density finite
                elif kind == NORMAL:
                    deviance[i], factor[i] = (y[case] - mean[case, k]) ** 2 / 2, 1.0
                elif censored:
                    forecast[i], centre[i] = x[case, k], mean[case, k]
                    factor[i] = p_dry[case, k] if kind == PRECIPITATION else 1.0
                else:
                    forecast[i], centre[i] = x[case, k], mean[case, k]
                    deviance[i] = gamma_deviance(y[case] / mean[case, k])
                    factor[i] = (1 - p_dry[case, k]) / y[case]
    density, information, score = np.zeros(size), np.zeros(size), np.zeros(size)
    return FlatWindow(
        kind, calm_below, groups, exact, forecast[:size], centre, deviance, factor,
        density, information, score,
    )  # fmt: skip


@compiled_inline
def least_spread(kind: int) -> float:
    return LEAST_SD if kind == WIND else LEAST_SD**2


@compiled
def em_step(cases: FlatWindow, parameters: Floats, improved: Floats) -> float:
    """Return the log-likelihood of `parameters`, and write better ones into `improved`."""
    c0, c1 = parameters[-2], parameters[-1]
    _exact_densities(cases, c0, c1)
    _censored_densities(cases, c0, c1)
    loglik = _share_out(cases, parameters, improved)
    _equalise(cases.groups, improved)
    improved[-2], improved[-1] = _spread(cases, c0, c1)
    return loglik


@compiled_simd
def _exact_densities(cases: FlatWindow, c0: float, c1: float) -> None:
    kind, _, _, exact, x, mean, deviance, factor, density, information, score = cases
    if kind == NORMAL:
        a, peak = 1 / c0, 1 / (ROOT_2PI * math.sqrt(c0))
        for i in range(exact):
            density[i] = factor[i] * peak * exp(-a * deviance[i])
            information[i], score[i] = 0.5, 0.5 - a * deviance[i]
        return
    for i in range(exact):
        spread = c0 + c1 * x[i]
        a = mean[i] * mean[i] / (spread * spread if kind == WIND else spread)
        height, expected = gamma_density(a, deviance[i])
        density[i] = factor[i] * height
        # `expected` is close to the information, which only sets the length of the step.
        information[i], score[i] = expected, expected - a * deviance[i]


@compiled
def _censored_densities(cases: FlatWindow, c0: float, c1: float) -> None:
    """A dry day counts with its probability, and a calm with that of a speed below start-up."""
    for i in range(cases.exact, len(cases.x)):
        cases.density[i] = cases.factor[i]
        if cases.kind == WIND and cases.factor[i] > 0:
            a = (cases.mean[i] / (c0 + c1 * cases.x[i])) ** 2
            ratio = cases.calm_below / cases.mean[i]
            cases.density[i] = gamma_cdf(a, ratio)
            cases.score[i] = log(gamma_cdf(a * math.exp(1e-6), ratio) / cases.density[i]) / 1e-6
            cases.information[i] = 0.5


@compiled_simd
def _share_out(cases: FlatWindow, weights: Floats, shares: Floats) -> float:
    """The E step: turn the densities into each member's share of each case, and sum the shares."""
    members = len(cases.groups)
    for k in range(members):
        shares[k] = 0.0
    loglik = 0.0
    for first in range(0, len(cases.x), members):
        density = cases.density[first : first + members]
        total = 1e-300
        for k in range(members):
            total += weights[k] * density[k]
        for k in range(members):
            density[k] *= weights[k] / total
            shares[k] += density[k]
        loglik += log(total)
    return loglik


@compiled
def _equalise(groups: Ints, shares: Floats) -> None:
    """The M step for the weights: each group divides its share equally among its members."""
    sums = np.zeros((2, len(groups)))
    total = 0.0
    for k in range(len(groups)):
        if groups[k] >= 0:
            sums[0, groups[k]] += shares[k]
            sums[1, groups[k]] += 1
            total += shares[k]
    for k in range(len(groups)):
        if groups[k] >= 0:
            shares[k] = sums[0, groups[k]] / (sums[1, groups[k]] * total)


@compiled_simd
def _spread(cases: FlatWindow, c0: float, c1: float) -> tuple[float, float]:
    """The M step for the spread, by Fisher scoring: weighted least squares with c0, c1 >= 0.

    For the normal kernel this is the usual weighted mean of the squared errors.
    """
    kind, _, _, _, x, _, _, _, share, information, score = cases
    power = 2.0 if kind == WIND else 1.0
    sw = swx = swxx = sz = szx = 0.0
    for i in range(len(x)):
        inverse = 1 / (c0 + c1 * x[i])
        w = share[i] * information[i] * inverse * inverse
        z = share[i] * (information[i] - score[i] / power) * inverse
        sw += w
        swx += w * x[i]
        swxx += w * x[i] * x[i]
        sz += z
        szx += z * x[i]
    if not sw > 0:
        return c0, c1
    least = least_spread(kind)
    determinant = sw * swxx - swx * swx
    slope = (sw * szx - swx * sz) / determinant if determinant > 1e-12 * sw * swxx else 0.0
    intercept = (sz - max(slope, 0.0) * swx) / sw
    if intercept >= least or slope <= 0:
        return max(intercept, least), max(slope, 0.0)
    return least, max((szx - least * swx) / swxx, 0.0)
