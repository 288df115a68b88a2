"""Every setting that decides a forecast's numbers."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from bmacop.config.statistics import Coherence, Days, Exclusion, MethodSettings, RefreshDays
from bmacop.config.statistics import CopulaSettings as Copula
from bmacop.errors import InputError

Quorum = Annotated[int, Field(ge=1)]


class Options(MethodSettings):
    """Each means what the daemon's setting of that name means, and has the same bounds."""

    exchangeable: tuple[str, ...] = ()
    min_members: Quorum | Mapping[str, Quorum] = 3
    """For every ensemble, or by name."""
    coherence: Coherence = Copula().coherence
    copula_refresh_days: RefreshDays = Copula().refresh_days
    copula_history_days: Days = Copula().history_days
    exclusions: tuple[Exclusion, ...] = ()

    def __init__(self, **chosen: Any) -> None:
        try:
            super().__init__(**chosen)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
            cause += f", not {fault['input']!r}" if fault["type"] != "value_error" else ""
            cause = "is no option" if fault["type"] == "extra_forbidden" else cause
            raise InputError(cause, place=str(next(iter(fault["loc"]), ""))) from None

    def but(self, **changed: Any) -> Self:
        return type(self)(**dict(self) | changed)

    @field_validator("exchangeable", mode="before")
    @classmethod
    def _one_glob_stands_for_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @model_validator(mode="before")
    @classmethod
    def _history_reaches_the_window(cls, given: dict[str, Any]) -> dict[str, Any]:
        if given.get("history_days") is None:
            default, window = MethodSettings().history_days, given.get("window")
            return given | {"history_days": max(default, window if isinstance(window, int) else 0)}
        return given


DEFAULTS = Options()
