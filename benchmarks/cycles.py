"""One cycle on the paper's network, on several ensembles and on a continent, and their room."""

from collections.abc import Generator, Iterator
from dataclasses import replace

from benchmarks.figures import Figure
from benchmarks.networks import Cost, Network, cost_of_cycle, installed
from bmacop.variables import PAPER_VARIABLES

PAPER = Network(archive_days=4 * 365)
BLEND = Network(
    members=133,
    ensemble_sizes=(31, 51, 51),
    variables=(*PAPER_VARIABLES, "gust_max", "rh_min"),
    lead_days=7,
    samples=2000,
)
CONTINENT = Network(stations=2000, members=31, lead_days=7, samples=1000)


def measure() -> Iterator[Figure]:
    screened = yield from figures(PAPER, repeats=9, seconds=2)
    with installed(replace(PAPER, screen=False)) as site:
        share = screened.cpu_seconds / cost_of_cycle(site, repeats=9).cpu_seconds - 1
    yield Figure("What the screens add to it", 100 * share, "% of CPU", "15% with checksums")
    yield from figures(BLEND, repeats=3, seconds=10)
    yield from figures(CONTINENT, repeats=1, seconds=60, memory="2,000 MB")


def figures(
    network: Network, *, repeats: int, seconds: float, memory: str = ""
) -> Generator[Figure, None, Cost]:
    with installed(network) as site:
        stored = (site.archive.root / part for part in ("ensembles", "observations"))
        history = sum(path.stat().st_size for part in stored for path in part.rglob("*.nc"))
        training = site.archive.timings.read()["training"].seconds
        cost = cost_of_cycle(site, repeats=repeats)
    name = (
        f"Cycle: {network.stations:,} stations, {len(network.variables)} variables, "
        f"{network.members} members, leads to {24 * network.lead_days} h, "
        f"{network.samples:,} samples, {network.archive_days:,} days of history"
    )
    cores = f"{cost.cpu_seconds / cost.seconds:.1f} cores busy"
    yield Figure(name, cost.seconds, "s", f"{seconds} s", cores)
    yield Figure("Its peak memory", cost.memory_megabytes, "MB", memory)
    yield Figure("Its scheduled training", training, "s")
    yield Figure("Its forecast file", cost.file_megabytes, "MB")
    yield Figure("Its Redis memory", cost.redis_megabytes, "MB")
    yield Figure("Its training history, a day", history / network.archive_days / 1e6, "MB")
    return cost
