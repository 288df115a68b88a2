"""One mixture, unpacked for compiled code."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from bmacop.arrays import Floats
from bmacop.bma.special import ROOT_2PI, gamma_cdf, normal_cdf
from bmacop.compiled import compiled

Family: TypeAlias = tuple[int, bool]  # `root` and `is_gamma` of `Components`

# As a share of the mean. The density of a narrower component would be lost in rounding.
_LEAST_NORMAL_SD = 1e-9
_LEAST_GAMMA_SD = 1e-5


class Components(NamedTuple):
    """A mass at zero and a continuous part. The masses sum to 1, or `dry` is NaN: no forecast."""

    root: int  # the components describe Y^(1/root), which is positive; 0 if Y is normal
    is_gamma: bool  # or else normal, and with a root truncated at 0
    dry: float
    mass: Floats  # (components,)
    mean: Floats
    sd: Floats


@compiled
def unpack(family: Family, parameters: Floats) -> Components:
    """From the rows weights, mean, sd and p_dry (4, K), keep the members that have weight.

    Neighbours with the same kernel become one component.
    """
    root, is_gamma = family
    members = parameters.shape[1]
    mass, mean, sd = np.empty(members), np.empty(members), np.empty(members)
    total = dry = 0.0
    size = 0
    for k in range(members):
        weight = parameters[0, k]
        if not weight > 0:
            continue
        p_dry = parameters[3, k] if root > 1 else 0.0
        total += weight
        dry += weight * p_dry
        if p_dry == 1:
            continue
        mass[size], mean[size], sd[size] = weight * (1 - p_dry), parameters[1, k], parameters[2, k]
        possible = mean[size] > 0 or not is_gamma
        if not (possible and sd[size] > 0 and sd[size] + abs(mean[size]) < np.inf):
            dry = np.nan
        least = _LEAST_GAMMA_SD if is_gamma else _LEAST_NORMAL_SD
        sd[size] = max(sd[size], abs(mean[size]) * least)
        if size and mean[size] == mean[size - 1] and sd[size] == sd[size - 1]:
            mass[size - 1] += mass[size]
        else:
            size += 1
    for k in range(size):
        mass[k] /= total
    return Components(root, is_gamma, dry / total, mass[:size], mean[:size], sd[:size])


@compiled
def exact_cdf(components: Components, y: float) -> float:
    root, is_gamma, dry, mass, mean, sd = components
    if root > 0 and y < 0:
        return 0.0
    total = dry
    y = y ** (1 / root) if root > 1 else y
    for k in range(len(mass)):
        if is_gamma:
            total += mass[k] * gamma_cdf((mean[k] / sd[k]) ** 2, y / mean[k])
        elif root:
            total += mass[k] * (1 - normal_cdf((mean[k] - y) / sd[k]) / normal_cdf(mean[k] / sd[k]))
        else:
            total += mass[k] * normal_cdf((y - mean[k]) / sd[k])
    return min(total, 1.0)


@compiled
def exact_mean(components: Components) -> float:
    """Each component's moment of order `root`."""
    root, is_gamma, dry, mass, mean, sd = components
    total = 0 * dry
    for k in range(len(mass)):
        moment = mean[k]
        if is_gamma:
            for order in range(1, root):
                moment *= mean[k] + order * sd[k] ** 2 / mean[k]
        elif root:
            z = mean[k] / sd[k]
            moment += sd[k] * math.exp(-z * z / 2) / (ROOT_2PI * normal_cdf(z))
            moment = mean[k] * moment + sd[k] ** 2 if root == 2 else moment
        total += mass[k] * moment
    return total
