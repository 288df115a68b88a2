import logging
import sys
from pathlib import Path

import click
from tqdm.contrib.logging import logging_redirect_tqdm

from bmacop.cli.options import TIME, config_option
from bmacop.cycle.backfill import backfill
from bmacop.cycle.backfill_plan import LARGE_DOWNLOAD_BYTES, Backfill, in_words, plan_backfill
from bmacop.cycle.site import Site
from bmacop.times import DAY, Time, now

# A full seasonal cycle, and the training window before it.
_DEFAULT_DAYS = 400
_ROUTES = {
    "disk": "from files on disk",
    "web": "as whole files",
    "grib": "as GRIB",
    "zarr": "from the Icechunk archive",
}


@click.command("backfill")
@config_option
@click.option(
    "--days",
    type=click.IntRange(1, 20 * 366),
    help=f"How far back from --end to go. [default: {_DEFAULT_DAYS}, or a shorter history_days]",
)
@click.option("--start", type=TIME, help="The first run, in place of --days.")
@click.option("--end", type=TIME, help="The last run. [default: now]")
@click.option(
    "--route",
    type=click.Choice(["grib", "zarr"], case_sensitive=False),
    help="How to get public ensembles. [default: as in the settings]",
)
@click.option("--force", is_flag=True, help="Also redo what is stored, as after adding stations.")
@click.option("--dry-run", is_flag=True, help="Only state what would be downloaded.")
@click.option("--yes", is_flag=True, help="At a terminal, do not ask before downloading.")
def command(
    config: Path,
    days: int | None,
    start: Time | None,
    end: Time | None,
    route: str | None,
    force: bool,
    dry_run: bool,
    yes: bool,
) -> None:
    """Build the training history and the copula from the sources' archives.

    States the route and the size first. Stop it at any time: the same command resumes.
    """
    if days is not None and start is not None:
        raise click.UsageError("give either --days or --start, not both")
    site = Site.open(config)
    end = now() if end is None else end
    days = days or min(_DEFAULT_DAYS, site.settings.forecast.history_days)
    start = end - days * DAY if start is None else start
    plan = plan_backfill(site, start, end, force=force, route=route)
    _state(plan)
    if dry_run:
        return
    if plan.download_bytes and sys.stdin.isatty() and not yes:
        is_modest = plan.download_bytes <= LARGE_DOWNLOAD_BYTES
        click.confirm("Go ahead?", default=is_modest, abort=True, err=True)
    with logging_redirect_tqdm([logging.getLogger("bmacop")]):
        outcomes = backfill(site, plan)
    runs = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
    click.echo(f"Done. Runs: {runs or 'none new'}.")


def _state(plan: Backfill) -> None:
    size = f"about {in_words(plan.download_bytes)}" if plan.download_bytes else "nothing"
    click.echo(
        f"To get: {sum(len(each.runs) for each in plan.transfers)} runs"
        f" ({plan.runs_stored} more are stored) and"
        f" {sum(map(len, plan.observation_periods))} days of observations. Download: {size}."
    )
    for each in plan.transfers:
        settings = each.ensemble.settings
        share = f", about {in_words(each.download_bytes)}" if each.download_bytes else ""
        name = each.ensemble.name or settings.source
        click.echo(f"  {name}: {len(each.runs)} runs {_ROUTES[each.route]}{share}.")
        if credit := settings.credit_for(zarr=each.route == "zarr"):
            click.echo(f"    Credit: {credit}.")
    for note in plan.notes:
        click.echo(note)
