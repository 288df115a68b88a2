"""The outlook page of a week: its size, and the time to write it, open it and change station."""

import shutil
import statistics
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.figures import Figure
from benchmarks.measuring import wall_seconds
from benchmarks.networks import INIT, Network, installed
from bmacop.cycle.run import forecast_run
from bmacop.outlook import latest_page
from bmacop.outlook.page import write_page

EVENTS = {
    "frost": "tmin < 0",
    "wet_and_windy": "precip > 1 and wind_max > 15kt",
    "dry_spell": "days_in_a_row(precip < 0.2) >= 3",
}
_PAINTED = "() => new Promise(done => requestAnimationFrame(() => setTimeout(done)))"


def measure() -> Iterator[Figure]:
    yield from _figures(Network(60, 31, 7, samples=20_000, archive_days=45), "5 MB", "2 s")
    yield from _figures(Network(2000, 31, 7, samples=500, archive_days=45))


def _figures(network: Network, size_goal: str = "", time_goal: str = "") -> Iterator[Figure]:
    with installed(network) as site:
        forecast_run(site, INIT)
        settings = site.settings.model_copy(update={"events": EVENTS})
        path = latest_page(settings)
        writing = wall_seconds(lambda: write_page(settings, path))
        opening, choosing = _browse(path, site.stations.ids[-5:])
        size = path.stat().st_size / 1e6
    shape = f"{network.stations:,} stations, {network.lead_days} days, {network.members} members"
    yield Figure(f"Outlook page: {shape}", size, "MB", size_goal)
    yield Figure(f"Writing it from {network.samples:,} samples", writing, "s")
    yield Figure("Opening it in Chromium", opening, "s", time_goal)
    yield Figure("Choosing another station", choosing, "s")


def _browse(path: Path, stations: tuple[str, ...]) -> tuple[float, float]:
    """Median seconds until a new tab has painted the page, and until it has painted a station."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))

        def visit(station: str) -> tuple[float, float]:
            with browser.new_page() as page:
                opening = wall_seconds(lambda: (page.goto(path.as_uri()), page.evaluate(_PAINTED)))
                page.fill("#search", station)
                press = page.keyboard.press
                choosing = wall_seconds(lambda: (press("Enter"), page.evaluate(_PAINTED)))
                assert station in page.inner_text("#station-name")
                return opening, choosing

        openings, choices = zip(*map(visit, stations), strict=True)
    return statistics.median(openings), statistics.median(choices)
