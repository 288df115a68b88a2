"""From a predicted mean and spread to a BMA mixture: one kernel a member, and two for the tails."""

from typing import NamedTuple

import numpy as np

from bmacop.arrays import Floats
from bmacop.bma.mixture import Mixture
from bmacop.bma.model import Model
from bmacop.variables import Kernel


class _Shape(NamedTuple):
    """Distances are in predicted standard deviations, and pairs describe the two tail kernels."""

    members_sd: float  # of the members' kernels together
    weight: tuple[float, float]
    position: tuple[float, float]
    sd: tuple[float, float]


# Errors have heavier tails than a normal distribution, so the tail kernels are wide. For the cube
# root of precipitation even one gamma kernel reaches too far, so there they are narrow shoulders.
_SHAPES = {
    Kernel.NORMAL: _Shape(0.86, (0.16, 0.015), (0.0, 0.0), (1.35, 2.5)),
    Kernel.GAMMA: _Shape(0.81, (0.2, 0.02), (0.25, 0.6), (1.38, 2.2)),
    Kernel.PRECIPITATION: _Shape(0.72, (0.12, 0.12), (-1.25, 1.5), (0.5, 0.66)),
}
# How far the tail kernels move for each unit of asymmetry, and at most.
_LEAN, _MOST_LEAN = 6.0, 1.5
# The members' distances from their mean are scaled to make up at most this share of their kernels'
# variance, by no more than this factor. None counts as more than so many standard deviations.
_VARIANCE_BETWEEN, _MOST_STRETCH, _FARTHEST_MEMBER = 0.25, 4.0, 2.2
# A gamma kernel keeps this share of the mean.
_LEAST_RELATIVE_MEAN = 0.4


def dress(
    model: Model, members: Floats, weights: Floats, mean: Floats, sd: Floats, asymmetry: Floats,
    p_dry: Floats,
) -> Mixture:  # fmt: skip
    """The mixtures (B, K + 2) for members and their weights (B, K), and predictions (B,)."""
    kernel = model.variable.kernel
    shape, present = _SHAPES[kernel], np.isfinite(members)
    weights = np.where(present, weights, 0).astype(np.float64)
    mean, sd, asymmetry = mean[:, None], sd[:, None], asymmetry[:, None]

    # Leaning changes neither the mean nor the variance.
    tail, lean = sum(shape.weight), np.clip(_LEAN * asymmetry, -_MOST_LEAN, _MOST_LEAN)
    sd = sd / np.sqrt(1 + tail * (1 - tail) * lean**2)

    def average(values: Floats) -> Floats:
        return np.einsum("bk,bk->b", weights, values)[:, None]

    deviation = np.where(present, members, 0)
    deviation = deviation - average(deviation) / average(np.ones_like(weights))
    farthest = _FARTHEST_MEMBER * np.sqrt(average(deviation**2))
    deviation = np.clip(deviation, -farthest, farthest)
    deviation -= average(deviation)
    spread, together = np.sqrt(average(deviation**2)), shape.members_sd * sd
    # Few members, or one with most of the weight, cannot carry as much without making it lumpy.
    share = _VARIANCE_BETWEEN * np.maximum(1 - average(weights), 0)
    stretch = np.fmin(np.sqrt(share) * together / spread, _MOST_STRETCH)
    if kernel != Kernel.NORMAL:
        stretch = np.fmin(stretch, (1 - _LEAST_RELATIVE_MEAN) * mean / farthest)

    size = members.shape[1]
    means, sds = np.empty((2, len(members), size + 2))
    means[:, :size], means[:, size:] = stretch * deviation, sd * (shape.position + lean)
    means += mean - tail * lean * sd
    if kernel != Kernel.NORMAL:
        means = np.maximum(means, _LEAST_RELATIVE_MEAN * mean)
    sds[:, :size], sds[:, size:] = np.sqrt(together**2 - (stretch * spread) ** 2), sd * shape.sd
    tails = present.any(axis=1, keepdims=True) * np.array(shape.weight)
    weights = np.hstack([weights * (1 - tail), tails])
    means, sds, p_dry = (np.where(weights > 0, x, np.nan) for x in (means, sds, p_dry[:, None]))
    return Mixture(kernel, weights, means, sds, p_dry, model.calm_below).narrowed()
