"""CPU time of fits and quantiles, beside the plain NumPy and SciPy baseline."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import baseline
from benchmarks.baseline_reference import ReferenceBatch, is_matched, read_batches
from benchmarks.figures import Figure
from bmacop import bma
from bmacop.simulate import simulated_pairs
from bmacop.variables import VARIABLES, Kernel
from tests.support.needs import SHARED_DATA

SAMPLES = 20_000
FIT_GOALS_MS = {Kernel.NORMAL: 1.0, Kernel.PRECIPITATION: 1.5, Kernel.GAMMA: 4.0}
NAMES = {Kernel.NORMAL: "normal", Kernel.PRECIPITATION: "precipitation", Kernel.GAMMA: "wind"}

# The baseline takes seconds for a gamma fit, so the two are compared on every n-th window.
BASELINE_STRIDE = {Kernel.NORMAL: 1, Kernel.PRECIPITATION: 10, Kernel.GAMMA: 3}


def measure() -> Iterator[Figure]:
    if (SHARED_DATA / "reference").exists():
        batches = read_batches(SHARED_DATA)
        yield _match(batches)
        for kernel in FIT_GOALS_MS:
            yield _fits(kernel, [one for one in batches if one.model.variable.kernel == kernel])
    for variable in ("tmax", "precip", "wind_max"):
        yield _emos(variable)
        yield _quantiles(variable)


def _match(batches: list[ReferenceBatch]) -> Figure:
    matched: list[bool] = []
    for batch in batches:
        margins = batch.fit()
        cdf = margins.mixture.cdf(batch.observed)
        matched.extend(is_matched(batch.records, margins.train_loglik, cdf))
    work = f"`paper` fits that match ensembleBMA's, of {len(matched)}"
    return Figure(work, 100 * sum(matched) / len(matched), "%", goal="95%")


def _fits(kernel: Kernel, batches: list[ReferenceBatch]) -> Figure:
    everything = compiled = plain = 0.0
    for batch in batches:
        everything += _cpu_seconds(batch.fit)
        rows = np.arange(0, len(batch.members), BASELINE_STRIDE[kernel])
        windows = batch.windows.take(rows)
        compiled += _cpu_seconds(replace(batch, windows=windows, members=batch.members[rows]).fit)
        start = time.process_time()
        for x, y in zip(windows.members, windows.observed, strict=True):
            baseline.fit(kernel, x, y, batch.model.groups)
        plain += time.process_time() - start
    fits = sum(len(batch.members) for batch in batches)
    return Figure(
        f"A `paper` fit, {NAMES[kernel]}, mean of the {fits} reference windows",
        1e3 * everything / fits,
        "ms CPU",
        goal=f"{FIT_GOALS_MS[kernel]:g} ms; 20 times the baseline",
        ratio=f"{plain / compiled:,.0f} times the baseline",
    )


def _simulated(variable: str, method: str, days: int) -> Callable[[], bma.Margins]:
    """The work of forecasting so many days at 20 stations, with 8 members and full windows."""
    pairs, _ = simulated_pairs(stations=20, days=44 + days, variables=[variable])
    history = bma.History(
        pairs["valid_time"].values, pairs["ensemble"].values[0, 0], pairs["observed"].values[0]
    )
    model = bma.Model(method, VARIABLES[variable], 48, 40, np.arange(pairs.sizes["member"]))
    return partial(bma.forecast, model, history.between, history.valid_time[-days:])


def _emos(variable: str) -> Figure:
    work = _simulated(variable, "emos", days=20)
    milliseconds = 1e3 * _cpu_seconds(work) / len(work().status)
    name = NAMES[VARIABLES[variable].kernel]
    return Figure(f"An `emos` fit, {name}, simulated", milliseconds, "ms CPU", goal="1 ms")


def _quantiles(variable: str) -> Figure:
    mixture = _simulated(variable, "paper", days=1)().mixture
    levels = (np.arange(SAMPLES) + 0.5) / SAMPLES
    rows = zip(mixture.weights, mixture.mean, mixture.sd, mixture.p_dry, strict=True)
    distributions = [baseline.Distribution(mixture.kernel, *row) for row in rows]
    compiled = _cpu_seconds(partial(mixture.spaced_quantiles, SAMPLES))
    plain = _cpu_seconds(lambda: [one.quantiles(levels) for one in distributions])
    return Figure(
        f"{SAMPLES:,} quantiles of a simulated 8-member mixture, {NAMES[mixture.kernel]}",
        1e3 * compiled / len(mixture),
        "ms CPU",
        ratio=f"{plain / compiled:.0f} times as fast as interpolating a tabulated CDF",
    )


def _cpu_seconds(work: Callable[[], object], repeats: int = 10) -> float:
    """The mean over all threads' time, after one call that loads the compiled code."""
    work()
    start = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - start) / repeats
