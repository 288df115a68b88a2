"""Which training serves which run, and the one way in which any method makes forecasts.

The schedule is counted from 1970, so that a forecast does not depend on when anything was run.
"""

from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple, TypeAlias

import numpy as np

from bmacop.arrays import Times
from bmacop.bma.history import History
from bmacop.bma.margins import Margins
from bmacop.bma.methods import Fitted, method_named
from bmacop.bma.model import Model
from bmacop.times import DAY, HOUR, Time, epoch_start

# A training comes into use this long after its last case. Late observations arrive meanwhile, and
# the daemon trains in the background while its forecasts still use the training before.
NOTICE_DAYS = 7


class Period(NamedTuple):
    """The times after `start`, up to and including `end`."""

    start: Time
    end: Time


Read: TypeAlias = Callable[[Time, Time], History]
"""Gives the days of a period. It may leave out those at the start that hold nothing."""


def training_period(model: Model, init_time: Time) -> Period:
    """The cases that train the fit for a run. None is over `history_days` old while it is used."""
    refresh = method_named(model.method).refresh_days
    refresh = max(min(refresh, (model.history_days - model.window) // 8), 1)
    notice = min(NOTICE_DAYS, refresh - 1)
    end = epoch_start(init_time - notice * DAY, refresh)
    return Period(end - (model.history_days - (refresh - 1) - notice) * DAY, end)


def train(model: Model, read: Read, period: Period) -> Fitted:
    method = method_named(model.method)
    return {} if method.train is None else method.train(model, _from_first_case(read(*period)))


def forecast(
    model: Model, read: Read, valid_times: Times, fitted: Callable[[Period], Fitted] | None = None
) -> Margins:
    """Forecast ascending days, each from what was known when its run started.

    Row `j * S + s` is day j at station s. `fitted` stands in for `train`, to give stored results.
    """
    method, lead = method_named(model.method), model.lead_hours * HOUR

    def apply(trained: Fitted, start: Time, targets: Times) -> Margins:
        history = read(start, targets[-1]).known_at(targets[-1] - lead)
        history = _from_first_case(history, or_from=targets[0])
        return method.apply(model, trained, history, history.valid_time.searchsorted(targets))

    if method.train is None:
        return apply({}, _start_of_windows(model, read, valid_times[0] - lead), valid_times)
    parts = []
    for period, days in groupby(valid_times, lambda day: training_period(model, day - lead)):
        trained = fitted(period) if fitted else train(model, read, period)
        start = max(period.start, period.end - method.overlap_days * DAY)
        parts.append(apply(trained, start, np.array(list(days))))
    return Margins.concatenate(parts)


def _start_of_windows(model: Model, read: Read, init_time: Time) -> Time:
    """Unless there are gaps, a few more days than a window has cases save reading years."""
    start = init_time - min(2 * model.window, model.history_days) * DAY
    recent = read(start, init_time)
    cases = np.isfinite(recent.observed) & np.isfinite(recent.members).any(axis=2)
    are_full = (cases.sum(axis=1) >= model.window).all()
    return start if are_full else init_time - model.history_days * DAY


def _from_first_case(history: History, or_from: Time | None = None) -> History:
    """So that a method sees the same days from a table as from the archive."""
    first = 0
    while first < len(history.valid_time) and history.valid_time[first] != or_from:
        if np.isfinite(history.observed[:, first]).any():
            break
        if np.isfinite(history.members[:, first]).any():
            break
        first += 1
    days = slice(first, None)
    return History(history.valid_time[days], history.members[:, days], history.observed[:, days])
