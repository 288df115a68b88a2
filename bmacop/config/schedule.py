"""Which runs the settings expect, and by when."""

import numpy as np

from bmacop.config.ensembles import Ensemble
from bmacop.config.settings import Settings
from bmacop.errors import InputError
from bmacop.times import DAY, HOUR, Time, format_time


def expected_runs(settings: Settings, start: Time, end: Time) -> list[Time]:
    """The runs with `start <= init_time <= end`, oldest first."""
    hours = np.arange(start.astype("datetime64[D]"), end + HOUR, HOUR, dtype="datetime64[s]")
    run_hours = settings.forecast.run_hours
    return [time for time in hours if start <= time <= end and _hour_of(time) in run_hours]


def check_expected(settings: Settings, init_time: Time) -> None:
    if _hour_of(init_time) not in settings.forecast.run_hours:
        hours = list(settings.forecast.run_hours)
        raise InputError(f"no run starts at {format_time(init_time)}: run_hours is {hours}")


def check_begun(settings: Settings, init_time: Time, now: Time) -> None:
    """Refuse a run from the future, which would pass for the newest until its day had come."""
    check_expected(settings, init_time)
    if init_time > now + HOUR:  # The sender's clock may be a little ahead.
        raise InputError(
            f"run {format_time(init_time)} is in the future: the clock says {format_time(now)}"
        )


def check_observable(start: Time | None, now: Time) -> None:
    """Refuse a period of observations that has not begun."""
    if start is not None and start > now + HOUR:
        raise InputError(
            f"{format_time(start)} is in the future: the clock says {format_time(now)}",
            place="start",
        )


def ensembles_of(settings: Settings, init_time: Time) -> list[Ensemble]:
    """The ensembles that have a run at this time of day."""
    return [
        each
        for each in settings.all_ensembles
        if _hour_of(init_time) in settings.with_only(each).forecast.run_hours
    ]


def deadline(settings: Settings, init_time: Time) -> Time:
    """When the daemon stops waiting for the last of the run's ensembles."""
    ensembles = ensembles_of(settings, init_time) or settings.all_ensembles
    return max(each.deadline(init_time) for each in ensembles)


def last_due_run(settings: Settings, now: Time) -> Time:
    """The newest run whose deadline has passed."""
    waits = [each.patience for each in settings.all_ensembles]
    runs = expected_runs(settings, now - max(waits) - DAY, now - min(waits))
    return next(run for run in reversed(runs) if deadline(settings, run) <= now)


def catch_up_start(settings: Settings, ensemble: Ensemble, now: Time) -> Time:
    """The oldest run of an ensemble that the daemon looks for without being told."""
    return last_due_run(settings.with_only(ensemble), now) - ensemble.settings.catch_up_days * DAY


def _hour_of(time: Time) -> float:
    return float((time - time.astype("datetime64[D]")) / HOUR)
