"""Finds and reads issued forecasts. A file never changes: a revision is a new file."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from bmacop.errors import NotFoundError
from bmacop.stations import Stations
from bmacop.store import netcdf
from bmacop.store.editions import Edition, Register, editions_in
from bmacop.store.editions import edition_name as edition_name
from bmacop.store.future import is_future
from bmacop.store.integrity import GuardedFile
from bmacop.store.withdrawals import Withdrawal, Withdrawals
from bmacop.times import Time, format_time, parse_time, run_id

if TYPE_CHECKING:
    import xarray as xr

EVERYTHING = slice(None)
_FILE_NAME = re.compile(r"(?P<run>\d{8}T\d{4}Z)\.r\d+\.nc")


@dataclass(frozen=True)
class Provenance:
    """How a forecast was made. Each field is a global attribute of its file."""

    source: str
    method: str
    window: int
    history_days: int
    calm_below: float
    exchangeable: str
    coherence: str
    seed: int
    copula_start: str
    copula_end: str


@dataclass(frozen=True)
class Header:
    init_time: Time
    revision: int
    lead_hours: tuple[int, ...]
    variables: tuple[str, ...]
    members: tuple[str, ...]
    members_present: tuple[str, ...]
    samples: int
    created: Time
    simulated: bool
    provenance: Provenance
    members_partial: tuple[str, ...] = ()
    """Those that are present, but still lack a lead or a variable."""

    @property
    def complete(self) -> bool:
        return len(self.members_present) == len(self.members) and not self.members_partial

    @property
    def edition(self) -> str:
        return edition_name(self.init_time, self.revision)


class ForecastFile:
    """One open revision of a run. With a guard, values are verified as they are read."""

    def __init__(self, file: netCDF4.Dataset, guard: GuardedFile | None = None) -> None:
        self._file = file
        self._guard = guard

    def __contains__(self, name: str) -> bool:
        """Whether the file has a variable. Those of earlier releases lack some."""
        return name in self._file.variables

    @property
    def attributes(self) -> dict[str, Any]:
        """The file's global attributes."""
        return dict(vars(self._file))

    @property
    def has_checksums(self) -> bool:
        return bool(self._guard and self._guard.checksums)

    def verify(self) -> None:
        """Raise `DamagedError` unless the whole file is sound."""
        if self._guard:
            self._guard.verify_all()

    @cached_property
    def header(self) -> Header:
        file = self._file
        members = self.labels("member_id")
        present = self.array("member_present")
        partial = self.array("member_partial") if "member_partial" in self else 0 * present
        stored = self.attributes
        provenance = {f.name: stored[f.name] for f in fields(Provenance) if f.name in stored}
        return Header(
            init_time=np.datetime64(int(file["init_time"][...]), "s"),
            revision=int(file.revision),
            lead_hours=tuple(file["lead_hours"][...].tolist()),
            variables=self.labels("variable_id"),
            members=members,
            members_present=tuple(np.array(members)[present == 1].tolist()),
            samples=len(file.dimensions["sample"]),
            created=parse_time(file.date_created),
            simulated=bool(file.simulated),
            provenance=Provenance(**{key: np.asarray(v).item() for key, v in provenance.items()}),
            members_partial=tuple(np.array(members)[partial == 1].tolist()),
        )

    @cached_property
    def stations(self) -> Stations:
        return Stations(
            self.labels("station_id"),
            self.array("latitude"),
            self.array("longitude"),
            self.array("elevation"),
            self.labels("station_name"),
        )

    @cached_property
    def status_labels(self) -> dict[int, str]:
        status = self._file[f"{self.header.variables[0]}_status"]
        return dict(zip(status.flag_values.tolist(), status.flag_meanings.split(), strict=True))

    def values(
        self, part: str, rows: slice = EVERYTHING, leads: slice = EVERYTHING
    ) -> NDArray[Any]:
        """`<variable>_<part>` of every variable, as (station, lead, variable, ...).

        The parts include `quantile`, `status`, `raw`, `converged` and `bias_shift`.
        """
        return self._stack([f"{name}_{part}" for name in self.header.variables], rows, leads)

    def samples(self, rows: slice = EVERYTHING, leads: slice = EVERYTHING) -> NDArray[np.float32]:
        """The joint samples as (station, lead, variable, sample)."""
        return self._stack(list(self.header.variables), rows, leads)

    def array(self, name: str, index: Any = EVERYTHING) -> NDArray[Any]:
        """Any variable of the file, such as `correlation` or `quantile_level`."""
        rows = index[0] if isinstance(index, tuple) and index else index
        ascending = isinstance(rows, slice) and (rows.step or 1) > 0
        self._verify_rows(name, rows if ascending else EVERYTHING)
        return np.asarray(self._file[name][index])

    def labels(self, name: str) -> tuple[str, ...]:
        """A variable of text, such as `member_source`."""
        self._verify_rows(name, EVERYTHING)
        return netcdf.get_labels(self._file, name)

    def dataset(self, stations: Sequence[str] | None = None) -> "xr.Dataset":
        """The given stations or all in memory, indexed by station and member id."""
        ids = self.stations.ids
        position = {station: row for row, station in enumerate(ids)}
        rows = [position[each] for each in (ids if stations is None else stations)]
        span = slice(min(rows, default=0), max(rows, default=0) + 1)
        for name, variable in self._file.variables.items():
            by_station = variable.dimensions[:1] == ("station",)
            self._verify_rows(name, span if by_station else EVERYTHING)
        dataset = netcdf.as_dataset(self._file).set_index(station="station_id", member="member_id")
        return (dataset if stations is None else dataset.isel(station=rows)).load()

    def _verify_rows(self, name: str, rows: slice) -> None:
        if self._guard:
            self._guard.verify_rows(name, rows)

    def _stack(self, names: list[str], rows: slice, leads: slice) -> NDArray[Any]:
        return np.stack([self.array(name, (rows, leads)) for name in names], axis=2)


@dataclass(frozen=True)
class Forecasts:
    """The editions in force. A withdrawn one is not found, and no future run is listed."""

    folder: Path

    @property
    def withdrawals(self) -> Withdrawals:
        return Withdrawals(self.folder)

    @property
    def register(self) -> Register:
        return Register(self.folder.parent / "editions")

    def path(self, init_time: Time, revision: int) -> Path:
        return self.folder / run_id(init_time)[:4] / f"{edition_name(init_time, revision)}.nc"

    def revisions(self, init_time: Time) -> list[int]:
        run = run_id(init_time)
        return [each.revision for each in editions_in(self.folder / run[:4], f"{run}.r*.nc")]

    def next_revision(self, init_time: Time) -> int:
        """A number that no edition of the run has had, even one that was withdrawn or deleted."""
        on_file = self.revisions(init_time) + self.withdrawn(init_time)
        return max(on_file + self.register.revisions(init_time), default=0) + 1

    def note_archived(self, init_time: Time, revision: int) -> None:
        """Call once an edition's file is written, so that its number outlasts the file."""
        self.register.add(Edition(init_time, revision), "archived")

    def withdrawn(self, init_time: Time) -> list[int]:
        """The revisions of a run that were taken back."""
        return [each.edition.revision for each in self.withdrawals.read(init_time)]

    def withheld(self, init_time: Time) -> Withdrawal | None:
        """The withdrawal of the run's last edition, until an operator has issued another.

        The same members would give the same bad forecast, so only `run --force` may do that.
        """
        for withdrawal in reversed(self.withdrawals.read(init_time)):
            if not withdrawal.future:
                reissued = max(self.revisions(init_time), default=0) > withdrawal.edition.revision
                return None if reissued else withdrawal
        return None

    def newest_first(self) -> Iterator[Time]:
        """The runs that have a forecast. Older years are listed only when they are reached."""
        return dropwhile(is_future, self._all_newest_first())

    def future_runs(self) -> list[Time]:
        """The runs that have a forecast although they have not started yet."""
        return list(takewhile(is_future, self._all_newest_first()))

    def runs(self, since: Time | None = None) -> list[Time]:
        """Oldest first."""
        runs = []
        for run in self.newest_first():
            if since is not None and run < since:
                break
            runs.append(run)
        return runs[::-1]

    def latest(self) -> Time | None:
        return next(self.newest_first(), None)

    def header(self, init_time: Time) -> Header | None:
        if not self.revisions(init_time):
            return None
        with self.open(init_time) as forecast:
            return forecast.header

    @contextmanager
    def open(self, init_time: Time, revision: int | None = None) -> Iterator[ForecastFile]:
        """A revision of a run, by default the last."""
        path = self.last_revision(init_time) if revision is None else self.path(init_time, revision)
        with netcdf.opening_guarded(path, whole=False) as (file, guard):
            yield ForecastFile(file, guard)

    def read(self, init_time: Time, *, stations: Sequence[str] | None = None) -> "xr.Dataset":
        """A run in memory, for the given stations or all, indexed by station and member id."""
        with self.open(init_time) as forecast:
            return forecast.dataset(stations)

    def last_revision(self, init_time: Time) -> Path:
        if revisions := self.revisions(init_time):
            return self.path(init_time, revisions[-1])
        cause = f"the archive has no forecast from run {format_time(init_time)}"
        if withdrawal := self.withheld(init_time):
            cause += f"; {withdrawal.edition} was withdrawn: {withdrawal.reason}"
        raise NotFoundError(cause)

    def renumber(self, edition: Edition, revision: int) -> None:
        """Give an edition that was never published another number."""
        path, target = self.path(*edition), self.path(edition.init_time, revision)
        netcdf.copy_file(path, target, revision=revision)
        self.note_archived(edition.init_time, revision)
        path.unlink()

    def _all_newest_first(self) -> Iterator[Time]:
        for year in sorted(self.folder.glob("[0-9][0-9][0-9][0-9]"), reverse=True):
            matches = (_FILE_NAME.fullmatch(path.name) for path in year.iterdir())
            yield from map(parse_time, sorted({m["run"] for m in matches if m}, reverse=True))
