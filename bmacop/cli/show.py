from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import xarray as xr

from bmacop.cli.options import TIME, config_option
from bmacop.cycle.site import Site
from bmacop.errors import NotFoundError
from bmacop.events import Event, parse_event
from bmacop.publish.chances import can_forecast, chance_at
from bmacop.store.forecasts import Header
from bmacop.times import HOUR, Time, format_time

_LEVELS = [0.05, 0.1, 0.5, 0.9, 0.95]
_USUAL_EVENTS = {
    "rain": "precip > 0",
    "frost": "tmin < 0",
    "frost and rain": "tmin < 0 and precip > 0",
    "heat and wind": "tmax > 30 and wind_max > 8",
}


@click.command("show")
@click.argument("station")
@config_option
@click.option("--init", type=TIME, help="The run's start, as 2004-01-31T00:00Z. [default: newest]")
@click.option(
    "--event",
    "events",
    multiple=True,
    help="An event like 'tmin < 32F and precip > 1', or the name of one in [events].",
)
def command(station: str, config: Path, init: Time | None, events: tuple[str, ...]) -> None:
    """Print a station's quantiles and the probabilities of compound events."""
    click.echo(describe(Site.open(config), station, init_time=init, events=events))


def describe(
    site: Site, station: str, *, init_time: Time | None = None, events: tuple[str, ...] = ()
) -> str:
    """An archived forecast as text."""
    forecasts = site.archive.forecasts
    init_time = forecasts.latest() if init_time is None else init_time
    if init_time is None:
        raise NotFoundError(f"{site.archive.root}: no forecast yet; `bmacop run` makes one")
    with forecasts.open(init_time) as file:
        header, stations, labels = file.header, file.stations, file.status_labels
    if (found := stations.find(station)) is None:
        some = ", ".join(stations.ids[:6]) + (", ..." if len(stations) > 6 else "")
        raise NotFoundError(f"forecast {header.edition} has no station {station!r}; it has {some}")
    asked = _events(site, header, events)
    with forecasts.open(init_time) as file:
        row = stations.ids.index(found)
        chances = {name: chance_at(event, file, row) for name, event in asked.items()}
    forecast = forecasts.read(init_time, stations=[found]).isel(station=0)

    def event_lines(day: int, *, by_day: bool) -> list[str]:
        names = [name for name, event in asked.items() if event.by_day == by_day]
        return [f"  {_number(100 * chances[name][day]):>6} %  {name}" for name in names]

    lines = list(_title(forecast, header))
    for day, lead in enumerate(header.lead_hours):
        lines += ["", f"Valid {format_time(init_time + lead * HOUR)} (+{lead} h)"]
        lines += _quantile_table(forecast.sel(lead_hours=lead), header.variables, labels)
        lines += event_lines(day, by_day=True)
    if over_days := event_lines(0, by_day=False):
        lines += ["", "Over all these days", *over_days]
    return "\n".join(lines)


def _events(site: Site, header: Header, asked: tuple[str, ...]) -> dict[str, Event]:
    """By label: those asked for, or else the site's, or else the usual ones."""
    named = site.settings.events
    if not asked:
        events = {name: parse_event(text) for name, text in (named or _USUAL_EVENTS).items()}
        return {f"{name} ({e.text})": e for name, e in events.items() if can_forecast(e, header)}
    events = {
        f"{text} ({named[text]})" if text in named else text: parse_event(
            named.get(text, text), header.variables
        )
        for text in asked
    }
    for event in events.values():
        event.check_leads(header.lead_hours)
    return events


def _title(forecast: xr.Dataset, header: Header) -> Iterator[str]:
    station, name = forecast["station"].item(), forecast["station_name"].item()
    yield station if name in ("", station) else f"{station}, {name}"
    members = f"{len(header.members_present)} of {len(header.members)} members"
    yield (
        f"Run {format_time(header.init_time)}, revision {header.revision}: {members}, "
        f"method {header.provenance.method}, {header.samples:,} samples"
    )
    if header.simulated:
        yield "The data are simulated."


def _quantile_table(
    day: xr.Dataset, variables: tuple[str, ...], labels: dict[int, str]
) -> Iterator[str]:
    yield f"  {'':17}" + "".join(f"{level:>8.0%}" for level in _LEVELS) + "  status"
    for name in variables:
        quantiles = day[f"{name}_quantile"].sel(quantile_level=_LEVELS).values
        cells = "".join(f"{_number(value):>8}" for value in quantiles)
        yield f"  {name:10}{day[name].units:7}{cells}  {labels[int(day[f'{name}_status'])]}"


def _number(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:z.1f}"
