"""Settings that decide the numbers: what is forecast, by which method, and how it is scored."""

from collections.abc import Sequence
from datetime import date, datetime
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, PositiveFloat, field_validator, model_validator

from bmacop import limits
from bmacop.arrays import Bools, Times
from bmacop.config.section import Distinct, Section
from bmacop.times import DAY, Time, parse_time
from bmacop.variables import PAPER_VARIABLES, variable_named

HourOfDay = Annotated[int, Field(ge=0, le=23)]
LeadHours = Annotated[int, Field(ge=1, le=limits.MAX_LEAD_HOURS)]
Days = Annotated[int, Field(ge=1, le=20 * 366)]
RefreshDays = Annotated[int, Field(ge=1, le=366)]
Coherence = Literal["field", "none", "ecc", "schaake"]
VariableName = Annotated[str, AfterValidator(lambda name: variable_named(name).name)]


class MethodSettings(Section):
    """The part of `[forecast]` that a backtest and `bmacop.fit` take too."""

    method: Literal["paper", "tuned", "emos"] = "tuned"
    window: int = Field(40, ge=2, le=limits.MAX_WINDOW)
    history_days: int = Field(3000, ge=2, le=20 * 366)
    calm_below: PositiveFloat = 1.0
    screen: bool = True
    """Whether members and observations that cannot be right are set aside."""
    samples: int = Field(20_000, ge=2, le=limits.MAX_SAMPLES)
    seed: int = Field(0, ge=0, lt=2**63)

    @model_validator(mode="after")
    def _window_can_fill(self) -> Self:
        if self.history_days < self.window:
            raise ValueError("history_days is shorter than window, which could never fill")
        return self


class ForecastSettings(MethodSettings):
    variables: Distinct[VariableName] = Field(PAPER_VARIABLES, min_length=1)
    run_hours: Distinct[HourOfDay] = Field((0,), min_length=1)
    lead_hours: Distinct[LeadHours] = Field((48,), min_length=1)
    lead_days: int | None = Field(None, ge=1, le=limits.MAX_LEAD_HOURS // 24 - 1)
    """Fills in `lead_hours` with the leads that end the next whole days of each run."""
    day_ends_at: HourOfDay = 0
    shard_size: int = Field(250, ge=1)

    def leads_of(self, run_hour: int) -> tuple[int, ...]:
        """The leads at which a run that starts at this hour reaches the end of a day."""
        return tuple(
            lead for lead in sorted(self.lead_hours) if (run_hour + lead) % 24 == self.day_ends_at
        )

    @model_validator(mode="after")
    def _fill_in_the_leads(self) -> Self:
        if self.lead_days is not None:
            waits = [(self.day_ends_at - hour) % 24 for hour in self.run_hours]
            leads = sorted(wait + 24 * (day + 1) for wait in waits for day in range(self.lead_days))
            if "lead_hours" in self.model_fields_set and sorted(self.lead_hours) != leads:
                raise ValueError("set either lead_days or lead_hours, not both")
            object.__setattr__(self, "lead_hours", tuple(leads))
        return self

    @model_validator(mode="after")
    def _runs_and_leads_meet_the_day_end(self) -> Self:
        day_end = f"the end of a day (day_ends_at = {self.day_ends_at})"
        for hour in self.run_hours:
            if not self.leads_of(hour):
                raise ValueError(f"no lead in lead_hours takes the {hour:02} UTC run to {day_end}")
        used = {lead for hour in self.run_hours for lead in self.leads_of(hour)}
        if unused := sorted(set(self.lead_hours) - used):
            raise ValueError(f"lead {unused[0]} takes no run in run_hours to {day_end}")
        return self


class CopulaSettings(Section):
    refresh_days: RefreshDays = 7
    history_days: Days = 365
    coherence: Coherence = "field"


class VerificationSettings(Section):
    window_days: Distinct[Days] = Field((7, 30, 90), min_length=1, max_length=6)
    scale: dict[VariableName, PositiveFloat] = Field(default_factory=dict)


class Exclusion(Section):
    """Observations that are not to be trained on or scored, whichever source they came from."""

    stations: Distinct[str] = Field(min_length=1)
    """Ids or globs, in any letter case."""
    variables: Distinct[VariableName] = ()
    """All, if none is named."""
    start: str | None = None
    end: str | None = None
    """UTC dates or times. The whole of an `end` date is included."""
    reason: str = ""

    def covers(self, variable: str, stations: Sequence[str], valid_times: Times) -> Bools:
        """Which observations (station, time) are excluded: those whose day touches the period."""
        during = np.full(len(valid_times), variable in self.variables or not self.variables)
        if self.start is not None:
            during &= valid_times >= parse_time(self.start)
        if self.end is not None:
            during &= valid_times - DAY < _end_of(self.end)
        named = [any(is_named(each, glob) for glob in self.stations) for each in stations]
        return np.outer(np.array(named, bool), during)

    @field_validator("stations", "variables", mode="before")
    @classmethod
    def _one_stands_for_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("start", "end", mode="before")
    @classmethod
    def _as_iso_8601(cls, value: Any) -> Any:
        value = value.isoformat() if isinstance(value, date | datetime) else value
        if isinstance(value, str):
            parse_time(value)
        return value

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.start and self.end and _end_of(self.end) <= parse_time(self.start):
            raise ValueError("end should be after start")
        return self


def is_named(station: str, glob: str) -> bool:
    station, glob = station.casefold(), glob.casefold()
    return station == glob or fnmatchcase(station, glob)


def excluded(
    exclusions: Sequence[Exclusion], variable: str, stations: Sequence[str], valid_times: Times
) -> Bools:
    """Which observations (station, time) any of the exclusions covers."""
    covered = np.zeros((len(stations), len(valid_times)), bool)
    for exclusion in exclusions:
        covered |= exclusion.covers(variable, stations, valid_times)
    return covered


def _end_of(moment: str) -> Time:
    is_date = len(moment.strip()) <= len("2004-01-31")
    return parse_time(moment) + DAY * int(is_date)
