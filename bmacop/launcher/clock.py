"""Wakes Airflow after the clock was put back.

Airflow schedules each DAG's next run after its last, and takes a process for alive until its last
heartbeat is old. With either in the future, it would sleep until the clock had caught up.
"""

import logging
import time
from datetime import UTC, datetime, timedelta

from sqlalchemy import URL, DateTime, bindparam, create_engine, text
from sqlalchemy.exc import DBAPIError

log = logging.getLogger(__name__)

_TOLERANCE = timedelta(minutes=1)

# The runs are only Airflow's history: their work is in the archive, or still in an inbox.
_FORGET_RUNS = "DELETE FROM dag_run WHERE run_after > :future AND run_type != 'manual'"
_REDATED = (
    ("job", "latest_heartbeat"),
    ("task_instance", "last_heartbeat_at"),
    ("asset_event", "timestamp"),
    ("asset_dag_run_queue", "created_at"),
)


def forget_the_future(database: URL | str) -> None:
    """Take out of Airflow's database whatever seems not to have happened yet."""
    moment = datetime.now(UTC)
    future = bindparam("future", moment + _TOLERANCE, DateTime(timezone=True))
    present = bindparam("present", moment, DateTime(timezone=True))
    engine = create_engine(database)
    try:
        with engine.begin() as connection:
            if engine.name == "sqlite":
                connection.execute(text("PRAGMA foreign_keys = ON"))  # A run's tasks go with it.
            forgotten = connection.execute(text(_FORGET_RUNS).bindparams(future)).rowcount
            for table, column in _REDATED:
                update = f'UPDATE {table} SET "{column}" = :present WHERE "{column}" > :future'
                connection.execute(text(update).bindparams(future, present))
        if forgotten:
            log.warning("The clock was put back: forgot %d DAG runs dated in the future", forgotten)
    except DBAPIError as error:  # No reason to keep the daemon from starting.
        log.warning("Airflow's database was not searched for dates in the future: %s", error.orig)
    finally:
        engine.dispose()


class ClockWatch:
    """Notices a step backwards while the daemon runs."""

    def __init__(self) -> None:
        self._offset = time.time() - time.monotonic()

    def was_put_back(self) -> bool:
        """Since the last call."""
        before, self._offset = self._offset, time.time() - time.monotonic()
        return before - self._offset > _TOLERANCE.total_seconds()
