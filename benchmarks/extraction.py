"""A 31-member run on the global 0.25-degree grid, reduced to 1,000 stations.

The yardstick is ecCodes decoding the same messages and doing nothing with them. The files hold
only messages that the day needs, so nothing is gained by skipping any. The fields are simulated.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import eccodes
import numpy as np

from benchmarks.figures import Figure
from benchmarks.measuring import in_new_process, peak_megabytes
from bmacop.ingest.fields import daily_values
from bmacop.isolation import run_isolated
from bmacop.stations import Stations
from bmacop.variables import PAPER_VARIABLES

MEMBERS, STATIONS = 31, 1000
COLUMNS, ROWS = 1440, 721
INIT_TIME = np.datetime64("2025-01-01T00:00:00")
PACKINGS = {"GEFS": "grid_complex_spatial_differencing", "ECMWF": "grid_ccsds"}
SCREEN, MAST = ("heightAboveGround", 2), ("heightAboveGround", 10)
# (category, number), level, the statistic over its window if any, and its mean and amplitude.
FIELDS = {
    "u": ((2, 2), MAST, None, 0, 10),
    "v": ((2, 3), MAST, None, 0, 10),
    "mslp": ((3, 1), ("meanSea", 0), None, 101_000, 2000),
    "tmax": ((0, 4), SCREEN, "max", 290, 20),
    "tmin": ((0, 5), SCREEN, "min", 280, 20),
    "precip": ((1, 8), ("surface", 0), "accum", 6, 5),
}


def measure() -> Iterator[Figure]:
    for centre, packing in PACKINGS.items():
        with tempfile.TemporaryDirectory() as folder:
            paths = _write_run(Path(folder), packing)
            # A new process, so that the peak of memory is that of the extraction alone.
            ours, decoding, megabytes = in_new_process(_time_run, paths)
        work = f"{MEMBERS} global members to {STATIONS:,} stations, packed as {centre} does"
        yield Figure(f"{work}: CPU", ours, "s", "1.3 x ecCodes", f"{ours / decoding:.2f} x ecCodes")
        yield Figure(f"{work}: peak memory", megabytes, "MB", "under 1,000 MB")


def _time_run(paths: list[Path]) -> tuple[float, float, float]:
    """The two take turns member by member, so that a busy machine slows both alike."""
    random = np.random.default_rng(0)
    ids = tuple(map(str, range(STATIONS)))
    latitude, longitude = random.uniform(-90, 90, STATIONS), random.uniform(-180, 180, STATIONS)
    stations = Stations(ids, latitude, longitude, np.zeros(STATIONS), ids)
    ours = decoding = 0.0
    for number, path in enumerate(paths):
        start = _cpu_seconds()
        values = daily_values(
            [path],
            stations,
            init_time=INIT_TIME,
            member=str(number),
            lead_hours=[24],
            variables=PAPER_VARIABLES,
        )
        middle = _cpu_seconds()
        _decode(path)
        ours, decoding = ours + middle - start, decoding + _cpu_seconds() - middle
        if np.isnan(values).any():
            raise RuntimeError(f"member {number} has gaps")
    return ours, decoding, peak_megabytes() + _in_reader(peak_megabytes)


def _cpu_seconds() -> float:
    """Of this process and of the child that reads the files."""
    return time.process_time() + _in_reader(time.process_time)


def _in_reader(gauge: Callable[[], float]) -> float:
    return run_isolated(gauge, file="no file", cpu_seconds=10)


def _decode(path: Path) -> None:
    with path.open("rb") as file:
        while (message := eccodes.codes_grib_new_from_file(file)) is not None:
            eccodes.codes_get_values(message)
            eccodes.codes_release(message)


def _write_run(folder: Path, packing: str) -> list[Path]:
    messages = {name: _encode(name, packing) for name in FIELDS}
    paths = [folder / f"member{number}.grib2" for number in range(MEMBERS)]
    for number, path in enumerate(paths):
        with path.open("wb") as file:
            for name, message in messages.items():
                eccodes.codes_set(message, "perturbationNumber", number)
                for end in (24,) if name == "mslp" else (6, 12, 18, 24):
                    steps = f"{end - 6}-{end}" if FIELDS[name][2] else str(end)
                    eccodes.codes_set(message, "stepRange", steps)
                    file.write(eccodes.codes_get_message(message))
    for message in messages.values():
        eccodes.codes_release(message)
    return paths


def _encode(name: str, packing: str) -> int:
    (category, number), (surface, metres), statistic, mean, amplitude = FIELDS[name]
    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    keys = {
        "centre": "kwbc",
        "dataDate": 20250101,
        "dataTime": 0,
        "productDefinitionTemplateNumber": 11 if statistic else 1,
        "stepType": statistic or "instant",
        "parameterCategory": category,
        "parameterNumber": number,
        "typeOfLevel": surface,
        "level": metres,
        "Ni": COLUMNS,
        "Nj": ROWS,
        "latitudeOfFirstGridPointInDegrees": 90,
        "latitudeOfLastGridPointInDegrees": -90,
        "longitudeOfFirstGridPointInDegrees": 0,
        "longitudeOfLastGridPointInDegrees": 359.75,
        "iDirectionIncrementInDegrees": 0.25,
        "jDirectionIncrementInDegrees": 0.25,
        "packingType": packing,
        "bitsPerValue": 12,
    }
    for key, value in keys.items():
        eccodes.codes_set(message, key, value)
    waves = np.outer(np.sin(np.arange(ROWS) / 20), np.cos(np.arange(COLUMNS) / 30)).ravel()
    noise = np.random.default_rng(0).normal(0, 0.01, waves.size)
    eccodes.codes_set_values(message, mean + amplitude * (waves + noise))
    return message
