"""Editions that were taken back.

The file moves to `withdrawn/` in its year's folder, where a program that looks for the highest
revision does not find it, and a JSON file of the same name gives the reason.
"""

import json
from dataclasses import dataclass
from pathlib import Path

from bmacop.files import move, write_text
from bmacop.store.editions import Edition, editions_in
from bmacop.times import Time, format_time, now, parse_time, run_id


@dataclass(frozen=True)
class Withdrawal:
    edition: Edition
    reason: str
    time: Time
    future: bool
    """True if bmacop withdrew it because it was issued before its run's start."""


@dataclass(frozen=True)
class Withdrawals:
    forecasts_folder: Path

    def add(self, edition: Edition, file: Path, reason: str, *, future: bool = False) -> None:
        """Mark an edition, and move its file if there is one. A first reason is kept."""
        mark = self._mark(edition)
        if not mark.exists():
            found = {"reason": reason, "time": format_time(now()), "future": future}
            write_text(mark, json.dumps({"edition": str(edition), **found}) + "\n")
        if file.exists():
            move(file, self.path(edition))

    def path(self, edition: Edition) -> Path:
        """Where the forecast's file is kept."""
        return self._mark(edition).with_suffix(".nc")

    def read(self, init_time: Time | None = None) -> list[Withdrawal]:
        """Those of one run, or all. Oldest edition first."""
        run = "" if init_time is None else run_id(init_time)
        editions = editions_in(self.forecasts_folder, f"{run[:4] or '*'}/withdrawn/{run}*")
        return [self._read(edition) for edition in editions]

    def _read(self, edition: Edition) -> Withdrawal:
        try:
            mark = json.loads(self._mark(edition).read_bytes())
            return Withdrawal(edition, mark["reason"], parse_time(mark["time"]), mark["future"])
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return Withdrawal(edition, "the reason is lost", edition.init_time, future=False)

    def _mark(self, edition: Edition) -> Path:
        return self.forecasts_folder / str(edition)[:4] / "withdrawn" / f"{edition}.json"
