"""One variable at one lead and hour of the day, as a method may see it."""

from dataclasses import replace

import numpy as np

from bmacop.arrays import Bools, Floats, Ints, Times
from bmacop.bma import History, Margins, Model, Status, method_named
from bmacop.config.statistics import excluded
from bmacop.forecaster.cases import Cases
from bmacop.forecaster.options import Options
from bmacop.screen import Screened, memory_days, screen
from bmacop.screen.findings import TOLERANCES
from bmacop.times import DAY, HOUR, Time

# A station's bias is no longer known after this many days without a usable observation, or once
# this many in a row have been set aside.
RECENT_DAYS = 30
_REJECTED_IN_A_ROW = 7
# A rolling method extrapolates blindly once the ensemble mean is this far outside its range in
# those days, as a part of what the screens allow an observation.
_BEYOND_RANGE = 2 / 3


class Series:
    """The cases from which `valid_times` are forecast, less what is excluded or screened out."""

    def __init__(self, cases: Cases, options: Options, model: Model, valid_times: Times) -> None:
        self._cases, self._options, self._model = cases, options, model
        self._valid_times = valid_times
        self._loaded: tuple[Time, Screened] | None = None

    def read(self, start: Time, end: Time) -> History:
        """Methods know a censored observation as a calm, which is 0."""
        history = self._since(start).history.between(start, end)
        if (bound := self._model.variable.censored_below) is None:
            return history
        return replace(history, observed=history.observed * (history.observed > np.float32(bound)))

    def assess(self, margins: Margins) -> Margins:
        """Add what was set aside, and take `ok` away where it rests on too little."""
        valid_times = self._valid_times
        init_times = valid_times - self._model.lead_hours * HOUR
        screened = self._since(init_times[0] - RECENT_DAYS * DAY)
        days = screened.history.valid_time
        first, end = (days.searchsorted(init_times - n * DAY, "right") for n in (RECENT_DAYS, 0))

        def running_count(flags: Bools) -> Ints:
            return np.pad(flags.cumsum(axis=1), [(0, 0), (1, 0)])

        usable = np.isfinite(screened.history.observed)
        accepted, rejected = running_count(usable), running_count(screened.rejected)
        at_last_usable = np.maximum.accumulate(np.pad(usable, [(0, 0), (1, 0)]) * rejected, axis=1)
        stale = accepted[:, end] == accepted[:, first]
        since = np.maximum(at_last_usable[:, end], rejected[:, first])
        stale |= rejected[:, end] - since >= _REJECTED_IN_A_ROW

        targets = days.searchsorted(valid_times)
        used = np.isfinite(screened.history.members[:, targets])
        status = margins.status.copy()
        if method_named(self._model.method).train is None:
            beyond = self._is_beyond_range(screened.history.members, targets)
            status[(status == Status.OK) & beyond.T.ravel()] = Status.BEYOND_EXPERIENCE
        status[(status == Status.OK) & stale.T.ravel()] = Status.STALE_OBSERVATIONS
        status[(status == Status.OK) & ~self._has_quorum(used).T.ravel()] = Status.FEW_MEMBERS
        findings = {
            "observed": screened.history.observed[:, targets].T.ravel(),
            "members_used": used.swapaxes(0, 1).reshape(len(status), -1),
            "observations_set_aside": (rejected[:, end] - rejected[:, first]).T.ravel(),
            "suspect": np.pad(screened.suspect, [(0, 0), (1, 0)])[:, end].T.ravel(),
        }
        return replace(margins, status=status, findings=findings)

    def _is_beyond_range(self, members: Floats, targets: Ints) -> Bools:
        count = np.isfinite(members).sum(axis=2)
        means = np.nansum(members, axis=2) / np.where(count > 0, count, np.nan)
        padded = np.pad(means, [(0, 0), (RECENT_DAYS, 0)], constant_values=np.nan)
        before, mean = padded[:, targets[:, None] + np.arange(RECENT_DAYS)], means[:, targets]
        below, above = _BEYOND_RANGE * np.array(TOLERANCES[self._model.variable.units].observation)
        lowest, highest = np.fmin.reduce(before, axis=2), np.fmax.reduce(before, axis=2)
        return (mean < lowest - below) | (mean > highest + above)

    def _has_quorum(self, used: Bools) -> Bools:
        """Whether any ensemble has enough members."""
        quorums, enough = self._options.min_members, np.zeros(used.shape[:2], bool)
        for name, columns in self._cases.ensembles.items():
            quorum = quorums if isinstance(quorums, int) else quorums.get(name, 1)
            enough |= used[..., columns].sum(axis=2) >= min(quorum, len(columns))
        return enough

    def _since(self, start: Time) -> Screened:
        """Days are asked for in ascending order, so one reading most often serves them all."""
        if self._loaded is None or start < self._loaded[0]:
            self._loaded = None  # A large network's is freed before the next is read.
            self._loaded = start, self._load(start)
        return self._loaded[1]

    def _load(self, start: Time) -> Screened:
        cases, model, variable = self._cases, self._model, self._model.variable
        start -= memory_days(variable) * DAY * self._options.screen
        first, last = self._valid_times[[0, -1]]
        start = max(start, min(cases.first_time, first) - DAY)
        times = last - DAY * np.arange(-((start - last) // DAY))[::-1]
        observed = cases.read_observed(variable.name, times)
        unwanted = excluded(self._options.exclusions, variable.name, cases.stations.ids, times)
        unwanted &= np.isfinite(observed)
        observed[unwanted] = np.nan
        history = History(
            times, cases.read_members(variable.name, model.lead_hours, times), observed
        )
        if not self._options.screen:
            return Screened(history, unwanted, np.zeros(unwanted.shape, np.int8))
        screened = screen(model, history)
        return replace(screened, rejected=screened.rejected | unwanted)
