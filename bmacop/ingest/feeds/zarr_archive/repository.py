"""An open Icechunk repository: its axes, and its arrays at chosen grid points."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

import icechunk
import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.abc.store import SuffixByteRequest
from zarr.core.buffer import default_buffer_prototype

from bmacop.arrays import Floats, Ints, Times
from bmacop.config import Settings
from bmacop.config.public import PUBLIC_ENSEMBLES
from bmacop.errors import BmacopError, NotFoundError, SettingsError, UnavailableError
from bmacop.ingest.feeds.web import Web, shown
from bmacop.ingest.feeds.zarr_archive.relay import Relay
from bmacop.ingest.feeds.zarr_archive.stac import repository_named_by

# The archives differ in the order of members and steps.
_DIMENSIONS = ("init_time", "lead_time", "ensemble_member", "latitude", "longitude")
_CHECKSUM_BYTES = 4
_NO_CHUNK = np.iinfo(np.uint64).max


@dataclass(frozen=True)
class ChunkPart:
    """What one run needs of one chunk. Steps, rows and columns count along the array's axes."""

    array: str
    run: int
    steps: Ints
    rows: Ints
    columns: Ints
    step_slots: Ints
    """Where `steps` stand among all the steps that were asked for."""
    point_slots: Ints
    """Likewise for the points, each of which is a row and a column."""


class Repository:
    """The newest snapshot at the time of opening. Threads may share it."""

    def __init__(self, settings: Settings) -> None:
        ensemble = settings.ensemble
        assert ensemble.zarr_url is not None
        url = ensemble.zarr_url.get_secret_value()
        self._arrays: dict[str, Any] = {}
        self._resources = ExitStack()
        rate = ensemble.requests_per_minute
        web = Web(url, settings.downloads, state=settings.state, requests_per_minute=rate)
        self._resources.callback(web.close)
        try:
            self._find(web, url, ensemble.public.collection)
            with self._worded():
                self._read_axes()
            self._check_holds(ensemble.source)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._resources.close()

    def __contains__(self, array: object) -> bool:
        return array in self._array_names

    def attributes(self, array: str) -> dict[str, Any]:
        return dict(self._array(array).attrs)

    def parts(
        self, array: str, run: int, steps: Ints, rows: Ints, columns: Ints
    ) -> list[ChunkPart]:
        """Split a selection so that each chunk is in just one part."""
        chunk = np.array(self._array(array).chunks)[self._order(array)]
        _, chunk_steps, _, chunk_rows, chunk_columns = chunk
        tiles = rows // chunk_rows * len(self.longitudes) + columns // chunk_columns
        return [
            ChunkPart(array, run, steps[when], rows[where], columns[where], when, where)
            for when in _groups(steps // chunk_steps)
            for where in _groups(tiles)
        ]

    def read(self, part: ChunkPart) -> Floats:
        """(step, member, point)"""
        array, picks = self._array(part.array), (part.steps, part.rows, part.columns)
        steps, rows, columns = (slice(each.min(), each.max() + 1) for each in picks)
        box = (slice(part.run, part.run + 1), steps, slice(None), rows, columns)
        order = self._order(part.array)
        with self._worded():
            block = array[tuple(box[axis] for axis in np.argsort(order))].transpose(order)[0]
        return block[part.steps - steps.start][
            :, :, part.rows - rows.start, part.columns - columns.start
        ]

    def key(self, part: ChunkPart) -> str:
        """The name of the stored object, a shard as a rule, that holds the part."""
        array = self._array(part.array)
        position = self._corner(part) // (array.shards or array.chunks)
        return f"{part.array}/{array.metadata.encode_chunk_key(tuple(position.tolist()))}"

    def sizes(self, keys: Sequence[str]) -> list[int]:
        """From the repository's manifests, so no object is requested. 0 for an absent one."""

        async def ask() -> list[int]:
            store = self._store
            return [await store.getsize(key) if await store.exists(key) else 0 for key in keys]

        with self._worded():
            return asyncio.run(ask())

    def stored_bytes(self, part: ChunkPart) -> int:
        """The compressed size of the part's chunk, from its shard's index."""
        array, key = self._array(part.array), self.key(part)
        (size,) = self.sizes([key])
        if not size or not array.shards:
            return size
        counts = np.array(array.shards) // array.chunks
        tail = SuffixByteRequest(16 * int(counts.prod()) + _CHECKSUM_BYTES)
        with self._worded():
            index = asyncio.run(self._store.get(key, default_buffer_prototype(), tail))
        if index is None:
            return 0
        spans = np.frombuffer(index.to_bytes()[:-_CHECKSUM_BYTES], "<u8").reshape(*counts, 2)
        length = spans[tuple(self._corner(part) // array.chunks % counts)][1]
        return 0 if length == _NO_CHUNK else min(int(length), size)

    def _find(self, web: Web, url: str, collection: str) -> None:
        if not urlsplit(url).path.endswith(".json") and self._open(web, url):
            return
        try:
            url = repository_named_by(web, url, collection)
        except NotFoundError as error:
            raise UnavailableError(f"{error}; check zarr_url") from None
        if not self._open(web, url):
            raise UnavailableError(f"{self.address}: no Icechunk repository is there")

    def _check_holds(self, source: str) -> None:
        for other, public in PUBLIC_ENSEMBLES.items():
            if other != source and self._group.attrs.get("dataset_id") == public.collection:
                cause = f"is the archive of {other}, not of {source}"
                raise SettingsError(cause, file=self.address, place="zarr_url")

    def _open(self, web: Web, url: str) -> bool:
        self.address = shown(url)
        self._relay = self._resources.enter_context(closing(Relay(web, url)))
        icechunk.set_logs_filter("off")
        # Naming the relay as the proxy keeps Icechunk from using one that the environment names.
        storage = icechunk.http_storage(
            self._relay.url, {"proxy_url": self._relay.origin, "timeout": "2h"}
        )
        once = icechunk.StorageSettings(retries=icechunk.StorageRetriesSettings(max_tries=1))
        with self._worded():
            try:
                repository = icechunk.Repository.open(
                    storage, config=icechunk.RepositoryConfig(storage=once)
                )
            except icechunk.RepositoryNotFoundError:
                return False
            self._store = repository.readonly_session("main").store
            self._group = zarr.open_group(self._store, mode="r", use_consolidated=False)
        return True

    def _read_axes(self) -> None:
        import xarray as xr  # It knows every way to encode a time.

        def decoded(name: str) -> NDArray[Any]:
            array = self._array(name)
            wording = {key: array.attrs[key] for key in ("units", "calendar") if key in array.attrs}
            encoded = xr.Dataset({"axis": (name, array[:], wording)})
            return xr.decode_cf(encoded, decode_timedelta=True)["axis"].to_numpy()

        self.runs: Times = decoded("init_time").astype("datetime64[s]")
        self.step_hours: Floats = decoded("lead_time") / np.timedelta64(1, "h")
        self.member_numbers: list[int] = self._array("ensemble_member")[:].tolist()
        self.latitudes: Floats = self._array("latitude")[:]
        self.longitudes: Floats = self._array("longitude")[:]

    @cached_property
    def _array_names(self) -> set[str]:
        with self._worded():
            return set(self._group.array_keys())

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            with self._worded():
                self._arrays[name] = self._group[name]
        return self._arrays[name]

    def _order(self, array: str) -> list[int]:
        """The array's axis for each of `_DIMENSIONS`."""
        names = self._array(array).metadata.dimension_names or ()
        if sorted(names) != sorted(_DIMENSIONS):
            raise UnavailableError(f"{self.address}: {array} has unknown dimensions {names}")
        return [names.index(name) for name in _DIMENSIONS]

    def _corner(self, part: ChunkPart) -> Ints:
        """One element of the part, in the array's own order of axes."""
        element = np.array([part.run, part.steps[0], 0, part.rows[0], part.columns[0]])
        return element[np.argsort(self._order(part.array))]

    @contextmanager
    def _worded(self) -> Iterator[None]:
        """Icechunk, Zarr and the codecs each have their own errors, many lines long."""
        try:
            yield
        except BmacopError:
            raise
        except Exception as error:
            if self._relay.failure:
                raise self._relay.failure from None
            cause = str(error).strip().partition("\n")[0].replace(self._relay.url, self.address)
            raise UnavailableError(f"{self.address}: cannot be read: {cause}") from None


def _groups(labels: Ints) -> list[Ints]:
    """The positions of each distinct label."""
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]
