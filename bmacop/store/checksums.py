"""The checksums that follow the HDF5 content of each file. docs/archive.md gives the format.

HDF5's own checksums leave out its heaps, and pass a block of zeros. These cover every byte, and are
verified before HDF5 sees the file. HDF5 ignores what follows its content, and cuts it off when a
program opens the file for writing, so a file that was edited on purpose simply has no checksums.
"""

import ctypes
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import netCDF4
import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_hexdigest

from bmacop.errors import DamagedError

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_DIGEST_LENGTH = 16
_PIECE_BYTES = 256 * 1024
_LARGE_VARIABLE_BYTES = 64 * 1024
_MAX_TRAILER_BYTES = 64 * 1024**2


class Piece(NamedTuple):
    start: int
    stop: int
    variable: str
    """The large variable whose values these bytes are, or "" for everything else."""
    digest: str


class Place(NamedTuple):
    """Where a variable's values lie in the file, in C order."""

    start: int
    dtype: str
    shape: list[int]

    def span(self, rows: slice = slice(None)) -> tuple[int, int]:
        """The bytes that hold a range of the first dimension."""
        first, stop, _ = rows.indices(self.shape[0] if self.shape else 1)
        row_bytes = np.dtype(self.dtype).itemsize * math.prod(self.shape[1:])
        return self.start + first * row_bytes, self.start + max(first, stop) * row_bytes

    def read(self, descriptor: int, rows: slice) -> NDArray[Any]:
        start, stop = self.span(rows)
        values = np.frombuffer(os.pread(descriptor, stop - start, start), self.dtype)
        return values.reshape([-1, *self.shape[1:]])


@dataclass(frozen=True)
class Checksums:
    format: int
    pieces: list[Piece]
    places: dict[str, Place | None]

    @property
    def locate_all(self) -> bool:
        return bool(self.places) and all(self.places.values())

    @classmethod
    def read(cls, descriptor: int, path: Path) -> Self | None:
        """None for a file that has none, such as one of release 1.0."""
        end, size = _end_of_content(descriptor), os.fstat(descriptor).st_size
        if end is None or end == size:
            return None
        if end > size:
            raise damaged(path, f"it ends after {size:,} of {end:,} bytes")
        trailer = os.pread(descriptor, min(size - end, _MAX_TRAILER_BYTES), end)
        text, digest = trailer[:-_DIGEST_LENGTH], trailer[-_DIGEST_LENGTH:]
        if xxh3_64_hexdigest(text).encode() != digest:
            raise damaged(path, "its checksums are unreadable")
        found = json.loads(text)
        places = {name: place and Place(*place) for name, place in found["places"].items()}
        return cls(found["format"], [Piece(*piece) for piece in found["xxh3_64"]], places)


def verify(descriptor: int, path: Path, pieces: Iterable[Piece]) -> None:
    for start, stop, _, digest in pieces:
        if xxh3_64_hexdigest(os.pread(descriptor, stop - start, start)) != digest:
            raise damaged(path, f"wrong checksum of bytes {start:,} to {stop:,}")


def damaged(path: Path, symptom: object) -> DamagedError:
    return DamagedError(f"damaged archive file ({symptom})", file=path)


def describe(file: netCDF4.Dataset) -> dict[str, tuple[Any, tuple[int, ...]]]:
    """The type and shape of each variable, which `append` needs once the file is closed."""
    return {name: (variable.dtype, variable.shape) for name, variable in file.variables.items()}


def append(path: Path, variables: Mapping[str, tuple[Any, tuple[int, ...]]], format: int) -> None:
    """Add checksums to a closed file."""
    places: dict[str, Place | None] = dict.fromkeys(variables)
    for name, start, length in _locate(path, variables):
        dtype, shape = np.dtype(variables[name][0]), variables[name][1]
        if dtype.kind in "iufS" and length == dtype.itemsize * math.prod(shape):
            places[name] = Place(start, dtype.str, list(shape))
    with path.open("r+b") as file:
        size = _end_of_content(file.fileno())
        if size is None:  # Classic NetCDF, which another program may have made of the file.
            return
        file.truncate(size)
        pieces = [
            Piece(start, stop, name, xxh3_64_hexdigest(file.read(stop - start)))
            for start, stop, name in _divide(size, places)
        ]
        trailer = {"format": format, "xxh3_64": pieces, "places": places}
        text = json.dumps(trailer, separators=(",", ":")).encode()
        file.write(text + xxh3_64_hexdigest(text).encode())


def _divide(size: int, places: Mapping[str, Place | None]) -> Iterator[tuple[int, int, str]]:
    """Cut a file into pieces, so that part of a large variable can be verified by itself."""
    spans = sorted((*place.span(), name) for name, place in places.items() if place)
    large = [span for span in spans if span[1] - span[0] >= _LARGE_VARIABLE_BYTES]
    position = 0
    for start, stop, name in [*large, (size, size, "")]:
        for first, last, owner in ((position, start, ""), (start, stop, name)):
            for edge in range(first, last, _PIECE_BYTES):
                yield edge, min(edge + _PIECE_BYTES, last), owner
        position = stop


def _end_of_content(descriptor: int) -> int | None:
    """The "end of file address" of the HDF5 superblock, whose place depends on its version."""
    head = os.pread(descriptor, 64, 0)
    if not head.startswith(_HDF5_SIGNATURE) or len(head) < 64:
        return None
    at = {0: 40, 1: 44}.get(head[8], 28)
    return int.from_bytes(head[at : at + 8], "little")


def _locate(path: Path, names: Iterable[str]) -> list[tuple[str, int, int]]:
    """The first byte and the size of each variable that is stored in one piece.

    netCDF4 does not tell, so this asks the HDF5 library that it is linked to. Where that is out
    of reach, files are verified whole and read through netCDF4, which is only slower.
    """
    try:
        hdf5 = ctypes.PyDLL(netCDF4._netCDF4.__file__)  # type: ignore[attr-defined]
        for function in (hdf5.H5Fopen, hdf5.H5Dopen2, hdf5.H5Dget_offset, hdf5.H5Dget_storage_size):
            function.restype = ctypes.c_int64
    except (OSError, AttributeError):
        return []
    default = ctypes.c_int64(0)
    file = ctypes.c_int64(hdf5.H5Fopen(os.fsencode(path), 0, default))
    if file.value < 0:
        return []
    found = []
    for name in names:
        variable = ctypes.c_int64(hdf5.H5Dopen2(file, name.encode(), default))
        if variable.value >= 0:
            found.append((name, hdf5.H5Dget_offset(variable), hdf5.H5Dget_storage_size(variable)))
            hdf5.H5Dclose(variable)
    hdf5.H5Fclose(file)
    return [(name, start, size) for name, start, size in found if start > 0 and size > 0]
