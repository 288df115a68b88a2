from pathlib import Path

import click

from bmacop.cli.options import TIME, config_option
from bmacop.cycle.run import run_cycle
from bmacop.cycle.site import Site
from bmacop.times import Time


@click.command("run")
@config_option
@click.option("--init", type=TIME, help="The run's start, as 2004-01-31T00:00Z. [default: newest]")
@click.option("--force", is_flag=True, help="Read local files again, and issue a new revision.")
def command(config: Path, init: Time | None, force: bool) -> None:
    """Run one forecast cycle in this process, and print the path of its NetCDF file."""
    site = Site.open(config)
    init_time = run_cycle(site, init, force=force)
    click.echo(site.archive.forecasts.last_revision(init_time))
