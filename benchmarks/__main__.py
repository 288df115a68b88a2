"""Prints the figures as a Markdown table."""

import importlib
import os
import platform

import click

TOPICS = (
    "margins",
    "extraction",
    "observations",
    "backfill",
    "forecaster",
    "backtests",
    "screens",
    "cycles",
    "checksums",
    "scaling",
    "reading",
    "events",
    "outlook",
    "scrape",
    "latency",
)


@click.command()
@click.argument("topics", nargs=-1, type=click.Choice(TOPICS))
def main(topics: tuple[str, ...]) -> None:
    click.echo(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n"
    )
    click.echo("| Work | Measured | Ratio | Goal |\n|---|---|---|---|")
    for topic in topics or TOPICS:
        for figure in importlib.import_module(f"benchmarks.{topic}").measure():
            click.echo(figure.as_row())


if __name__ == "__main__":
    main()
