"""A damaged file gives the right values or an error that names it, and never a hang."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from bmacop.cycle.run import forecast_run
from bmacop.errors import DamagedError
from bmacop.store import checksums, integrity, netcdf
from bmacop.store.archive import Archive
from bmacop.store.axes import Axes
from bmacop.store.damage import damaged_files
from bmacop.times import DAY, parse_time
from tests.support.damage import BLOCK, strip_checksums, zero, zero_heap, zero_values
from tests.support.sites import install

RELEASE_1_0 = Path(__file__).parent / "format_1"


@pytest.fixture(scope="module")
def _issued(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        # So that a small forecast is verified piece by piece, like a large one.
        patch.setattr(checksums, "_LARGE_VARIABLE_BYTES", 2000)
        patch.setattr(checksums, "_PIECE_BYTES", 3000)
        installation = install(
            tmp_path_factory.mktemp("issued"), days=30, lead_hours=(24,), samples=1500
        )
        forecast_run(installation.site, installation.init - DAY)
    return installation


@pytest.fixture
def issued(_issued, tmp_path):
    return _issued.copy_to(tmp_path / "site")


def forecast_file(issued):
    return issued.site.archive.forecasts.last_revision(issued.init - DAY)


def reads_of(path, issued):
    """Every way in which the file is read."""
    site, run = issued.site, issued.init - DAY
    archive, stations = Archive(site.archive.root), site.stations.ids
    variables, times = site.settings.forecast.variables, issued.init - DAY * np.arange(40)[::-1]
    axes = Axes(stations, times, site.members_of(run))

    def station(row):
        with archive.forecasts.open(run) as forecast:
            return forecast.samples(slice(row, row + 1)), forecast.values("kernel_sd")

    return {
        "forecasts": [
            lambda: repr(archive.forecasts.header(run)),
            lambda: station(0),
            lambda: station(2),
            lambda: archive.forecasts.read(run, stations=stations[1:2]).to_dict("array"),
        ],
        "ensembles": [lambda: archive.ensembles.read(24, variables, axes)],
        "observations": [lambda: archive.observations.read(variables, stations, times)],
    }.get(path.relative_to(archive.root).parts[0], [lambda: netcdf.verify(path)])


def test_each_block_zeroed_in_turn_gives_the_right_values_or_names_the_file(issued):
    refused = right = 0
    for path in sorted(issued.site.archive.root.rglob("*.nc")):
        content, reads = path.read_bytes(), reads_of(path, issued)
        expected = [read() for read in reads]
        for start in range(0, len(content), BLOCK):
            zero(path, start)
            if path.read_bytes() == content:
                continue
            for read, values in zip(reads, expected, strict=True):
                try:
                    np.testing.assert_equal(read(), values)
                    right += 1
                except DamagedError as error:
                    refused += str(error).startswith(f"{path}: damaged") or pytest.fail(str(error))
            with pytest.raises(DamagedError, match=path.name):
                netcdf.verify(path)
            path.write_bytes(content)
    assert refused > 100
    assert right > 5  # One station can be read without verifying the others.


def test_a_file_with_checksums_is_plain_netcdf_and_needs_no_child(issued, monkeypatch):
    monkeypatch.setattr(integrity, "run_isolated", None)
    with xr.open_dataset(forecast_file(issued)) as plain:
        np.testing.assert_equal(plain["tmax"].values, issued.samples(issued.init - DAY)[:, :, 0])
    zero_heap(forecast_file(issued))
    with pytest.raises(DamagedError, match="wrong checksum"):
        issued.samples(issued.init - DAY)


def test_files_are_verified_whole_where_hdf5_does_not_tell_their_layout(tmp_path, monkeypatch):
    monkeypatch.setattr(checksums, "_locate", lambda *_: [])
    ensembles, axes = (
        Archive(tmp_path).ensembles,
        Axes(["A"], np.array([parse_time("2024-01-02")]), "ab"),
    )
    ensembles.add(24, axes, {"tmax": np.array([[[1.5, 2.5]]])})
    assert ensembles.read(24, ["tmax"], axes)["tmax"].tolist() == [[[1.5, 2.5]]]
    zero_values(tmp_path / "ensembles/024h/2024-01.nc", "tmax")
    with pytest.raises(DamagedError):
        ensembles.read(24, ["tmax"], axes)


def test_a_zeroed_heap_in_a_file_of_release_1_0_hangs_nothing(tmp_path, cli, monkeypatch):
    monkeypatch.setattr(integrity, "_TRIAL_CPU_SECONDS", 0.5)
    site = shutil.copytree(RELEASE_1_0, tmp_path / "site")
    (path,) = site.glob("archive/forecasts/*/*.nc")
    zero_heap(path)
    refusal = cli("show", "X001", "--config", site / "bmacop.toml").refusal()
    assert f"{path}: damaged file (reading it had not ended" in refusal
    assert path.name in cli("status", "--config", site / "bmacop.toml").out


@pytest.mark.parametrize("name", ["mslp", "station_id"])
def test_impossible_zeros_are_noticed_even_without_checksums(issued, name):
    strip_checksums(path := forecast_file(issued))
    assert netcdf.verify(path) is False
    zero_values(path, name)
    with pytest.raises(DamagedError, match=f"a block of {name} is zeroed"):
        issued.samples(issued.init - DAY)


def test_a_pipe_in_a_files_place_blocks_nothing(tmp_path):
    os.mkfifo(pipe := tmp_path / "2024-01.nc")
    with pytest.raises(DamagedError, match="not a regular file"):
        netcdf.verify(pipe)


def test_check_names_every_bad_file_until_it_is_restored(issued, cli):
    root, check = issued.site.archive.root, ("check", "--config", issued.config)
    sound = cli(*check)
    assert (sound.status, sound.out.endswith("0 readable but without checksums, 0 bad\n")) == (
        0,
        True,
    )

    month, forecast = root / "observations/2024-02.nc", forecast_file(issued)
    backup = shutil.copy2(month, root.parent)
    zero_values(month, "tmax")
    zero_values(forecast, "mslp")
    zero(cache := next(root.glob("copulas/*.nc")), 0)
    found = cli(*check)
    assert "3 of" in found.refusal()
    lines = dict(line.split(": ", 1) for line in found.out.splitlines()[:-1])
    assert {name: "cache" in cause for name, cause in lines.items()} == {
        str(cache): True, str(forecast): False, str(month): False
    }  # fmt: skip
    assert [each.part for each in damaged_files(root)] == ["observations", "forecasts"]

    shutil.copy2(backup, month)
    assert [root / each.name for each in damaged_files(root)] == [forecast]


def test_check_reads_an_archive_of_release_1_0(cli, tmp_path):
    site = shutil.copytree(RELEASE_1_0, tmp_path / "site")
    checked = cli("check", "--config", site / "bmacop.toml")
    assert checked.out == "Checked 9 files: 0 verified, 9 readable but without checksums, 0 bad\n"


def test_a_damaged_month_of_history_costs_no_forecast(landed, caplog):
    month = landed.site.archive.root / "ensembles/024h/2024-01.nc"
    zero_values(month, "mslp")
    forecast_run(landed.site, run := landed.init - DAY)
    with landed.site.archive.forecasts.open(run) as forecast:
        assert forecast.attributes["damaged_history"] == "ensembles/024h/2024-01.nc"
        assert forecast.samples()[:, :, forecast.header.variables.index("mslp")].min() > 900
    assert f"{month}: damaged" in caplog.text
