"""The stream of messages that could not succeed, each with its reason."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import redis

from bmacop import limits
from bmacop.broker.bookkeeping import Command
from bmacop.broker.messages import Fields
from bmacop.config import Settings
from bmacop.times import Time

_CAPACITY = 10_000


def dead_letters_key(settings: Settings) -> str:
    return f"{settings.redis.prefix}:v1:dead-letters"


def inbox_key(settings: Settings, queue: str) -> str:
    return f"{settings.redis.prefix}:v1:inbox:{queue}"


def entry_time(entry_id: str) -> Time:
    """When Redis took the entry, which is the first half of its id."""
    return np.datetime64(int(entry_id.partition("-")[0]) // 1000, "s")


@dataclass(frozen=True)
class DeadLetter:
    id: str
    queue: str
    message: str
    """The fields as a JSON object."""
    attempts: int
    reason: str

    @property
    def time(self) -> Time:
        return entry_time(self.id)

    @property
    def fields(self) -> Fields:
        texts = json.loads(self.message)
        return {_as_bytes(name): _as_bytes(value) for name, value in texts.items()}


class DeadLetters:
    def __init__(self, client: redis.Redis, settings: Settings) -> None:
        self._client: Any = client  # redis-py types each reply as possibly awaitable.
        self._settings = settings
        self._key = dead_letters_key(settings)

    def __len__(self) -> int:
        return self._client.xlen(self._key)

    def read(self) -> list[DeadLetter]:
        """All of them, oldest first."""
        return [
            DeadLetter(
                entry_id.decode(),
                fields[b"queue"].decode(),
                fields[b"message"].decode(),
                int(fields[b"attempts"]),
                fields[b"reason"].decode(),
            )
            for entry_id, fields in self._client.xrange(self._key)
        ]

    def addition(self, *, queue: str, fields: Fields, attempts: int, reason: str) -> Command:
        """The command that adds a letter, to be run with those that empty its inbox entry."""
        head = ("XADD", self._key, "MAXLEN", "~", _CAPACITY, "*", "queue", queue)
        return (*head, "message", _as_json(fields), "attempts", attempts, "reason", reason)

    def replay(self, letters: Iterable[DeadLetter]) -> None:
        """Put the messages back in their inboxes, with a fresh count of attempts."""
        with self._client.pipeline() as transaction:
            for letter in letters:
                transaction.xadd(inbox_key(self._settings, letter.queue), letter.fields)
                transaction.xdel(self._key, letter.id)
            transaction.execute()

    def drop(self, letters: Iterable[DeadLetter]) -> None:
        if ids := [letter.id for letter in letters]:
            self._client.xdel(self._key, *ids)


def _as_json(fields: Fields) -> str:
    """Keep every byte, but of an oversized message only enough to be refused again."""
    texts, room = {}, limits.MAX_MESSAGE_BYTES + 1
    for name, value in fields.items():
        kept_name = name[:room]
        kept_value = value[: room - len(kept_name)]
        texts[_as_text(kept_name)] = _as_text(kept_value)
        room -= len(kept_name) + len(kept_value)
        if not room:
            break
    return json.dumps(texts)


def _as_text(raw: bytes) -> str:
    return raw.decode(errors="surrogateescape")


def _as_bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
