import re
import shlex
from pathlib import Path

import click
from tqdm import tqdm

from bmacop.cli.options import FILE, FOLDER
from bmacop.config.feeds import IEM_URL
from bmacop.ingest.feeds import zarr_archive
from bmacop.presets import PRESETS, Installation, initialise, sizing


@click.command("init")
@click.argument("words", nargs=-1, required=True, metavar="PRESET... [ID_OR_NETWORK]...")
@click.option("--stations", type=FILE, help="Take the stations from this CSV file instead.")
@click.option("--dir", "folder", type=FOLDER, default=".", help="Where to write. [default: here]")
@click.option("--mesonet-url", default=IEM_URL, show_default=True, help="The Iowa Mesonet's root.")
def command(words: tuple[str, ...], stations: Path | None, folder: Path, mesonet_url: str) -> None:
    """Write bmacop.toml and stations.csv from one or more presets: uwme, gefs, ecmwf, aifs.

    ASOS ids (KSEA) and networks (WA_ASOS) are looked up at the Iowa Environmental Mesonet.
    Without any, you get 60 stations in the Pacific Northwest. No file is ever overwritten.
    """
    typed = re.findall(r"[^\s,+]+", " ".join(words))
    presets = list(dict.fromkeys(word.lower() for word in typed if word.lower() in PRESETS))
    names = [word for word in typed if word.lower() not in PRESETS]
    if not presets or typed[0].lower() not in PRESETS:
        raise click.UsageError(f"{words[0]!r} is not one of the presets {', '.join(PRESETS)}")
    if names and stations:
        raise click.UsageError("give either ids and networks or --stations, not both")
    site = initialise(folder, presets, names=names, stations_file=stations, mesonet_url=mesonet_url)
    config = folder / "bmacop.toml"
    click.echo(f"Wrote {config}. Stations in {folder / 'stations.csv'}: {len(site.stations)}.")
    if presets != ["uwme"]:
        _state_choices(site)
    click.echo("Next:\n")
    if "uwme" in presets:
        click.echo(f"  # Set path and members in {config} to match your files.")
        click.echo("  # Observations come from the Iowa Mesonet unless you change [observations].")
    if folder != Path():
        click.echo(f"  cd {shlex.quote(str(folder))}")
    click.echo("  bmacop doctor     # tries each source")
    click.echo("  bmacop backfill   # history to train on; states the download first")
    click.echo("  bmacop run        # one forecast, from the newest run")
    click.echo("  bmacop up         # keep forecasting")


def _state_choices(site: Installation) -> None:
    settings, forecast = site.settings, site.settings.forecast
    apart = sizing.hours_from_midnight(site.stations, forecast.day_ends_at)
    click.echo(
        f"It forecasts {forecast.lead_days} days. Each ends at {forecast.day_ends_at:02} UTC,"
        f" at most {apart.max():g} h from local midnight in standard time."
    )
    if far := int((apart > sizing.FARTHEST_FROM_MIDNIGHT_HOURS).sum()):
        click.echo(
            f"The stations span too many time zones: at {far} of them, such as"
            f" {site.stations.ids[apart.argmax()]}, that is not the local day."
            " A site for each region would do better."
        )
    use = sizing.DiskUse.of(settings, len(site.stations))
    click.echo(
        f"With {forecast.samples:,} samples, kept for {settings.retention.forecast_days} days,"
        f" a year takes up to about {tqdm.format_sizeof(use.forecasts + use.history, 'B')} of disk,"
        f" and cached downloads up to {settings.downloads.cache_gb:g} GB."
    )
    if not zarr_archive.is_readable():
        click.echo("On Python 3.12 or later, the downloads would be far smaller.")
