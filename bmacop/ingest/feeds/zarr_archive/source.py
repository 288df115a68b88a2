"""The source that reads an Icechunk archive."""

import json
import zipfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from bmacop.arrays import Bools, Floats, Times
from bmacop.config import Settings
from bmacop.errors import BmacopError, NotFoundError, UnsupportedError
from bmacop.files import replacing
from bmacop.ingest.feeds import zarr_archive
from bmacop.ingest.feeds.cache import Cache
from bmacop.ingest.feeds.source import EnsembleSource, Reading, digest
from bmacop.stations import Stations
from bmacop.times import Time, format_time

if TYPE_CHECKING:
    from bmacop.ingest.feeds.zarr_archive.repository import Repository
    from bmacop.ingest.feeds.zarr_archive.selection import Selection


@dataclass(frozen=True)
class _Run:
    """All members of a run. It is kept on disk for other tasks, and for a restart."""

    values: Floats  # (L, V, K, S)
    held: Bools  # (V,)
    places: str
    """Identifies the stations' coordinates."""
    shards: dict[str, int]
    """The size of each object that was read, which changes when the publisher rewrites it."""

    def save(self, path: Path) -> None:
        with replacing(path) as scratch, scratch.open("wb") as file:
            labels = json.dumps([self.places, self.shards])
            np.savez(file, values=self.values, held=self.held, labels=labels)

    @classmethod
    def load(cls, path: Path) -> Self | None:
        try:
            with path.open("rb") as file, np.load(file) as arrays:
                return cls(arrays["values"], arrays["held"], *json.loads(arrays["labels"].item()))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None


class ZarrSource(EnsembleSource):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if not zarr_archive.is_readable():
            raise UnsupportedError("reading an Icechunk archive needs Python 3.12 or later")
        self._settings = settings
        self._cache = Cache.of(settings)
        self._opened: Repository | BmacopError | None = None
        self._last: tuple[Time, _Run] | None = None

    def close(self) -> None:
        self._cache.release()
        if self._opened and not isinstance(self._opened, BmacopError):
            self._opened.close()

    @property
    def runs(self) -> Times:
        """The runs that the archive lists."""
        return self._repository.runs

    def download_bytes(self, init_time: Time, stations: Stations) -> int:
        """What reading a run transfers, by the archive's own indexes."""
        parts = self._selection(init_time, stations).parts(self._position(init_time))
        return sum(map(self._repository.stored_bytes, parts))

    def _arrived(
        self, init_time: Time, members: Sequence[str], marks: Mapping[str, str]
    ) -> tuple[str, ...]:
        if init_time not in self.runs:
            return ()
        run = _Run.load(self._lease(init_time))
        self._cache.release()
        if run is None or not self._is_current(run):
            return tuple(members)
        return tuple(
            member
            for member in members
            if marks.get(member) != self._mark(init_time, run)
            and np.isfinite(self._values_of(member, run)).any()
        )

    def _look_for(self, init_time: Time, member: str) -> None:
        self._position(init_time)

    def _read(self, init_time: Time, member: str, stations: Stations) -> Reading:
        run = self._run(init_time, stations)
        values = self._values_of(member, run).astype(float)
        found = np.isfinite(values).any(axis=2)  # (L, V)
        if not found.any():
            where = self._repository.address
            raise NotFoundError(f"{where}: no values for {member} of {format_time(init_time)}")
        awaited = run.held & self._is_within_run(init_time)
        return Reading(values, self._mark(init_time, run), not (awaited & ~found).any())

    def _run(self, init_time: Time, stations: Stations) -> _Run:
        places = digest(stations.latitude.tolist(), stations.longitude.tolist())
        if self._last and self._last[0] == init_time and self._last[1].places == places:
            return self._last[1]
        position = self._position(init_time)
        try:
            path = self._lease(init_time)  # Other tasks wait here, and then find the run on disk.
            run = _Run.load(path)
            if run is None or run.places != places or not self._is_current(run):
                run = self._download(position, self._selection(init_time, stations), places)
                run.save(path)
                self._cache.trim()
        finally:
            self._cache.release()
        self._last = init_time, run
        return run

    def _download(self, position: int, selection: "Selection", places: str) -> _Run:
        repository, parts = self._repository, selection.parts(position)
        with ThreadPoolExecutor(self._settings.downloads.connections) as pool:
            values = selection.daily_values(
                zip(parts, pool.map(repository.read, parts), strict=True)
            )
        keys = sorted(set(map(repository.key, parts)))
        shards = dict(zip(keys, repository.sizes(keys), strict=True))
        return _Run(values.astype(np.float32), selection.held, places, shards)

    @property
    def _repository(self) -> "Repository":
        """Opened on first use. A failure is remembered, since it has used up its retries."""
        from bmacop.ingest.feeds.zarr_archive.repository import Repository

        if self._opened is None:
            try:
                self._opened = Repository(self._settings)
            except BmacopError as error:
                self._opened = error
        if isinstance(self._opened, BmacopError):
            raise self._opened
        return self._opened

    def _selection(self, init_time: Time, stations: Stations) -> "Selection":
        from bmacop.ingest.feeds.zarr_archive.selection import Selection

        leads, variables = self._leads(init_time), self._forecast.variables
        return Selection(self._repository, self._ensemble, stations, leads, variables)

    def _position(self, init_time: Time) -> int:
        if init_time not in self.runs:
            raise NotFoundError(f"{self._repository.address}: no run of {format_time(init_time)}")
        return int(np.flatnonzero(self.runs == init_time)[0])

    def _values_of(self, member: str, run: _Run) -> Floats:
        number, numbers = (
            self._ensemble.public.members.index(member),
            self._repository.member_numbers,
        )
        if number not in numbers:
            return np.full_like(run.values[:, :, 0], np.nan)
        return run.values[:, :, numbers.index(number)]

    def _lease(self, init_time: Time) -> Path:
        identity = self._repository.address, self._mark_prefix(init_time)
        return self._cache.lease(init_time, f"zarr-{digest(identity)}") / "stations.npz"

    def _is_current(self, run: _Run) -> bool:
        return self._repository.sizes(list(run.shards)) == list(run.shards.values())

    def _mark(self, init_time: Time, run: _Run) -> str:
        return self._mark_prefix(init_time) + digest(run.shards)
