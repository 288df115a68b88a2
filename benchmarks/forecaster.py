"""`bmacop.fit`, and backtests with many leads. `BMACOP_BASELINE` names a checkout to compare."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

import bmacop
from benchmarks.figures import Figure
from benchmarks.measuring import wall_seconds
from bmacop.times import HOUR
from tests.support.needs import SHARED_DATA

# It uses only what every release has, and draws samples, so that the copula is fitted too.
_FIT = """
import time, bmacop
bmacop.fit(bmacop.simulated_pairs(6, 200)[0]).sample(10)
pairs, stations = bmacop.simulated_pairs(60, 400)
start = time.process_time()
bmacop.fit(pairs, stations=stations).sample(10)
print(time.process_time() - start)
"""


def measure() -> Iterator[Figure]:
    seconds, ratio = _fit_seconds(None), ""
    if baseline := os.environ.get("BMACOP_BASELINE"):
        ratio = f"{_fit_seconds(baseline) / seconds:.1f} times as fast as the baseline"
    work = "`fit` and its copula: 60 stations, 5 variables, 400 days"
    yield Figure(work, seconds, "s CPU", "3 times as fast as release 1.0.0; aim for 10", ratio)

    _hourly_backtest_seconds([24])
    one, many = _hourly_backtest_seconds([24]), _hourly_backtest_seconds(range(1, 49))
    work = "`backtest` of one station, 400 days and 48 hourly leads"
    yield Figure(work, many, "s CPU", "48 times", f"{many / one:.0f} times one lead")

    table = SHARED_DATA / "pairs" / "gefs_virginia_16_days.csv.gz"
    if table.exists():
        seconds = wall_seconds(lambda: bmacop.run_backtest(table, exchangeable="m*", samples=1000))
        yield Figure("`backtest` of `gefs_virginia_16_days`, 1,000 samples", seconds, "s", "60 s")


def _fit_seconds(checkout: str | None) -> float:
    return float(subprocess.check_output([sys.executable, "-c", _FIT], cwd=checkout))


def _hourly_backtest_seconds(lead_hours: Sequence[int]) -> float:
    """Runs start at 00 UTC, so the leads end at all hours of the day."""
    day, _ = bmacop.simulated_pairs(1, 400, lead_hours=(24,), variables=("t2m",))
    leads = [
        day.assign_coords(lead_hours=[lead], valid_time=day["valid_time"] + lead * HOUR)
        for lead in lead_hours
    ]
    ensemble = xr.concat([each["ensemble"] for each in leads], "lead_hours", join="outer")
    observed = xr.concat([each["observed"] for each in leads[:24]], "valid_time")
    observed = observed.isel(valid_time=np.argsort(observed["valid_time"].values))
    pairs = xr.merge([ensemble, observed], join="outer")
    start = time.process_time()
    bmacop.run_backtest(pairs, samples=1000)
    return time.process_time() - start
