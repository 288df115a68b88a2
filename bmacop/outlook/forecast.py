"""An archived forecast, with the local dates and the caveats that a reader needs beside it."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmacop.arrays import Floats, Times
from bmacop.config import Settings
from bmacop.errors import InputError, NotFoundError
from bmacop.events import parse_event
from bmacop.ingest.tables import read_stations
from bmacop.outlook.display import counted, in_showing_order, label_of, meaning_of, some_of
from bmacop.publish.chances import Chance, chance_at, chance_of, site_chances
from bmacop.publish.contributions import Contribution, contributions
from bmacop.screen import Suspect
from bmacop.stations import Stations
from bmacop.store.archive import Archive
from bmacop.store.editions import Edition
from bmacop.store.forecasts import ForecastFile
from bmacop.times import HOUR, Time, to_datetime
from bmacop.variables import VARIABLES

log = logging.getLogger(__name__)

_SUSPICIONS = {
    Suspect.MOVED_OR_SHIFTED: "The station seems to have moved, or its sensor to have shifted",
    Suspect.STUCK_GAUGE: "The rain gauge seems to be stuck",
}


class Outlook:
    """Arrays are (station, day, variable, ...), with the variables in the order of `variables`."""

    def __init__(self, settings: Settings, archive: Archive, file: ForecastFile) -> None:
        self.settings, self.archive, self.file, self.header = settings, archive, file, file.header
        self.stations = _with_timezones(file.stations, settings)
        self.variables = in_showing_order(self.header.variables)
        self._period_hours = max(VARIABLES[name].period_hours for name in self.variables)
        self.day_ends: Times = self.header.init_time + np.array(self.header.lead_hours) * HOUR

    def rows_of(self, typed: Sequence[str]) -> list[int]:
        """The stations that were asked for, or all if none was."""
        ids, rows = self.stations.ids, []
        for each in typed:
            if (found := self.stations.find(each)) is None:
                cause = f"has no station {each!r}; it has {some_of(list(ids))}"
                raise NotFoundError(f"forecast {self.header.edition} {cause}")
            rows.append(ids.index(found))
        return list(dict.fromkeys(rows)) or list(range(len(ids)))

    def part(self, part: str, rows: slice = slice(None)) -> NDArray[Any]:
        """`<variable>_<part>` of the file. Zeros for a part that older files lack."""
        if f"{self.variables[0]}_{part}" not in self.file:
            return np.zeros((len(self.stations), len(self.day_ends), len(self.variables)))[rows]
        return np.stack([self.file.array(f"{name}_{part}", rows) for name in self.variables], 2)

    def quantiles(self, levels: Sequence[float]) -> Floats:
        stored = self.file.array("quantile_level")
        columns = [int(np.flatnonzero(np.isclose(stored, level))[0]) for level in levels]
        return self.part("quantile")[..., columns].astype(float)

    @cached_property
    def status(self) -> NDArray[np.str_]:
        return np.vectorize(self.file.status_labels.get, otypes=[str])(self.part("status"))

    def local_dates(self, times: Times) -> Times:
        """(station, time)."""
        return np.stack([self.stations.local_date(time) for time in times], axis=1)

    @cached_property
    def dates(self) -> Times:
        """(station, day): the local date in the middle of the longest period that is forecast."""
        return self.local_dates(self.day_ends - self._period_hours * HOUR / 2)

    def timing(self, row: int) -> str:
        """Such as `Days end at 16:00 PST`, by the station's clock on the first day."""
        end = to_datetime(self.day_ends[0]).astimezone(self.stations.zone(row))
        return f"{'Days end' if self._period_hours else 'Valid'} at {end:%H:%M %Z}"

    def wet_chances(self, rows: Sequence[int]) -> Floats:
        """(row, day): the probability of any precipitation. NaN if that is not forecast."""
        event = parse_event("precip > 0")
        if 2 * len(rows) > len(self.stations):
            return chance_of(event, self.file).probability[list(rows)]
        return np.array([chance_at(event, self.file, row) for row in rows])

    @cached_property
    def events(self) -> dict[str, Chance]:
        return site_chances(self.settings, self.archive, self.file)

    @cached_property
    def ensembles(self) -> list[Contribution]:
        return contributions(self.settings, self.archive, self.file)

    @property
    def absent_members(self) -> list[str]:
        return [each for each in self.header.members if each not in self.header.members_present]

    @property
    def overdue_at(self) -> Time:
        """When the next run should have taken this one's place."""
        start = self.header.init_time
        hour = to_datetime(start).hour
        wait = min((each - hour - 1) % 24 + 1 for each in self.settings.forecast.run_hours)
        return max(each.deadline(start + wait * HOUR) for each in self.settings.all_ensembles)

    def edition_notes(self) -> list[str]:
        """What holds for all stations: a later edition that was withdrawn, and missing members."""
        notes, forecasts = [], self.archive.forecasts
        shown = Edition(self.header.init_time, self.header.revision)
        run = None if shown.init_time == forecasts.latest() else shown.init_time
        withdrawals = forecasts.withdrawals.read(run)
        if later := [each for each in withdrawals if each.edition > shown and not each.future]:
            notes.append(f"The later edition {later[-1].edition} was withdrawn: {later[-1].reason}")
        if absent := self.absent_members:
            notes.append(f"{counted(len(absent), 'member')} absent: {some_of(absent)}.")
        if partial := list(self.header.members_partial):
            notes.append(f"{counted(len(partial), 'member')} incomplete: {some_of(partial)}.")
        return notes

    def fallback_notes(self, row: int) -> list[str]:
        """A sentence for each status other than `ok` that a station has."""
        notes = []
        for status in sorted(set(self.status[row].ravel().tolist()) - {"ok"}):
            where = self.status[row] == status
            days = int(where.any(axis=1).sum())
            when = f" on {days} of {len(where)} days" if days < len(where) else ""
            notes.append(f"{self._named(where)}{when}: {meaning_of(status)} ({status}).")
        return notes

    def screen_notes(self, row: int) -> list[str]:
        """What the screens found at a station."""
        suspect, members, observations = (each[row] for each in self._findings)
        notes = [
            f"{words} ({self._named(suspect == flag).lower()})."
            for flag, words in _SUSPICIONS.items()
            if (suspect == flag).any()
        ]
        for total, noun, where in (
            (members.sum(), "member value", members),
            (observations.max(axis=0).sum(), "recent observation", observations),
        ):
            if total:
                names = self._named(where > 0).lower()
                notes.append(f"{counted(int(total), noun)} set aside ({names}).")
        return notes

    @cached_property
    def _findings(self) -> list[NDArray[Any]]:
        members = self.part("set_aside").reshape(*self.status.shape, -1).sum(axis=3)
        return [self.part("suspect"), members, self.part("observations_set_aside")]

    def _named(self, where: NDArray[np.bool_]) -> str:
        """The variables that are marked on any day of (day, variable)."""
        marked = np.array(self.variables)[where.any(axis=0)].tolist()
        if len(marked) == len(self.variables) > 1:
            return "All variables"
        return ", ".join(map(label_of, marked)).capitalize()


@contextmanager
def open_outlook(settings: Settings, init_time: Time | None = None) -> Iterator[Outlook]:
    """The last edition in force of a run, by default of the newest."""
    archive = Archive.of(settings)
    init_time = archive.forecasts.latest() if init_time is None else init_time
    if init_time is None:
        raise NotFoundError(f"{archive.root} holds no forecast; `bmacop run` makes one")
    with archive.forecasts.open(init_time) as file:
        yield Outlook(settings, archive, file)


def _with_timezones(stations: Stations, settings: Settings) -> Stations:
    """Forecast files hold no time zones, so they are those of today's station list."""
    try:
        listed = read_stations(settings.stations)
    except (InputError, OSError) as error:
        log.warning("%s. Local dates follow the stations' longitudes.", error)
        return stations
    zones = dict(zip(listed.ids, listed.timezones, strict=False))
    return replace(stations, timezones=tuple(zones.get(each, "") for each in stations.ids))
