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
from bmacop.ingest.feeds.source import EnsembleSource, Reading
from bmacop.ingest.feeds.web_files import WebFileSource
from bmacop.stations import Stations
from bmacop.times import Time

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["EnsembleSource", "Reading", "ensemble_source", "fetch_observations"]

_REMOTE_SOURCES: dict[str, Callable[[Settings], RemoteSource]] = {
    "files": WebFileSource,
    "gefs": GefsSource,
    "ecmwf": EcmwfSource,
    "aifs": EcmwfSource,
}


@contextmanager
def ensemble_source(settings: Settings) -> Iterator[EnsembleSource]:
    if settings.ensemble.source == "none":
        raise SettingsError("no source of runs is set", place="ensemble.source")
    if settings.ensemble.path:
        yield DirectorySource(settings)
    else:
        with closing(_REMOTE_SOURCES[settings.ensemble.source](settings)) as source:
            yield source


def fetch_observations(
    settings: Settings, stations: Stations, start: Time, end: Time
) -> "pd.DataFrame":
    """Daily values as `read_daily` gives them, for the days that end from `start` to `end`."""
    # Polling for runs should not pay for loading pandas.
    from bmacop.ingest.feeds.observations import fetch

    return fetch(settings, stations, start, end)
