from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import xarray as xr

from bmacop.cli.options import TIME, config_option
from bmacop.cycle.site import Site
from bmacop.errors import NotFoundError
from bmacop.events import parse_event
from bmacop.events.labelled import probability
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
@click.option("--event", "events", multiple=True, help="An event like 'tmin < 0 and precip > 1'.")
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
    forecast = forecasts.read(init_time, stations=[found]).isel(station=0)

    usual = {
        name: e
        for name, e in _USUAL_EVENTS.items()
        if {*parse_event(e).variables} <= {*header.variables}
    }
    named = (
        {f"{name} ({e})": e for name, e in usual.items()} if not events else {e: e for e in events}
    )
    lines = list(_title(forecast, header))
    for lead in header.lead_hours:
        day = forecast.sel(lead_hours=lead)
        lines += ["", f"Valid {format_time(init_time + lead * HOUR)} (+{lead} h)"]
        lines += _quantile_table(day, header.variables, labels)
        for name, event in named.items():
            lines.append(f"  {_number(100 * float(probability(day, event))):>6} %  {name}")
    return "\n".join(lines)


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
