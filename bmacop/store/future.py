"""Tells a mistyped date from a clock that is a little slow."""

from bmacop.times import HOUR, Time, now

CLOCK_TOLERANCE = HOUR


def is_future(time: Time, *, seen_at: Time | None = None) -> bool:
    """Whether no run could have started at `time` yet, as seen now or at `seen_at`."""
    return bool(time > (now() if seen_at is None else seen_at) + CLOCK_TOLERANCE)
