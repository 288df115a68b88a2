"""Gaussian fields of unit variance over stations and leads, at a cost linear in the stations.

A field is a sum of independent parts: one number for the whole network, three smooth surfaces of
different reach, and each station's own noise. A surface is noise on the knots of a global lattice,
blended between the four knots around a station. No station needs to know of any other, yet
neighbours agree because they meet the same knots. From lead to lead the field is autoregressive.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from bmacop.arrays import Floats, Ints
from bmacop.compiled import compiled, in_threads
from bmacop.copula.noise import (
    NORMALS_PER_WORD,
    Keys,
    Noise,
    fill_normal,
    key_of,
    normal_table,
    random_word,
)
from bmacop.stations import EARTH_RADIUS_KM, Stations

# The parameters, one value a variable. Shares are of the variance; what is left is the station's.
NETWORK_SHARE = "network_share"
REACH_KM = {"synoptic_share": 1600.0, "regional_share": 400.0, "local_share": 100.0}
NEXT_DAY_CORRELATION = "next_day_correlation"
PARAMETERS = (NETWORK_SHARE, *REACH_KM, NEXT_DAY_CORRELATION)

# A share enters by its root, which would make visible noise of what rounding has left over.
_ROUNDING_OF_SHARES = 1e-5

# Each block of samples has the lattice in another place, so that over all of them the
# correlation of two stations depends on their distance and not on where the knots fall.
_FEWEST_BLOCKS = 16
_LARGEST_BLOCK = 1024
_LATTICE_SHIFT_PER_BLOCK = np.array([0.7548776662, 0.5698402910])  # a low-discrepancy sequence


def surface_correlation(distance_km: Floats, reach_km: float) -> Floats:
    """The correlation of a surface with itself: Bohman's window. Zero for unknown distances."""
    x = np.fmin(distance_km / reach_km, 1.0)
    return (1 - x) * np.cos(np.pi * x) + np.sin(np.pi * x) / np.pi


def draw_fields(
    parameters: Mapping[str, Floats],
    stations: Stations,
    lead_hours: Sequence[int],
    noise: Noise,
    samples: int,
) -> Floats:
    """One independent field for each variable and sample: (S, L, V, N)."""
    block_size = min(math.ceil(samples / _FEWEST_BLOCKS), _LARGEST_BLOCK)
    blocks = math.ceil(samples / block_size)
    sources, weights, shares = _sources(parameters, stations, noise.stations, blocks)
    amplitudes = np.sqrt(shares).astype(np.float32)
    order = np.argsort(lead_hours)
    days_apart = np.diff(np.sort(lead_hours), prepend=-np.inf) / 24
    memory = (parameters[NEXT_DAY_CORRELATION] ** days_apart[:, None]).astype(np.float32)
    fields = np.empty((len(stations), *noise.streams.shape, samples), np.float32)

    def draw_blocks(start: int, stop: int) -> None:
        for block in range(start, stop):
            distinct, index = np.unique(sources[block], return_inverse=True)
            first = block * block_size
            _draw_block(
                noise.streams, distinct, index, weights[block], amplitudes, order, memory,
                normal_table(), first, min(block_size, samples - first), fields,
            )  # fmt: skip

    in_threads(draw_blocks, blocks)
    return fields


def _sources(
    parameters: Mapping[str, Floats], stations: Stations, station_keys: Keys, blocks: int
) -> tuple[Keys, Floats, Floats]:
    """The P sources of noise that each station sums.

    Returns their keys and weights, (blocks, S, P), and their parts' shares, (V, P).
    """
    own = np.broadcast_to(station_keys[:, None], (blocks, len(stations), 1))
    whole: Floats = np.ones(own.shape)
    rest = 1 - sum(parameters[name] for name in (NETWORK_SHARE, *REACH_KM))
    own_share = np.where(rest > _ROUNDING_OF_SHARES, rest, 0)
    keys, weights, shares = [own], [whole], [own_share]
    if parameters[NETWORK_SHARE].any():
        keys.append(np.full_like(own, key_of(NETWORK_SHARE)))
        weights.append(whole)
        shares.append(parameters[NETWORK_SHARE])
    placed = ~np.isnan(stations.latitude + stations.longitude)
    for name, reach_km in REACH_KM.items():
        if parameters[name].any():
            knots, blend = _surrounding_knots(stations, reach_km / 2, blocks)
            # A station without coordinates has its surfaces to itself.
            keys.append(knots + np.uint64(key_of(name)) + own * ~placed[:, None])
            weights.append(blend)
            shares += [parameters[name]] * knots.shape[-1]
    return np.dstack(keys), np.dstack(weights).astype(np.float32), np.column_stack(shares)


def _surrounding_knots(stations: Stations, spacing_km: float, blocks: int) -> tuple[Keys, Floats]:
    """The numbers of the four knots around each station, and their weights: (blocks, S, 4).

    Knots lie on circles of latitude, each with as many as fit, so there is no seam.
    """
    latitude = np.radians(np.nan_to_num(stations.latitude), dtype=float)
    turns = np.nan_to_num(stations.longitude).astype(float)[:, None] % 360 / 360
    north, east = (np.arange(blocks) * _LATTICE_SHIFT_PER_BLOCK[:, None] % 1)[..., None]
    step = spacing_km / EARTH_RADIUS_KM

    circle, circle_weight = _neighbours(latitude / step + north)  # (blocks, S, 2)
    circumference = 2 * np.pi * np.cos((circle - north[..., None]) * step)
    knots_on_circle = np.maximum(np.rint(circumference / step), 2).astype(np.int64)
    knot, knot_weight = _neighbours(turns * knots_on_circle + east[..., None])  # (blocks, S, 2, 2)

    number = (circle[..., None] << 32) + knot % knots_on_circle[..., None]
    weight = circle_weight[..., None] * knot_weight
    shape = (blocks, len(stations), 4)
    return number.astype(np.uint64).reshape(shape), weight.reshape(shape)


def _neighbours(position: Floats) -> tuple[Ints, Floats]:
    """The integers on either side, with weights whose squares sum to one."""
    sides = np.floor(position)[..., None] + [0, 1]
    return sides.astype(np.int64), np.cos(np.pi / 2 * (position[..., None] - sides))


@compiled
def _draw_block(
    streams: Keys,  # (L, V)
    sources: Keys,  # (distinct sources,)
    index: Ints,  # (S, P) into sources
    weights: Floats,  # (S, P)
    amplitudes: Floats,  # (V, P)
    lead_order: Ints,  # (L,)
    memory: Floats,  # (L, V) correlation with the lead before, in that order
    table: Floats,
    first: int,
    size: int,
    fields: Floats,  # (S, L, V, N)
) -> None:
    noise = np.empty((len(sources), size + -size % NORMALS_PER_WORD), np.float32)
    for step, lead in enumerate(lead_order):
        for variable in range(streams.shape[1]):
            stream = random_word(streams[lead, variable], first)
            for source in range(len(sources)):
                fill_normal(random_word(stream, sources[source]), table, noise[source])
            kept = memory[step, variable]
            fresh = np.float32(math.sqrt(1 - kept**2))
            for station in range(len(index)):
                field = fields[station, lead, variable, first : first + size]
                before = fields[station, lead_order[step - 1], variable, first : first + size]
                for i in range(size):
                    field[i] = kept * before[i] if step else 0
                for part in range(index.shape[1]):
                    weight = fresh * amplitudes[variable, part] * weights[station, part]
                    values = noise[index[station, part]]
                    for i in range(size):
                        field[i] += weight * values[i]
