"""Method `paper`: BMA fitted at each station alone, as in the paper's Section 2.2."""

import numpy as np

from bmacop.arrays import Floats, Times
from bmacop.bma.margins import Margins
from bmacop.bma.methods import rolling
from bmacop.bma.model import Model
from bmacop.bma.paper.fit import fit
from bmacop.bma.windows import Windows
from bmacop.compiled import in_threads
from bmacop.times import Time

_BATCH = 64  # rows fitted together: few enough to stay in the processor's cache


def digest(model: Model, members: Floats) -> Floats:
    """Nothing: the paper takes no guidance from the network."""
    return np.empty((*members.shape[:-1], 0), dtype=np.float32)


def survey(
    model: Model,
    valid_time: Times,
    digests: Floats,
    observed: Floats,
    current: Floats,
    init_time: Time,
) -> Floats:
    return np.empty((len(observed), 0))


def predict(model: Model, windows: Windows, members: Floats, guidance: Floats) -> Margins:
    batches = [slice(first, first + _BATCH) for first in range(0, max(len(members), 1), _BATCH)]
    parts = {}

    def fit_batches(start: int, stop: int) -> None:
        for rows in batches[start:stop]:
            parts[rows.start] = fit(model, windows.take(rows), members[rows])

    in_threads(fit_batches, len(batches))
    return Margins.concatenate([parts[rows.start] for rows in batches])


METHOD = rolling(lambda model, windows, members: predict(model, windows, members, np.empty(0)))
