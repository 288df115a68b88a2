"""Dealing a margin's quantiles out to the samples, by the ranks of their random scores."""

import heapq

import numpy as np

from bmacop.arrays import Floats, Ints
from bmacop.compiled import compiled

# Scores are ranked on a scale with a step for each sample, and at least this many. Those within one
# step, under 0.004 standard deviations, keep the order of their samples.
_FEWEST_STEPS = 2048


@compiled
def replace_by_rank(
    start: int, stop: int, scores: Floats, variable: int, floor: int, quantiles: Floats
) -> None:
    """Replace a variable's scores (S, L, V, N) by the quantiles (L * S, N) of the same rank.

    `floor` is another variable, already replaced, that no sample may be below; or -1.
    """
    stations, _, _, samples = scores.shape
    ranks, counts = np.empty(samples, np.uint32), np.empty(max(samples, _FEWEST_STEPS), np.uint32)
    for row in range(start, stop):
        lead, station = divmod(row, stations)
        values, ascending = scores[station, lead, variable], quantiles[row]
        _rank(values, ranks, counts)
        for sample in range(samples):
            values[sample] = ascending[ranks[sample]]
        if floor >= 0:
            _keep_above(values, scores[station, lead, floor], ascending, ranks)


@compiled
def _rank(scores: Floats, ranks: Ints, counts: Ints) -> None:
    """A counting sort. `ranks` holds each score's step at first."""
    lowest, highest = _extremes(scores)
    last = np.uint32(len(counts) - 1)
    stretch = last / max(float(highest - lowest), 1e-30)
    for sample in range(len(scores)):
        step = np.uint32(np.int32((scores[sample] - lowest) * stretch))
        ranks[sample] = min(step, last)  # even NaN stays inside `counts`
    counts.fill(0)
    for sample in range(len(scores)):
        counts[ranks[sample]] += 1
    below = 0
    for i in range(len(counts)):
        counts[i], below = below, below + counts[i]
    for sample in range(len(scores)):
        own = ranks[sample]
        ranks[sample] = counts[own]
        counts[own] += 1


@compiled
def _extremes(values: Floats) -> tuple[np.float32, np.float32]:
    """Compared as integers of the same order, which unlike floats can use vector instructions."""
    words = values.view(np.int32)
    lowest, highest = np.int32(2**31 - 1), np.int32(-(2**31))
    for i in range(len(words)):
        word = np.int32(words[i] ^ (words[i] >> 31 & 0x7FFFFFFF))
        lowest, highest = min(lowest, word), max(highest, word)
    first = np.int32(lowest ^ (lowest >> 31 & 0x7FFFFFFF)).view(np.float32)
    last = np.int32(highest ^ (highest >> 31 & 0x7FFFFFFF)).view(np.float32)
    return first, last


@compiled
def _keep_above(values: Floats, floors: Floats, ascending: Floats, ranks: Ints) -> None:
    """Exchange values between samples until none is below its floor. The margin stays exact.

    Sample i has the value `ascending[ranks[i]]`. From the highest floor down, a sample that is
    too low exchanges with one whose floor is lower. If the two margins do not cross, there always
    is one. It aims as far above its floor as it was below, so that no samples pile up on it.
    """
    size = len(values)
    too_low = [(-floors[i], ranks[i]) for i in range(size) if values[i] < floors[i]]
    if not too_low:
        return
    heapq.heapify(too_low)
    holders = np.empty(size, np.int32)
    for sample in range(size):
        holders[ranks[sample]] = sample
    following = np.arange(1, size + 1)  # the next rank that may still be exchanged
    while too_low:
        _, own = heapq.heappop(too_low)
        sample = holders[own]
        floor = floors[sample]
        for wanted in (floor + (floor - ascending[own]), floor):
            rank = first = np.searchsorted(ascending, wanted)
            while rank < size and floors[holders[rank]] >= floor:
                rank = following[rank]
            while first < rank:  # floors only fall, so those passed over stay out of reach
                following[first], first = rank, following[first]
            if rank < size:
                other = holders[rank]
                holders[own], holders[rank] = other, sample
                values[sample], values[other] = ascending[rank], ascending[own]
                if values[other] < floors[other]:
                    heapq.heappush(too_low, (-floors[other], own))
                break
