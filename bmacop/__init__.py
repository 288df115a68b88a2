"""Calibrated joint weather forecasts from raw ensembles.

The names in `__all__` are the public API; see docs/python.md. Each is imported on first use, so
that the command line and Airflow's tasks load only what they need.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bmacop.errors import BmacopError, InputError, NotFoundError, UnavailableError

if TYPE_CHECKING:
    from bmacop.api import Backtest, Forecast, fit, run_backtest
    from bmacop.events.labelled import probability
    from bmacop.ingest.tables import read_pairs, read_stations
    from bmacop.publish.reader import Announcement, Reader
    from bmacop.simulate import simulated_pairs
    from bmacop.stations import Stations

__version__ = "1.1.0"

__all__ = [
    "Announcement",
    "Backtest",
    "BmacopError",
    "Forecast",
    "InputError",
    "NotFoundError",
    "Reader",
    "Stations",
    "UnavailableError",
    "fit",
    "probability",
    "read_pairs",
    "read_stations",
    "run_backtest",
    "simulated_pairs",
]

_NAMES_BY_MODULE = {
    "api": ("Backtest", "Forecast", "fit", "run_backtest"),
    "ingest.tables": ("read_pairs", "read_stations"),
    "events.labelled": ("probability",),
    "publish.reader": ("Announcement", "Reader"),
    "simulate": ("simulated_pairs",),
    "stations": ("Stations",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(f"bmacop.{module}"), name)
    raise AttributeError(f"module 'bmacop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
