from pathlib import Path

import click

from bmacop.cli.options import config_option
from bmacop.cycle.doctor import examine
from bmacop.cycle.site import Site
from bmacop.errors import BmacopError


@click.command("doctor")
@config_option
def command(config: Path) -> None:
    """Check the sources, Redis, the disk and the clock, and say what to change.

    Decodes one real value from each source, and stores nothing. Exits with 1 if a check fails.
    """
    failed = []
    for subject, finding in examine(Site.open(config)):
        click.echo(f"{finding.verdict:8}{subject}: {finding.detail}")
        if finding.remedy:
            click.echo(f"{'':8}{finding.remedy}")
        if finding.verdict == "failed":
            failed.append(subject)
    if failed:
        raise BmacopError(f"checks failed: {'; '.join(dict.fromkeys(failed))}")
