"""Past forecasts and observations of one variable, at one lead time and hour of the day."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bmacop.arrays import Floats, Ints, Times
from bmacop.times import DAY, Time


@dataclass(frozen=True)
class Windows:
    """Cases in order of time, the newest last. A window that is not full starts with NaN."""

    members: Floats  # (B, W, K)
    observed: Floats  # (B, W)

    def take(self, rows: slice | Ints) -> Self:
        return type(self)(self.members[rows], self.observed[rows])


@dataclass(frozen=True)
class History:
    """A day without a run or an observation is there too, as NaN."""

    valid_time: Times  # (T,) consecutive days
    members: Floats  # (S, T, K) float32
    observed: Floats  # (S, T) float32

    def between(self, start: Time, end: Time) -> Self:
        """The days after `start`, up to and including `end`."""
        days = slice(*np.searchsorted(self.valid_time, np.array([start, end]), side="right"))
        return type(self)(self.valid_time[days], self.members[:, days], self.observed[:, days])

    def known_at(self, time: Time) -> Self:
        """Without the observations that are valid later."""
        return replace(self, observed=np.where(self.valid_time <= time, self.observed, np.nan))

    def windows(self, stations: Ints, init_times: Times, size: int, history_days: int) -> Windows:
        """The latest `size` cases of each station (B,) in the days up to a run's start (B,)."""
        shape = (len(stations), size)
        members = np.full((*shape, self.members.shape[2]), np.nan)
        observed = np.full(shape, np.nan)

        # Cases are numbered station by station, so a window is a range of that numbering.
        days = len(self.valid_time)
        first, end = (
            np.searchsorted(self._cases, stations * days + self.valid_time.searchsorted(t, "right"))
            for t in (init_times - history_days * DAY, init_times)
        )
        wanted = end[:, None] + np.arange(-size, 0)  # (B, W)
        row, slot = np.nonzero(wanted >= first[:, None])
        station, day = np.divmod(self._cases[wanted[row, slot]], max(days, 1))

        members[row, slot] = self.members[station, day]
        observed[row, slot] = self.observed[station, day]
        return Windows(members, observed)

    @cached_property
    def _cases(self) -> Ints:
        """Where, in the flattened (S, T), there is both an observation and a member."""
        return np.flatnonzero(~np.isnan(self.observed) & ~np.isnan(self.members).all(axis=2))
