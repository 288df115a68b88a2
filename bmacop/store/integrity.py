"""Establishes that a file is sound before this process lets HDF5 read it.

A file with checksums is verified. One without is first read by a child process, which may hang or
crash in our place. A cycle opens the same files many times, so the verdicts are kept for a while.
"""

import errno
import os
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from bmacop.errors import DamagedError
from bmacop.isolation import run_isolated
from bmacop.store import checksums, damage
from bmacop.store.checksums import Checksums, Piece, damaged

# A disk can decay without changing a file's times, and the exporter runs for months.
_VERDICT_SECONDS = 300
# A sound file needs a few hundredths of a second, and a second for each gigabyte.
_TRIAL_CPU_SECONDS = 2
_TRIAL_BYTES_A_SECOND = 20e6
_ALWAYS_READ_THROUGH_BYTES = 64e6
_BLOCK_BYTES = 4096


@dataclass
class _Verdict:
    """What is known so far about one state of one file."""

    checksums: Checksums | None = None
    unverified: set[Piece] = field(default_factory=set)
    opens: bool = False
    sound: bool = False
    cause: str | None = None


class GuardedFile:
    """An open file whose structure is sound. Its large variables are verified on request."""

    def __init__(self, path: Path, descriptor: int) -> None:
        self.path = path
        self.descriptor = descriptor
        self._status = os.fstat(descriptor)
        self._verdict = _verdict_on(self._status)

    @property
    def checksums(self) -> Checksums | None:
        return self._verdict.checksums

    def was_replaced(self) -> bool:
        return not os.path.samestat(self._status, self.path.stat())

    def verify_all(self) -> None:
        if not self._verdict.sound:
            with self._judging():
                if self.checksums:
                    self._verify(sorted(self._verdict.unverified))
                else:
                    self._try_in_child(values=True)
            self._verdict.sound = True
            damage.clear(self.path)

    def verify_rows(self, name: str, rows: slice) -> None:
        """Verify a range of a variable's first dimension."""
        if self.checksums and (place := self.checksums.places.get(name)):
            start, stop = place.span(rows)
            pieces = self._verdict.unverified
            with self._judging():
                self._verify([each for each in pieces if each.start < stop and start < each.stop])

    def _verify_structure(self, *, whole: bool) -> None:
        verdict = self._verdict
        if verdict.cause:
            damage.note(self.path, verdict.cause)
            raise DamagedError(verdict.cause, file=self.path)
        if not verdict.opens:
            with self._judging():
                if not stat.S_ISREG(self._status.st_mode):
                    raise damaged(self.path, "not a regular file")
                verdict.checksums = Checksums.read(self.descriptor, self.path)
                if verdict.checksums:
                    verdict.unverified = set(verdict.checksums.pieces)
                    self._verify([each for each in verdict.checksums.pieces if not each.variable])
                elif whole or self._status.st_size <= _ALWAYS_READ_THROUGH_BYTES:
                    whole = True
                else:
                    self._try_in_child(values=False)
        if whole:
            self.verify_all()
        verdict.opens = True

    def _verify(self, pieces: list[Piece]) -> None:
        checksums.verify(self.descriptor, self.path, pieces)
        self._verdict.unverified.difference_update(pieces)

    def _try_in_child(self, *, values: bool) -> None:
        limit = _TRIAL_CPU_SECONDS + values * self._status.st_size / _TRIAL_BYTES_A_SECOND
        run_isolated(partial(_read_through, self.path, values), file=self.path, cpu_seconds=limit)

    @contextmanager
    def _judging(self) -> Iterator[None]:
        try:
            yield
        except DamagedError as error:
            self._verdict.cause = error.cause
            damage.note(self.path, error.cause)
            raise
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            # The disk may recover, so this is no verdict.
            unreadable = damaged(self.path, error.strerror)
            damage.note(self.path, unreadable.cause)
            raise unreadable from None


@contextmanager
def guarding(path: Path, *, whole: bool) -> Iterator[GuardedFile]:
    """Open a file, or raise `DamagedError`. Unless `whole`, large variables are left for later."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # A pipe in its place would block.
    try:
        guarded = GuardedFile(path, descriptor)
        guarded._verify_structure(whole=whole)
        yield guarded
    finally:
        os.close(descriptor)


def _verdict_on(status: os.stat_result) -> _Verdict:
    # Until the file system's clock has ticked, a change would leave the file's times as they are.
    tick = 0.02 if status.st_ctime_ns % 10**9 else 2
    if abs(time.time() - status.st_ctime) < tick:
        return _Verdict()
    state = (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _kept_verdict(state, time.monotonic() // _VERDICT_SECONDS)


@lru_cache(maxsize=2048)
def _kept_verdict(state: tuple[int, ...], period: float) -> _Verdict:
    return _Verdict()


def _read_through(path: Path, values: bool) -> None:
    """Runs in the child: read all that a reader might."""
    try:
        with netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            vars(file)
            for name, variable in file.variables.items():
                standard_name = str(vars(variable).get("standard_name"))
                if values and _is_zeroed(name, np.asarray(variable[...]), standard_name):
                    raise damaged(path, f"a block of {name} is zeroed")
    except (DamagedError, FileNotFoundError, PermissionError, MemoryError):
        raise
    except Exception as error:
        raise damaged(path, getattr(error, "strerror", None) or error) from None


def _is_zeroed(name: str, values: NDArray[Any], standard_name: str) -> bool:
    """The damage that shows without checksums: empty ids, or a disk block of impossible zeros."""
    if name in ("station_id", "member_id", "variable_id"):
        return bool((values[..., :1] == b"").any())
    if name == "valid_time":
        return bool(np.sum(values == 0) > 1)
    if not standard_name.startswith(("air_temperature", "air_pressure")):
        return False
    zeros = np.flatnonzero(values.ravel() == 0)
    run = _BLOCK_BYTES // values.itemsize - 1
    return bool((zeros[run:] - zeros[: max(len(zeros) - run, 0)] == run).any())
