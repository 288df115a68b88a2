"""The whole settings file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from bmacop import limits
from bmacop.config.ensembles import FIRST_ENSEMBLE, Ensemble, Name, NamedEnsembleSettings
from bmacop.config.feeds import DownloadSettings, EnsembleSettings, ObservationSettings
from bmacop.config.section import LocalPath, Section
from bmacop.config.services import DaemonSettings, RedisSettings
from bmacop.config.statistics import (
    CopulaSettings,
    Exclusion,
    ForecastSettings,
    VerificationSettings,
)
from bmacop.errors import InputError, SettingsError
from bmacop.events import parse_event

# Each becomes a label of some metrics.
MAX_ENSEMBLES = 16
MAX_EVENTS = 32

# An absent section is validated like an empty one, so its default paths are anchored too.
_DEFAULTS: Any = {}


class RetentionSettings(Section):
    forecast_days: int | None = Field(None, ge=1, le=366 * 100)


class Settings(Section):
    stations: LocalPath = Path("stations.csv")
    archive: LocalPath = Path("archive")
    state: LocalPath = Path("state")
    simulated: bool = False

    forecast: ForecastSettings = _DEFAULTS
    copula: CopulaSettings = _DEFAULTS
    verification: VerificationSettings = _DEFAULTS
    ensemble: EnsembleSettings = _DEFAULTS
    ensembles: dict[Name, NamedEnsembleSettings] = Field({}, max_length=MAX_ENSEMBLES)
    observations: ObservationSettings = _DEFAULTS
    downloads: DownloadSettings = _DEFAULTS
    redis: RedisSettings = _DEFAULTS
    daemon: DaemonSettings = _DEFAULTS
    retention: RetentionSettings = _DEFAULTS
    events: dict[Name, str] = Field({}, max_length=MAX_EVENTS)
    exclusions: tuple[Exclusion, ...] = ()

    @property
    def all_ensembles(self) -> tuple[Ensemble, ...]:
        """Every `[ensembles.NAME]` in the order of the file, or else the lone `[ensemble]`."""
        named = tuple(Ensemble(name, table) for name, table in self.ensembles.items())
        return named or (Ensemble("", self.ensemble),)

    @property
    def members(self) -> tuple[str, ...]:
        """The members that the settings list, under the site's names for them."""
        return tuple(member for each in self.all_ensembles for member in each.members)

    def exchangeable(self, members: Sequence[str]) -> tuple[str, ...]:
        """The globs of the exchangeable groups, for the ensembles that have some of `members`."""
        present = [each for each in self.all_ensembles if each.among(members)]
        return tuple(
            glob for each in present for glob in each.qualified(each.settings.exchangeable)
        )

    def ensemble_of(self, member: str) -> Ensemble:
        for each in self.all_ensembles:
            if each.among([member]):
                return each
        names = ", ".join(self.ensembles)
        raise SettingsError(f"member {member!r} is not NAME/member for any of {names}")

    def with_only(self, ensemble: Ensemble) -> Self:
        """The settings as a source wants them: a lone `ensemble`, and the leads that it reaches."""
        if not self.ensembles:
            return self
        forecast = ensemble.within_reach(self.forecast)
        lone = {"ensemble": ensemble.settings, "ensembles": {}, "forecast": forecast}
        return self.model_copy(update=lone)

    def current_name(self, stored: str) -> str:
        """What a member is called now that was stored while the site had a lone `[ensemble]`.

        It belongs to the ensemble with `inherits_history`, or else to the only one that lists it.
        """
        if not self.ensembles or stored.partition("/")[0] in self.ensembles.keys() - {stored}:
            return stored
        heirs = [name for name, table in self.ensembles.items() if table.inherits_history] or [
            name for name, table in self.ensembles.items() if stored in table.members
        ]
        if len(heirs) > 1:
            raise SettingsError(
                f"the archive's member {stored!r} could be that of {heirs[0]} or {heirs[1]};"
                " set inherits_history = true in the one that used to be [ensemble]",
                place="ensembles",
            )
        return f"{heirs[0]}/{stored}" if heirs else stored

    @model_validator(mode="before")
    @classmethod
    def _name_the_first_ensemble(cls, given: Any) -> Any:
        """A site gains a second ensemble by adding a table, and keeps its history."""
        if not isinstance(given, dict):
            return given
        first, named = given.get("ensemble"), given.get("ensembles")
        if not (first and named and isinstance(first, dict) and isinstance(named, dict)):
            return given
        if FIRST_ENSEMBLE in named:
            raise ValueError(
                f"[ensemble] is called {FIRST_ENSEMBLE}; rename the other of that name"
            )
        first = {"inherits_history": True} | first
        return given | {"ensemble": {}, "ensembles": {FIRST_ENSEMBLE: first} | named}

    @model_validator(mode="after")
    def _ensembles_reach_the_leads(self) -> Self:
        """Each ensemble must serve some lead, and each lead must be served by some ensemble."""
        served = {each: each.within_reach(self.forecast).lead_hours for each in self.all_ensembles}
        unserved = set(self.forecast.lead_hours).difference(*served.values())
        for each, leads in served.items():
            if not leads or unserved:
                each.settings.check_reaches(self.forecast)
        return self

    @model_validator(mode="after")
    def _ensembles_agree(self) -> Self:
        if sum(table.inherits_history for table in self.ensembles.values()) > 1:
            raise ValueError("ensembles: only one can have inherits_history")
        if len(self.members) > limits.MAX_MEMBERS:
            raise ValueError(f"ensembles: more than {limits.MAX_MEMBERS} members in all")
        return self

    @model_validator(mode="after")
    def _events_can_be_forecast(self) -> Self:
        for name, expression in self.events.items():
            try:
                event = parse_event(expression, self.forecast.variables)
                for hour in self.forecast.run_hours:
                    event.check_leads(self.forecast.leads_of(hour))
            except InputError as error:
                raise ValueError(f"events.{name}: {error}") from None
        return self
