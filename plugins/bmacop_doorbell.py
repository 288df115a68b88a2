"""The trigger that wakes a DAG while its inbox, a Redis Stream, has messages that are due.

It only looks. The DAG's tasks read and acknowledge, so a killed triggerer loses nothing.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import ExitStack
from typing import Any

from airflow.triggers.base import BaseEventTrigger, TriggerEvent

from bmacop.broker import connect
from bmacop.broker.inbox import Inbox
from bmacop.broker.messages import MESSAGE_TYPES
from bmacop.daemon import ambient_settings
from bmacop.daemon.waking import InboxWatcher
from bmacop.errors import BmacopError

_LOOK_SECONDS = 0.25
_RECONNECT_SECONDS = 3


class InboxTrigger(BaseEventTrigger):
    def __init__(self, queue_name: str) -> None:
        super().__init__()
        self.queue_name = queue_name

    def serialize(self) -> tuple[str, dict[str, Any]]:
        # The Redis URL stays out of this, which Airflow stores and shows.
        return "bmacop_doorbell.InboxTrigger", {"queue_name": self.queue_name}

    async def run(self) -> AsyncIterator[TriggerEvent]:
        watcher = InboxWatcher()
        while True:
            try:
                with ExitStack() as connection:
                    inbox = await asyncio.to_thread(self._open_inbox, connection)
                    while True:
                        if await asyncio.to_thread(watcher.should_wake, inbox):
                            yield TriggerEvent({"inbox": self.queue_name})
                        await asyncio.sleep(_LOOK_SECONDS)
            except BmacopError as error:
                self.log.warning("Cannot watch the %s inbox: %s", self.queue_name, error)
                await asyncio.sleep(_RECONNECT_SECONDS)

    def _open_inbox(self, connection: ExitStack) -> Inbox:
        settings = ambient_settings()
        client = connection.enter_context(connect(settings))
        kinds: dict[str, Any] = {kind.queue: kind for kind in MESSAGE_TYPES}
        return Inbox(client, settings, kinds[self.queue_name])
