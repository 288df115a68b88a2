"""The cost of an event. Run as a module, it prints events' Brier skill on the real tables."""

import time
import timeit
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from benchmarks.figures import Figure
from benchmarks.tables import airports, pairs_of, stations_of
from bmacop import Backtest, probability, run_backtest
from bmacop.arrays import Bools, Floats
from bmacop.events import parse_event
from bmacop.times import DAY, now
from bmacop.verify.events import ObservedRun, event_cases

SHAPE = (60, 7, 20_000)


def _three_in_a_row(dry: Bools) -> Floats:
    return (dry[:, :-2] & dry[:, 1:-1] & dry[:, 2:]).any(axis=1).mean(axis=-1)


# The NumPy does not look for missing forecasts, which `probability` does.
BY_HAND: dict[str, Callable[[Floats, Floats], Floats]] = {
    "tmin < 0 and precip > 0": lambda tmin, precip: ((tmin < 0) & (precip > 0)).mean(axis=-1),
    "any_station(tmin < 32F)": lambda tmin, _: (tmin < 0).any(axis=0).mean(axis=-1),
    "total(precip) > 0.5in": lambda _, precip: (precip.sum(axis=1) > 12.7).mean(axis=-1),
    "days_in_a_row(precip < 0.1) >= 3": lambda _, precip: _three_in_a_row(precip < 0.1),
    "any_day(station_mean(precip) > 2)": (
        lambda _, precip: (precip.mean(axis=0) > 2).any(axis=0).mean()
    ),
}


def measure() -> Iterator[Figure]:
    tmin, wet = np.random.default_rng(0).standard_normal((2, *SHAPE), np.float32)
    tmin, precip = 4 * tmin + 8, np.maximum(4 * wet, 0)
    dims = ("station", "lead_hours", "sample")
    leads = {"lead_hours": 24 * np.arange(1, SHAPE[1] + 1)}
    forecast = xr.Dataset({"tmin": (dims, tmin), "precip": (dims, precip)}, leads)
    for event, by_hand in BY_HAND.items():
        np.testing.assert_array_equal(probability(forecast, event), by_hand(tmin, precip))
        ours, numpy = (
            _cpu_seconds(probability, forecast, event),
            _cpu_seconds(by_hand, tmin, precip),
        )
        work = f"`{event}`, 60 stations, 7 days, 20,000 samples"
        yield Figure(work, 1000 * ours, "ms", "at most 2x", f"{ours / numpy:.1f}x NumPy by hand")
    yield from _large_network(tmin)


def _large_network(tmin: Floats, stations: int = 2_000) -> Iterator[Figure]:
    """Samples come from memory a block at a time, as the archive's come from disk."""
    event = parse_event("any_station(days_in_a_row(tmin < 0) >= 3)")
    run = ObservedRun(
        list(now() + DAY * np.arange(SHAPE[1])),
        {"tmin": np.zeros((stations, SHAPE[1]))},
        lambda _, rows, days: tmin[: rows.stop - rows.start, days],
        SHAPE[2],
    )
    tracemalloc.start()
    start = time.process_time()
    event_cases(event, run, SHAPE[1] - 1)
    seconds, (_, peak) = time.process_time() - start, tracemalloc.get_traced_memory()
    tracemalloc.stop()
    work = f"Verifying one run of `{event.text}`, {stations:,} stations, without the reading"
    yield Figure(work, seconds, "s")
    yield Figure("Its peak memory", peak / 1e6, "MB")


def _cpu_seconds(work: Callable[..., object], *arguments: object) -> float:
    return min(
        timeit.repeat(lambda: work(*arguments), timer=time.process_time, number=1, repeat=15)
    )


def _backtests() -> Iterator[tuple[str, Backtest]]:
    week = pairs_of("Virginia, 16 days").sel(lead_hours=slice(0, 168))
    events = [
        "days_in_a_row(precip < 0.1) >= 3",
        "total(precip) > 25",
        "tmax > 28 and wind_max > 3.5",
    ]
    yield "Virginia, days 1-7", run_backtest(week, exchangeable="*", samples=2_000, events=events)

    pairs, stations = pairs_of("UWME 2004").sel(station=airports()), stations_of("UWME 2004")
    events = ["any_station(t2m < 0)", "station_mean(t2m < 0) > 10%"]
    result = run_backtest(pairs, stations=stations, window=25, samples=2_000, events=events)
    yield "UWME 2004, airports", result


def main() -> None:
    print("| Table | Event | Cases | Happened | Over independence | Over climatology |")
    print("|---|---|---|---|---|---|")
    for table, result in _backtests():
        for event, scores in result.summary["events"].items():
            skills = " | ".join(map(_skill, scores["brier_skill_over"].values()))
            counts = f"{scores['cases']:,} | {scores['frequency']:.0%}"
            print(f"| {table} | `{event}` | {counts} | {skills} |")


def _skill(estimate: dict[str, float | None]) -> str:
    if estimate["value"] is None:
        return "none"
    value, low, high = (f"{100 * (estimate[key] or 0):z.1f}" for key in ("value", "low", "high"))
    return f"{value}% [{low}, {high}]"


if __name__ == "__main__":
    main()
