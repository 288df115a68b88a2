"""Where past forecasts and observations come from: the archive, or a table in memory."""

from abc import ABC, abstractmethod
from functools import cached_property

from bmacop.arrays import Floats, Ints, Times
from bmacop.bma import Period, members_by_ensemble
from bmacop.stations import Stations
from bmacop.times import Time


class Cases(ABC):
    """Values as they were stored, in arrays of the caller's own: float32, and NaN where missing."""

    stations: Stations
    variables: tuple[str, ...]
    lead_hours: Ints
    members: tuple[str, ...]

    @property
    @abstractmethod
    def first_time(self) -> Time:
        """Nothing is valid before this."""

    @abstractmethod
    def valid_times(self, period: Period) -> Times:
        """The times of a period at which there may be a case."""

    def days_at_lead(self, lead_hours: int, period: Period) -> list[Times]:
        """The valid times that a lead reaches in a period: a list for each hour of the day."""
        times = self.valid_times(period)
        return [times] if len(times) else []

    @abstractmethod
    def read_members(self, variable: str, lead_hours: int, valid_times: Times) -> Floats:
        """(S, T, K)."""

    @abstractmethod
    def read_observed(self, variable: str, valid_times: Times) -> Floats:
        """(S, T)."""

    @cached_property
    def ensembles(self) -> dict[str, Ints]:
        return members_by_ensemble(self.members)
