"""Settings for where ensemble runs and observations come from."""

import glob
import string
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    SecretStr,
    ValidationInfo,
    model_validator,
)

from bmacop import limits
from bmacop.config.public import PUBLIC_ENSEMBLES, PublicEnsemble
from bmacop.config.section import Distinct, Section, at_home, beside_settings
from bmacop.config.statistics import ForecastSettings
from bmacop.variables import QUANTITIES

IEM_URL = "https://mesonet.agron.iastate.edu"

_ANY_TIME = datetime(2004, 1, 31, tzinfo=UTC)
_PLACEHOLDERS = {"init": _ANY_TIME, "valid": _ANY_TIME, "member": "m01", "hour": 0}


def placeholders(template: str) -> set[str]:
    return {name for _, name, _, _ in string.Formatter().parse(template) if name is not None}


def _check_template(template: str) -> None:
    names = placeholders(template)
    if unknown := sorted(names - set(_PLACEHOLDERS)):
        raise ValueError(
            f"unknown placeholder {{{unknown[0]}}}; use {{init}}, {{valid}}, {{member}} or {{hour}}"
        )
    if "init" not in names:
        raise ValueError("the template does not name the run; add a part like {init:%Y%m%d%H}")
    for _, name, spelling, _ in string.Formatter().parse(template):
        if name in ("init", "valid") and "%" not in (spelling or ""):
            raise ValueError(f"{{{name}}} needs a time format, as in {{{name}:%Y%m%d%H}}")
        if name and "{" in (spelling or ""):
            raise ValueError(f"{{{name}}} has a brace in its format")
    template.format(**_PLACEHOLDERS)


def _anchored_glob(pattern: str, info: ValidationInfo) -> str:
    folder = glob.escape(str(beside_settings(Path(), info)))
    return str(folder / at_home(Path(pattern)))


def _anchored_template(template: str, info: ValidationInfo) -> str:
    _check_template(template)
    folder = _anchored_glob("", info).replace("{", "{{").replace("}", "}}")
    return str(folder / at_home(Path(template)))


def _web_address(url: SecretStr) -> SecretStr:
    try:
        parts = urlsplit(url.get_secret_value())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise ValueError("should be an address that starts with http:// or https://")
    return url


def _known_quantity(name: str) -> str:
    if name not in QUANTITIES:
        raise ValueError(f"unknown quantity {name!r}; choose from {', '.join(QUANTITIES)}")
    return name


def _usable_as_window(window: Any) -> Any:
    if window not in ("run", "step") and not (isinstance(window, int) and window >= 1):
        raise ValueError('should be "run", "step" or a whole number of hours')
    return window


# Secret, because an address may carry a password or a token.
Url = Annotated[SecretStr, AfterValidator(_web_address)]
MemberName = Annotated[str, Field(min_length=1, max_length=limits.MAX_ID_LENGTH)]
QuantityName = Annotated[str, AfterValidator(_known_quantity)]
Window = Annotated[Literal["run", "step"] | int, BeforeValidator(_usable_as_window)]


class EnsembleSettings(Section):
    source: Literal["none", "files", "gefs", "ecmwf", "aifs"] = "none"
    """Your own files, NOAA's GEFS, ECMWF's IFS or AIFS, or only what `bmacop import` adds."""
    path: Annotated[str, AfterValidator(_anchored_template)] | None = None
    """For files on disk: a template with {init}, {member}, {hour}, {valid} and wildcards."""
    url: Url | None = None
    """For files on a web server: such a template. For a public ensemble: its GRIB files' root."""
    mirrors: tuple[Url, ...] = Field((), max_length=8)
    """Other roots with the same GRIB files, asked in turn when `url` fails or lacks a file."""
    zarr_url: Url | None = None
    """A public ensemble's Icechunk repository, or the STAC collection that names one."""
    route: Literal["grib", "cheapest", "zarr"] = "grib"
    """How a public ensemble's runs are fetched. With a `zarr_url` the default is "cheapest"."""
    credit: str = Field("", max_length=500)
    """Whom forecasts name as the ensemble's producer. A public ensemble has its own."""
    done_path: Annotated[str, AfterValidator(_anchored_template)] | None = None
    """With `path`: the template of a file that your model writes when a member is complete."""
    settle_seconds: NonNegativeFloat = 60.0
    """A file that changed more recently than this is taken to be still growing."""
    step_hours: Literal[1, 2, 3, 4, 6, 12, 24] = 3
    """The spacing of {hour} and {valid}. For a public ensemble: that of the winds, 3 or 6."""
    precip_window: Window | None = None
    """For files that do not say what period their amounts cover: "run", "step" or hours."""
    extremes_window: Window | None = None
    """The same for their extremes."""
    field_names: dict[QuantityName, str] = Field(default_factory=dict)
    """For NetCDF files with unusual names: the variable that holds each quantity."""
    requests_per_minute: PositiveFloat | None = None
    """The most that all tasks together ask of `url`. By default only NOMADS is limited, to 100."""
    members: Distinct[MemberName] = Field((), max_length=limits.MAX_MEMBERS)
    """Member names. For a public ensemble the default is all of them."""
    exchangeable: Distinct[str] = ()
    """One glob for each group of members that share their coefficients and weight."""
    min_members: int = Field(3, ge=1)
    """A run with fewer members is not forecast."""
    deadline_hours: float = Field(10.0, gt=0, le=24 * 366)
    """Hours after its start at which an incomplete run is forecast from the members present."""
    catch_up_days: int = Field(7, ge=0, le=366)
    """How far back the daemon looks for runs that it missed."""

    def __hash__(self) -> int:
        """The default would fail on `field_names`."""
        return hash((self.source, self.path, self.members))

    @property
    def public(self) -> PublicEnsemble:
        """What is known of the source, which must be a public ensemble."""
        return PUBLIC_ENSEMBLES[self.source]

    @property
    def attribution(self) -> str:
        """The credit that has to go with forecasts made from this ensemble. It may be empty."""
        return self.credit_for(zarr=self.uses_zarr)

    def credit_for(self, *, zarr: bool) -> str:
        """The same for data that came by one route."""
        if self.source not in PUBLIC_ENSEMBLES:
            return self.credit
        archive = ", as processed by dynamical.org (CC BY 4.0)" if zarr else ""
        return ", ".join(filter(None, [self.public.attribution + archive, self.credit]))

    @property
    def uses_zarr(self) -> bool:
        return self.route != "grib" and self.zarr_url is not None

    def check_reaches(self, forecast: ForecastSettings) -> None:
        """Raise ValueError if a public ensemble does not publish these runs and leads."""
        if self.source not in PUBLIC_ENSEMBLES:
            return
        for hour in forecast.run_hours:
            horizon = self.public.horizons.get(hour)
            if horizon is None:
                raise ValueError(f"forecast.run_hours: {self.source} runs at 0, 6, 12 and 18 UTC")
            for lead in forecast.leads_of(hour):
                if lead > horizon or lead % 6:
                    raise ValueError(
                        f"forecast.lead_hours: the {hour:02} UTC run of {self.source} serves"
                        f" multiples of 6 up to {horizon}, not {lead}"
                    )

    @model_validator(mode="before")
    @classmethod
    def _fill_in_public_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict) or str(given.get("source")) not in PUBLIC_ENSEMBLES:
            return given
        public = PUBLIC_ENSEMBLES[given["source"]]
        first, *others = public.roots
        defaults = {"url": first, "members": public.members, "exchangeable": public.exchangeable}
        # Whoever names a server of their own may not be allowed to reach any other.
        if given.get("url", first) == first:
            defaults |= {"mirrors": tuple(others), "zarr_url": public.zarr_url}
        return defaults | ({"route": "cheapest"} if given.get("zarr_url") else {}) | given

    @model_validator(mode="after")
    def _source_has_what_it_needs(self) -> Self:
        uses_public_keys = self.zarr_url or self.mirrors or self.route != "grib"
        if uses_public_keys and self.source not in PUBLIC_ENSEMBLES:
            raise ValueError('mirrors, zarr_url and route go with "gefs", "ecmwf" or "aifs"')
        if self.source == "none":
            if self.path or self.url:
                raise ValueError('path and url have no effect until source is set, say to "files"')
            return self
        if self.source == "files":
            self._check_own_files()
        else:
            self._check_public()
        if self.done_path and not self.path:
            raise ValueError("done_path goes with path")
        if len(self.members) < self.min_members:
            raise ValueError(
                f"members lists {len(self.members)}, fewer than min_members = {self.min_members}"
            )
        return self

    def _check_own_files(self) -> None:
        if bool(self.path) == bool(self.url):
            raise ValueError('source = "files" needs either path or url')
        if self.url:
            _check_template(self.url.get_secret_value())
        if self.done_path and placeholders(self.done_path) & {"hour", "valid"}:
            raise ValueError("done_path takes only {init} and {member}")

    def _check_public(self) -> None:
        published = self.public.members
        if unknown := [member for member in self.members if member not in published]:
            raise ValueError(
                f"{self.source} has no member {unknown[0]!r};"
                f" it has {published[0]} and {published[1]} to {published[-1]}"
            )
        if self.path:
            raise ValueError(f'path goes with source = "files"; {self.source} is read from url')
        if self.step_hours not in (3, 6):
            raise ValueError(f"step_hours is 3 or 6 for {self.source}")
        if self.route == "zarr" and not self.zarr_url:
            raise ValueError('route = "zarr" needs a zarr_url, since url is not the default')


class ObservationSettings(Section):
    source: Literal["none", "files", "iem"] = "none"
    """Your own files, the Iowa Environmental Mesonet, or none but what `bmacop import` adds."""
    path: Annotated[str, AfterValidator(_anchored_glob)] | None = None
    """For files: a folder, a file, or a pattern with wildcards."""
    url: Url = SecretStr(IEM_URL)
    """For iem: the root of the service."""
    requests_per_minute: PositiveFloat = 50.0
    """The most that all tasks together ask of `url`. The service allows one a second."""
    refetch_days: int = Field(3, ge=1, le=366)
    """Each poll reads this many recent days again, so that corrections replace old values."""

    @model_validator(mode="after")
    def _path_goes_with_files(self) -> Self:
        if (self.source == "files") != bool(self.path):
            raise ValueError('source = "files" and path go together')
        return self


class DownloadSettings(Section):
    cache_gb: PositiveFloat = 10.0
    """The size beyond which the downloads that were used longest ago are deleted."""
    connections: int = Field(4, ge=1, le=32)
    """Simultaneous requests that one task makes for an ensemble."""
    timeout_seconds: PositiveFloat = 60.0
    """How long a server may stay silent."""
    retries: int = Field(5, ge=0, le=20)
    """Further attempts after a failed request."""
    backoff_seconds: NonNegativeFloat = 2.0
    """The pause before the first retry. It doubles each time, up to two minutes."""
