"""What every file of the archive shares: atomic creation, a format, provenance and checksums."""

import logging
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import netCDF4
import numpy as np
from numpy.typing import NDArray

from bmacop import __version__
from bmacop.errors import InputError, UnavailableError, UnsupportedError
from bmacop.files import replacing
from bmacop.store import checksums
from bmacop.store.integrity import GuardedFile, guarding
from bmacop.times import format_time, now

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)

FORMAT_VERSION = 1

TIME_ATTRIBUTES = {
    "units": "seconds since 1970-01-01 00:00:00",
    "calendar": "standard",
    "units_metadata": "leap_seconds: none",
}


@contextmanager
def creating(path: Path, *, title: str, simulated: bool) -> Iterator[netCDF4.Dataset]:
    """Yield a new file, which gets checksums and takes the place of `path` once it is complete."""
    with _write_errors(path), replacing(path) as scratch, _finishing(scratch, "w") as file:
        file.setncatts(_provenance(title, simulated))
        yield file


def copy_file(source: Path, target: Path, **attributes: Any) -> None:
    """Copy a sound file, with changed global attributes and new checksums."""
    verify(source)
    with _write_errors(target), replacing(target) as scratch:
        shutil.copyfile(source, scratch)
        with _finishing(scratch, "a") as file:
            file.setncatts(attributes)


@contextmanager
def opening(path: Path) -> Iterator[netCDF4.Dataset]:
    """Yield a sound file of the archive whose format this release knows. Missing values are NaN.

    Raises `DamagedError`, and never hangs, if the file is damaged.
    """
    with opening_guarded(path, whole=True) as (file, _):
        yield file


@contextmanager
def opening_guarded(path: Path, *, whole: bool) -> Iterator[tuple[netCDF4.Dataset, GuardedFile]]:
    """As `opening`. Unless `whole`, the caller has the guard verify the rows that it reads."""
    while True:
        with guarding(path, whole=whole) as guard, netCDF4.Dataset(path) as file:
            if guard.was_replaced():
                continue
            _check_format(path, vars(file).get("bmacop_format"))
            file.set_auto_mask(False)
            try:
                yield file, guard
            except RuntimeError:  # netCDF4's error, perhaps from values that had no checksums.
                guard.verify_all()
                raise
            return


@contextmanager
def opening_arrays(path: Path) -> Iterator[dict[str, Callable[[slice], NDArray[Any]]]]:
    """Yield, for each variable of a sound file, a function that reads a range of its rows.

    Where the checksums say where the values lie, HDF5 is not needed. Having it open a file takes
    longer than reading a month of values.
    """
    with guarding(path, whole=True) as guard:
        if guard.checksums and guard.checksums.locate_all:
            _check_format(path, guard.checksums.format)
            places = guard.checksums.places.items()
            yield {name: partial(place.read, guard.descriptor) for name, place in places if place}
            return
    with opening(path) as file:
        file.set_auto_chartostring(False)
        yield {name: variable.__getitem__ for name, variable in file.variables.items()}


def verify(path: Path) -> bool:
    """Raise unless the whole file is sound. Returns whether it has checksums."""
    with opening_guarded(path, whole=True) as (_, guard):
        return guard.checksums is not None


@contextmanager
def surviving_damage(consequence: str) -> Iterator[None]:
    """Leave the block with a warning if a file is damaged. One of a newer format still raises."""
    try:
        yield
    except UnsupportedError:
        raise
    except InputError as error:
        log.warning("%s. %s.", error, consequence)


def put(
    file: netCDF4.Dataset,
    name: str,
    dimensions: Sequence[str],
    values: Any,
    attributes: Mapping[str, Any],
    *,
    fill: float | None = None,
) -> None:
    """Write a variable, and create those of its dimensions that are new."""
    values = np.asarray(values)
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, size)
    variable = file.createVariable(name, values.dtype, tuple(dimensions), fill_value=fill)
    variable.setncatts(dict(attributes))
    variable[...] = values


def put_labels(
    file: netCDF4.Dataset, dimension: str, labels: Sequence[str], name: str = "", **attributes: str
) -> None:
    """Write text along a dimension, by default as `<dimension>_id`.

    CF keeps a dimension's own name for numbers. The text is stored as UTF-8 characters,
    which read many times faster than variable-length strings.
    """
    name = name or f"{dimension}_id"
    encoded = np.array([label.encode() for label in labels], dtype=bytes)
    characters = encoded.view("S1").reshape(len(labels), encoded.itemsize)
    attributes = {"long_name": name.replace("_", " "), **attributes}
    put(file, name, (dimension, f"{name}_length"), characters, attributes)
    file[name].setncattr("_Encoding", "utf-8")


def get_labels(file: netCDF4.Dataset, name: str) -> tuple[str, ...]:
    variable = file[name]
    variable.set_auto_chartostring(False)
    return decode_labels(variable[...])


def decode_labels(characters: NDArray[Any]) -> tuple[str, ...]:
    return tuple(map(bytes.decode, characters.view(f"S{characters.shape[1]}").ravel().tolist()))


def put_times(
    file: netCDF4.Dataset, name: str, dimensions: Sequence[str], times: Any, standard_name: str
) -> None:
    seconds = np.asarray(times, "datetime64[s]").astype(np.int64)
    put(file, name, dimensions, seconds, {"standard_name": standard_name, **TIME_ATTRIBUTES})


def write_dataset(path: Path, dataset: "xr.Dataset", *, title: str, simulated: bool) -> None:
    with _write_errors(path), replacing(path) as scratch:
        dataset.assign_attrs(_provenance(title, simulated)).to_netcdf(scratch, engine="netcdf4")
        checksums.append(scratch, {}, FORMAT_VERSION)


def read_dataset(path: Path) -> "xr.Dataset":
    with opening(path) as file:
        return as_dataset(file).load()


def as_dataset(file: netCDF4.Dataset) -> "xr.Dataset":
    """A lazy view, good for as long as the file is open."""
    import xarray as xr  # Most tasks never need it, and it takes half a second.

    dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_timedelta=False)
    dataset.set_close(None)
    return dataset


@contextmanager
def _finishing(scratch: Path, mode: Literal["w", "a"]) -> Iterator[netCDF4.Dataset]:
    file = netCDF4.Dataset(scratch, mode)
    try:
        yield file
        variables = checksums.describe(file)
    except BaseException:
        with suppress(RuntimeError, OSError):  # The first error is the one that explains.
            file.close()
        raise
    file.close()
    checksums.append(scratch, variables, FORMAT_VERSION)


def _check_format(path: Path, version: int | None) -> None:
    if version is None:
        raise InputError("not a bmacop archive file", file=path)
    if version != FORMAT_VERSION:
        raise UnsupportedError(
            f"archive format {version} is unknown to bmacop {__version__}, "
            f"which reads format {FORMAT_VERSION}; upgrade bmacop",
            file=path,
        )


def _provenance(title: str, simulated: bool) -> dict[str, Any]:
    created = format_time(now())
    return {
        "Conventions": "CF-1.11",
        "title": f"{title} (simulated data)" if simulated else title,
        "history": f"{created} written by bmacop {__version__}",
        "date_created": created,
        "bmacop_format": np.int32(FORMAT_VERSION),
        "bmacop_version": __version__,
        "simulated": np.int8(simulated),
    }


@contextmanager
def _write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        # HDF5 reports a full disk as a bare "NetCDF: HDF error".
        raise UnavailableError(f"{path}: cannot write; is the disk full? ({error})") from error
