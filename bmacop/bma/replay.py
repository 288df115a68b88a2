"""Many past runs at once, each forecast as it would have been on its day."""

import numpy as np

from bmacop.arrays import Floats, Ints
from bmacop.bma.margins import Margins
from bmacop.bma.model import Model
from bmacop.bma.steps import digest, predict, survey
from bmacop.bma.windows import History, Windows
from bmacop.times import DAY, HOUR

# Windows overlap, so they take W times the memory of the history. They are built in batches.
_VALUES_PER_BATCH = 1_000_000


def replay(model: Model, history: History, targets: Ints) -> Margins:
    """Forecast `history.valid_time[targets]`. Row `s * len(targets) + j` is station s, target j."""
    targets = np.asarray(targets, dtype=np.intp)
    stations, _, size = history.members.shape
    if len(targets) == 0 or stations == 0:
        windows = Windows(np.empty((0, model.window, size)), np.empty((0, model.window)))
        return predict(model, windows, np.empty((0, size)), np.empty((0, 0)))

    init_times = history.valid_time[targets] - model.lead_hours * HOUR
    guidance = _guidance(model, history, targets)  # (S, T', G)
    rows = np.arange(stations * len(targets))
    batch = max(_VALUES_PER_BATCH // (model.window * max(size, 1)), 1)
    parts = []
    for start in range(0, len(rows), batch):
        station, run = np.divmod(rows[start : start + batch], len(targets))
        windows = history.windows(station, init_times[run], model.window, 10**5)
        members = history.members[station, targets[run]]
        parts.append(predict(model, windows, members, guidance[station, run]))
    return Margins.concatenate(parts)


def _guidance(model: Model, history: History, targets: Ints) -> Floats:
    digests = digest(model, history.members)
    surveys = []
    for target in targets:
        init_time = history.valid_time[target] - model.lead_hours * HOUR
        oldest = np.searchsorted(history.valid_time, init_time - model.history_days * DAY, "right")
        known = slice(oldest, target)
        past = history.valid_time[known], digests[:, known], history.observed[:, known]
        surveys.append(survey(model, *past, digests[:, target], init_time))
    return np.stack(surveys, axis=1)
