"""Keeps the failure of one message from stopping the others."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import redis

from bmacop.errors import BmacopError

log = logging.getLogger(__name__)


@contextmanager
def contained(record: Callable[[str], object]) -> Iterator[None]:
    """Hand the reason for any error to `record` and go on, so that it stops no other work."""
    try:
        yield
    except redis.ResponseError as error:  # Redis is there, but out of memory, say.
        log.error("Redis refused a command: %s", error)
        record(f"Redis refused a command: {error}")
    except redis.RedisError:
        raise  # Nothing can be recorded, and the message comes due again by itself.
    except (BmacopError, OSError) as error:
        log.error("%s", error)
        record(str(error))
    except Exception as error:
        log.exception("Unexpected error")
        record(f"{type(error).__name__}: {error}")
