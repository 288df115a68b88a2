"""Turns a path or URL template into the names of one member's files."""

from collections.abc import Sequence

from bmacop.times import HOUR, Time, to_datetime


def fill(template: str, init_time: Time, member: str, hour: int = 0) -> str:
    return template.format(
        init=to_datetime(init_time),
        valid=to_datetime(init_time + hour * HOUR),
        member=member,
        hour=hour,
    )


def expand(
    template: str, init_time: Time, member: str, *, lead_hours: Sequence[int], step_hours: int
) -> dict[str, int]:
    """Each name that the forecast days need, in order of time, with the last hour that it holds.

    A day needs the output at its start too, to subtract running totals. At the run's own start
    there is nothing to subtract, and many models write no file, so hour 0 need not exist.
    """
    hours = {
        hour
        for lead in lead_hours
        for hour in range(0, lead + step_hours, step_hours)
        if hour > lead - 24 - step_hours
    }
    return {fill(template, init_time, member, hour): hour for hour in sorted(hours)}
