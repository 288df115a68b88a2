"""The `airflow` command, with the numerics loaded first.

Usage: python -m bmacop.launcher.preload scheduler

Each task is forked from the scheduler or worker, and so is spared seconds of imports. No kernel
of ours runs here, because threads do not survive a fork.
"""

import importlib
import runpy

import numba

from bmacop.bma import METHODS

_MODULES = (
    *(f"bmacop.bma.{method}" for method in METHODS),
    "bmacop.bma.distribution",
    "bmacop.daemon.forecasting",
    "bmacop.daemon.polling",
    "bmacop.ingest.feeds.observations",
    "bmacop.screen.members",
    "bmacop.screen.observations",
    "pyproj",
)


def main() -> None:
    for module in _MODULES:
        importlib.import_module(module)
    # Numba sets itself up at its first call, even of a cached kernel.
    numba.njit(lambda number: number)(0)
    runpy.run_module("airflow", run_name="__main__")


if __name__ == "__main__":
    main()
