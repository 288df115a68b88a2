"""Whole backtests, each in a process of its own, with the kernels already compiled."""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figures import Figure
from benchmarks.measuring import in_new_process, peak_megabytes
from bmacop.api import run_backtest
from bmacop.bma import METHODS
from bmacop.simulate import simulated_pairs
from tests.support.needs import SHARED_DATA

# The first window and lead, a year for the copula, and a year of forecasts that use all of it.
_STUDY_DAYS = 42 + 2 * 365


def measure() -> Iterator[Figure]:
    for method in METHODS:
        _study(method, stations=2, days=50)
        yield from _real_table(method)
        seconds, megabytes = in_new_process(_study, method, stations=60, days=_STUDY_DAYS)
        work = f"The paper's study, simulated, `{method}`: 60 stations, 5 variables, 20,000 samples"
        yield Figure(work, seconds, "s", goal="45 s")
        yield Figure("The same, peak memory", megabytes, "MB")


def _real_table(method: str) -> Iterator[Figure]:
    table = SHARED_DATA / "pairs" / "uwme_2004_temperature.csv"
    if not table.exists():
        print(f"Skipped: {table} is not there", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "bmacop", "backtest", str(table), "--out", out]
        command += ["--method", method, "--window", "25"]
        command += ["--stations", str(table.with_name("uwme_2004_stations.csv"))]
        before = _cpu_seconds_of_children()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        seconds = _cpu_seconds_of_children() - before
        cases = len(Path(out, "cases.csv").read_text().splitlines()) - 1
    work = f"`backtest` of `{table.stem}`, `{method}`, whole process"
    yield Figure(work, 1000 * seconds / cases, "ms of CPU a case", goal="2 ms")


def _study(method: str, *, stations: int, days: int) -> tuple[float, float]:
    """Fit both years, score the second and write the report: seconds and peak megabytes."""
    pairs, network = simulated_pairs(stations, days)
    verified = pairs["valid_time"].values[-365:]
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as out:
        run_backtest(pairs, stations=network, method=method, score_from=verified[0]).write(out)
    return time.perf_counter() - start, peak_megabytes()


def _cpu_seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
