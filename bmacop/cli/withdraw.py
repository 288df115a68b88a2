from contextlib import suppress
from pathlib import Path

import click

from bmacop.broker import connect
from bmacop.cli.options import config_option
from bmacop.cycle.publishing import announce_withdrawals
from bmacop.cycle.site import Site
from bmacop.cycle.withdrawing import withdraw
from bmacop.errors import NotFoundError, UnavailableError
from bmacop.outlook import refresh_page
from bmacop.publish.layout import Keys
from bmacop.store.editions import Edition
from bmacop.times import format_time


@click.command("withdraw")
@click.argument("edition")
@click.option("--reason", required=True, help="Why. Consumers are told, and the archive keeps it.")
@config_option
def command(edition: str, reason: str, config: Path) -> None:
    """Take back an edition, such as 20240312T0000Z.r1. Consumers go back to the previous one.

    The file is kept in withdrawn/, and its number is never used again. If it was the run's last
    edition, the daemon issues no other: mend the cause, then use `bmacop run --force`.
    """
    site, wanted = Site.open(config), Edition.parse(edition)
    keys, forecasts = Keys(site.settings.redis.prefix), site.archive.forecasts
    with suppress(NotFoundError):  # The archive comes first, since Redis may be down.
        withdraw(site, wanted, reason)
    try:
        with connect(site.settings) as client:
            in_redis = client.zscore(keys.announced, str(wanted)) is not None
            withdraw(site, wanted, reason, in_redis=in_redis)
            announce_withdrawals(site, client)
            latest = client.get(keys.latest)
    except UnavailableError as error:
        withdraw(site, wanted, reason)
        raise UnavailableError(
            f"{wanted} is withdrawn in the archive, but consumers have not been told: {error}; "
            "the daemon's next poll or `bmacop republish` tells them"
        ) from None
    finally:
        if wanted.revision in forecasts.withdrawn(wanted.init_time):
            refresh_page(site.settings)
    click.echo(f"Withdrawn: {wanted}")
    click.echo(f"Latest: {latest.decode() if isinstance(latest, bytes) else 'none'}")
    if forecasts.withheld(wanted.init_time):
        again = f"bmacop run --init {format_time(wanted.init_time)} --force"
        click.echo(f"The daemon will not issue this run again; `{again}` does.", err=True)
