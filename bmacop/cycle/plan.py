"""What the tasks that make one forecast agree on."""

import hashlib
from typing import Self

from pydantic import BaseModel, ConfigDict

from bmacop.arrays import Floats
from bmacop.cycle.site import Site
from bmacop.errors import UnavailableError
from bmacop.store.forecasts import edition_name
from bmacop.times import Time, format_time, parse_time


class Plan(BaseModel):
    """Plain JSON, so that Airflow can pass it between tasks."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    run: str
    revision: int
    members: tuple[str, ...]
    members_present: tuple[str, ...]
    members_partial: tuple[str, ...] = ()
    shards: int
    fingerprint: str
    """Of the settings."""
    inputs: str = ""
    """A hash of the run's members."""

    @classmethod
    def of(
        cls,
        site: Site,
        init_time: Time,
        *,
        revision: int,
        members_present: tuple[str, ...],
        members_partial: tuple[str, ...],
        values: Floats,
    ) -> Self:
        return cls(
            run=format_time(init_time),
            revision=revision,
            members=site.members_of(init_time),
            members_present=members_present,
            members_partial=members_partial,
            inputs=hashlib.sha256(values.tobytes()).hexdigest()[:12],
            shards=-(-len(site.stations) // site.settings.forecast.shard_size),
            fingerprint=_fingerprint(site, members_present),
        )

    @property
    def init_time(self) -> Time:
        return parse_time(self.run)

    @property
    def edition(self) -> str:
        return edition_name(self.init_time, self.revision)

    @property
    def job(self) -> str:
        """The work folder. Two cycles share one only if they would compute the same."""
        return f"{self.edition}.{self.fingerprint}{self.inputs}"

    def check_settings(self, site: Site) -> None:
        if _fingerprint(site, self.members_present) != self.fingerprint:
            raise UnavailableError(f"the settings changed while run {self.run} was being forecast")


def _fingerprint(site: Site, members_present: tuple[str, ...]) -> str:
    settings = site.settings
    ensemble = (settings.members, settings.exchangeable(members_present), members_present)
    inputs = (settings.forecast, settings.copula, settings.exclusions, ensemble, site.stations.ids)
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]
