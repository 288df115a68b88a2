import shlex
from contextlib import suppress
from functools import partial
from pathlib import Path

import click

from bmacop.cli.options import FOLDER
from bmacop.cycle.run import run_cycle
from bmacop.cycle.site import Site
from bmacop.launcher import demo
from bmacop.launcher.signals import interruptible
from bmacop.launcher.stack import running
from bmacop.outlook import latest_page
from bmacop.outlook.forecast import open_outlook
from bmacop.outlook.page import write_page
from bmacop.outlook.text import station_tables
from bmacop.store.scores import Scores


@click.command("demo")
@click.option(
    "--dir",
    "folder",
    type=FOLDER,
    default="bmacop-demo",
    show_default=True,
    help="Where the site is written. An earlier demo there is replaced.",
)
@click.option("--keep-running", is_flag=True, help="Leave Airflow and the exporter up afterwards.")
@click.option("--no-airflow", is_flag=True, help="Run the same steps in this process: quicker.")
def command(folder: Path, keep_running: bool, no_airflow: bool) -> None:
    """Run the whole system on simulated data.

    Files land, a message goes out, Airflow publishes, and the week's outlook is printed.
    """
    if keep_running and no_airflow:
        raise click.UsageError("with --no-airflow there is nothing to keep running")
    with interruptible():
        simulated = demo.build_site(folder)
        site = Site.open(simulated.config)
        chores = [
            partial(step, simulated) for step in (demo.import_history, demo.forecast_the_past)
        ]
        if no_airflow:
            for chore in chores:
                chore()
            demo.land_files(simulated)
            run_cycle(site, simulated.last_init)
            _print_result(site, simulated.config)
            return
        with running(simulated.config, chores) as stack:
            demo.land_files(simulated)
            demo.notify_and_wait(site, simulated, stack)
            _print_result(site, simulated.config)
            if keep_running:
                with suppress(KeyboardInterrupt):
                    click.echo(f"\n{stack.addresses()}")
                    click.echo("Running. Ctrl-C stops everything.", err=True)
                    stack.supervise()


def _print_result(site: Site, config: Path) -> None:
    forecasts = site.archive.forecasts
    page = latest_page(site.settings)
    if not page.exists():  # Airflow draws it only after it has acknowledged the run.
        write_page(site.settings, page)
    with open_outlook(site.settings) as outlook:
        click.echo(f"\n{station_tables(outlook, [0], 'metric')}\n")
    click.echo(f"Samples  {forecasts.last_revision(forecasts.runs()[-1])}")
    click.echo(f"Report   {Scores(site.archive).latest_report}")
    click.echo(f"Scores   bmacop metrics --config {shlex.quote(str(config))}")
    click.echo(f"Outlook  {page}")
