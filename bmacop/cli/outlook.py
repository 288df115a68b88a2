import shutil
from pathlib import Path

import click

from bmacop.cli.options import FILE, TIME, config_option
from bmacop.config import load_settings
from bmacop.files import write_text
from bmacop.outlook import records, text
from bmacop.outlook.display import System
from bmacop.outlook.forecast import open_outlook
from bmacop.times import Time


@click.command("outlook")
@click.argument("stations", nargs=-1, metavar="[STATION]...")
@config_option
@click.option(
    "--format",
    "layout",
    type=click.Choice(["text", "csv", "json"], case_sensitive=False),
    help="How to print it.  [default: text]",
)
@click.option(
    "--units",
    type=click.Choice(["metric", "us"], case_sensitive=False),
    default="metric",
    show_default=True,
    help="US units are degF, mph, in and inHg.",
)
@click.option("--init", type=TIME, help="The run's start, as 2004-01-31T00:00Z. [default: newest]")
@click.option(
    "--html",
    type=FILE,
    is_flag=False,
    flag_value="outlook.html",
    metavar="[FILE]",
    help="Write a web page of all stations, which opens at STATION.  [default: outlook.html]",
)
@click.option("--out", type=FILE, help="Write to this file.")
def command(
    stations: tuple[str, ...],
    config: Path,
    layout: str | None,
    units: System,
    init: Time | None,
    html: Path | None,
    out: Path | None,
) -> None:
    """Print the coming days by local date: each STATION in full, or else all at a glance."""
    settings = load_settings(config)
    if html:
        from bmacop.outlook.page import write_page

        if layout or len(stations) > 1:
            raise click.UsageError("--html takes no --format, and at most one STATION")
        if html.suffix.lower() not in (".html", ".htm"):
            raise click.UsageError(f"--html {html}: name a .html file; a STATION goes before it")
        write_page(settings, out or html, init_time=init, station="".join(stations), system=units)
        click.echo(out or html)
        return
    with open_outlook(settings, init) as outlook:
        rows, width = outlook.rows_of(stations), max(80, shutil.get_terminal_size().columns)
        if layout == "csv":
            printed = records.as_csv(outlook, rows, units)
            click.echo("\n".join(text.heading(outlook)), err=True)  # It has no column for these.
        elif layout == "json":
            printed = records.as_json(outlook, rows, units)
        elif stations:
            printed = text.station_tables(outlook, rows, units, width)
        else:
            printed = text.glance(outlook, units, width)
    if out:
        write_text(out, f"{printed}\n")
    else:
        click.echo(printed)
