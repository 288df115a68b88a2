"""A backfill of 400 days for one station, from a stand-in Icechunk archive on loopback."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.figures import Figure
from bmacop.ingest.feeds import zarr_archive
from bmacop.ingest.tables import read_stations
from bmacop.times import DAY, format_time, parse_time
from tests.support.archives import COLLECTION, Archive
from tests.support.services import Grid
from tests.support.web import web_server

RUNS = parse_time("2026-06-01") - DAY * np.arange(400)[::-1]
_POINTS_OF_A_CHUNK = 17 * 16
_HOURS = 192
_UNUSED = ("temperature_2m", "relative_humidity_2m", "wind_gust_surface")


class _EveryPointDiffers(Grid):
    def place_at(self, latitude: Any, longitude: Any) -> Any:
        return np.rint(4 * (16 * latitude + longitude)).astype(int) % _POINTS_OF_A_CHUNK


class _Weather:
    """Simulated, with as much detail as makes chunks of the size that the publisher states."""

    members, lead_hours = tuple(map(str, range(31))), (_HOURS,)

    def member_hours(self, init: object, member: str) -> SimpleNamespace:
        random = np.random.default_rng(int(member))
        noise = random.normal(size=(_HOURS + 1, 1)) + 0.02 * random.normal(
            size=(_HOURS + 1, _POINTS_OF_A_CHUNK)
        )
        return SimpleNamespace(
            temperature=15 + 4 * noise,
            wind=np.abs(5 + 2 * noise),
            rain_total=np.cumsum(np.maximum(noise - 1, 0), axis=0),
            pressure=1010 + 8 * noise,
        )


class _Repeating(Archive):
    """Every run has the first one's values, which spares simulating 400."""

    _first: list[Any] | None = None

    def shards(self, *arguments: Any) -> Any:
        if self._first is None:
            self._first = [each for each in super().shards(*arguments) if each[0] not in _UNUSED]
        return self._first


def measure() -> Iterator[Figure]:
    if not zarr_archive.is_readable():
        print("The backfill's benchmark needs Python 3.12 or later.", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as scratch, web_server() as server:
        whole, killed = (_write_site(Path(scratch, name), server.url) for name in ("a", "b"))
        stations = read_stations(whole / "stations.csv")
        archive = _Repeating(Path(scratch, "archive"), "gefs", stations, grid=_EveryPointDiffers())
        archive.publish(_Weather(), list(RUNS))
        server.content = archive
        needed = len(RUNS) * sum(
            size
            for (array, _, first_step, *_), size in archive.chunk_bytes.items()
            if array not in _UNUSED and first_step == 0
        )

        # This comes first, so that compiling the kernels, which happens once, is not timed.
        process = _start_backfill(killed)
        while server.bytes_sent < needed / 2 and process.poll() is None:
            time.sleep(0.05)
        process.kill()
        process.wait()
        assert _start_backfill(killed).wait() == 0
        in_two_goes = server.bytes_sent

        start = time.perf_counter()
        _, status, usage = os.wait4(_start_backfill(whole).pid, 0)
        seconds, fetched = time.perf_counter() - start, server.bytes_sent - in_two_goes
        assert status == 0

    work = f"Backfill from Icechunk on loopback: 1 station, {len(RUNS)} runs of GEFS, 7 days"
    yield Figure(work, seconds, "s", "300 s")
    yield Figure("Its processor time", usage.ru_utime + usage.ru_stime, "s")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    yield Figure("Its peak memory", megabytes, "MB", "1,000 MB")
    ratio = f"{fetched / needed:.2f} times the chunks needed"
    yield Figure("Its download", fetched / 1e6, "MB", "1.2 times", ratio)
    yield Figure("Downloaded twice after a kill half-way", (in_two_goes - fetched) / 1e6, "MB")


def _write_site(folder: Path, url: str) -> Path:
    folder.mkdir()
    (folder / "stations.csv").write_text("station,latitude,longitude\nKSEA,47.45,-122.31\n")
    (folder / "bmacop.toml").write_text(
        "simulated = true\n[forecast]\nlead_days = 7\nday_ends_at = 6\n"
        f'[ensemble]\nsource = "gefs"\nurl = "{url}"\nzarr_url = "{url}{COLLECTION}"\n'
    )
    return folder


def _start_backfill(site: Path) -> subprocess.Popen[bytes]:
    period = ["--start", format_time(RUNS[0]), "--end", format_time(RUNS[-1])]
    command = [sys.executable, "-m", "bmacop", "backfill", "--config", str(site / "bmacop.toml")]
    quiet = subprocess.DEVNULL
    return subprocess.Popen([*command, *period], stdin=quiet, stdout=quiet, stderr=quiet)
