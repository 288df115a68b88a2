"""The choice between a public ensemble's GRIB files and its Icechunk archive."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bmacop.config import Settings
from bmacop.errors import NotFoundError, UnavailableError
from bmacop.ingest.feeds import zarr_archive
from bmacop.ingest.feeds.gefs import LAST_PROMPT_HOUR
from bmacop.ingest.feeds.remote import RemoteSource
from bmacop.ingest.feeds.source import EnsembleSource, Reading
from bmacop.ingest.feeds.steps import read_as, steps_of
from bmacop.ingest.feeds.zarr_archive.source import ZarrSource
from bmacop.stations import Stations
from bmacop.times import HOUR, Time, now, to_datetime
from bmacop.variables import QUANTITIES, choose_codes

log = logging.getLogger(__name__)

# The mean of the messages that a day needs, in real indexes of GEFS and AIFS.
_MESSAGE_BYTES = 0.65e6
_GRID_DEGREES = 0.25
# So long before the deadline, a late archive is given up, which leaves time to download GRIB.
_HOURS_FOR_GRIB = 0.5


@dataclass(frozen=True)
class Costs:
    """Estimated bytes for one run by each route. No server is asked."""

    grib: float
    zarr: float

    @classmethod
    def of(cls, settings: Settings, stations: Stations, run_hour: int) -> "Costs":
        ensemble, public = settings.ensemble, settings.ensemble.public
        family: Literal["gefs", "ecmwf"] = "gefs" if ensemble.source == "gefs" else "ecmwf"
        codes = {code for quantity in QUANTITIES.values() for code in getattr(quantity, family)}
        messages = {
            (quantity, hour)
            for variable in settings.forecast.variables
            for quantity in choose_codes(read_as(ensemble, variable), family, codes)
            for lead in settings.forecast.leads_of(run_hour)
            for hour in steps_of(ensemble, variable, lead)
        }
        chunks = {(quantity, hour > public.first_chunk_hours) for quantity, hour in messages}
        corner = np.array([90 - stations.latitude, (stations.longitude + 180) % 360]).T
        first = np.nan_to_num(corner // _GRID_DEGREES)
        points = np.concatenate([first + step for step in ((0, 0), (0, 1), (1, 0), (1, 1))])
        tiles = len(np.unique(points // public.tile, axis=0))
        return cls(
            grib=len(messages) * len(ensemble.members) * _MESSAGE_BYTES,
            zarr=len(chunks) * tiles * public.chunk_bytes,
        )


def prefers_zarr(settings: Settings, stations: Stations, run_hour: int) -> bool:
    """Whether the settings and the costs send runs of this hour to the archive."""
    ensemble = settings.ensemble
    if not ensemble.uses_zarr or run_hour not in ensemble.public.archived_run_hours:
        return False
    if ensemble.route == "zarr":
        return True
    costs = Costs.of(settings, stations, run_hour)
    return zarr_archive.is_readable() and costs.zarr < costs.grib


class ZarrThenGrib(EnsembleSource):
    """Takes a run from the archive, and from GRIB if the archive is late, has gaps or is gone."""

    def __init__(self, settings: Settings, grib: RemoteSource, run_hours: Sequence[int]) -> None:
        super().__init__(settings)
        self._zarr, self._grib, self._run_hours = ZarrSource(settings), grib, run_hours
        self._outage: UnavailableError | None = None

    def close(self) -> None:
        self._zarr.close()

    def _arrived(
        self, init_time: Time, members: Sequence[str], marks: Mapping[str, str]
    ) -> tuple[str, ...]:
        # A member stays with the route by which it was first read.
        by_grib = {name for name in members if self._grib.gave(marks.get(name, ""), init_time)}
        found: set[str] = set()
        if self._asks_zarr(init_time):
            try:
                among = [name for name in members if name not in by_grib]
                found.update(self._zarr.arrived(init_time, among=among, since=marks))
            except UnavailableError as error:
                self._note_outage(error)
        if self._may_use_grib(init_time):
            by_grib |= {
                name for name in members if not self._zarr.gave(marks.get(name, ""), init_time)
            }
        try:
            found.update(self._grib.arrived(init_time, among=[*by_grib - found], since=marks))
        except UnavailableError as error:
            if self._outage or not self._asks_zarr(init_time):
                raise
            log.warning("The archive lacks members of a run, and GRIB cannot be had: %s", error)
        return tuple(name for name in members if name in found)

    def _read(self, init_time: Time, member: str, stations: Stations) -> Reading:
        archived = None
        try:
            if self._asks_zarr(init_time):
                archived = self._zarr.read(init_time, member, stations)
        except NotFoundError:
            pass
        except UnavailableError as error:
            self._note_outage(error)
        if archived and (archived.complete or self._lacks_only_late_leads(init_time, archived)):
            return archived
        if not self._may_use_grib(init_time):
            raise NotFoundError(f"{member} is not yet whole in the archive")
        try:
            reading = self._grib.read(init_time, member, stations)
        except (NotFoundError, UnavailableError):
            if archived:
                return archived
            raise
        if archived:
            gaps = np.isnan(reading.values)
            return replace(reading, values=np.where(gaps, archived.values, reading.values))
        return reading

    def _look_for(self, init_time: Time, member: str) -> None:
        if not self._arrived(init_time, [member], {}):
            source = self._grib if self._may_use_grib(init_time) else self._zarr
            raise NotFoundError(source.why_absent(init_time, member) or f"{member} has no values")

    def _asks_zarr(self, init_time: Time) -> bool:
        return to_datetime(init_time).hour in self._run_hours and not self._outage

    def _may_use_grib(self, init_time: Time) -> bool:
        patience = min(
            self._ensemble.public.archived_within_hours,
            self._ensemble.deadline_hours - _HOURS_FOR_GRIB,
        )
        is_archived = to_datetime(init_time).hour in self._run_hours
        return not is_archived or bool((now() - init_time) / HOUR >= patience)

    def _lacks_only_late_leads(self, init_time: Time, reading: Reading) -> bool:
        """GRIB has GEFS's leads beyond 384 h no sooner than the archive."""
        is_prompt = np.array(self._leads(init_time)) <= LAST_PROMPT_HOUR
        found = np.asarray(np.isfinite(reading.values).any(axis=2))  # (L, V)
        return not is_prompt.all() and bool(found[is_prompt][:, found.any(axis=0)].all())

    def _note_outage(self, error: UnavailableError) -> None:
        log.warning("The archive cannot be read, so overdue runs come as GRIB: %s", error)
        self._outage = error
