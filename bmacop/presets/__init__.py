"""Writes the settings and the station list of a new installation."""

import io
import json
import logging
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import pandas as pd

from bmacop.config import Settings, settings_from
from bmacop.config.feeds import IEM_URL
from bmacop.errors import InputError, UnavailableError
from bmacop.files import write_text
from bmacop.ingest.feeds.iem_stations import look_up_stations
from bmacop.ingest.tables import read_stations, write_csv
from bmacop.presets import sizing
from bmacop.shipped import shipped_folder
from bmacop.stations import Stations

log = logging.getLogger(__name__)

PRESETS = ("uwme", "gefs", "ecmwf", "aifs")

_RETENTION = "# Older forecast files are deleted. Their scores are kept.\nforecast_days = "
# Someone is waiting at the terminal.
_IMPATIENT = {"retries": 2, "timeout_seconds": 30}


@dataclass(frozen=True)
class Installation:
    settings: Settings
    stations: Stations


def initialise(
    folder: Path,
    presets: Sequence[str],
    *,
    names: Sequence[str] = (),
    stations_file: Path | None = None,
    mesonet_url: str = IEM_URL,
) -> Installation:
    """Write bmacop.toml and stations.csv, and never over a file that is there.

    Several presets become `[ensembles.NAME]`, in their order.

    The stations are the ASOS ids and networks in `names`, or those in `stations_file`, or those
    that the folder already has, or else the example stations.
    """
    config, station_list = folder / "bmacop.toml", folder / "stations.csv"
    keeps_list = station_list.exists()
    asks_for_others = names or (stations_file and stations_file.resolve() != station_list.resolve())
    if config.exists() or (keeps_list and asks_for_others):
        in_the_way = config if config.exists() else station_list
        raise InputError("already exists; move it away or choose another --dir", file=in_the_way)
    feed = {"state": folder / "state", "observations": {"url": mesonet_url}}
    settings = settings_from(feed | {"downloads": _IMPATIENT})

    examples = shipped_folder("config") / "examples"
    if names:
        try:
            stations = look_up_stations(settings, names)
        except UnavailableError as error:
            stations = _among(read_stations(examples / "stations.csv"), names, otherwise=error)
    else:
        listed = station_list if keeps_list else stations_file or examples / "stations.csv"
        stations = read_stations(listed)

    text = _settings_text(examples, presets)
    if mesonet_url != IEM_URL:
        text = _with(text, "observations", url=mesonet_url)
    if set(presets) != {"uwme"}:
        text = _with_a_local_week(text, stations, config)
    settings = settings_from(tomllib.loads(text), config)
    if not keeps_list:
        write_text(station_list, _as_csv(stations))
    write_text(config, text)
    return Installation(settings, stations)


def _settings_text(examples: Path, presets: Sequence[str]) -> str:
    """Each example is a comment, the station list, `[ensemble]` and `[observations]`."""
    texts = {name: (examples / f"{name}.toml").read_text(encoding="utf-8") for name in presets}
    text = texts[presets[0]]
    if len(texts) > 1:
        tables = ""
        for name, example in texts.items():
            comment = example.partition("\n\n")[0].replace("bmacop settings for", "From")
            keys = example.partition("[ensemble]\n")[2].partition("[observations]")[0]
            tables += f"[ensembles.{name}]\n{comment}\n{keys}"
        observations = "".join(text.partition("[observations]")[1:])
        text = f'# bmacop settings.\n\nstations = "stations.csv"\n\n{tables}{observations}'
    return text + (files(__name__) / "defaults.toml").read_text(encoding="utf-8")


def _with_a_local_week(text: str, stations: Stations, config: Path) -> str:
    text = text.replace("# lead_hours = [48]\n", "lead_days = 7\n")
    text = _with(text, "forecast", day_ends_at=sizing.best_day_end(stations))
    settings = settings_from(tomllib.loads(text), config)
    samples, days = sizing.modest_samples_and_days(settings, len(stations))
    text = _with(text, "forecast", samples=samples)
    text = _with(text, "downloads", cache_gb=2)
    return re.sub("(?m)^# Forecast files are kept .*", f"{_RETENTION}{days}", text)


def _with(text: str, section: str, **settings: object) -> str:
    """Put a value in the place of the comment that shows a setting's default."""
    before, header, after = text.partition(f"\n[{section}]\n")
    for key, value in settings.items():
        line = f"{key} = {json.dumps(value)}"
        after = re.sub(f"(?m)^# {key} = .*", line.replace("\\", "\\\\"), after, count=1)
    return before + header + after


def _among(examples: Stations, names: Sequence[str], *, otherwise: UnavailableError) -> Stations:
    """The named stations from the shipped list, which serves when the Mesonet does not."""
    ids = list(dict.fromkeys(name.upper() for name in names))
    if not set(ids) <= set(examples.ids):
        raise UnavailableError(f"{otherwise}; or give the coordinates with --stations")
    log.warning("Using the airports' coordinates from the example stations: %s", otherwise)
    return examples.take([examples.ids.index(station) for station in ids])


def _as_csv(stations: Stations) -> str:
    columns = {
        "station": stations.ids,
        "name": stations.names,
        "latitude": stations.latitude,
        "longitude": stations.longitude,
        "elevation": stations.elevation,
    }
    if any(stations.timezones):
        columns["timezone"] = stations.timezones
    text = io.StringIO()
    write_csv(pd.DataFrame(columns), text, float_format="%.9g")
    return text.getvalue()
