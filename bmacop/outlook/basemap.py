"""Coasts, lakes, rivers and borders around a network.

`assets/natural_earth.npz` holds the 1:50 million layers of Natural Earth (naturalearthdata.com),
which are in the public domain. `tools/pack_natural_earth.py` makes it and describes its layout.
"""

from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import numpy as np

from bmacop.arrays import Floats

STEPS_A_DEGREE = 100
AREAS, LINES = ("land", "lakes"), ("rivers", "states", "borders")

# Around the stations, so that there is something to see on zooming out.
_LEAST_MARGIN_DEGREES = 12


def side_by_side(longitude: Floats) -> Floats:
    """Longitudes that run on past 180 where that keeps a network in one piece. NaN stays NaN."""
    known = np.sort(longitude[np.isfinite(longitude)] % 360)
    if not len(known):
        return longitude
    gaps = np.diff(known, append=known[0] + 360)
    west = known[(gaps.argmax() + 1) % len(known)]
    return (longitude % 360 - west) % 360 + (west + 180) % 360 - 180


def basemap(latitude: Floats, longitude: Floats) -> dict[str, Any] | None:
    """SVG paths in hundredths of a degree east and south. None if no station has a place.

    `longitude` is as `side_by_side` gives it.
    """
    places = np.column_stack([longitude, -latitude])
    places = places[np.isfinite(places).all(axis=1)]
    if not len(places):
        return None
    low, high = places.min(axis=0), places.max(axis=0)
    stretch = np.array([1 / max(np.cos(np.radians((low[1] + high[1]) / 2)), 0.2), 1])
    margin = stretch * max(_LEAST_MARGIN_DEGREES, ((high - low) / stretch).max())
    margin[0] = min(margin[0], max(30, 180 - (high[0] - low[0]) / 2))
    box = np.round(np.array([low - margin, high + margin]) * STEPS_A_DEGREE).astype(int)
    with files("bmacop.outlook").joinpath("assets/natural_earth.npz").open("rb") as file:
        packed = dict(np.load(file))
    paths = {}
    for layer in (*AREAS, *LINES):
        shapes = np.split(packed[layer].cumsum(axis=1).T, packed[f"{layer}_starts"][1:])
        paths[layer] = "".join(
            _path(points, closed=layer in AREAS)
            for shape in shapes
            for points in _clipped(shape, box)
        )
    return {"box": (box / STEPS_A_DEGREE).tolist(), "stretch": stretch[0], "paths": paths}


def _clipped(shape: np.ndarray, box: np.ndarray) -> Iterator[np.ndarray]:
    """The shape wherever it meets the box, with what lies outside pressed flat against the edge."""
    (west, north), (east, south) = shape.min(axis=0).tolist(), shape.max(axis=0).tolist()
    for turns in (-1, 0, 1, 2):
        shift = turns * 360 * STEPS_A_DEGREE
        if west + shift > box[1, 0] or east + shift < box[0, 0]:
            continue
        if north <= box[1, 1] and south >= box[0, 1]:
            points = np.clip(shape + np.array([shift, 0]), *box)
            repeated = (points[:-2] == points[1:-1]).all(axis=1)
            points = points[np.r_[True, ~repeated, True]]
            in_line = ((points[:-2] == points[1:-1]) & (points[1:-1] == points[2:])).any(axis=1)
            yield points[np.r_[True, ~in_line, True]]


def _path(points: np.ndarray, *, closed: bool) -> str:
    steps = " ".join(map(str, np.diff(points, axis=0).ravel().tolist())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}l{steps}{'z' * closed}"
