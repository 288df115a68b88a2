"""Screens that set aside members and observations which cannot be right.

A day's verdict rests on that day and the `memory_days` before it, and on nothing else. So it is the
same in the daemon and in a backtest, and is never revised by what happens later.
"""

from dataclasses import dataclass, replace

import numpy as np

from bmacop.arrays import Bools, Ints
from bmacop.bma import History, Model
from bmacop.screen.findings import Suspect, memory_days

__all__ = ["Screened", "Suspect", "memory_days", "screen"]


@dataclass(frozen=True)
class Screened:
    history: History
    """With NaN for all that was set aside."""
    rejected: Bools  # (S, T) the observations that were set aside
    suspect: Ints  # (S, T) values of `Suspect`


def screen(model: Model, history: History) -> Screened:
    """The members of `history` are overwritten, since a network's are too large to copy."""
    # Imported late, so that reading an archive does not load Numba.
    from bmacop.screen.members import screen_members
    from bmacop.screen.observations import screen_observations

    ensemble_mean = screen_members(model, history.members)
    rejected, suspect = screen_observations(model, history.observed, ensemble_mean)
    observed = np.where(rejected, np.nan, history.observed)
    return Screened(replace(history, observed=observed), rejected, suspect)
