"""Tell what a file is by its contents, and have the right reader decode it in a child process."""

import bz2
import gzip
import tempfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from bmacop import limits
from bmacop.errors import InputError, LimitError
from bmacop.ingest.fields.field import Decoded, Field, FieldHeader, Finding, Lookalike
from bmacop.ingest.fields.grids.stencil import locator_for
from bmacop.ingest.fields.request import Request
from bmacop.isolation import renew_limit, run_isolated
from bmacop.stations import Stations

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_CHUNK_BYTES = 1024**2
# To open a file or to read one field of it. The largest grids that we accept take a few seconds.
_CPU_SECONDS = 20


@dataclass
class Contents:
    """What was found in one or more files."""

    paths: list[Path] = field(default_factory=list)
    headers: list[FieldHeader] = field(default_factory=list)
    """Of every field of ours, wanted or not."""
    members: set[str] = field(default_factory=set)
    """The labels in the headers of the run that is asked for."""
    decoded: list[Decoded] = field(default_factory=list)
    lookalikes: list[Lookalike] = field(default_factory=list)
    problems: list[InputError] = field(default_factory=list)

    def extend(self, other: "Contents") -> None:
        self.headers += other.headers
        self.members |= other.members
        self.decoded += other.decoded
        self.lookalikes += other.lookalikes
        self.problems += other.problems


def read_file(
    path: Path, stations: Stations, request: Request, members_seen: Collection[str]
) -> Contents:
    """Whatever is wrong with the file is among the problems, even if it hangs the library."""
    try:
        with _uncompressed(path) as plain:
            read = partial(_decode, plain, path, stations, request, members_seen)
            return run_isolated(read, file=path, cpu_seconds=_CPU_SECONDS)
    except (InputError, OSError) as error:
        return Contents(problems=[_naming(path, error)])


def _decode(
    plain: Path, path: Path, stations: Stations, request: Request, members_seen: Collection[str]
) -> Contents:
    contents = Contents(members=set(members_seen))
    try:
        for finding in _findings(plain, path, stations, request):
            renew_limit()
            if isinstance(finding, Field):
                _add(finding, contents, request)
            elif isinstance(finding, Lookalike):
                contents.lookalikes.append(finding)
            else:
                contents.problems.append(finding)
    except (InputError, OSError) as error:
        contents.problems.append(_naming(path, error))
    return contents


def _findings(plain: Path, path: Path, stations: Stations, request: Request) -> Iterator[Finding]:
    # Each reader loads a large C library, so only the one that is needed is imported.
    if _signature(plain).startswith(_NETCDF):
        from bmacop.ingest.fields.netcdf.reader import read_netcdf

        return read_netcdf(plain, path, locator_for(stations), request)
    from bmacop.ingest.fields.grib.reader import read_grib

    return read_grib(plain, path, locator_for(stations), request)


def _add(found: Field, contents: Contents, request: Request) -> None:
    header = found.header
    contents.headers.append(header)
    if header.member is not None and request.run in (None, header.init_time):
        contents.members.add(header.member)
    if not request.wants(header, contents.members):
        return
    if header.end_hour < header.start_hour:
        contents.problems.append(header.problem("its period ends before it starts"))
    elif not header.is_void or header.is_initial_total:
        try:
            with np.errstate(all="ignore"):
                contents.decoded.append(Decoded(header, found.decode()))
        except InputError as error:
            contents.problems.append(header.problem(error.cause, type(error)))


def _naming(path: Path, error: InputError | OSError) -> InputError:
    if isinstance(error, InputError):
        return type(error)(error.cause, file=path, place=error.place)
    return InputError(error.strerror or str(error), file=path)


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


@contextmanager
def _uncompressed(path: Path) -> Iterator[Path]:
    size = path.stat().st_size
    if size == 0:
        raise InputError("the file is empty")
    if size > limits.MAX_FORECAST_FILE_BYTES:
        raise LimitError(f"larger than the limit of {limits.MAX_FORECAST_FILE_BYTES:,} bytes")
    signature = _signature(path)
    if not signature.startswith((b"\x1f\x8b", b"BZh")):
        yield path
        return
    with (
        bz2.open(path) if signature.startswith(b"BZh") else gzip.open(path) as packed,
        tempfile.NamedTemporaryFile(prefix="bmacop-") as plain,
    ):
        try:
            while chunk := packed.read(_CHUNK_BYTES):
                plain.write(chunk)
                if plain.tell() > limits.MAX_DECOMPRESSED_BYTES:
                    raise LimitError(
                        f"expands beyond the limit of {limits.MAX_DECOMPRESSED_BYTES:,} bytes"
                    )
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError("the compressed data are truncated or damaged") from None
        plain.flush()
        yield Path(plain.name)
