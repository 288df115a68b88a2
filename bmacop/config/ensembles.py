"""The ensembles of a site, each with its own members, quorum and deadline."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from bmacop.config.feeds import EnsembleSettings
from bmacop.config.statistics import ForecastSettings
from bmacop.times import Time

# What `[ensemble]` is called once there are `[ensembles.NAME]` beside it.
FIRST_ENSEMBLE = "main"


def _usable_as_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise ValueError("a name has up to 64 letters, digits, _ and -")
    return name


Name = Annotated[str, AfterValidator(_usable_as_name)]


class NamedEnsembleSettings(EnsembleSettings):
    inherits_history: bool = False
    """The members that were stored without an ensemble's name are this ensemble's."""


@dataclass(frozen=True)
class Ensemble:
    """One of a site's ensembles. The name of a lone `[ensemble]` is empty.

    The site calls a member `NAME/member`, while the source knows only the bare name.
    """

    name: str
    settings: EnsembleSettings

    @property
    def label(self) -> str:
        """What messages and metrics call it."""
        return self.name or FIRST_ENSEMBLE

    @property
    def section(self) -> str:
        return f"ensembles.{self.name}" if self.name else "ensemble"

    @property
    def prefix(self) -> str:
        return f"{self.name}/" if self.name else ""

    @property
    def members(self) -> tuple[str, ...]:
        """Empty if they are not listed, and so are whichever were imported."""
        return self.qualified(self.settings.members)

    @property
    def quorum(self) -> int:
        return self.settings.min_members

    @property
    def patience(self) -> np.timedelta64:
        return np.timedelta64(round(self.settings.deadline_hours * 3600), "s")

    def deadline(self, init_time: Time) -> Time:
        """When the daemon stops waiting for the members that a run still lacks."""
        return init_time + self.patience

    def qualified(self, bare_names: Iterable[str]) -> tuple[str, ...]:
        return tuple(self.prefix + name for name in bare_names)

    def bare(self, member: str) -> str:
        return member.removeprefix(self.prefix)

    def among(self, members: Iterable[str]) -> tuple[str, ...]:
        """Those of the site's `members` that belong to this ensemble."""
        return tuple(member for member in members if member.startswith(self.prefix))

    def within_reach(self, forecast: ForecastSettings) -> ForecastSettings:
        """`forecast` without the runs and leads that this ensemble does not publish."""
        reached = [
            (hour, lead)
            for hour in forecast.run_hours
            for lead in forecast.leads_of(hour)
            if self._reaches(_restricted(forecast, [(hour, lead)]))
        ]
        return _restricted(forecast, reached)

    def _reaches(self, forecast: ForecastSettings) -> bool:
        try:
            self.settings.check_reaches(forecast)
        except ValueError:
            return False
        return True


def _restricted(forecast: ForecastSettings, pairs: list[tuple[int, int]]) -> ForecastSettings:
    hours = tuple(dict.fromkeys(hour for hour, _ in pairs))
    leads = tuple(sorted(lead for _, lead in pairs))
    return forecast.model_copy(update={"run_hours": hours, "lead_hours": leads})
