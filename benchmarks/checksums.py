"""What checksums cost a cycle, and a reader of one station."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.figures import Figure
from benchmarks.measuring import in_new_process
from benchmarks.networks import INIT, Network, installed
from bmacop.broker import connect
from bmacop.cycle.publishing import publish_run
from bmacop.cycle.run import forecast_run
from bmacop.cycle.site import Site
from bmacop.store import checksums, integrity

_NETWORK = Network(members=31, lead_days=7)


def measure() -> Iterator[Figure]:
    with installed(_NETWORK) as site:
        config = site.settings.stations.with_name("bmacop.toml")
        share = in_new_process(_share_of_a_cycle, config)
        megabytes = site.archive.forecasts.last_revision(INIT).stat().st_size / 1e6
        seconds = in_new_process(_read_one_station, config)
    work = "Checksums in a cycle of 60 stations, 7 days and 31 members"
    yield Figure(work, 100 * share, "% of its CPU time", "10%")
    yield Figure(f"One verified station from a file of {megabytes:.0f} MB", 1e3 * seconds, "ms CPU")


def _share_of_a_cycle(config: Path) -> float:
    """Of the second cycle in a process, with no file yet verified."""
    spent = 0.0

    def timed(work: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal spent
            start = time.thread_time()
            result = work(*arguments)
            spent += time.thread_time() - start
            return result

        return call

    site = Site.open(config)
    with connect(site.settings) as client:
        forecast_run(site, INIT)
        integrity._kept_verdict.cache_clear()
        checksums.verify, checksums.append = timed(checksums.verify), timed(checksums.append)
        start = time.process_time()
        forecast_run(site, INIT, force=True)
        publish_run(site, client, INIT)
        return spent / (time.process_time() - start)


def _read_one_station(config: Path) -> float:
    forecasts, start = Site.open(config).archive.forecasts, time.process_time()
    with forecasts.open(INIT) as forecast:
        forecast.samples(slice(30, 31))
    return time.process_time() - start
