"""Where an observed vector ranks among an ensemble's.

Vectors have no natural order, so each of the m + 1 gets a pre-rank, and those are ranked.

- multivariate (Gneiting et al. 2008): how many vectors are at or below it in every component;
- average (Thorarinsdottir et al. 2016): the mean of its ranks in the components;
- band depth (the same): how many pairs of vectors enclose it, summed over the components.
"""

import numpy as np

from bmacop.arrays import Floats, Ints
from bmacop.compiled import compiled, in_threads
from bmacop.verify.margins import rank_position

RANKS = ("multivariate_rank", "average_rank", "band_depth_rank")


def rank_joint(
    observed: Floats, ensembles: Floats, sizes: Ints, uniform: Floats, floor: Floats
) -> dict[str, Floats]:
    """`RANKS`, each (B,) in (0, 1), of observations (B, V) in ensembles (B, V, K).

    Case b uses its first `sizes[b]` members, and gives NaN if there are none. Values below
    `floor` (V,) tie, as all winds do that are too light to turn the anemometer.
    """
    pooled = np.concatenate([observed[:, :, None], ensembles], axis=2, dtype=np.float64)
    pooled = np.maximum(pooled, floor[:, None])
    below, tied = np.zeros((2, len(RANKS), len(observed)))
    in_threads(_rank_rows, len(observed), np.ascontiguousarray(pooled), sizes, below, tied)
    positions = rank_position(below, tied, np.where(sizes > 0, sizes, np.nan), uniform)
    return dict(zip(RANKS, positions, strict=True))


@compiled
def _rank_rows(
    start: int, stop: int, pooled: Floats, sizes: Ints, below: Floats, tied: Floats
) -> None:
    for row in range(start, stop):
        count = sizes[row] + 1
        observation = _pre_ranks(pooled[row], count, 0)
        for member in range(1, count):
            pre_ranks = _pre_ranks(pooled[row], count, member)
            for kind in range(len(pre_ranks)):
                below[kind, row] += pre_ranks[kind] < observation[kind]
                tied[kind, row] += pre_ranks[kind] == observation[kind]


@compiled
def _pre_ranks(points: Floats, count: int, point: int) -> tuple[int, int, int]:
    """Of one among the first `count` points (V, K + 1), up to changes that keep the order."""
    dominated = 0
    for other in range(count):
        at_or_below = True
        for v in range(len(points)):
            at_or_below &= points[v, other] <= points[v, point]
        dominated += at_or_below

    average = depth = 0
    for v in range(len(points)):
        lower = higher = 0
        for other in range(count):
            lower += points[v, other] < points[v, point]
            higher += points[v, other] > points[v, point]
        average += lower - higher
        # A pair fails to enclose the point when both lie on one side of it.
        depth -= lower * (lower - 1) + higher * (higher - 1)
    return dominated, average, depth
