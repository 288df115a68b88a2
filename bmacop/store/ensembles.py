"""Raw ensemble members at the stations: the forecast half of the training history."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from bmacop.arrays import Floats, Times
from bmacop.store.future import is_future
from bmacop.store.monthly import Axes, Column, MonthlyTable, Values
from bmacop.times import HOUR, Time
from bmacop.variables import VARIABLES

_COLUMNS = {name: Column(variable.cf_attributes) for name, variable in VARIABLES.items()}


@dataclass(frozen=True)
class Ensembles:
    folder: Path
    simulated: bool
    skip_damaged: bool = False
    current_name: Callable[[str], str] = str
    """Turns a member of a former lone `[ensemble]` into `NAME/member`."""
    _tables: dict[int, MonthlyTable] = field(default_factory=dict, compare=False, repr=False)

    def read(self, lead_hours: int, variables: Sequence[str], axes: Axes) -> Values:
        """Each variable as (station, valid time, member)."""
        return self._table(lead_hours).read(variables, axes)

    def add(self, lead_hours: int, axes: Axes, values: Values) -> None:
        """Store members. A missing value erases nothing."""

        def overlay(stored: Values, span: slice) -> Values:
            return {
                name: np.where(np.isnan(new[:, span]), stored[name], new[:, span]).astype("f4")
                for name, new in values.items()
            }

        self._table(lead_hours).update(list(values), axes, overlay)

    def read_run(
        self,
        init_time: Time,
        lead_hours: Sequence[int],
        variables: Sequence[str],
        stations: Sequence[str],
        members: Sequence[str],
    ) -> Floats:
        """One run as (station, lead, variable, member)."""
        run = np.empty((len(stations), len(lead_hours), len(variables), len(members)), np.float32)
        for column, lead in enumerate(lead_hours):
            axes = Axes(stations, np.array([init_time + lead * HOUR]), members)
            run[:, column] = np.concatenate(list(self.read(lead, variables, axes).values()), axis=1)
        return run

    def members_around(self, init_time: Time, lead_hours: Sequence[int]) -> tuple[str, ...]:
        """The members that are stored for the month of a run."""
        found = (self._table(lead).axes_around(init_time + lead * HOUR) for lead in lead_hours)
        return tuple(dict.fromkeys(m for axes in found if axes for m in axes.members or ()))

    def times_around(self, lead_hours: int, valid_time: Time) -> Times:
        """The valid times that are stored for the month of `valid_time`."""
        axes = self._table(lead_hours).axes_around(valid_time)
        return axes.times if axes else np.array([], "datetime64[s]")

    def newest_run(self, lead_hours: Sequence[int]) -> Time | None:
        """The latest run that is stored and is not in the future."""
        return max(filter(None, map(self._newest_run, lead_hours)), default=None)

    def first_month(self, lead_hours: int) -> Time | None:
        """The start of the oldest month of valid times that is stored for a lead."""
        return self._table(lead_hours).first_month()

    def signature(self, lead_hours: int, times: Times) -> str:
        """A text that changes whenever the months of these valid times do."""
        return self._table(lead_hours).signature(times)

    def set_aside_future(self) -> list[Path]:
        """See `MonthlyTable.set_aside_future`."""
        leads = [int(folder.name[:-1]) for folder in sorted(self.folder.glob("[0-9]*[0-9]h"))]
        return [path for lead in leads for path in self._table(lead).set_aside_future(lead * HOUR)]

    def _newest_run(self, lead_hours: int) -> Time | None:
        for month in reversed(self._table(lead_hours).stored_months()):
            for run in self.times_around(lead_hours, month)[::-1] - lead_hours * HOUR:
                if not is_future(run):
                    return np.datetime64(run, "s")
        return None

    def _table(self, lead_hours: int) -> MonthlyTable:
        if lead_hours not in self._tables:
            self._tables[lead_hours] = MonthlyTable(
                self.folder / f"{lead_hours:03}h",
                f"Raw ensemble at stations, {lead_hours} h ahead",
                _COLUMNS,
                self.simulated,
                self.skip_damaged,
                cache(self.current_name),
            )
        return self._tables[lead_hours]
