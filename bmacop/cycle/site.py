"""One installation: its settings, its stations and its archive."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Self

import numpy as np

from bmacop.arrays import Times
from bmacop.config import Settings, load_settings
from bmacop.config.schedule import check_expected, ensembles_of
from bmacop.stations import Stations
from bmacop.store.archive import Archive
from bmacop.store.receipts import Receipts
from bmacop.times import DAY, HOUR, Time, to_datetime


@dataclass(frozen=True)
class Site:
    settings: Settings

    @classmethod
    def open(cls, config: str | PathLike[str]) -> Self:
        return cls(load_settings(config))

    @cached_property
    def stations(self) -> Stations:
        from bmacop.ingest.tables import read_stations  # Loads pandas, which a poll can do without.

        return read_stations(self.settings.stations)

    @cached_property
    def archive(self) -> Archive:
        return Archive.of(self.settings)

    @cached_property
    def receipts(self) -> Receipts:
        return Receipts(self.settings.archive / "receipts")

    def leads_of(self, init_time: Time) -> tuple[int, ...]:
        """The leads that are forecast from a run. Refuses a time at which no run starts."""
        check_expected(self.settings, init_time)
        return self.settings.forecast.leads_of(to_datetime(init_time).hour)

    def members_of(self, init_time: Time) -> tuple[str, ...]:
        """The members of a complete run: those in the settings, or else those imported."""
        ensembles, leads = ensembles_of(self.settings, init_time), self.leads_of(init_time)
        all_listed = all(each.members for each in ensembles)
        imported = () if all_listed else self.archive.ensembles.members_around(init_time, leads)
        return tuple(
            member for each in ensembles for member in each.members or each.among(imported)
        )

    def days_up_to(self, time: Time, days: int) -> Times:
        """The last `days` valid times that are no later than `time`, oldest first."""
        offset = self.settings.forecast.day_ends_at * HOUR
        last = (time - offset).astype("datetime64[D]") + offset
        return last - DAY * np.arange(days - 1, -1, -1)
