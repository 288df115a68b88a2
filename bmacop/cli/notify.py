from pathlib import Path

import click

from bmacop.broker import connect
from bmacop.broker.inbox import send
from bmacop.broker.messages import Message, ObservationsArrived, RunReady
from bmacop.cli.options import TIME, config_option
from bmacop.config import Settings, load_settings
from bmacop.config.schedule import check_begun, check_observable
from bmacop.times import Time, now


@click.group("notify")
def command() -> None:
    """Tell the daemon that a run or observations arrived.

    Prints the id of each message. If the daemon is down, the message waits for it.
    """


@command.command("run")
@click.argument("init_times", metavar="INIT_TIME...", type=TIME, nargs=-1, required=True)
@config_option
def run(init_times: tuple[Time, ...], config: Path) -> None:
    """A run is in the source.

    INIT_TIME is its start, such as 2004-01-31T00:00Z.
    """
    settings = load_settings(config)
    for init_time in init_times:
        check_begun(settings, init_time, now())
    _send(settings, [RunReady(init_time) for init_time in init_times])


@command.command("observations")
@click.option("--start", type=TIME, help="The first valid time.  [default: the recent days]")
@click.option("--end", type=TIME, help="The last valid time.")
@config_option
def observations(start: Time | None, end: Time | None, config: Path) -> None:
    """New or corrected observations are in the source."""
    check_observable(start, now())
    _send(load_settings(config), [ObservationsArrived(start, end)])


def _send(settings: Settings, messages: list[Message]) -> None:
    with connect(settings) as client:
        for message in messages:
            click.echo(send(client, settings, message))
