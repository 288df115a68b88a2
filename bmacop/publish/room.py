"""Makes room in a Redis that has a `maxmemory`. The archive can restore whatever is dropped."""

import logging
from collections import defaultdict
from contextlib import suppress
from typing import Any

import redis

from bmacop.errors import InputError, UnavailableError
from bmacop.publish.layout import Keys
from bmacop.store.editions import Edition
from bmacop.times import run_id

log = logging.getLogger(__name__)

# The rest is left for messages, without which the next run would not be forecast.
_USABLE_SHARE = 0.95


class NoRoomError(UnavailableError):
    """An edition does not fit into Redis."""


def free_bytes(client: Any) -> float:
    """Infinite if there is no limit, or if the server does not tell."""
    try:
        memory = client.info("memory")
    except redis.ResponseError:
        return float("inf")
    used = memory["used_memory"] - memory.get("mem_not_counted_for_evict", 0)
    return float(_USABLE_SHARE * (memory.get("maxmemory") or float("inf")) - used)


def make_room(client: Any, keys: Keys, needed: float, *, newcomer: Edition | None = None) -> bool:
    """Drop editions until `needed` bytes are free. Returns whether they are.

    Those that nothing points to go first, then the oldest. The latest always stays, and so do the
    runs that are newer than `newcomer`.
    """
    if free_bytes(client) > needed:
        return True
    held = keys_by_edition(client, keys)
    current = {each for each in held if client.get(_pointer(keys, each)) == str(each).encode()}
    latest = client.get(keys.latest)
    for edition in sorted(held, key=lambda each: (each in current, each)):
        newer = edition in current and newcomer is not None and edition > newcomer
        if newer or edition == newcomer or str(edition).encode() == latest:
            continue
        client.delete(*held[edition], *([_pointer(keys, edition)] if edition in current else []))
        log.warning("Redis is near its maxmemory, so %s was dropped from it early", edition)
        if free_bytes(client) > needed:
            return True
    return False


def keys_by_edition(client: Any, keys: Keys) -> dict[Edition, list[bytes]]:
    """The data that Redis holds, be it of whole editions or not."""
    held = defaultdict(list)
    for key in client.scan_iter(f"{keys.data}*", count=10_000):
        with suppress(InputError):
            name = key[len(keys.data) :].partition(b":")[0].decode(errors="replace")
            held[Edition.parse(name)].append(key)
    return dict(held)


def _pointer(keys: Keys, edition: Edition) -> str:
    return keys.run(run_id(edition.init_time))
