"""The second stage: weights and spread by maximum likelihood.

Plain EM takes hundreds of steps, most of them in nearly the same direction. Here every two steps
are extrapolated, and the leap is kept only if the likelihood rises: SQUAREM, of Varadhan and
Roland (2008).
"""

import math

import numpy as np

from bmacop.arrays import Bools, Floats, Ints
from bmacop.bma.paper.likelihood import FlatWindow, arrange, em_step, least_spread
from bmacop.compiled import compiled, compiled_inline

MOST_STEPS = 20_000

_TOLERANCE = 1e-7  # the gain in log-likelihood from one plain step
_DEEPEST_CUT = 0.1  # a leap cannot remove a member that later steps may want back


@compiled
def maximise(
    kind: int,
    calm_below: float,
    groups: Ints,  # (B, K) as in `FlatWindow`
    x: Floats,  # (B, W, K)
    y: Floats,  # (B, W)
    mean: Floats,  # (B, W, K)
    p_dry: Floats,  # (B, W, K)
    most_steps: int,
    parameters: Floats,  # (B, K + 2) the start, and then the result
    loglik: Floats,  # (B,)
    converged: Bools,  # (B,)
) -> None:
    for row in range(len(x)):
        cases = arrange(kind, calm_below, groups[row], x[row], y[row], mean[row], p_dry[row])
        loglik[row], converged[row] = _climb(cases, parameters[row], most_steps)


@compiled
def _climb(cases: FlatWindow, best: Floats, most_steps: int) -> tuple[float, bool]:
    size = len(best)
    once, twice, leap, landed = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    loglik = em_step(cases, best, once)
    longest, steps = 1.0, 0
    while steps < most_steps:
        gain = em_step(cases, once, twice) - loglik
        steps += 1
        if abs(gain) < _TOLERANCE:
            return loglik, True
        if not gain > 0:  # scoring the spread, unlike a full M step, can overshoot
            for j in range(size):
                once[j] = (best[j] + once[j]) / 2
            continue

        length = _extrapolate(best, once, twice, longest, least_spread(cases.kind), leap)
        em_step(cases, leap, landed)
        reached = em_step(cases, landed, leap)
        steps += 2
        if reached >= loglik + gain:
            loglik, longest = reached, max(longest, 2 * length)
            _copy(landed, best)
            _copy(leap, once)
        else:
            loglik, longest = loglik + gain, max(length / 4, 1.0)
            _copy(once, best)
            _copy(twice, once)
    return loglik, False


@compiled
def _extrapolate(
    origin: Floats, once: Floats, twice: Floats, longest: float, least: float, leap: Floats
) -> float:
    """Write where steps that shrink as these two did would end, and return the leap's length."""
    members = len(origin) - 2
    speed = bend = 0.0
    for j in range(members + 2):
        speed += (once[j] - origin[j]) ** 2
        bend += (twice[j] - 2 * once[j] + origin[j]) ** 2
    length = min(max(math.sqrt(speed / (bend + 1e-300)), 1.0), longest)
    total = 0.0
    for j in range(members + 2):
        step, change = once[j] - origin[j], twice[j] - 2 * once[j] + origin[j]
        leap[j] = max(origin[j] + 2 * length * step + length**2 * change, _DEEPEST_CUT * twice[j])
        total += leap[j] if j < members else 0.0
    for k in range(members):
        leap[k] /= total
    leap[members] = max(leap[members], least)
    return length


@compiled_inline
def _copy(source: Floats, target: Floats) -> None:
    for j in range(len(source)):
        target[j] = source[j]
