"""Daily observations, and the reason for each rejected one."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bmacop.arrays import Floats, Ints, Times
from bmacop.ingest.reports.flags import FLAGS, Flag
from bmacop.store.future import is_future
from bmacop.store.monthly import Axes, Column, MonthlyTable, Values
from bmacop.times import DAY, Time
from bmacop.variables import VARIABLES

ACCEPTED = FLAGS.index(Flag.GOOD)
NO_ENTRY = -1

_FLAG_COLUMN = Column(
    {
        "long_name": "Why the observation was rejected",
        "flag_values": np.arange(len(FLAGS), dtype=np.int8),
        "flag_meanings": " ".join(flag or "accepted" for flag in FLAGS),
    },
    np.int8,
    NO_ENTRY,
)
_COLUMNS = {name: Column(variable.cf_attributes) for name, variable in VARIABLES.items()} | {
    f"{name}_flag": _FLAG_COLUMN for name in VARIABLES
}


class Observations:
    def __init__(self, folder: Path, simulated: bool, skip_damaged: bool = False) -> None:
        self._table = MonthlyTable(folder, "Daily observations", _COLUMNS, simulated, skip_damaged)

    def read(self, variables: Sequence[str], stations: Sequence[str], times: Times) -> Floats:
        """Values as (station, variable, time), NaN where rejected or absent."""
        return np.stack(list(self._table.read(variables, Axes(stations, times)).values()), axis=1)

    def read_flags(self, variables: Sequence[str], stations: Sequence[str], times: Times) -> Ints:
        """Indices into `FLAGS` as (station, variable, time), or `NO_ENTRY`."""
        names = [f"{name}_flag" for name in variables]
        return np.stack(list(self._table.read(names, Axes(stations, times)).values()), axis=1)

    def newest(self) -> Time | None:
        """The latest valid time with an accepted observation, unless it is in the future."""
        for month in reversed(self._table.stored_months()):
            if axes := self._table.axes_around(month):
                values = self.read(list(VARIABLES), axes.stations, axes.times)
                for time in axes.times[np.isfinite(values).any(axis=(0, 1))][::-1]:
                    if not is_future(time):
                        return np.datetime64(time, "s")
        return None

    def first_month(self) -> Time | None:
        """The start of the oldest month that is stored."""
        return self._table.first_month()

    def signature(self, times: Times) -> str:
        """A text that changes whenever the months of these valid times do."""
        return self._table.signature(times)

    def set_aside_future(self) -> list[Path]:
        """See `MonthlyTable.set_aside_future`. A day may be reported before it has quite ended."""
        return self._table.set_aside_future(DAY)

    def add(self, variables: Sequence[str], axes: Axes, values: Floats, flags: Ints) -> int:
        """Store (station, variable, time) values and flags. Returns how many values changed.

        The newer word replaces the older, so a correction can also reject a value. Only a day
        that is merely incomplete does not: a shorter download is no correction.
        """
        changed = 0

        def correct(stored: Values, span: slice) -> Values:
            nonlocal changed
            revised: Values = {}
            for index, name in enumerate(variables):
                old, old_flag = stored[name], stored[f"{name}_flag"]
                value, flag = values[:, index, span].astype("f4"), flags[:, index, span]
                partial = (flag == FLAGS.index(Flag.INCOMPLETE)) & (old_flag != NO_ENTRY)
                keep = (flag == NO_ENTRY) | partial
                new = revised[name] = np.where(keep, old, value)
                revised[f"{name}_flag"] = np.where(keep, old_flag, flag).astype(np.int8)
                changed += int(((new != old) & ~(np.isnan(new) & np.isnan(old))).sum())
            return revised

        self._table.update([*variables, *(f"{name}_flag" for name in variables)], axes, correct)
        return changed
