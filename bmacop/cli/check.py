from collections import Counter
from pathlib import Path

import click

from bmacop.cli.options import config_option
from bmacop.config import load_settings
from bmacop.errors import BmacopError, NotFoundError
from bmacop.store.audit import check_archive


@click.command("check")
@config_option
def command(config: Path) -> None:
    """Verify every NetCDF file of the archive, and exit with 1 if any is bad.

    Each bad file is printed with its cause, and `status` remembers it. Nothing is repaired or
    deleted, and the daemon may be running. A file without checksums, as from release 1.0, is
    read through, which finds most damage but not all.
    """
    root = load_settings(config).archive
    if not root.is_dir():
        raise NotFoundError(f"{root}: there is no archive yet")
    counts: Counter[str] = Counter()
    for checked in check_archive(root):
        counts[checked.state] += 1
        if checked.cause:
            advice = "; it is a cache, so delete it" if checked.state == "recomputable" else ""
            click.echo(f"{checked.path}: {checked.cause}{advice}")
    bad = counts["damaged"] + counts["recomputable"]
    click.echo(
        f"Checked {counts.total()} files: {counts['sound']} verified, "
        f"{counts['without checksums']} readable but without checksums, {bad} bad"
    )
    if bad:
        raise BmacopError(f"{root}: {bad} of {counts.total()} files cannot be used")
