from pathlib import Path

import click

from bmacop.cli.options import config_option
from bmacop.cycle.site import Site
from bmacop.daemon.health import examine
from bmacop.errors import BmacopError


@click.command("status")
@config_option
def command(config: Path) -> None:
    """Tell what is late, queued, degraded, set aside or dead-lettered.

    Each line starts with ok, warning or problem. The exit status is 1 if there is a problem.
    """
    findings = examine(Site.open(config))
    for finding in findings:
        click.echo(f"{finding.level:9}{finding.topic:14}{finding.text}")
    if problems := [finding for finding in findings if finding.level == "problem"]:
        more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
        raise BmacopError(f"unhealthy: {problems[0].topic}: {problems[0].text}{more}")
