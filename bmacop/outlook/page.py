"""The outlook page: one HTML file that holds its data, styles and scripts, and fetches nothing."""

import base64
import hashlib
import json
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from bmacop import __version__
from bmacop.arrays import Floats, Ints
from bmacop.config import Settings
from bmacop.config.statistics import excluded
from bmacop.files import write_text
from bmacop.outlook.basemap import basemap, side_by_side
from bmacop.outlook.display import System, in_units, label_of, unit_of
from bmacop.outlook.forecast import Outlook, open_outlook
from bmacop.outlook.records import rounded
from bmacop.times import DAY, Time, format_time, to_datetime
from bmacop.variables import VARIABLES, Kernel

_SCRIPTS = ("shared.js", "map.js", "meteogram.js", "joint.js", "page.js")
_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_PAST_DAYS = 6
# The joint picture gets as many samples as fit in this many bytes, within these limits.
_PACKED_BYTES = 2_400_000
_FEWEST_SAMPLES, _MOST_SAMPLES = 100, 1500
_SAMPLES_IN_MEMORY = 2**23
_MISSING = 255


def write_page(
    settings: Settings,
    path: Path,
    *,
    init_time: Time | None = None,
    station: str | None = None,
    system: System = "metric",
) -> None:
    """Draw a run, by default the newest. The page opens at `station` and in `system`'s units."""
    assets = files("bmacop.outlook") / "assets"
    script = "\n".join((assets / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bmacop.outlook", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    with open_outlook(settings, init_time) as outlook:
        first = outlook.rows_of([station] if station else [])[0]
        data = _page_data(outlook) | {"start": {"station": first, "units": system}}
        text = json.dumps(data, separators=(",", ":"), allow_nan=False)
        page = environment.get_template("page.html.jinja").render(
            outlook=outlook,
            header=outlook.header,
            run=f"{to_datetime(outlook.header.init_time):%a %d %b %Y, %H:%M} UTC",
            created=format_time(outlook.header.created),
            version=__version__,
            data=text.replace("<", "\\u003c"),  # No name can end the element that holds the data.
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
    write_text(path, page)


def _page_data(outlook: Outlook) -> dict[str, Any]:
    """Values are in the stored units. Days count from the start of the time axis.

    Chances are whole percents: rounded twice, some would differ from those of the text.
    """
    header, stations, variables = outlook.header, outlook.stations, outlook.variables
    first, last = outlook.day_ends[[0, -1]]
    past = _PAST_DAYS + int((first - header.init_time - np.timedelta64(1, "s")) // DAY)
    axis = np.arange(first - past * DAY, last + DAY, DAY)
    longitude = side_by_side(stations.longitude.astype(float))
    order = [header.variables.index(name) for name in variables]
    samples, members = _packed_samples_and_members(outlook)
    columns = {
        "id": stations.ids,
        "name": stations.names,
        "latitude": rounded(stations.latitude, 3),
        "longitude": rounded(longitude, 3),
        "elevation": rounded(stations.elevation, 0),
        "firstDate": (outlook.dates[:, 0] - past).astype(str).tolist(),
        "dates": outlook.dates.astype(str).tolist(),
        "timing": [outlook.timing(row) for row in range(len(stations))],
        "quantiles": rounded(outlook.quantiles(_LEVELS), 3),
        "fallback": (outlook.status != "ok").astype(int).tolist(),
        "notes": [
            outlook.fallback_notes(row) + outlook.screen_notes(row) for row in range(len(stations))
        ],
        "wet": rounded(outlook.wet_chances(range(len(stations))), 2),
        "observed": rounded(_observed(outlook, axis), 2),
        "correlation": rounded(outlook.file.array("correlation")[:, order][:, :, order], 2),
        "samples": samples,
        "members": members,
    }
    return {
        "startTime": format_time(header.init_time),
        "overdueAt": format_time(outlook.overdue_at),
        "axisDays": len(axis),
        "days": ((outlook.day_ends - axis[0]) // DAY).tolist(),
        "variables": [_variable(name) for name in variables],
        "stations": [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ],
        "events": [
            {
                "name": name,
                "text": chance.event.text,
                "byDay": chance.event.by_day,
                "byStation": chance.event.by_station,
                "chance": rounded(chance.probability[:, : None if chance.event.by_day else 1], 2),
            }
            for name, chance in outlook.events.items()
        ],
        "ensembles": [
            {"name": each.name, "weight": rounded(each.weight[:, :, order], 2)}
            for each in outlook.ensembles
            if len(outlook.ensembles) > 1
        ],
        "map": basemap(stations.latitude, longitude),
    }


def _variable(name: str) -> dict[str, Any]:
    variable, units = VARIABLES[name], {}
    for system in ("metric", "us"):
        zero, one = in_units(np.array([0.0, 1.0]), name, system).tolist()
        unit = unit_of(name, system)
        units[system] = {"symbol": unit.symbol, "decimals": unit.decimals}
        units[system] |= {"offset": zero, "factor": one - zero}
    return {
        "name": name,
        "label": label_of(name),
        "description": variable.long_name,
        "quantity": variable.units,
        "isAmount": variable.kernel is Kernel.PRECIPITATION,
        "fromZero": variable.lowest == 0,
        "censoredBelow": variable.censored_below,
        "units": units,
    }


def _observed(outlook: Outlook, times: np.ndarray) -> Floats:
    """(station, variable, time), without those that the settings exclude."""
    ids, exclusions = outlook.stations.ids, outlook.settings.exclusions
    observed = outlook.archive.observations.read(outlook.variables, ids, times)
    for index, name in enumerate(outlook.variables):
        observed[:, index][excluded(exclusions, name, ids, times)] = np.nan
    return observed


def _packed_samples_and_members(outlook: Outlook) -> tuple[list[Any], list[Any]]:
    header, variables = outlook.header, outlook.variables
    size, cells = len(outlook.stations), len(outlook.day_ends) * len(variables)
    chosen = _chosen_samples(header.samples, _PACKED_BYTES // (size * cells) - len(header.members))
    amounts = np.array([VARIABLES[name].kernel is Kernel.PRECIPITATION for name in variables])
    step = max(1, _SAMPLES_IN_MEMORY // (cells * header.samples))
    samples, members = [], []
    for rows in (slice(start, start + step) for start in range(0, size, step)):
        drawn = [outlook.file.array(name, rows)[..., chosen] for name in variables]
        samples += _packed(np.stack(drawn, axis=2), amounts)
        raw = outlook.part("raw", rows)
        set_aside = outlook.part("set_aside", rows).reshape(*raw.shape[:3], -1)
        members += _packed(np.where(set_aside == 1, np.nan, raw), amounts)
    return samples, members


def _chosen_samples(total: int, affordable: int) -> Ints:
    """At random, since a stride could keep meeting the same member of a reordering template."""
    count = min(total, max(_FEWEST_SAMPLES, min(affordable, _MOST_SAMPLES)))
    return np.random.default_rng(0).choice(total, count, replace=False)


def _packed(values: Floats, amounts: np.ndarray) -> list[dict[str, Any]]:
    """(station, day, variable, n) with a byte a value, between the extremes of each n.

    Amounts are packed as their square roots, which keeps a drizzle apart from a dry day.
    """
    values = np.where(amounts[:, None], np.sqrt(np.maximum(values, 0)), values).astype(float)
    low = np.floor(np.fmin.reduce(values, axis=3, keepdims=True) * 100) / 100
    high = np.ceil(np.fmax.reduce(values, axis=3, keepdims=True) * 100) / 100
    shares = (values - low) / np.maximum(high - low, 0.01)
    codes = np.nan_to_num(np.round(shares * (_MISSING - 1)), nan=_MISSING).astype(np.uint8)
    limits = rounded(np.concatenate([low, high], axis=3).reshape(len(values), -1), 2)
    return [
        {"limits": bounds, "codes": base64.b64encode(block.tobytes()).decode()}
        for bounds, block in zip(limits, codes, strict=True)
    ]
