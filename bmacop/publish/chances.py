"""The probabilities of a site's named events in an archived forecast.

Counting them reads every sample, which is too slow for a scrape. Those of the newest edition are
therefore kept in the archive. That file is a cache: deleting it changes no result.
"""

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from bmacop.arrays import Floats
from bmacop.config import Settings
from bmacop.errors import InputError, UnavailableError
from bmacop.events import Event, LazySamples, event_probability, parse_event
from bmacop.store import netcdf
from bmacop.store.archive import Archive
from bmacop.store.forecasts import ForecastFile, Header
from bmacop.store.scores import Scores
from bmacop.times import format_time


@dataclass(frozen=True)
class Chance:
    event: Event
    probability: Floats
    """(station, lead), NaN where unknown. It repeats along an axis that the event reduces."""


def site_events(settings: Settings) -> dict[str, Event]:
    return {name: parse_event(text) for name, text in settings.events.items()}


def can_forecast(event: Event, header: Header) -> bool:
    """False for a forecast that was made under other settings, and lacks a variable or a day."""
    try:
        event.check_leads(header.lead_hours)
    except InputError:
        return False
    return set(event.variables) <= set(header.variables)


def chance_of(event: Event, forecast: ForecastFile) -> Chance:
    """Counts the samples a few stations at a time."""
    header = forecast.header
    shape = (len(forecast.stations), len(header.lead_hours))
    if not can_forecast(event, header):
        return Chance(event, np.full(shape, np.nan))
    samples = {
        name: LazySamples((*shape, header.samples), partial(forecast.array, name))
        for name in event.variables
    }
    return Chance(event, np.broadcast_to(event_probability(event, samples), shape))


def chance_at(event: Event, forecast: ForecastFile, row: int) -> Floats:
    """One station's probability at each lead. Other stations are read only if they matter."""
    if event.spans_stations or not can_forecast(event, forecast.header):
        return chance_of(event, forecast).probability[row]
    samples = {name: forecast.array(name, slice(row, row + 1)) for name in event.variables}
    return np.broadcast_to(event_probability(event, samples)[0], len(forecast.header.lead_hours))


def site_chances(settings: Settings, archive: Archive, forecast: ForecastFile) -> dict[str, Chance]:
    """The chance of each of `[events]`, by name."""
    chances = kept_chances(settings, archive, forecast.header)
    if chances is None:
        chances = {name: chance_of(each, forecast) for name, each in site_events(settings).items()}
        if forecast.header.init_time == archive.forecasts.latest():
            with suppress(OSError, UnavailableError):  # A reader may not be allowed to write.
                _keep(settings, archive, forecast, chances)
    return chances


def kept_chances(settings: Settings, archive: Archive, header: Header) -> dict[str, Chance] | None:
    """What `site_chances` would give, if that can be had without reading samples."""
    if not settings.events:
        return {}
    with suppress(FileNotFoundError, InputError), netcdf.opening(Scores(archive).chances) as file:
        if file.inputs == _inputs(settings, header):
            pairs = zip(site_events(settings).items(), file["probability"][...], strict=True)
            return {name: Chance(event, values) for (name, event), values in pairs}
    return None


def _keep(
    settings: Settings, archive: Archive, forecast: ForecastFile, chances: dict[str, Chance]
) -> None:
    path, title = Scores(archive).chances, "Probabilities of the named events"
    with netcdf.creating(path, title=title, simulated=forecast.header.simulated) as file:
        file.setncattr("inputs", _inputs(settings, forecast.header))
        netcdf.put_labels(file, "event", list(chances))
        netcdf.put_labels(file, "station", forecast.stations.ids)
        values = [chance.probability for chance in chances.values()]
        attributes = {"long_name": "probability of the event", "units": "1"}
        netcdf.put(file, "probability", ["event", "station", "lead"], values, attributes)


def _inputs(settings: Settings, header: Header) -> str:
    return json.dumps([header.edition, format_time(header.created), settings.events])
