"""A small site whose newest forecast has everything that an outlook must point out."""

import csv
import shutil
from functools import cache

import numpy as np

from bmacop.cycle.history import import_pairs
from bmacop.cycle.run import forecast_run
from bmacop.cycle.site import Site
from bmacop.ingest.tables import read_pairs
from bmacop.simulate import write_site
from bmacop.times import DAY, parse_time
from tests.support.needs import REPOSITORY
from tests.support.sites import Installation

RUN = parse_time("2024-03-11T00:00Z")
MARKUP = '</script><img src=x onerror="document.title=1">&amp;東京'
ODD_ID = "<b>4"
EVENTS = {"mild": "tmax > 50F and precip < 1", "wet": "total(precip) > 2"}
_SETTINGS = {
    "forecast": {"samples": 200, "window": 20, "method": "paper"},
    "ensembles.a": {"credit": "A & Co", "exchangeable": ["*"]},
    "ensembles.b": {"credit": "<i>B</i>", "exchangeable": ["*"], "min_members": 1},
    "events": EVENTS,
}
_STATIONS = [
    ("station", "name", "latitude", "longitude", "timezone"),
    ("X001", "Seattle", 47.45, -122.31, "America/Los_Angeles"),
    ("X002", "Auckland", -37.01, 174.79, "Pacific/Auckland"),
    ("X003", "Zürich", 47.46, 8.55, ""),
    (ODD_ID, MARKUP, 35.55, 139.78, "Asia/Tokyo"),
]


def outlook_copy(tmp_path_factory):
    """4 stations, forecast for 3 days from `RUN`, of which the first is observed.

    Member b/m02 is absent, X003 has no precipitation on day 2, and X002 never reported its wind.
    """
    original = _original(tmp_path_factory.getbasetemp() / "outlook-original")
    return original.copy_to(tmp_path_factory.mktemp("outlook") / "site")


def release_1_0_copy(folder):
    """The settings file of a site that bmacop 1.0.0 wrote."""
    return shutil.copytree(REPOSITORY / "tests/store/format_1", folder / "site") / "bmacop.toml"


@cache
def _original(folder):
    simulated = write_site(
        folder,
        stations=4,
        days=30,
        members={"a": 3, "b": 2},
        lead_hours=(24, 48, 72),
        last_init=RUN + DAY,
        settings=_SETTINGS,
    )
    with (folder / "stations.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(_STATIONS)
    pairs = read_pairs(simulated.history).assign_coords(station=[row[0] for row in _STATIONS[1:]])
    members, observed = pairs["ensemble"], pairs["observed"]
    for day in (1, 2, 3):
        last_run = {"lead_hours": 24 * day, "valid_time": RUN + day * DAY}
        members.loc[last_run | {"member": "b/m02"}] = np.nan
        if day == 2:
            members.loc[last_run | {"station": "X003", "variable": "precip"}] = np.nan
    observed.loc[{"station": "X002", "variable": "wind_max"}] = np.nan
    site = Site.open(simulated.config)
    import_pairs(site, pairs)
    forecast_run(site, RUN)
    return Installation(simulated, site)
