"""The table of methods, and the three steps that each offers.

`survey` sees the whole network and `predict` one row at a time, so a method can borrow from other
stations and still give the same numbers however the stations are sharded.
"""

from importlib import import_module
from types import ModuleType

from bmacop.arrays import Floats, Times
from bmacop.bma.margins import Margins
from bmacop.bma.model import Model
from bmacop.bma.windows import Windows
from bmacop.errors import InputError
from bmacop.times import Time

METHODS = {
    "paper": "bmacop.bma.paper",
    "tuned": "bmacop.bma.tuned",
}


def digest(model: Model, members: Floats) -> Floats:
    """Reduce each case's members (..., K) to the few numbers (..., F) that `survey` needs."""
    return _method(model).digest(model, members)


def survey(
    model: Model,
    valid_time: Times,  # (T,)
    digests: Floats,  # (S, T, F)
    observed: Floats,  # (S, T)
    current: Floats,  # (S, F) digests of the run being forecast
    init_time: Time,
) -> Floats:
    """Guidance (S, G) for each station from the network's `history_days` up to `init_time`.

    The times go on to just before the run's own valid time, because earlier runs have forecast
    those too. Observations after `init_time` are ignored.
    """
    return _method(model).survey(model, valid_time, digests, observed, current, init_time)


def predict(model: Model, windows: Windows, members: Floats, guidance: Floats) -> Margins:
    """Fit each row on its window and guidance (B, G), and forecast from its members (B, K)."""
    return _method(model).predict(model, windows, members, guidance)


def _method(model: Model) -> ModuleType:
    if model.method not in METHODS:
        raise InputError(f"unknown method {model.method!r}; choose from {', '.join(METHODS)}")
    return import_module(METHODS[model.method])
