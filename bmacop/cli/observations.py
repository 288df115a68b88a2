"""`bmacop observations`"""

import sys
from datetime import datetime
from pathlib import Path

import click
from tqdm import tqdm

from bmacop.cli.options import FILE
from bmacop.errors import InputError
from bmacop.ingest.reports.read import read_daily
from bmacop.ingest.tables import write_csv
from bmacop.ingest.tables.dates import YEARS
from bmacop.variables import DEFAULT_VARIABLES, VARIABLES


@click.command("observations")
@click.argument("files", nargs=-1, required=True, type=FILE, metavar="FILE...")
@click.option(
    "--day-ends-at",
    type=click.IntRange(0, 23),
    default=0,
    show_default=True,
    metavar="HOUR",
    help="The UTC hour at which each day ends.",
)
@click.option(
    "--month",
    type=click.DateTime(["%Y-%m"]),
    metavar="YYYY-MM",
    help="For raw METAR without dates: the month of each file's first bulletin or report.",
)
@click.option(
    "--variables",
    metavar="NAME,...",
    multiple=True,
    help=f"Any of {', '.join(VARIABLES)}. By default the first {len(DEFAULT_VARIABLES)}.",
)
def command(
    files: tuple[Path, ...], day_ends_at: int, month: datetime | None, variables: tuple[str, ...]
) -> None:
    """Reduce weather reports to daily values, printed as CSV.

    Reads Iowa Mesonet CSV, raw METAR, ISD, GHCNh and LCD. A rejected day has no value, and a flag
    that says why.
    """
    if month and month.year not in YEARS:
        raise InputError(f"--month is not from {YEARS[0]} to {YEARS[-1]}")
    names = ",".join(variables).replace(",", " ").lower().split() or DEFAULT_VARIABLES
    with tqdm(files, unit="file", delay=2, leave=False, disable=None) as progress:
        daily = read_daily(
            progress,
            day_ends_at=day_ends_at,
            month=month.date() if month else None,
            variables=names,
        )
    if daily.empty:
        cause = f"there are no reports, and no daily values of {', '.join(names)}"
        raise InputError(cause, file=", ".join(map(str, files[:3])))
    write_csv(daily, sys.stdout)
