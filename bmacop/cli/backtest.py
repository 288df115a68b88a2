"""`bmacop backtest`."""

from pathlib import Path
from typing import Any

import click

from bmacop.bma import METHODS
from bmacop.cli.options import FILE, FOLDER, TIME
from bmacop.copula import COHERENCES
from bmacop.errors import InputError
from bmacop.forecaster import DEFAULTS, Options
from bmacop.times import Time


def _exclusion(text: str) -> dict[str, str]:
    fields = zip(("stations", "variables", "start", "end"), text.split(",", 3), strict=False)
    return {name: value.strip() for name, value in fields if value.strip()}


@click.command("backtest", context_settings={"show_default": True})
@click.argument("table", type=FILE)
@click.option(
    "--out", type=FOLDER, required=True, help="Folder for cases.csv, scores.json and report.html."
)
@click.option("--observations", type=FILE, help="The observations, if TABLE has only forecasts.")
@click.option(
    "--members",
    metavar="GLOB",
    multiple=True,
    help="The members to use: names or globs, with commas between them. Repeatable.",
)
@click.option("--method", type=click.Choice(METHODS), default=DEFAULTS.method)
@click.option("--window", default=DEFAULTS.window, help="Training cases for each forecast.")
@click.option(
    "--exchangeable", metavar="GLOB", multiple=True, help="One group of members. Repeatable."
)
@click.option("--stations", "station_file", type=FILE, help="CSV with the stations' coordinates.")
@click.option("--score-from", type=TIME, help="Cases valid before this time only train.")
@click.option(
    "--compare",
    is_flag=True,
    help="Also score the other methods, a climatology, ECC and the Schaake shuffle.",
)
@click.option(
    "--mean-over",
    metavar="COLUMN=GLOB",
    multiple=True,
    help="Compare coherence on these stations only: station=K*, or any column of --stations. "
    "Repeatable.",
)
@click.option(
    "--event",
    "events",
    multiple=True,
    help="Verify the chance of an event, such as 'tmin < 0 and precip > 0'. Repeatable.",
)
@click.option("--samples", default=DEFAULTS.samples, help="Joint samples for each case.")
@click.option("--seed", default=DEFAULTS.seed)
@click.option("--calm-below", default=DEFAULTS.calm_below, help="Anemometer start-up speed, m/s.")
@click.option(
    "--history-days",
    type=int,
    help=f"How far back a forecast may learn.  [default: {DEFAULTS.history_days}]",
)
@click.option("--min-members", default=DEFAULTS.min_members, help="With fewer, no status is ok.")
@click.option("--screen/--no-screen", default=DEFAULTS.screen, help="Set gross errors aside.")
@click.option(
    "--exclude",
    "exclusions",
    metavar="STATION[,VARIABLE[,START[,END]]]",
    multiple=True,
    callback=lambda _context, _option, given: [_exclusion(each) for each in given],
    help="Neither train on nor score these observations. Repeatable.",
)
@click.option("--coherence", type=click.Choice(COHERENCES), default=DEFAULTS.coherence)
@click.option("--copula-refresh-days", default=DEFAULTS.copula_refresh_days)
@click.option("--copula-history-days", default=DEFAULTS.copula_history_days)
def command(
    table: Path,
    out: Path,
    observations: Path | None,
    members: tuple[str, ...],
    station_file: Path | None,
    score_from: Time | None,
    compare: bool,
    mean_over: tuple[str, ...],
    events: tuple[str, ...],
    **statistics: Any,
) -> None:
    """Replay TABLE of past forecasts and observations, and score the result.

    TABLE has the columns station, valid_time, lead_hours, variable, units and observed, then one
    for each member. Each run is forecast from what was known when it started. A case is scored if
    it has a full window and an observation.
    """
    from bmacop.backtest.run import backtest
    from bmacop.backtest.selection import select_stations
    from bmacop.ingest.tables import read_pairs, read_stations

    options = Options(**statistics)
    pairs = read_pairs(table, observations=observations, members=members or None)
    stations = read_stations(station_file) if station_file else None
    ids = pairs["station"].values.tolist()
    chosen = select_stations(mean_over, ids, station_file) if mean_over else None
    out.mkdir(parents=True, exist_ok=True)  # so that a wrong folder fails before the work
    try:
        result = backtest(
            pairs,
            options,
            stations=stations,
            score_from=score_from,
            compare=compare,
            mean_over=chosen,
            events=events,
        )
    except InputError as error:
        raise InputError(error.cause, file=error.file or table, place=error.place) from None
    result.write(out, title=f"Backtest of {table.name}")
    click.echo(result)
