"""Decides when to wake a DAG. It consumes no message, so killing it loses nothing."""

import time
from dataclasses import dataclass, field

from bmacop.broker.inbox import Inbox

_REPEAT_SECONDS = 10


@dataclass
class InboxWatcher:
    """Wakes the DAG at once for a message that has come due, and again while it stays due.

    Airflow can drop an event that arrives while the DAG is running, and a paused DAG gets none.
    """

    _seen: set[str] = field(default_factory=set)
    _last_woken: float = 0.0

    def should_wake(self, inbox: Inbox) -> bool:
        due = set(inbox.due_ids())
        repeat = time.monotonic() - self._last_woken > _REPEAT_SECONDS
        wake = bool(due) and (repeat or not due <= self._seen)
        self._seen = due
        if wake:
            self._last_woken = time.monotonic()
        return wake
