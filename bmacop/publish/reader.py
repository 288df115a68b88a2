"""Reads published forecasts. It needs only Redis: no settings and no archive."""

import copy
import json
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self, TypeAlias

import numpy as np
import redis
import xarray as xr
from numpy.typing import NDArray

from bmacop.errors import InputError, NotFoundError, UnavailableError, UnsupportedError
from bmacop.publish.layout import LAYOUT_VERSION, NO_EDITION, SAMPLE_DTYPE, Keys
from bmacop.stations import Stations
from bmacop.times import Time, parse_time, run_id

# redis-py 8 times a socket out after 5 s, so no blocking read may last that long.
_LONGEST_BLOCK_SECONDS = 1.0


@dataclass(frozen=True)
class Announcement:
    """The news that an edition can be read, or that one was withdrawn and which to use instead.

    Example:
        `reader.read(run=announcement)` gives the edition that it names.
    """

    id: str
    """Its place in the stream. Store it, and pass it as `after` to resume."""
    edition: str
    """The edition to read; "none" if a withdrawal has left none."""
    init_time: Time
    revision: int
    complete: bool
    latest: bool
    withdrawn: str | None = None
    """An edition that must no longer be used."""
    reason: str | None = None
    """Why it was withdrawn."""


Run: TypeAlias = Announcement | str | datetime | Time | None


class Reader:
    """A connection to the published forecasts.

    Args:
        server: A URL, or a redis-py client that returns bytes.
        prefix: The site's `redis.prefix`.
        after: The id of the last announcement that was handled, or "0" for all that are kept.
            By default `wait` starts with what is announced after the reader was made.

    Example:
        ```python
        with bmacop.Reader(os.environ["BMACOP_REDIS_URL"]) as reader:
            print(bmacop.probability(reader.read("KSEA"), "tmin < 0"))
        ```
    """

    def __init__(
        self, server: str | redis.Redis, *, prefix: str = "bmacop", after: str | None = None
    ) -> None:
        self._owns_client = isinstance(server, str)
        self._client: Any = _client_for(server) if isinstance(server, str) else server
        self._keys = Keys(prefix)
        self._manifest: dict[str, Any] = {"edition": ""}
        with _reaching_redis():
            last: Any = self._client.xrevrange(self._keys.announcements, count=1)
        self._cursor = after or (last[0][0].decode() if last else "0")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._owns_client:
            self._client.close()

    def read(self, stations: str | Sequence[str] | None = None, *, run: Run = None) -> xr.Dataset:
        """The latest run, or the given one, for the given stations or all.

        Each variable has the dimensions (station, lead_hours, sample), and a `<name>_status`.

        Args:
            stations: One id or several. Letter case matters only where two ids differ in no more.
            run: The start of a run, for its last edition, or an announcement, for its edition.

        Raises:
            NotFoundError: There is no such station, or the edition has expired or was withdrawn.
        """
        with _reaching_redis():
            manifest = self._manifest_of(self._edition_of(run))
            ids = [stations] if isinstance(stations, str) else stations
            ids = manifest["stations"] if ids is None else [_station_id(manifest, s) for s in ids]
            if not ids:
                raise InputError("no station was asked for")
            kinds = (self._keys.samples, self._keys.summary)
            found = self._client.mget([kind(manifest["edition"], s) for kind in kinds for s in ids])
            if None in found:
                raise self._gone(manifest["edition"])
        samples = np.stack([_decoded(value, manifest) for value in found[: len(ids)]])
        return _as_dataset(manifest, samples, [json.loads(value) for value in found[len(ids) :]])

    def samples(self, station: str) -> NDArray[np.float32]:
        """The latest samples of one station as a read-only (lead, variable, sample) array.

        This is the quick way: one round trip for as long as the latest edition stays the same.
        """
        with _reaching_redis():
            manifest = self._manifest
            key = self._keys.samples(manifest["edition"], station)
            latest, value = self._client.mget(self._keys.latest, key)
            if value is None or latest != manifest["edition"].encode():
                manifest = self._manifest_of(self._edition_of(None))
                key = self._keys.samples(manifest["edition"], _station_id(manifest, station))
                value = self._client.get(key)
            if value is None:
                raise self._gone(manifest["edition"])
        return _decoded(value, manifest)

    def manifest(self, *, run: Run = None) -> dict[str, Any]:
        """All that is said of an edition as a whole, such as its `ensembles` and `events`."""
        with _reaching_redis():
            return copy.deepcopy(self._manifest_of(self._edition_of(run)))

    def summary(self, station: str, *, run: Run = None) -> dict[str, Any]:
        """A station's quantiles, statuses and chances of the site's events, without its samples."""
        with _reaching_redis():
            manifest = self._manifest_of(self._edition_of(run))
            key = self._keys.summary(manifest["edition"], _station_id(manifest, station))
            if (text := self._client.get(key)) is None:
                raise self._gone(manifest["edition"])
        return dict(json.loads(text))

    def wait(self, timeout: float | None = None) -> Announcement | None:
        """The next announcement, however long ago it was made; None after `timeout` seconds.

        That of an edition which has since been withdrawn is skipped; the withdrawal's is not.
        """
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while True:
            seconds = min(deadline - time.monotonic(), _LONGEST_BLOCK_SECONDS)
            with _reaching_redis():
                streams = {self._keys.announcements: self._cursor}
                reply = self._client.xread(streams, count=1, block=max(1, int(seconds * 1000)))
            if reply:
                announcement = _announcement(*reply[0][1][0])
                self._cursor = announcement.id
                if announcement.withdrawn or not self._why_withdrawn(announcement.edition):
                    return announcement
            elif time.monotonic() >= deadline:
                return None

    def _edition_of(self, run: Run) -> str:
        if isinstance(run, Announcement):
            return run.edition
        key = self._keys.latest if run is None else self._keys.run(run_id(parse_time(run)))
        edition: bytes | None = self._client.get(key)
        if edition is None:
            raise NotFoundError(f"Redis has no {key}: not yet published, or expired")
        return edition.decode()

    def _manifest_of(self, edition: str) -> dict[str, Any]:
        manifest = self._manifest
        if manifest["edition"] != edition:
            text = self._client.get(self._keys.manifest(edition))
            if text is None:
                raise self._gone(edition)
            manifest = json.loads(text)
            if manifest["layout"] != LAYOUT_VERSION:
                raise UnsupportedError(f"Redis layout {manifest['layout']} needs a newer bmacop")
            self._manifest = manifest
        return manifest

    def _why_withdrawn(self, edition: str) -> str | None:
        # A login that was set up for release 1.0 may not reach this key.
        with _reaching_redis(), suppress(redis.exceptions.NoPermissionError):
            if reason := self._client.hget(self._keys.withdrawn, edition):
                return str(reason.decode())
        return None

    def _gone(self, edition: str) -> NotFoundError:
        if edition == NO_EDITION:
            return NotFoundError("the forecast was withdrawn, and there is no other")
        if reason := self._why_withdrawn(edition):
            return NotFoundError(f"forecast {edition} was withdrawn: {reason}")
        return NotFoundError(f"forecast {edition} is no longer in Redis")


def _client_for(url: str) -> redis.Redis:
    try:
        return redis.Redis.from_url(url, socket_connect_timeout=5, socket_timeout=60)
    except ValueError:
        # The URL is not repeated, since it may hold a password.
        raise InputError("not a Redis URL like redis://localhost:6379/0") from None


@contextmanager
def _reaching_redis() -> Iterator[None]:
    try:
        yield
    except redis.RedisError as error:
        raise UnavailableError(f"cannot read from Redis: {error}") from error


def _station_id(manifest: dict[str, Any], typed: str) -> str:
    ids = manifest["stations"]
    found = str(typed) if typed in ids else Stations.unplaced(ids).find(str(typed))
    if found is None:
        raise NotFoundError(f"forecast {manifest['edition']} has no station {typed!r}")
    return found


def _decoded(value: bytes, manifest: dict[str, Any]) -> NDArray[np.float32]:
    return np.frombuffer(value, SAMPLE_DTYPE).reshape(manifest["shape"])


def _announcement(entry_id: bytes, fields: dict[bytes, bytes]) -> Announcement:
    return Announcement(
        id=entry_id.decode(),
        edition=fields[b"edition"].decode(),
        init_time=parse_time(fields[b"init_time"].decode()),
        revision=int(fields[b"revision"]),
        complete=fields[b"complete"] == b"1",
        latest=fields[b"latest"] == b"1",
        withdrawn=fields.get(b"withdrawn", b"").decode() or None,
        reason=fields.get(b"reason", b"").decode() or None,
    )


def _as_dataset(
    manifest: dict[str, Any], samples: NDArray[np.float32], summaries: list[dict[str, Any]]
) -> xr.Dataset:
    status = np.array([summary["status"] for summary in summaries])  # (station, lead, variable)
    variables: dict[str, Any] = {}
    for index, (name, units) in enumerate(
        zip(manifest["variables"], manifest["units"], strict=True)
    ):
        variables[name] = (
            ("station", "lead_hours", "sample"),
            samples[:, :, index],
            {"units": units},
        )
        variables[f"{name}_status"] = (("station", "lead_hours"), status[:, :, index])
    coordinates = {
        "station": [summary["station"] for summary in summaries],
        "lead_hours": manifest["lead_hours"],
        "init_time": parse_time(manifest["init_time"]),
        "valid_time": ("lead_hours", np.array([parse_time(t) for t in manifest["valid_times"]])),
    }
    for name in ("latitude", "longitude"):
        coordinates[name] = ("station", np.array([each[name] for each in summaries], dtype=float))
    attributes = {name: manifest[name] for name in ("edition", "revision", "complete", "simulated")}
    # As text, so that the dataset can still be written to NetCDF.
    attributes |= {
        key: json.dumps(manifest[key]) for key in ("ensembles", "events") if key in manifest
    }
    return xr.Dataset(variables, coordinates, attributes | manifest["provenance"])
