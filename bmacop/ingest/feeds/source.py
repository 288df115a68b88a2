"""What every source of ensemble runs offers: daily values at stations."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bmacop.arrays import Bools, Floats
from bmacop.config import Settings
from bmacop.errors import NotFoundError
from bmacop.stations import Stations
from bmacop.times import HOUR, Time, now, to_datetime
from bmacop.variables import VARIABLES


@dataclass(frozen=True)
class Reading:
    """One member of one run, as far as the source has it.

    Attributes:
        values: (lead, variable, station), for the run's leads and `forecast.variables`. NaN stands
            for what is not there, or not yet.
        mark: Identifies what was read. Given this, `arrived` tells whether there is more.
        complete: False if there is a gap that may still fill. A variable that the ensemble does
            not have, or a station outside its grid, is no such gap.
    """

    values: Floats
    mark: str
    complete: bool


class EnsembleSource(ABC):
    """The runs of one ensemble, for one thread at a time.

    Example:
        with ensemble_source(settings) as source:
            for member in source.arrived(init_time):
                values = source.read(init_time, member, stations).values
    """

    def __init__(self, settings: Settings) -> None:
        self._ensemble = settings.ensemble
        self._forecast = settings.forecast

    def arrived(
        self,
        init_time: Time,
        *,
        among: Sequence[str] | None = None,
        since: Mapping[str, str] | None = None,
    ) -> tuple[str, ...]:
        """The members that are worth reading. No forecast is downloaded or decoded to tell.

        Args:
            init_time: The start of the run.
            among: The only members to ask about.
            since: The marks of earlier readings. A member that has no more than then is left out.
        """
        asked = [name for name in self._ensemble.members if among is None or name in among]
        if not asked or not self._leads(init_time):
            return ()
        return self._arrived(init_time, asked, since or {})

    def read(self, init_time: Time, member: str, stations: Stations) -> Reading:
        """A member's daily values.

        Raises:
            NotFoundError: Nothing usable is there, or not yet. The member is simply absent.
            InputError: What is there cannot be read.
            UnavailableError: A server keeps failing.
        """
        self._check_is_wanted(init_time, member)
        return self._read(init_time, member, stations)

    def why_absent(self, init_time: Time, member: str) -> str | None:
        """Names what was looked for in vain, which shows up a wrong template or address."""
        try:
            self._check_is_wanted(init_time, member)
            self._look_for(init_time, member)
        except NotFoundError as error:
            return str(error)
        return None

    def gave(self, mark: str, init_time: Time) -> bool:
        """Whether a mark is from this kind of source, for the same leads and variables."""
        return mark.startswith(self._mark_prefix(init_time))

    def close(self) -> None:  # noqa: B027 (a source on disk holds nothing open)
        """Release connections and locks."""

    @abstractmethod
    def _arrived(
        self, init_time: Time, members: Sequence[str], marks: Mapping[str, str]
    ) -> tuple[str, ...]: ...

    @abstractmethod
    def _read(self, init_time: Time, member: str, stations: Stations) -> Reading: ...

    @abstractmethod
    def _look_for(self, init_time: Time, member: str) -> None:
        """Raise NotFoundError unless the member has arrived."""

    def _check_is_wanted(self, init_time: Time, member: str) -> None:
        if member not in self._ensemble.members:
            raise NotFoundError(f"{member!r} is not in ensemble.members")
        if not self._leads(init_time):
            hour = to_datetime(init_time).hour
            raise NotFoundError(f"no lead in forecast.lead_hours suits a {hour:02} UTC run")

    def _leads(self, init_time: Time) -> tuple[int, ...]:
        return self._forecast.leads_of(to_datetime(init_time).hour)

    def _is_within_run(self, init_time: Time) -> Bools:
        """(L, V): False for a day that began before the run, which no source can give."""
        periods = [VARIABLES[name].period_hours for name in self._forecast.variables]
        return np.array(self._leads(init_time))[:, None] >= np.array(periods)

    def _is_overdue(self, init_time: Time) -> bool:
        return bool((now() - init_time) / HOUR >= self._ensemble.deadline_hours)

    def _mark_prefix(self, init_time: Time) -> str:
        """Changes with whatever else than the data decides the values."""
        ensemble, wanted = self._ensemble, (self._leads(init_time), self._forecast.variables)
        hints = ensemble.precip_window, ensemble.extremes_window, ensemble.field_names
        return f"{digest(type(self).__name__, wanted, ensemble.step_hours, hints)}:"


def digest(*identity: object) -> str:
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:12]
