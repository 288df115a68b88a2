"""Simulated networks of any size with a full archive, and the cost of one cycle on them."""

import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.measuring import in_new_process, peak_megabytes
from bmacop.broker import connect
from bmacop.cycle.forecaster import prepare
from bmacop.cycle.publishing import publish_run
from bmacop.cycle.run import forecast_run
from bmacop.cycle.site import Site
from bmacop.files import write_text
from bmacop.simulate import simulated_pairs
from bmacop.store.axes import Axes, months
from bmacop.store.observations import ACCEPTED
from bmacop.times import DAY, HOUR, parse_time
from bmacop.variables import PAPER_VARIABLES

INIT = parse_time("2024-12-20")
# The archive repeats this many simulated days, which a cycle reads and fits like any others.
_DISTINCT_DAYS = 50


@dataclass(frozen=True)
class Network:
    stations: int = 60
    members: int = 8
    lead_days: int = 1
    samples: int = 20_000
    archive_days: int = 400
    ensemble_sizes: tuple[int, ...] = ()
    """If the members are those of several ensembles, in each of which they are exchangeable."""
    variables: tuple[str, ...] = PAPER_VARIABLES
    screen: bool = True


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    memory_megabytes: float
    file_megabytes: float
    redis_megabytes: float


@contextmanager
def installed(network: Network) -> Iterator[Site]:
    """A site whose run `INIT` is stored at the stations and whose copula is cached."""
    with TemporaryDirectory(prefix="bmacop-benchmark-") as folder:
        config = Path(folder) / "bmacop.toml"
        in_new_process(_install, config, network)
        yield Site.open(config)


def cost_of_cycle(site: Site, *, repeats: int) -> Cost:
    """From station values to NetCDF and Redis, in a process that has loaded its kernels.

    With one repeat there is no warm-up, so the loading is included.
    """
    return in_new_process(_run_cycles, site.settings.stations.with_name("bmacop.toml"), repeats)


def _run_cycles(config: Path, repeats: int) -> Cost:
    site, costs = Site.open(config), []
    with connect(site.settings) as client:
        for _ in range(repeats + (repeats > 1)):
            client.flushall()
            empty = _used_bytes(client)
            start, cpu_start = time.perf_counter(), time.process_time()
            forecast_run(site, INIT, force=True)
            publish_run(site, client, INIT)
            seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
            file = site.archive.forecasts.last_revision(INIT).stat().st_size
            redis = _used_bytes(client) - empty
            costs.append(Cost(seconds, cpu_seconds, peak_megabytes(), file / 1e6, redis / 1e6))
    return replace(
        costs[-1],
        seconds=statistics.median(cost.seconds for cost in costs[-repeats:]),
        cpu_seconds=statistics.median(cost.cpu_seconds for cost in costs[-repeats:]),
    )


def _used_bytes(client: Any) -> int:
    return int(client.info("memory")["used_memory"])


def _install(config: Path, network: Network) -> None:
    leads = [24 * (day + 1) for day in range(network.lead_days)]
    pairs, stations = simulated_pairs(
        stations=network.stations,
        days=_DISTINCT_DAYS,
        members=network.members,
        lead_hours=leads,
        variables=network.variables,
    )
    places = zip(stations.ids, stations.latitude, stations.longitude, strict=True)
    rows = ["station,latitude,longitude", *(",".join(map(str, place)) for place in places)]
    write_text(config.with_name("stations.csv"), "\n".join(rows))
    # A cached copula costs a cycle the same whatever its period, and a short one is quick to fit.
    lines = ["simulated = true", "[copula]", "history_days = 4", "[forecast]"]
    lines += [f"lead_hours = {leads}", f"samples = {network.samples}"]
    lines += [f"variables = {list(network.variables)}", f"screen = {str(network.screen).lower()}"]
    members = pairs["member"].values.tolist()
    for number, size in enumerate(network.ensemble_sizes):
        lines += [f"[ensembles.e{number}]", "exchangeable = ['*']"]
        members = members[size:] + [f"e{number}/{member}" for member in members[:size]]
    write_text(config, "\n".join(lines))

    site = Site.open(config)
    variables = pairs["variable"].values.tolist()
    offsets = np.arange(-network.archive_days, network.lead_days + 1)
    times, days = INIT + DAY * offsets, offsets % _DISTINCT_DAYS
    observed = pairs["observed"].values.swapaxes(0, 1)[:, :, days[times <= INIT]]
    axes = Axes(stations.ids, times[times <= INIT])
    site.archive.observations.add(variables, axes, observed, np.full(observed.shape, ACCEPTED))
    for lead, block in zip(leads, pairs["ensemble"].values, strict=True):
        issued = times <= INIT + lead * HOUR
        for month in months(times[issued]):
            chosen = block[:, :, days[issued][month]].astype(np.float32)
            axes = Axes(stations.ids, times[issued][month], members)
            site.archive.ensembles.add(lead, axes, dict(zip(variables, chosen, strict=True)))
    prepare(site, INIT)
