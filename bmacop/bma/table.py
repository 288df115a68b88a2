"""A mixture's CDF as a table, from which quantiles and the CRPS are read.

The density costs one exponential a component, far less than the CDF, so the table integrates the
density. It works along t = y^(1/root) for normal components and along its logarithm for gamma ones,
where each has one smooth peak of known width and reach. A step is a fixed share of the narrowest
width there, so no component is missed, however narrow or distant. About 100 nodes give F to 1e-6.
"""

import math
from typing import NamedTuple

import numpy as np

from bmacop.arrays import Floats
from bmacop.bma.components import Components, exact_cdf
from bmacop.bma.special import ROOT_2PI, exp, gamma_density, normal_cdf
from bmacop.compiled import compiled, compiled_inline, compiled_simd

_STEP = 0.16  # in widths of a component
_NEGLECTED_MASS = 1e-11  # in each tail of each component
_LEAST_AMOUNT = 1e-37  # float32 holds little less
_GROWTH_NEAR_ZERO, _NODES_NEAR_ZERO = 1.2, 200

# The rows of the array that describes the components' densities.
_START, _END, _STRIDE, _PEAK, _CENTRE, _SHAPE, _INVERSE_MEAN = range(7)


class CdfTable(NamedTuple):
    """Ascending values, and the CDF and density at each. F is 1 at the last."""

    value: Floats
    level: Floats
    density: Floats


@compiled
def tabulate(components: Components) -> CdfTable:
    root, is_gamma = components.root, components.is_gamma
    densities = _density_parameters(components)
    lowest = math.log(_LEAST_AMOUNT) / root if root else -np.inf
    lowest = lowest if is_gamma or not root else math.exp(lowest)
    t, capacity = np.inf, 2 + _NODES_NEAR_ZERO
    for k in range(densities.shape[1]):
        t = min(t, max(densities[_START, k], lowest))
        reach = densities[_END, k] - max(densities[_START, k], lowest)
        capacity += 3 + int(max(reach, 0.0) / densities[_STRIDE, k])
    t = t if t < np.inf else lowest

    value, level, density = np.empty(capacity), np.empty(capacity), np.empty(capacity)
    # A gamma component of very small shape has mass below the least amount.
    level[0] = exact_cdf(components, _LEAST_AMOUNT) if t == lowest else components.dry
    size, step, last_height, last_slope = 0, 0.0, 0.0, 0.0
    while t < np.inf and size < capacity:
        height, slope = _density(densities, is_gamma, t)
        if is_gamma:
            value[size] = math.exp(root * t)
            density[size] = height / (root * value[size])
        else:
            value[size], density[size] = (t * t, height / (2 * t)) if root == 2 else (t, height)
        if size:  # the trapezoid rule with its end correction
            gain = step * ((last_height + height) / 2 + step * (last_slope - slope) / 12)
            level[size] = level[size - 1] + max(gain, 0.0)
        following = _next_node(densities, t)
        if root == 2 and following < np.inf:  # F rises like a square root from 0
            following = min(following, max(_GROWTH_NEAR_ZERO * t, following / 1000))
        size, step, t, last_height, last_slope = size + 1, following - t, following, height, slope

    # Spread the little that the rule missed, so that F ends at 1.
    shortfall = (1 - level[0]) / max(level[size - 1] - level[0], 1e-300)
    for node in range(1, size):
        level[node] = min(level[0] + (level[node] - level[0]) * shortfall, 1.0)
    level[size - 1] = 1.0
    return CdfTable(value[:size], level[:size], density[:size])


@compiled_inline
def hermite(rise: float, first_slope: float, last_slope: float) -> tuple[float, float, float]:
    """The rising cubic s (a + s (b + s c)) on [0, 1] with this rise and nearly these slopes."""
    first, last = min(first_slope, 3 * rise), min(last_slope, 3 * rise)
    return first, 3 * rise - 2 * first - last, first + last - 2 * rise


@compiled
def _density_parameters(components: Components) -> Floats:
    """Each component's extent, step and density along t. Chernoff's bound gives the extent."""
    root, is_gamma, _, mass, mean, sd = components
    densities = np.zeros((7, len(mass)))
    for k in range(len(mass)):
        depth = math.log(max(mass[k] / _NEGLECTED_MASS, 2.0))
        if not is_gamma:
            # Truncation can leave only a tail, which falls the faster the farther out it starts.
            cut = max(-mean[k] / sd[k], 0.0) if root else 0.0
            centre, shape, width = mean[k], 1 / sd[k] ** 2, sd[k] / (1 + cut)
            left = right = sd[k] * math.sqrt(2 * depth + cut**2)
            peak = 1 / (ROOT_2PI * sd[k] * (normal_cdf(mean[k] / sd[k]) if root else 1.0))
        else:
            centre, shape = math.log(mean[k]), (mean[k] / sd[k]) ** 2
            width = 1 / math.sqrt(shape + 3)
            left = depth / shape + math.sqrt(2 * depth / shape)
            right = math.log1p(left)
            peak = gamma_density(shape, 0.0)[0]
            densities[_INVERSE_MEAN, k] = 1 / mean[k]
        densities[_START, k], densities[_END, k] = centre - left, centre + right
        densities[_STRIDE, k], densities[_PEAK, k] = _STEP * width, mass[k] * peak
        densities[_CENTRE, k], densities[_SHAPE, k] = centre, shape
    return densities


@compiled_simd
def _density(densities: Floats, is_gamma: bool, t: float) -> tuple[float, float]:
    """The density along t, and its derivative."""
    amount = math.exp(t) if is_gamma else 0.0
    height = slope = 0.0
    for k in range(densities.shape[1]):
        offset = t - densities[_CENTRE, k]
        excess = amount * densities[_INVERSE_MEAN, k] - 1
        deviance = excess - offset if is_gamma else offset * offset / 2
        part = densities[_PEAK, k] * exp(-densities[_SHAPE, k] * deviance)
        part = part if (densities[_START, k] < t) & (t < densities[_END, k]) else 0.0
        height += part
        slope -= part * densities[_SHAPE, k] * (excess if is_gamma else offset)
    return height, slope


@compiled_inline
def _next_node(densities: Floats, t: float) -> float:
    following = np.inf
    for k in range(densities.shape[1]):
        if t < densities[_END, k]:
            following = min(following, max(densities[_START, k], t + densities[_STRIDE, k]))
    return following
