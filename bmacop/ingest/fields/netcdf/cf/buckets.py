"""Tell from the amounts themselves when a model empties its rain bucket.

cfgrib and wgrib2 keep only the end of each window. But within a bucket an amount never falls, and
stays put where the rain has stopped; after emptying, it falls in many places. Each pair of steps
thus rules out some bucket lengths, and an answer is given only if the rest agree.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from bmacop.arrays import Floats
from bmacop.ingest.fields.schedule import window_start
from bmacop.ingest.fields.totals import has_fallen

# "grew": nothing fell, but neither did anything stay put, so it may be just heavier rain.
Change: TypeAlias = Literal["emptied", "kept", "grew", "unclear"]

_BUCKET_HOURS = (1, 2, 3, 4, 6, 12, 24, math.inf)
_WET_MM = 1.0
_PACKING_ERROR_MM = 0.15
_FEWEST_WET_POINTS = 50
# ECMWF's totals dip by up to 0.04 mm after regridding, however finely they are packed.
_NOISE_MM = 0.05, 0.3


def changes(amounts: Iterable[Floats]) -> list[Change]:
    """What happened between successive grids of amounts in mm."""
    return [_change(before, after) for before, after in pairwise(amounts)]


def is_running_total(amounts: Iterable[Floats]) -> bool | None:
    """False if successive grids fall, True if they hold rain and do not, None if they are dry."""
    peak, noise = np.array(0.0), 0.0
    for amount in amounts:
        noise = max(noise, _resolution(amount))
        if has_fallen(peak, amount, noise).sum() > 0.02 * (peak > noise).sum():
            return False
        peak = np.fmax(peak, amount)
    return True if (peak >= _WET_MM).any() else None


def _resolution(amount: Floats) -> float:
    """About the step to which the amounts were rounded."""
    sample = np.unique(amount.ravel()[:: 1 + amount.size // 10_000])
    steps = np.diff(sample[np.isfinite(sample)])
    return float(np.clip(1.01 * steps.min() if steps.size > 1 else 0, *_NOISE_MM))


def bucket_hours(hours: Floats, seen: Sequence[Change]) -> float | None:
    """The length of the buckets that end at or after `hours`. Infinite for a running total."""
    possible = [length for length in _BUCKET_HOURS if _explains(length, hours, seen)]
    if not possible or any(
        (window_start(hours, length) != window_start(hours, possible[-1])).any()
        for length in possible
    ):
        return None
    length = possible[-1]
    # Where output thins out to less than one a bucket, the buckets may have grown too.
    if (np.diff(hours) > length).any():
        return None
    # wgrib2 writes windows of different lengths into one variable, and the longer only grow.
    cautious: list[Change] = ["kept" if change == "grew" else change for change in seen]
    return length if _explains(length, hours, cautious) else None


def _explains(length: float, hours: Floats, seen: Sequence[Change]) -> bool:
    starts = pairwise(window_start(hours, length))
    return all(
        change != ("emptied" if first == second else "kept")
        for (first, second), change in zip(starts, seen, strict=True)
    )


def _change(before: Floats, after: Floats) -> Change:
    wet = (before >= _WET_MM) & np.isfinite(before) & np.isfinite(after)
    if not wet.any():
        return "unclear"
    gain = after[wet] - before[wet]
    if np.mean(gain < -before[wet] / 2) > 0.02:
        return "emptied"
    if wet.sum() < _FEWEST_WET_POINTS or np.mean(gain < -_PACKING_ERROR_MM) > 0.005:
        return "unclear"
    return "kept" if np.mean(gain <= _PACKING_ERROR_MM) > 0.05 else "grew"
