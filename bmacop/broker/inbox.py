"""A stream of messages with its consumer group. An entry stays until its work is done.

Redis counts the deliveries of each pending entry and knows how long it has been idle. Receiving
an entry is its first delivery and each attempt is one more, so the count of attempts and the
back-off need no state of their own, and an attempt that was killed counts like one that failed.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import redis

from bmacop.broker.bookkeeping import Command, despite_maxmemory
from bmacop.broker.dead_letters import DeadLetter, DeadLetters, entry_time, inbox_key
from bmacop.broker.messages import MESSAGE_TYPES, Fields, Message, ObservationsArrived, RunReady
from bmacop.config import Settings
from bmacop.errors import InputError
from bmacop.times import epoch_seconds

log = logging.getLogger(__name__)

Kind = TypeVar("Kind", RunReady, ObservationsArrived)

GROUP = "daemon"
_ALL = 1_000_000
_MAX_BACK_OFF_SECONDS = 3600
_MAX_REASON_LENGTH = 1000


def send(client: redis.Redis, settings: Settings, message: Message) -> str:
    """Add a message to its inbox and return the entry's id."""
    untyped: Any = client
    return untyped.xadd(inbox_key(settings, message.queue), message.encode()).decode()


@dataclass(frozen=True)
class _Pending:
    attempts: int
    due: bool


class Inbox(Generic[Kind]):
    """The daemon's side of a stream. Equal messages are one piece of work with several ids."""

    def __init__(self, client: redis.Redis, settings: Settings, kind: type[Kind]) -> None:
        self._client: Any = client  # redis-py types each reply as possibly awaitable.
        self._kind: type[Kind] = kind
        self._pace = settings.daemon
        self._key = inbox_key(settings, kind.queue)
        self._reasons_key = f"{self._key}:reasons"
        self._dead_letters = DeadLetters(client, settings)

    def waiting(self) -> set[Kind]:
        """The valid messages that are not done with, due or not. Consumes nothing."""
        decoded = (self._decode(fields) for _, fields in self._entries())
        return {message for message in decoded if isinstance(message, self._kind)}

    def dead(self) -> dict[Kind, DeadLetter]:
        """The dead letters of valid messages."""
        letters = (each for each in self._dead_letters.read() if each.queue == self._kind.queue)
        decoded = ((self._decode(letter.fields), letter) for letter in letters)
        return {message: letter for message, letter in decoded if isinstance(message, self._kind)}

    def due_ids(self) -> list[str]:
        """The entries that are unread or have waited out their back-off. Consumes nothing."""
        pending = self._pending()
        return [id for id, _ in self._entries() if id not in pending or pending[id].due]

    def receive(self) -> dict[Kind, list[str]]:
        """Return the messages that are due, with their ids, and dead-letter the hopeless ones."""
        self._deliver_new_entries()
        pending = self._pending()
        due: dict[Kind, list[str]] = defaultdict(list)
        for id, fields in self._entries():
            if id not in pending or not pending[id].due:
                continue
            message = self._decode(fields)
            if isinstance(message, InputError):
                self.reject([id], str(message))
            elif pending[id].attempts >= self._pace.max_attempts:
                self.reject([id], self.reason([id]) or "its task died or timed out")
            else:
                due[message].append(id)
        return dict(due)

    def attempts(self, ids: Sequence[str]) -> int:
        """How often the first of the entries has been tried."""
        return sum(entry.attempts for entry in self._pending(ids[0], ids[0]).values())

    def begin(self, ids: Sequence[str]) -> None:
        """Count an attempt. Unless it ends in `acknowledge`, the entries come due again."""
        self._client.xclaim(self._key, GROUP, GROUP, 0, ids)
        self._client.hdel(self._reasons_key, *ids)

    def acknowledge(self, message: Kind, ids: Sequence[str]) -> None:
        """The work is durable. That also settles an earlier dead letter of the same message."""
        despite_maxmemory(self._client, *self._removal(ids))
        if letter := self.dead().get(message):
            self._dead_letters.drop([letter])

    def note(self, ids: Sequence[str], reason: str) -> None:
        """Record why the attempt, or a part of it, went wrong."""
        notes = (("HSET", self._reasons_key, id, _one_line(reason)) for id in ids)
        despite_maxmemory(self._client, *notes)

    def reason(self, ids: Sequence[str]) -> str | None:
        """What `note` recorded in the current attempt."""
        reason = self._client.hget(self._reasons_key, ids[0])
        return reason and reason.decode()

    def fail(self, ids: Sequence[str], reason: str) -> None:
        """End the attempt. The back-off starts now, or the entries are out of attempts."""
        pending = self._pending()
        known = [id for id in ids if id in pending]
        spent = [id for id in known if pending[id].attempts >= self._pace.max_attempts]
        if again := [id for id in known if id not in spent]:
            self.note(again, reason)
            self._client.xclaim(self._key, GROUP, GROUP, 0, again, justid=True)
        if spent:
            self.reject(spent, reason)

    def reject(self, ids: Sequence[str], reason: str) -> None:
        """Move the entries of one message to the dead letters, where it then stands once."""
        entries = self._client.xrange(self._key, ids[0], ids[0])
        if not entries:
            return
        fields = entries[0][1]
        log.warning("dead letter from %s: %s", self._key, reason)
        message = self._decode(fields)
        earlier = None if isinstance(message, InputError) else self.dead().get(message)
        addition = self._dead_letters.addition(
            queue=self._kind.queue,
            fields=fields,
            attempts=self.attempts(ids),
            reason=_one_line(reason),
        )
        despite_maxmemory(self._client, addition, *self._removal(ids))
        self._dead_letters.drop([earlier] if earlier else [])

    def _deliver_new_entries(self) -> None:
        try:
            # Created each time, because Redis may have been emptied since the last.
            despite_maxmemory(self._client, ("XGROUP", "CREATE", self._key, GROUP, 0, "MKSTREAM"))
        except redis.ResponseError as error:
            if "BUSYGROUP" not in str(error):
                raise
        self._client.xreadgroup(GROUP, GROUP, {self._key: ">"})

    def _entries(self) -> list[tuple[str, Fields]]:
        return [(id.decode(), fields) for id, fields in self._client.xrange(self._key)]

    def _pending(self, first: str = "-", last: str = "+") -> dict[str, _Pending]:
        try:
            entries = self._client.xpending_range(self._key, GROUP, first, last, _ALL)
        except redis.ResponseError as error:
            if "NOGROUP" not in str(error):
                raise
            return {}
        pending = {}
        for entry in entries:
            attempts = entry["times_delivered"] - 1
            idle = entry["time_since_delivered"]
            if attempts and not idle:
                # Just now, or in the future if the clock was put back. The back-off starts anew.
                self._client.xclaim(self._key, GROUP, GROUP, 0, [entry["message_id"]], justid=True)
            due = idle >= 1000 * self._back_off_seconds(attempts)
            pending[entry["message_id"].decode()] = _Pending(attempts, due)
        return pending

    def _back_off_seconds(self, attempts: int) -> float:
        if not attempts:
            return 0
        return min(self._pace.retry_seconds * 2 ** (attempts - 1), _MAX_BACK_OFF_SECONDS)

    def _decode(self, fields: Fields) -> Kind | InputError:
        try:
            return self._kind.decode(fields)
        except InputError as error:
            return error

    def _removal(self, ids: Sequence[str]) -> list[Command]:
        commands: list[Command] = []
        for id in ids:
            commands += [("XACK", self._key, GROUP, id), ("XDEL", self._key, id)]
            commands.append(("HDEL", self._reasons_key, id))
        return commands


def _one_line(reason: str) -> str:
    return " ".join(reason.split()).encode(errors="replace").decode()[:_MAX_REASON_LENGTH]


@dataclass(frozen=True)
class QueueState:
    queue: str
    unread: int
    pending: int
    """Received, and either being worked on or waiting for their turn."""
    oldest_age_seconds: float
    """Of the oldest unread or pending message; 0 in an empty queue."""
    dead_letters: int


def queue_state(client: redis.Redis, settings: Settings) -> list[QueueState]:
    """The state of each inbox. Changes nothing."""
    dead = [letter.queue for letter in DeadLetters(client, settings).read()]
    states = []
    for kind in MESSAGE_TYPES:
        key = inbox_key(settings, kind.queue)
        # Not a transaction, which Redis refuses at maxmemory.
        with client.pipeline(transaction=False) as pipeline:
            pipeline.time()
            pipeline.xlen(key)
            pipeline.xrange(key, count=1)
            pipeline.xpending(key, GROUP)
            (now, _), length, oldest, summary = pipeline.execute(raise_on_error=False)
        if isinstance(length, redis.ResponseError):
            raise length
        # There is no group until the daemon has first looked.
        pending = 0 if isinstance(summary, redis.ResponseError) else min(summary["pending"], length)
        age = now - epoch_seconds(entry_time(oldest[0][0].decode())) if oldest else 0
        states.append(
            QueueState(kind.queue, length - pending, pending, max(age, 0), dead.count(kind.queue))
        )
    return states
