"""Values by station and valid time, in one file a month.

A cycle looks back about a year. A file a day would spend it opening files, and a single file
would be rewritten whole every day.
"""

import hashlib
import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias

import netCDF4
import numpy as np
from numpy.typing import NDArray

from bmacop.arrays import Times
from bmacop.errors import DamagedError
from bmacop.files import lock
from bmacop.store import damage, netcdf
from bmacop.store.axes import Axes, Cells, match_labels, months, outer_index
from bmacop.store.carry_over import carry_over
from bmacop.store.checksums import damaged
from bmacop.store.future import is_future
from bmacop.times import DAY, Time, now, parse_time, run_id

__all__ = ["Axes", "Column", "MonthlyTable", "Values", "months"]

log = logging.getLogger(__name__)

Values: TypeAlias = dict[str, NDArray[Any]]
_Arrays: TypeAlias = Mapping[str, Callable[[slice], NDArray[Any]]]

_DIMENSIONS = ("station", "valid_time", "member")
_FILE_NAME = re.compile(r"(?P<month>\d{4}-\d\d)(\.(?P<number>\d+))?\.nc")


@dataclass(frozen=True)
class Column:
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dtype: type[np.number[Any]] = np.float32
    missing: float = np.nan

    def empty(self, shape: tuple[int, ...]) -> NDArray[Any]:
        return np.full(shape, self.missing, self.dtype)

    def is_present(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(values) & (values != self.missing))


@dataclass(frozen=True)
class MonthlyTable:
    """Everything is addressed by label, so stations and members can come and go.

    A damaged month raises `DamagedError`, or with `skip_damaged` reads as missing. It is never
    overwritten: later values go to `2024-03.1.nc` beside it, and once it has been restored or
    deleted, the next write joins the two.
    """

    folder: Path
    title: str
    columns: Mapping[str, Column]
    simulated: bool
    skip_damaged: bool = False
    current_name: Callable[[str], str] = str
    """What a stored member is called now."""
    _warned: set[str] = field(default_factory=set, compare=False, repr=False)

    def read(self, names: Sequence[str], axes: Axes) -> Values:
        """The named columns on `axes`, whose times ascend. What was never stored is missing."""
        values = {name: self.columns[name].empty(axes.shape) for name in names}
        files = self._files()
        for span in months(axes.times):
            targets = {name: block[:, span] for name, block in values.items()}
            for number, path in enumerate(files.get(_month(axes.times[span.start]), ())):
                with self._unless_damaged(), netcdf.opening_arrays(path) as arrays:
                    for layer, stored in enumerate(self._layers(_axes_of(arrays, path))):
                        cells = match_labels(axes.during(span), stored)
                        self._copy(arrays, targets, cells, overlay=bool(number or layer))
        return values

    def update(
        self, names: Sequence[str], axes: Axes, revise: Callable[[Values, slice], Values]
    ) -> None:
        """Replace the values on `axes`, a month at a time, with `revise(stored, span of times)`."""
        for span in months(axes.times):
            month = axes.during(span)
            with lock(self.folder / ".lock"):
                stored = self.read(names, month)
                revised = revise(stored, span)
                if not all(np.array_equal(stored[n], revised[n], equal_nan=True) for n in names):
                    around = self.axes_around(month.times[0])
                    self._rewrite(around.union(month) if around else month, month, revised)

    def axes_around(self, time: Time) -> Axes | None:
        """The labels stored for the month of `time`."""
        found = [self._renamed(axes) for axes in self._sound_files(time).values()]
        return reduce(Axes.union, found, found[0]) if found else None

    def stored_months(self) -> list[Time]:
        return [np.datetime64(month, "s") for month in self._files()]

    def first_month(self) -> Time | None:
        """The start of the oldest month that is stored."""
        return next(iter(self.stored_months()), None)

    def signature(self, times: Times) -> str:
        """A text that changes whenever the months of `times` do. It reads no values."""
        digest, files = hashlib.sha256(), self._files()
        for month in np.unique(times.astype("datetime64[M]")):
            for path in files.get(_month(month), ()):
                with suppress(FileNotFoundError):
                    digest.update(repr((path.name, *_state_of(path))).encode())
        return digest.hexdigest()[:16]

    def set_aside_future(self, allowance: np.timedelta64) -> list[Path]:
        """Take out the times that release 1.0 stored more than `allowance` before they came.

        Otherwise they would pass for real once their day has come. They must be in the future both
        now and when the file was written, so that one wrong clock costs nothing. Returns the
        copies, in `future/`, of the files as they were.
        """
        kept = []
        for month in self.stored_months():
            if is_future(month + 31 * DAY - allowance):
                with lock(self.folder / ".lock"):
                    for path, axes in self._sound_files(month).items():
                        kept += self._set_aside_from(path, axes, allowance)
        return kept

    def _files(self) -> dict[str, list[Path]]:
        """The files of each month, both oldest first."""
        names = os.listdir(self.folder) if self.folder.is_dir() else []  # noqa: PTH208
        matches = filter(None, map(_FILE_NAME.fullmatch, names))
        files: dict[str, list[Path]] = {}
        for match in sorted(matches, key=lambda each: (each["month"], int(each["number"] or 0))):
            files.setdefault(match["month"], []).append(self.folder / match.string)
        return files

    def _sound_files(self, time: Time) -> dict[Path, Axes]:
        found = {}
        for path in self._files().get(_month(time), ()):
            with self._unless_damaged(), netcdf.opening_arrays(path) as arrays:
                found[path] = _axes_of(arrays, path)
        return found

    @contextmanager
    def _unless_damaged(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            pass  # It was deleted since the folder was listed.
        except DamagedError as error:
            if not self.skip_damaged:
                raise
            if str(error) not in self._warned:
                self._warned.add(str(error))
                log.warning("%s. Its month is left out until the file is restored.", error)

    def _renamed(self, axes: Axes) -> Axes:
        return replace(axes, members=axes.members and tuple(map(self.current_name, axes.members)))

    def _layers(self, stored: Axes) -> list[Axes]:
        """A month may hold a member under both its old and its current name. The latter wins."""
        renamed = self._renamed(stored)
        if not stored.members or not renamed.members:
            return [renamed]
        if len(set(renamed.members)) == len(renamed.members):
            return [renamed]
        pairs = zip(stored.members, renamed.members, strict=True)
        return [replace(stored, members=["" if old == new else new for old, new in pairs]), stored]

    def _copy(self, arrays: _Arrays, targets: Values, cells: Cells, *, overlay: bool) -> None:
        in_target, in_file = cells
        if not all(len(index) for index in in_file):
            return
        # Whole rows of stations are one contiguous read; the picking is quicker in memory.
        rows = slice(int(in_file[0].min()), int(in_file[0].max()) + 1)
        origin, to = outer_index([in_file[0] - rows.start, *in_file[1:]]), outer_index(in_target)
        for name in targets.keys() & arrays.keys():
            block = arrays[name](rows)[origin]
            if overlay:
                witness = f"{name}_flag" if f"{name}_flag" in arrays else name
                entered = self.columns[witness].is_present(arrays[witness](rows)[origin])
                block = np.where(entered, block, targets[name][to])
            targets[name][to] = block

    def _set_aside_from(self, path: Path, axes: Axes, allowance: np.timedelta64) -> list[Path]:
        with netcdf.opening_guarded(path, whole=True) as (file, guard):
            if guard.checksums:
                return []
            written = parse_time(file.date_created)
        seen_at = max(written, now())
        real = sum(not is_future(time - allowance, seen_at=seen_at) for time in axes.times)
        if real == len(axes.times):
            return []
        copy = self.folder / "future" / f"{path.stem}.{run_id(written)}.nc"
        netcdf.copy_file(path, copy)
        if real:
            whole = self.axes_around(axes.times[0]) or axes
            self._rewrite(replace(whole, times=np.setdiff1d(whole.times, axes.times[real:])))
        else:
            path.unlink()
        return [copy]

    def _rewrite(
        self, whole: Axes, axes: Axes | None = None, revised: Values | None = None
    ) -> None:
        """Write a month with the labels `whole`: what is stored, and over it `revised`."""
        month, revised = _month(whole.times[0]), revised or {}
        sound = self._sound_files(whole.times[0])
        kept = set(self._files().get(month, ())) - sound.keys()
        choices = (self.folder / f"{month}{f'.{n}' if n else ''}.nc" for n in count())
        path = next(each for each in choices if each not in kept)

        with ExitStack() as stack:
            old = {each: stack.enter_context(netcdf.opening(each)) for each in reversed(sound)}
            present = set(revised).union(*(file.variables for file in old.values()))
            values = self.read([name for name in self.columns if name in present], whole)
            for name, block in revised.items():
                values[name][outer_index(match_labels(axes or whole, whole)[1])] = block
            with netcdf.creating(path, title=self.title, simulated=self.simulated) as file:
                self._put(file, whole, values)
                for each, old_file in old.items():
                    moves = zip(*match_labels(whole, self._renamed(sound[each])), strict=True)
                    carry_over(old_file, file, dict(zip(_DIMENSIONS, moves, strict=False)))
        for joined in sound.keys() - {path}:
            joined.unlink()

    def _put(self, file: netCDF4.Dataset, axes: Axes, values: Values) -> None:
        netcdf.put_labels(file, "station", axes.stations)
        netcdf.put_times(file, "valid_time", ["valid_time"], axes.times, "time")
        coordinates = "station_id"
        if axes.members is not None:
            netcdf.put_labels(file, "member", axes.members)
            coordinates += " member_id"
        for name, block in values.items():
            column, dimensions = self.columns[name], _DIMENSIONS[: block.ndim]
            attributes = {**column.attributes, "coordinates": coordinates}
            netcdf.put(file, name, dimensions, block, attributes, fill=column.missing)


def _month(time: Time) -> str:
    return str(time.astype("datetime64[M]"))


def _state_of(path: Path) -> tuple[object, ...]:
    """A file ends with the checksum of its checksums, which tells two quick writes apart."""
    status = path.stat()
    ending = b""
    if path.is_file():
        with path.open("rb") as file:
            ending = os.pread(file.fileno(), 16, max(status.st_size - 16, 0))
    return status.st_size, status.st_mtime_ns, ending, damage.noted_cause(path) is None


def _axes_of(arrays: _Arrays, path: Path) -> Axes:
    everything = slice(None)
    stations = netcdf.decode_labels(arrays["station_id"](everything))
    times = arrays["valid_time"](everything).astype("datetime64[s]")
    labels = arrays.get("member_id")
    members = netcdf.decode_labels(labels(everything)) if labels else None
    if (times.astype("datetime64[M]") != np.datetime64(path.name[:7])).any():
        error = damaged(path, "it holds times of another month")
        damage.note(path, error.cause)
        raise error
    return Axes(stations, times, members)
