"""Gets ensemble runs and observations from wherever the settings say they are."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from bmacop.config import Settings
from bmacop.errors import SettingsError
from bmacop.ingest.feeds.directory import DirectorySource
from bmacop.ingest.feeds.ecmwf import EcmwfSource
from bmacop.ingest.feeds.gefs import GefsSource
from bmacop.ingest.feeds.remote import RemoteSource
from bmacop.ingest.feeds.routes import ZarrThenGrib, prefers_zarr
from bmacop.ingest.feeds.source import EnsembleSource, Reading
from bmacop.ingest.feeds.web_files import WebFileSource
from bmacop.stations import Stations
from bmacop.times import Time

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["EnsembleSource", "Reading", "ensemble_source", "fetch_observations", "remote_source"]

_REMOTE_SOURCES: dict[str, Callable[[Settings], RemoteSource]] = {
    "files": WebFileSource,
    "gefs": GefsSource,
    "ecmwf": EcmwfSource,
    "aifs": EcmwfSource,
}


@contextmanager
def ensemble_source(settings: Settings) -> Iterator[EnsembleSource]:
    """The source of the settings' lone `ensemble`, by the route that they ask for."""
    ensemble = settings.ensemble
    if ensemble.source == "none":
        raise SettingsError("no source of runs is set", place="ensemble.source")
    if ensemble.path:
        yield DirectorySource(settings)
        return
    with closing(remote_source(settings)) as files:
        if hours := _run_hours_by_zarr(settings):
            with closing(ZarrThenGrib(settings, files, hours)) as source:
                yield source
        else:
            yield files


def remote_source(settings: Settings) -> RemoteSource:
    """The source that downloads forecast files, whatever the route. The caller closes it."""
    return _REMOTE_SOURCES[settings.ensemble.source](settings)


def _run_hours_by_zarr(settings: Settings) -> list[int]:
    if not settings.ensemble.uses_zarr:
        return []
    from bmacop.ingest.tables import read_stations  # Loads pandas.

    stations = read_stations(settings.stations)
    return [hour for hour in settings.forecast.run_hours if prefers_zarr(settings, stations, hour)]


def fetch_observations(
    settings: Settings, stations: Stations, start: Time, end: Time
) -> "pd.DataFrame":
    """Daily values as `read_daily` gives them, for the days that end from `start` to `end`."""
    # Polling for runs should not pay for loading pandas.
    from bmacop.ingest.feeds.observations import fetch

    return fetch(settings, stations, start, end)
