"""`bmacop import`"""

from pathlib import Path

import click

from bmacop.cli.options import FILE, config_option
from bmacop.cycle.history import import_pairs
from bmacop.cycle.site import Site
from bmacop.errors import InputError
from bmacop.ingest.tables import read_pairs
from bmacop.times import DAY, format_time, now


@click.command("import")
@click.argument("table", type=FILE)
@click.option("--observations", type=FILE, help="The observations, if TABLE has only forecasts.")
@click.option(
    "--members",
    metavar="GLOB",
    multiple=True,
    help="The members to use: names or globs, with commas between them. Repeatable.",
)
@config_option
def command(table: Path, observations: Path | None, members: tuple[str, ...], config: Path) -> None:
    """Add a table of past forecasts and observations to the archive.

    TABLE has the columns station, valid_time, lead_hours, variable, units and observed, and one
    for each member. It may have init_time in place of valid_time, and a row for each member, with
    the columns member and value.
    """
    site = Site.open(config)
    pairs = read_pairs(table, observations=observations, members=members or None)
    if pairs.attrs.get("simulated") and not site.settings.simulated:
        raise InputError(
            f"the table is simulated; only a site with `simulated = true` at the top of"
            f" {config.name} takes it",
            file=table,
        )
    # The archive's newest run decides what is forecast and trained on, so a slip there would last.
    observed = pairs["observed"].dropna("valid_time", how="all")["valid_time"].values
    if len(observed) and observed[-1] > now() + DAY:
        raise InputError(
            f"an observation lies in the future: {format_time(observed[-1])}",
            file=observations or table,
        )
    try:
        import_pairs(site, pairs)
    except InputError as error:
        if error.file:
            raise
        raise InputError(error.cause, file=table, place=error.place) from None
