"""Random numbers that are a function of what they are for.

Nothing here has state. The noise of a station or a knot is computed from its key and the number
of the sample, so every shard and thread that needs it gets the same.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from bmacop.arrays import Floats
from bmacop.compiled import compiled
from bmacop.times import Time, epoch_seconds

Keys: TypeAlias = NDArray[np.uint64]

_NORMAL_BITS = 16
NORMALS_PER_WORD = 64 // _NORMAL_BITS


@dataclass(frozen=True)
class Noise:
    """The keys from which all the random numbers of one run follow."""

    run: np.uint64
    streams: Keys  # (L, V)
    stations: Keys  # (S,)

    @classmethod
    def of(
        cls,
        seed: int,
        init_time: Time,
        station_ids: Sequence[str],
        lead_hours: Sequence[int],
        variables: Sequence[str],
    ) -> Self:
        run = key_of(seed, epoch_seconds(init_time))
        streams = [[key_of(run, lead, name) for name in variables] for lead in lead_hours]
        stations = [key_of("station", station) for station in station_ids]
        return cls(np.uint64(run), np.array(streams, np.uint64), np.array(stations, np.uint64))


def key_of(*parts: str | int) -> int:
    """A 64-bit key, the same on every machine."""
    text = "\0".join(str(part) for part in parts).encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little")


@cache
def normal_table() -> Floats:
    """Equally likely standard normal values. They are only ever summed and ranked."""
    size = 2**_NORMAL_BITS
    return ndtri((np.arange(size) + 0.5) / size).astype(np.float32)


@compiled
def random_word(key: np.uint64, counter: int | np.uint64) -> np.uint64:
    """The word at this position of the SplitMix64 sequence that starts at `key`."""
    word = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@compiled
def random_uniform(key: np.uint64, counter: int) -> float:
    """A number in [0, 1)."""
    return float(random_word(key, counter) >> np.uint64(11)) / 2.0**53


@compiled
def fill_normal(key: np.uint64, table: Floats, out: Floats) -> None:
    """Standard normal noise. The length of `out` must be a multiple of `NORMALS_PER_WORD`."""
    for counter in range(len(out) // NORMALS_PER_WORD):
        word = random_word(key, counter)
        for part in range(NORMALS_PER_WORD):
            bits = (word >> np.uint64(part * _NORMAL_BITS)) & np.uint64(2**_NORMAL_BITS - 1)
            out[np.uint64(counter * NORMALS_PER_WORD + part)] = table[bits]
