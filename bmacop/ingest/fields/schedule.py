"""A model's output times: stamps that are a little off, and windows that follow from the steps."""

import math
from collections.abc import Collection
from typing import Literal

import numpy as np

from bmacop.arrays import Floats

# The start of a window that began at the previous step, until all the steps are known.
PREVIOUS_STEP = -math.inf

_INTERVAL_MINUTES = (60, 30, 20, 15, 10, 5)
# One time step of WRF on an 80-km grid.
_LONGEST_DELAY_MINUTES = 8


def scheduled(hours: Collection[float]) -> dict[float, float]:
    """The output time that each time stamp stands for, both in hours.

    WRF writes at the first time step after output is due, so a step that is adaptive or does not
    divide the hour leaves stamps such as 03:00:41. Output that is really that frequent stays put.

    >>> scheduled([0, 3.01, 5.99])
    {0.0: 0.0, 3.01: 3.0, 5.99: 6.0}
    """
    stamps = np.unique(list(hours)).astype(float)
    minutes, due = 60 * stamps, stamps
    if not np.allclose(minutes, 5 * (minutes / 5).round(), rtol=0, atol=1e-4):
        for interval in _INTERVAL_MINUTES:
            nearest = interval * (minutes / interval).round()
            is_near = np.abs(minutes - nearest) <= min(interval / 5, _LONGEST_DELAY_MINUTES)
            # A few may be strays, such as the last output before a crash.
            if len(np.unique(nearest[is_near])) >= 0.8 * len(stamps):
                due = np.where(is_near, nearest / 60 + 0.0, stamps)
                break
    return dict(zip(stamps.tolist(), due.tolist(), strict=True))


def window_start(end_hours: Floats, window: Literal["run", "step"] | float) -> Floats:
    """For windows since the run's start, since the previous step, or in buckets of some hours."""
    if window == "step":
        return np.full(np.shape(end_hours), PREVIOUS_STEP)
    if window == "run" or math.isinf(window):
        return np.zeros_like(end_hours)
    return np.maximum(np.ceil(end_hours / window) - 1, 0) * window


def previous_steps(hours: Collection[float]) -> dict[float, float]:
    """The step before each, where that is certain.

    Output may thin out for good, but a wider gap that does not last may be a file that is missing.

    >>> previous_steps([3, 6, 12, 15, 21, 27])
    {3: 0, 6: 3, 15: 12, 21: 15, 27: 21}
    """
    steps = sorted(set(hours))
    gaps = np.diff(steps).round(6).tolist()
    before = {}
    if gaps and steps[0] >= gaps[0] == min(gaps):
        before[steps[0]] = steps[0] - gaps[0]
    for index, gap in enumerate(gaps):
        if gap == min(gaps[index:]) and (gap == min(gaps) or gaps.count(gap) > 1):
            before[steps[index + 1]] = steps[index]
    return before
