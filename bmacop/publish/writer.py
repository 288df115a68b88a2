"""Copies an archived forecast to Redis, or takes one back.

The keys of an edition are written first, where nothing points to them. One script then moves the
pointers and announces the edition, so a consumer sees all of it or none.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import redis
from redis import Redis

from bmacop.errors import UnavailableError
from bmacop.publish import documents, room
from bmacop.publish.documents import Annotations
from bmacop.publish.layout import LAYOUT_VERSION, NO_EDITION, SAMPLE_DTYPE, Keys
from bmacop.store.editions import Edition
from bmacop.store.forecasts import ForecastFile
from bmacop.times import epoch_seconds, format_time, run_id

REMEMBERED_EDITIONS = 10_000
# The data outlive their pointers by this much, for a consumer that has just followed one.
GRACE_SECONDS = 600
_BATCH_BYTES = 32 * 1024**2
_ALLOCATOR_OVERHEAD = 1.25  # jemalloc rounds a size up by as much as a quarter.

# `new` is the edition to point to, and `old` one to take back; either may be absent. The script's
# first write needs no memory, so Redis lets it finish even at maxmemory.
_COMMIT = """
local job = cjson.decode(ARGV[1])
local new, old = job.new, job.old
local latest, announced, announcements, withdrawn = unpack(KEYS, 1, 4)

local function announce(fields, is_latest)
  for _, part in ipairs(old and old.notice or {}) do table.insert(fields, part) end
  redis.call('XADD', announcements, 'MAXLEN', '~', job.remembered, '*',
             'latest', is_latest and '1' or '0', unpack(fields))
  return 'announced'
end

for _, key in ipairs(new and new.data or {}) do
  if redis.call('EXPIRE', key, new.lifetime + job.grace) == 0 then return 'vanished' end
end
if old then
  redis.call('ZREM', announced, old.edition)
  redis.call('HSET', withdrawn, old.edition, old.reason)
  for _, pointer in ipairs({latest, old.run}) do
    if redis.call('GET', pointer) == old.edition then redis.call('DEL', pointer) end
  end
  for _, key in ipairs(old.data) do redis.call('DEL', key) end
end
for _, other in ipairs(new and redis.call('ZRANGEBYSCORE', announced, new.init, new.init) or {}) do
  if new and tonumber(string.match(other, '%d+$')) > new.revision then new = nil end
end
if not new then return old and announce(old.fields, false) or 'superseded' end

local is_latest = new.newest and redis.call('ZCOUNT', announced, '(' .. new.init, '+inf') == 0
redis.call('SET', new.run, new.edition, 'EX', new.lifetime)
if is_latest then redis.call('SET', latest, new.edition, 'EX', new.lifetime) end
redis.call('HDEL', withdrawn, new.edition)
if redis.call('ZADD', announced, new.init, new.edition) == 0 and not old then return 'refreshed' end
redis.call('ZREMRANGEBYRANK', announced, 0, -job.remembered - 1)
return announce(new.fields, is_latest)
"""


@dataclass(frozen=True)
class Retraction:
    edition: Edition
    reason: str


def publish(
    client: Redis,
    keys: Keys,
    forecast: ForecastFile,
    *,
    lifetime_seconds: int,
    newest: bool,
    annotations: Annotations | None = None,
    replacing: Retraction | None = None,
) -> bool:
    """Make the forecast readable. Returns whether this call announced it, which only one does.

    `newest` says that the archive has no later run: an emptied Redis cannot know that. The edition
    in `replacing` is taken back in the same step, and the announcement says so.
    """
    header, data = forecast.header, _data_keys(keys, forecast)
    edition = Edition(header.init_time, header.revision)
    pointer = keys.run(run_id(header.init_time))
    new = {
        "edition": header.edition,
        "init": str(epoch_seconds(header.init_time)),
        "revision": header.revision,
        "run": pointer,
        "data": data,
        "lifetime": lifetime_seconds,
        "newest": bool(newest),
        "fields": _fields(header.edition, edition, header.complete, header.simulated),
    }
    try:
        if replacing is None or client.exists(*data) != len(data):
            _write_data(client, keys, forecast, annotations, lifetime_seconds + GRACE_SECONDS)
        outcome = _commit(client, keys, replacing, new=new)
        if outcome == b"vanished":
            cause = "flushed, or out of memory with a maxmemory-policy that evicts"
            raise UnavailableError(f"Redis lost keys of {edition} as they were written: {cause}")
    except BaseException:
        with suppress(redis.RedisError):  # The first error is the one that explains.
            if client.get(pointer) != header.edition.encode():
                client.delete(*data)
        raise
    return outcome == b"announced"


def retract(client: Redis, keys: Keys, retraction: Retraction) -> None:
    """Take back an edition that no other can replace."""
    _commit(client, keys, retraction)


def is_published(client: Redis, keys: Keys, forecast: ForecastFile, *, newest: bool) -> bool:
    """Whether the pointers lead to this edition and all its keys are there."""
    header = forecast.header
    pointers = [keys.run(run_id(header.init_time)), *([keys.latest] if newest else [])]
    data = _data_keys(keys, forecast)
    pointed = client.mget(pointers) == [header.edition.encode()] * len(pointers)
    return pointed and client.exists(*data) == len(data)


def has_same_samples(client: Redis, keys: Keys, forecast: ForecastFile) -> bool | None:
    """Whether Redis has this file's samples under its name. None if it has none to compare."""
    edition, same = forecast.header.edition, None
    for row, station in enumerate(forecast.stations.ids):
        if (held := client.get(keys.samples(edition, station))) is not None:
            same = held == forecast.samples(slice(row, row + 1)).astype(SAMPLE_DTYPE).tobytes()
            if not same:
                break
    return same


def make_room_for(client: Redis, keys: Keys, forecast: ForecastFile) -> bool:
    """Drop older editions if need be. Returns whether the forecast is then sure to fit."""
    edition = Edition(forecast.header.init_time, forecast.header.revision)
    return room.make_room(client, keys, _size_in_redis(forecast), newcomer=edition)


def _write_data(
    client: Redis, keys: Keys, forecast: ForecastFile, annotations: Annotations | None, seconds: int
) -> None:
    def write() -> None:
        for batch in _batches(keys, forecast, annotations):
            with client.pipeline(transaction=False) as pipeline:
                for key, value in batch.items():
                    pipeline.set(key, value, ex=seconds)
                pipeline.execute()

    header = forecast.header
    with suppress(redis.OutOfMemoryError):
        return write()
    # The estimate was too low, or the server keeps its limit to itself.
    room.make_room(client, keys, float("inf"), newcomer=Edition(header.init_time, header.revision))
    try:
        return write()
    except redis.OutOfMemoryError:
        raise room.NoRoomError(
            f"Redis is out of memory: {header.edition} needs about "
            f"{_size_in_redis(forecast) / 1e6:.3g} MB beside the latest edition, and the older "
            "ones are gone; raise its maxmemory, or lower forecast.samples"
        ) from None


def _commit(client: Redis, keys: Keys, retraction: Retraction | None, **job: Any) -> bytes:
    if retraction:
        edition, reason = retraction.edition, retraction.reason
        job["old"] = {
            "edition": str(edition),
            "reason": reason,
            "run": keys.run(run_id(edition.init_time)),
            "data": [key.decode() for key in room.keys_by_edition(client, keys).get(edition, [])],
            "notice": ["withdrawn", str(edition), "reason", reason],
            "fields": _fields(NO_EDITION, edition._replace(revision=0), False, False),
        }
    touched = [key for part in job.values() for key in (part["run"], *part["data"])]
    outcome: bytes = client.register_script(_COMMIT)(
        keys=[keys.latest, keys.announced, keys.announcements, keys.withdrawn, *touched],
        args=[json.dumps(job | {"grace": GRACE_SECONDS, "remembered": REMEMBERED_EDITIONS})],
    )
    return outcome


def _fields(name: str, edition: Edition, complete: bool, simulated: bool) -> list[str]:
    """An announcement's names and values, in turn."""
    fields = {
        "edition": name,
        "layout": LAYOUT_VERSION,
        "init_time": format_time(edition.init_time),
        "revision": edition.revision,
        "complete": int(complete),
        "simulated": int(simulated),
    }
    return [str(part) for pair in fields.items() for part in pair]


def _data_keys(keys: Keys, forecast: ForecastFile) -> list[str]:
    edition, stations = forecast.header.edition, forecast.stations.ids
    per_station = [key(edition, each) for each in stations for key in (keys.samples, keys.summary)]
    return [keys.manifest(edition), *per_station]


def _size_in_redis(forecast: ForecastFile) -> float:
    header = forecast.header
    margins = len(forecast.stations) * len(header.lead_hours) * len(header.variables)
    summary_bytes = 120
    return _ALLOCATOR_OVERHEAD * margins * (4 * header.samples + summary_bytes)


def _batches(
    keys: Keys, forecast: ForecastFile, annotations: Annotations | None
) -> Iterator[dict[str, bytes]]:
    header = forecast.header
    yield {keys.manifest(header.edition): _encoded(documents.manifest(forecast, annotations))}
    station_bytes = 4 * len(header.lead_hours) * len(header.variables) * header.samples
    step = max(1, _BATCH_BYTES // station_bytes)
    for start in range(0, len(forecast.stations), step):
        rows = slice(start, start + step)
        samples = forecast.samples(rows).astype(SAMPLE_DTYPE, copy=False)
        summaries = documents.summaries(forecast, rows, annotations)
        batch = {}
        for block, summary in zip(samples, summaries, strict=True):
            batch[keys.samples(header.edition, summary["station"])] = block.tobytes()
            batch[keys.summary(header.edition, summary["station"])] = _encoded(summary)
        yield batch


def _encoded(document: dict[str, Any]) -> bytes:
    return json.dumps(document, separators=(",", ":"), allow_nan=False).encode()
