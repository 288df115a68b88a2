import bz2
import gzip
import subprocess
import sys

import netCDF4
import numpy as np
import pytest

from bmacop import limits
from bmacop.ingest.fields import extract
from tests.support.forecast_files import ON_SMALL_GRID, degrees, grib, wrf_place, wrfout, write

HEADER = "station,member,init_time,start_hour,end_hour,field,value\n"


@pytest.fixture
def stations(tmp_path):
    latitude, longitude = wrf_place(1.5, 1.5)
    rows = f"06660,49.5,11.5\nKSEA,{latitude},{longitude}\n"
    return write(tmp_path / "stations.csv", f"station,latitude,longitude\n{rows}".encode())


@pytest.fixture
def run(cli, stations):
    return lambda *paths: cli("extract", *paths, "--stations", stations)


def test_the_output(run, tmp_path, monkeypatch):
    monkeypatch.setattr("bmacop.cli.extract._CHUNK_ROWS", 1)
    messages = grib("msl", 101_325, "6", member=3), grib("tp", 2.5, "0-6", member=3, paramId=228228)
    outcome = run(write(tmp_path / "run", *messages))
    assert outcome.status == 0
    assert outcome.out == (
        f"{HEADER}06660,3,2025-01-01T00:00Z,6,6,mslp,1013.25\n"
        "06660,3,2025-01-01T00:00Z,0,6,precip,2.5\n"
    )
    assert outcome.err == "outside the grid, so without values: KSEA\n"


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_compressed_files(run, tmp_path, compress):
    plain = [write(tmp_path / "a", grib("2t", 280)), wrfout(tmp_path / "b", [6], T2=280)]
    packed = [write(path.with_suffix(".gz"), compress(path.read_bytes())) for path in plain]
    assert run(*packed).out == run(*plain).out
    assert run(*packed).out.count("t2m") == 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"<html>No GRIB file here</html>", "neither GRIB nor NetCDF"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "truncated or damaged"),
        (b"CDF\x01\0\0", "truncated or damaged"),
        (gzip.compress(bytes(range(256)))[:-20], "truncated or damaged"),
        (b"BZh9 is how this text begins", "Invalid data"),
    ],
)
def test_a_wrong_file_gets_one_line(run, tmp_path, content, cause):
    outcome = run(write(tmp_path / "wrong.grib2", content))
    assert outcome.err == f"{outcome.refusal()}\n"
    assert "wrong.grib2" in outcome.err
    assert cause in outcome.err
    assert outcome.out == ""


def test_an_absent_file_fails_the_command_but_not_the_other_files(run, tmp_path):
    outcome = run(tmp_path / "absent", write(tmp_path / "run", grib("2t", 280)))
    assert "absent: No such file" in outcome.refusal()
    assert "t2m,6.85" in outcome.out


def test_no_station_on_the_grid(run, tmp_path):
    path = write(tmp_path / "run", grib("2t", 280, grid=degrees((1, 0), (0, 1), 2, 2)))
    assert "every station is outside its grid (06660, KSEA)" in run(path).refusal()


@pytest.mark.parametrize("edition", [1, 2])
def test_a_message_cut_anywhere_is_noticed_and_costs_only_itself(tmp_path, edition):
    first, second, third = (grib("2t", 280, step, edition=edition) for step in "123")
    for length in range(2, len(second)):
        extraction = extract([write(tmp_path / "run", first, second[:length])], ON_SMALL_GRID)
        assert len(extraction.fields) == 1
        assert "message 2: truncated" in str(extraction.failures[0])
    extraction = extract([write(tmp_path / "run", first, second[:70], third)], ON_SMALL_GRID)
    assert [field.header.end_hour for field in extraction.fields] == [1, 3]
    assert len(extraction.failures) == 1


@pytest.mark.parametrize(
    "kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
def test_truncated_netcdf(run, tmp_path, kind):
    path = wrfout(tmp_path / "wrfout", [6, 12], kind=kind, RAINNC=1, RAINC=1)
    whole = path.read_bytes()
    assert run(path).status == 0
    for length in (100, len(whole) // 2, len(whole) - 1):
        assert "truncated" in run(write(path, whole[:length])).refusal()


@pytest.mark.parametrize("value", [np.inf, -np.inf, 1e20, -999, 0])
def test_an_impossible_value_is_never_blended_in(run, tmp_path, value):
    field = np.full((2, 5, 6), 280.0)
    field[0, 1, 1] = value
    outcome = run(wrfout(tmp_path / "wrfout", [6, 12], T2=field))
    assert outcome.out == f"{HEADER}KSEA,wrfout,2025-01-01T00:00Z,12,12,t2m,6.85\n"
    assert "T2: no t2m at KSEA" in outcome.err


@pytest.mark.parametrize("limit", ["MAX_FORECAST_FILE_BYTES", "MAX_DECOMPRESSED_BYTES"])
def test_limits(run, tmp_path, monkeypatch, limit):
    path = write(
        tmp_path / "run.gz", gzip.compress(wrfout(tmp_path / "run", [6], T2=280).read_bytes())
    )
    monkeypatch.setattr(limits, limit, 20)
    assert "limit of 20" in run(path).refusal()


def test_a_netcdf_grid_beyond_the_limit_is_refused(run, tmp_path):
    with netCDF4.Dataset(tmp_path / "wrfout", "w") as file:
        for name in ("Time", "south_north", "west_east"):
            file.createDimension(name, 1 if name == "Time" else 100_000)
        file.createVariable("Times", "S1", ("Time",))
        file.createVariable("T2", "f4", tuple(file.dimensions))
    assert "100000 x 100000 exceeds the limit" in run(tmp_path / "wrfout").refusal()


def test_a_grid_beyond_the_limit_is_refused_before_decoding(run, tmp_path):
    message = bytearray(grib("2t", 280))
    sizes = message.index((4).to_bytes(4) + (3).to_bytes(4))
    message[sizes : sizes + 8] = (100_000).to_bytes(4) * 2
    assert "100000 x 100000 exceeds the limit" in run(write(tmp_path / "run", message)).refusal()


def test_damaged_messages_neither_abort_the_process_nor_make_eccodes_print(tmp_path, stations):
    random = np.random.default_rng(0)
    values = random.normal(280, 5, 12)
    packings = ("grid_simple", "grid_complex_spatial_differencing", "grid_ccsds", "grid_jpeg")
    messages = [grib("2t", values, bitsPerValue=12, packingType=packing) for packing in packings]
    messages.append(grib("2t", values, edition=1, bitmapPresent=1))
    paths = []
    for number, message in enumerate(messages):
        for position in range(8, len(message) - 4):
            damaged = bytearray(message)
            damaged[position] = random.choice([0, 255, random.integers(256)])
            paths.append(write(tmp_path / f"{number}-{position}", damaged).name)
    command = [sys.executable, "-m", "bmacop", "extract", *paths, "--stations", stations]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 1
    ours = ("skipped ", "outside ", "bmacop: ")
    assert [line for line in done.stderr.splitlines() if not line.startswith(ours)] == []
