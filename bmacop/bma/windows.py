"""Training windows: the most recent cases that were known when a run started."""

import numpy as np

from bmacop.bma.history import History, Windows
from bmacop.times import Time

__all__ = ["History", "Windows", "select_windows"]


def select_windows(history: History, init_time: Time, window: int) -> Windows:
    """Each station's latest `window` cases valid no later than `init_time`. Gaps are skipped."""
    stations = np.arange(len(history.observed))
    return history.windows(stations, np.full(len(stations), init_time), window, 10**5)
