"""Running quartiles: what is usual, in a way that a few days of nonsense do not change."""

import numpy as np

from bmacop.arrays import Floats
from bmacop.compiled import compiled, in_threads

SD_PER_INTERQUARTILE_RANGE = 0.7413  # of a normal distribution


def trailing_quartiles(values: Floats, days: int, fewest: int) -> Floats:
    """The three quartiles (3, S, T) of the `days` before each day of `values` (S, T).

    They are NaN where fewer than `fewest` of those days have a value.
    """
    quartiles = np.full((3, *values.shape), np.nan, np.float32)
    values = np.ascontiguousarray(values, np.float32)
    in_threads(_slide, len(values), values, days, fewest, quartiles)
    return quartiles


@compiled
def _slide(start: int, stop: int, values: Floats, days: int, fewest: int, out: Floats) -> None:
    ordered = np.empty(days + 1, np.float32)
    for s in range(start, stop):
        size = 0
        for t in range(values.shape[1]):
            if size >= fewest:
                out[0, s, t], out[2, s, t] = ordered[size // 4], ordered[size - 1 - size // 4]
                out[1, s, t] = (ordered[(size - 1) // 2] + ordered[size // 2]) / 2
            if t >= days and not np.isnan(values[s, t - days]):
                size -= 1
                for slot in range(size):
                    if ordered[slot] >= values[s, t - days]:
                        ordered[slot] = ordered[slot + 1]
            if not np.isnan(values[s, t]):
                slot = size
                while slot > 0 and ordered[slot - 1] > values[s, t]:
                    ordered[slot] = ordered[slot - 1]
                    slot -= 1
                ordered[slot] = values[s, t]
                size += 1
