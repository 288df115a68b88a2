"""One mixture, unpacked for kernels."""

from typing import NamedTuple

import numpy as np

from bmacop.arrays import Floats
from bmacop.bma.special import gamma_cdf, normal_cdf
from bmacop.compiled import compiled

# As a share of the mean. The density of a narrower component would be lost in rounding.
_LEAST_NORMAL_SD = 1e-9
_LEAST_GAMMA_SD = 1e-5


class Components(NamedTuple):
    """A mass at zero and a continuous part. The masses sum to 1, or `dry` is NaN: no forecast."""

    root: int  # Y^(1/root) is gamma distributed; 0 if Y is normal
    dry: float
    mass: Floats  # (components,)
    mean: Floats
    sd: Floats


@compiled
def unpack(root: int, parameters: Floats) -> Components:
    """From the rows weights, mean, sd and p_dry (4, K), keep the members that have weight."""
    members = parameters.shape[1]
    mass, mean, sd = np.empty(members), np.empty(members), np.empty(members)
    total = dry = 0.0
    size = 0
    for k in range(members):
        weight = parameters[0, k]
        if not weight > 0:
            continue
        p_dry = parameters[3, k] if root == 3 else 0.0
        total += weight
        dry += weight * p_dry
        if p_dry == 1:
            continue
        mass[size], mean[size], sd[size] = weight * (1 - p_dry), parameters[1, k], parameters[2, k]
        possible = mean[size] > 0 or root == 0
        if not (possible and sd[size] > 0 and sd[size] + abs(mean[size]) < np.inf):
            dry = np.nan
        sd[size] = max(sd[size], abs(mean[size]) * (_LEAST_GAMMA_SD if root else _LEAST_NORMAL_SD))
        size += 1
    for k in range(size):
        mass[k] /= total
    return Components(root, dry / total, mass[:size], mean[:size], sd[:size])


@compiled
def exact_cdf(components: Components, y: float) -> float:
    root, dry, mass, mean, sd = components
    if root > 0 and y < 0:
        return 0.0
    total = dry
    y = y ** (1 / 3) if root == 3 else y
    for k in range(len(mass)):
        if root == 0:
            total += mass[k] * normal_cdf((y - mean[k]) / sd[k])
        else:
            total += mass[k] * gamma_cdf((mean[k] / sd[k]) ** 2, y / mean[k])
    return min(total, 1.0)
