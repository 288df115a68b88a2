"""What a site lacks, and what it has set aside. `bmacop status` and the metrics both report it."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bmacop.arrays import Bools, Ints
from bmacop.config import Settings
from bmacop.config.ensembles import Ensemble
from bmacop.config.schedule import catch_up_start, expected_runs, last_due_run
from bmacop.config.statistics import excluded
from bmacop.store.archive import Archive
from bmacop.store.forecasts import ForecastFile, Header
from bmacop.store.withdrawals import Withdrawal
from bmacop.times import DAY, HOUR, Time, to_datetime

SILENT_DAYS = 3
WITHDRAWAL_DAYS = 3
# The period over which a forecast's file counts the observations that were set aside.
SCREENED_DAYS = 30

_LOOK_BACK_DAYS = 90
# The screens now and then set aside a good value. This many are no accident.
_FAULTY_MEMBER_SHARE = 0.1
_FAULTY_STATION_DAYS = 3


@dataclass(frozen=True)
class Screening:
    """What the screens found when a forecast was made. Nothing, in a file of release 1.0.0."""

    values: Ints
    """(variable, member): how many values were set aside."""
    faulty_members: Bools
    """(variable, member): where that is a large share of them."""
    observations: Ints
    """(station, variable): recent observations that were screened out or excluded."""
    suspects: dict[str, Bools]
    """For each cause, (station, variable): the sensors that someone should look at."""

    @classmethod
    def of(cls, forecast: ForecastFile, settings: Settings) -> Self:
        header, stations = forecast.header, forecast.stations.ids
        shape = (len(stations), len(header.lead_hours), len(header.variables))

        def part(name: str, *more: int) -> NDArray[Any]:
            recorded = f"{header.variables[0]}_{name}" in forecast
            return forecast.values(name) if recorded else np.zeros((*shape, *more), np.int8)

        values = (part("set_aside", len(header.members)) == 1).sum(axis=(0, 1))
        observations, flags = part("observations_set_aside").max(axis=1), part("suspect")
        last_day = header.init_time + (header.lead_hours[0] % -24) * HOUR
        days = last_day - DAY * np.arange(SCREENED_DAYS)
        by_operator = [excluded(settings.exclusions, v, stations, days) for v in header.variables]
        by_screens = observations - np.sum(by_operator, axis=2).T
        suspects = {
            "moved_or_shifted": (flags == 1).any(axis=1),
            "stuck_gauge": (flags == 2).any(axis=1),
            "often_screened": by_screens >= _FAULTY_STATION_DAYS,
        }
        faulty = values > max(_FAULTY_MEMBER_SHARE * shape[0] * shape[1], 1)
        return cls(values, faulty, observations, suspects)


def absent_members(settings: Settings, header: Header, now: Time) -> tuple[list[str], list[str]]:
    """Those that an edition lacks: the late ones, and those whose deadline has yet to come."""
    absent = [member for member in header.members if member not in header.members_present]
    undue = [each for each in settings.all_ensembles if now < each.deadline(header.init_time)]
    awaited = [member for each in undue for member in each.among(absent)]
    return [member for member in absent if member not in awaited], awaited


def late_ensembles(settings: Settings, archive: Archive, now: Time) -> dict[Ensemble, Time]:
    """The ensembles whose last run that is due has no part in a forecast, each with that run."""
    late = {}
    for ensemble in settings.all_ensembles:
        due = last_due_run(settings.with_only(ensemble), now)
        header = archive.forecasts.header(due)
        present = map(settings.current_name, header.members_present if header else ())
        if not ensemble.among(present) and not archive.forecasts.withheld(due):
            late[ensemble] = due
    return late


def missed_runs(settings: Settings, archive: Archive, now: Time) -> list[Time]:
    """The recent runs that are not in the history, and that the daemon no longer looks for."""
    end = min(catch_up_start(settings, each, now) for each in settings.all_ensembles) - HOUR
    runs = expected_runs(settings, end - _LOOK_BACK_DAYS * DAY, end)
    missed: list[Time] = []
    for hour in settings.forecast.run_hours:
        lead = settings.forecast.leads_of(hour)[0]
        wanted = np.array([run for run in runs if to_datetime(run).hour == hour]) + lead * HOUR
        first_month = archive.ensembles.first_month(lead)
        if first_month is None:
            continue
        months = np.union1d(wanted.astype("datetime64[M]").astype("datetime64[s]"), [first_month])
        stored = np.concatenate([archive.ensembles.times_around(lead, month) for month in months])
        if len(stored):  # What came before the history began was not missed.
            missed += list(np.setdiff1d(wanted[wanted > stored.min()], stored) - lead * HOUR)
    return sorted(missed)


def silent_stations(settings: Settings, archive: Archive, stations: tuple[str, ...]) -> list[str]:
    """Those without a value on the last days for which others have one.

    A station that has had none for months is taken to be a place without an observer.
    """
    if (newest := archive.observations.newest()) is None:
        return []

    def observed(days: int) -> Bools:
        times = newest + DAY * np.arange(1 - days, 1)
        values = archive.observations.read(settings.forecast.variables, stations, times)
        return np.asarray(np.isfinite(values).any(axis=(1, 2)))

    silent = ~observed(SILENT_DAYS)
    if silent.any():
        silent &= observed(_LOOK_BACK_DAYS)
    return [stations[row] for row in np.flatnonzero(silent)]


def recent_withdrawals(archive: Archive, now: Time) -> list[Withdrawal]:
    withdrawals = archive.forecasts.withdrawals.read()
    return [each for each in withdrawals if abs(now - each.time) < WITHDRAWAL_DAYS * DAY]


class Disk(NamedTuple):
    free: int
    size: int


def disks(settings: Settings) -> dict[str, Disk]:
    """The bytes of the file systems under the folders that bmacop writes to."""
    return {"archive": _disk(settings.archive), "state": _disk(settings.state)}


def _disk(folder: Path) -> Disk:
    usage = shutil.disk_usage(next(each for each in (folder, *folder.parents) if each.exists()))
    return Disk(usage.free, usage.total)
