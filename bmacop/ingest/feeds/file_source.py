"""What the sources that decode forecast files have in common."""

import time
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bmacop.config import Settings
from bmacop.errors import InputError, NotFoundError
from bmacop.files import write_text
from bmacop.ingest.feeds.source import EnsembleSource, Reading, digest
from bmacop.stations import Stations
from bmacop.times import Time, run_id

_EMPTY_READINGS_KEPT_SECONDS = 30 * 86400


@dataclass(frozen=True)
class MemberFiles:
    paths: list[Path]
    """On this machine, where they stay at least until another member is asked for."""
    missing: list[str]
    """For each needed file that is absent, unfinished or damaged: its name and the cause."""
    state: str
    """What the source needs in order to tell later whether the files have changed."""
    is_done: bool
    """Whether the producer has finished, so that a lead beyond the files' last will not come."""


class FileSource(EnsembleSource):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._empty_readings = settings.state / "empty-readings"

    def fetch(self, init_time: Time, member: str) -> list[Path]:
        """All of a member's files, undecoded, or NotFoundError."""
        self._check_is_wanted(init_time, member)
        files = self._files(init_time, member)
        if files.missing:
            raise NotFoundError(files.missing[0])
        return files.paths

    @abstractmethod
    def _files(self, init_time: Time, member: str) -> MemberFiles: ...

    @abstractmethod
    def _candidates(
        self, init_time: Time, members: Sequence[str], states: Mapping[str, str]
    ) -> list[str]:
        """The members that have arrived, less those whose files are still in the given state."""

    def _arrived(
        self, init_time: Time, members: Sequence[str], marks: Mapping[str, str]
    ) -> tuple[str, ...]:
        prefix, states = self._mark_prefix(init_time), {}
        for member in members:
            mark = marks.get(member, "")
            with suppress(FileNotFoundError):
                mark = self._empty_reading(init_time, member).read_text()
            if mark.startswith(prefix):
                states[member] = mark.removeprefix(prefix)
        return tuple(self._candidates(init_time, members, states))

    def _read(self, init_time: Time, member: str, stations: Stations) -> Reading:
        from bmacop.ingest.fields import Hints, read_days  # A poll need not wait for this import.

        files = self._files(init_time, member)
        mark, leads = self._mark_prefix(init_time) + files.state, self._leads(init_time)
        variables = self._forecast.variables
        values = np.full((len(leads), len(variables), len(stations)), np.nan)
        held = np.zeros(len(variables), bool)
        if files.paths:
            values, held = read_days(
                files.paths,
                stations,
                init_time=init_time,
                member=member,
                lead_hours=leads,
                variables=variables,
                hints=Hints(
                    precip_window=self._ensemble.precip_window,
                    extremes_window=self._ensemble.extremes_window,
                    field_names=self._ensemble.field_names,
                ),
            )
        found = np.isfinite(values).any(axis=2)  # (L, V)
        if not found.any():
            no_day = "no whole day of any variable at any station"
            if files.missing or held.any() or not files.paths:
                self._remember_empty_reading(init_time, member, mark)
                where = next(iter(files.paths), member)
                raise NotFoundError(next(iter(files.missing), f"{where}: {no_day}"))
            if not self._is_overdue(init_time):
                raise NotFoundError(f"{files.paths[0]}: still being written")
            raise InputError(no_day, file=files.paths[0])
        self._empty_reading(init_time, member).unlink(missing_ok=True)

        awaited = held & self._is_within_run(init_time)
        if files.is_done:  # Then only a gap before a variable's last day can be a late file.
            awaited &= np.logical_or.accumulate(found[::-1])[::-1]
        return Reading(values, mark, complete=not files.missing and not (awaited & ~found).any())

    def _empty_reading(self, init_time: Time, member: str) -> Path:
        """Holds the mark of a reading that gave nothing, which no caller has been handed."""
        identity = digest(self._ensemble.source, self._ensemble.path, member)
        return self._empty_readings / f"{run_id(init_time)}-{identity}"

    def _remember_empty_reading(self, init_time: Time, member: str, mark: str) -> None:
        write_text(self._empty_reading(init_time, member), mark)
        for path in self._empty_readings.iterdir():
            with suppress(FileNotFoundError):
                if time.time() - path.stat().st_mtime > _EMPTY_READINGS_KEPT_SECONDS:
                    path.unlink()
