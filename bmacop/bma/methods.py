"""What a marginal method consists of, and the table of methods."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmacop.arrays import Floats, Ints
from bmacop.bma.history import History, Windows
from bmacop.bma.margins import Margins
from bmacop.bma.model import Model
from bmacop.errors import InputError
from bmacop.times import HOUR

# Each is the module of that name in this package, and defines `METHOD`.
METHODS = ("paper", "tuned", "emos")

Fitted: TypeAlias = dict[str, NDArray[Any]]
"""What training learns, as named arrays of numbers. The archive keeps it as a NetCDF file."""

# Windows overlap, so they take W times the memory of the history. They are built in batches.
_VALUES_PER_BATCH = 1_000_000


@dataclass(frozen=True)
class Method:
    apply: Callable[[Model, Fitted, History, Ints], Margins]
    """Forecast the days of a recent history that have these ascending indices, the targets.

    Row `j * S + s` of the result is target j at station s. A target's forecast may rest only on
    the observations valid by its run's start, and on its own and earlier runs. It is the same
    whichever other targets are asked for with it.
    """
    train: Callable[[Model, History], Fitted] | None = None
    """The costly part, on a history that may be empty.

    None for a `rolling` method, which is sure to be given only the cases of its windows.
    """
    refresh_days: int = 1
    """How often `train` is repeated."""
    overlap_days: int = 0
    """How far the history given to `apply` reaches back into the one that was trained on."""


def rolling(fit: Callable[[Model, Windows, Floats], Margins]) -> Method:
    """A method that fits each forecast on its own window, given the run's members (B, K)."""

    def apply(model: Model, fitted: Fitted, history: History, targets: Ints) -> Margins:
        stations, _, size = history.members.shape
        rows = np.arange(len(targets) * stations)
        batch = max(_VALUES_PER_BATCH // (model.window * max(size, 1)), 1)
        parts = []
        for start in range(0, len(rows), batch):
            target, station = np.divmod(rows[start : start + batch], stations)
            init_times = history.valid_time[targets[target]] - model.lead_hours * HOUR
            windows = history.windows(station, init_times, model.window, model.history_days)
            members = history.members[station, targets[target]].astype(np.float64)
            parts.append(fit(model, windows, members))
        return Margins.concatenate(parts)

    return Method(apply)


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
    return import_module(f"bmacop.bma.{name}").METHOD
