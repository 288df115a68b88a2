"""Times are `numpy.datetime64` in whole seconds, always UTC."""

from datetime import UTC, datetime
from typing import TypeAlias

import numpy as np

from bmacop.errors import InputError

Time: TypeAlias = np.datetime64

HOUR = np.timedelta64(3600, "s")
DAY = np.timedelta64(86400, "s")


def now() -> Time:
    return parse_time(datetime.now(UTC))


def parse_time(value: str | datetime | Time) -> Time:
    """Read ISO 8601, extended or compact. A time without a zone is UTC."""
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[s]")
    try:
        moment = datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
        if moment.tzinfo is not None:
            moment = moment.astimezone(UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        raise InputError(f"{str(value)[:40]!r} is not a time like 2004-01-31T00:00Z") from None
    return np.datetime64(moment, "s")


def to_datetime(time: Time) -> datetime:
    return datetime.fromtimestamp(epoch_seconds(time), UTC)


def epoch_seconds(time: Time) -> int:
    return int(time.astype("datetime64[s]").astype(np.int64))


def epoch_start(time: Time, days: int) -> Time:
    """The start of the period that `time` falls in, if periods of `days` are counted from 1970."""
    period = days * epoch_seconds(np.datetime64(1, "D"))
    return np.datetime64(epoch_seconds(time) // period * period, "s")


def format_time(time: Time) -> str:
    """The spelling people read: `2004-01-31T00:00Z`."""
    return f"{np.datetime_as_string(time, unit='m')}Z"


def run_id(init_time: Time) -> str:
    """The spelling in file names and Redis keys, which sorts by time: `20040131T0000Z`."""
    return format_time(init_time).replace("-", "").replace(":", "")
