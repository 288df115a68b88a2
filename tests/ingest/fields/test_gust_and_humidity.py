import eccodes
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bmacop.ingest.fields import extract, reduce_to_days
from bmacop.simulate.domain import Domain
from bmacop.simulate.grib import write_grib
from bmacop.simulate.hourly import spread_over_hours
from bmacop.simulate.wrf import write_wrfout
from bmacop.variables import PAPER_VARIABLES, QUANTITIES, VARIABLES, choose_codes, recipes
from tests.support.forecast_files import (
    INIT,
    KELVIN,
    ON_SMALL_GRID,
    ON_WRF_GRID,
    cf_file,
    days_of,
    fields_of,
    grib,
    refusal_of,
    stations_at,
    wrfout,
    write,
)
from tests.support.needs import shared

BOTH = ["gust_max", "rh_min"]
HOURS = [6, 12, 18, 24]
# By the WMO's tables, water saturates air at 12.28 hPa at 10 degC and at 23.39 hPa at 20 degC.
HUMIDITY = 100 * 12.28 / 23.39
# The Magnus formula is good to 0.4% of the vapour pressure.
MAGNUS_ERROR = 0.004 * HUMIDITY
MIXING_RATIO = 0.622 * 12.28 / (900 - 12.28)
SPECIFIC = MIXING_RATIO / (1 + MIXING_RATIO)


@pytest.mark.parametrize(
    "fields",
    [
        {"2r": HUMIDITY},
        {"2t": KELVIN + 20, "2d": KELVIN + 10},
        {"2t": KELVIN + 20, "2sh": SPECIFIC, "sp": 90_000},
        {"2t": KELVIN + 20, "2d": KELVIN, "2r": HUMIDITY},
    ],
)
def test_humidity_from_grib(tmp_path, fields):
    paths = [
        write(tmp_path / name, *(grib(name, value, str(hour)) for hour in HOURS))
        for name, value in fields.items()
    ]
    assert days_of(paths, ON_SMALL_GRID, ["rh_min"], [24]).item() == pytest.approx(
        HUMIDITY, abs=MAGNUS_ERROR
    )


def test_harmonie_gives_humidity_as_a_fraction(tmp_path):
    keys = {"centre": 99, "table2Version": 253, "indicatorOfTypeOfLevel": 105, "level": 2}
    path = write(tmp_path / "run", grib("2t", 0.4, edition=1, **keys, indicatorOfParameter=52))
    assert fields_of(path, ON_SMALL_GRID, variables=BOTH) == pytest.approx({("rh", 0, 0): 40})


@pytest.mark.parametrize(
    "data",
    [
        {"hurs": (HUMIDITY, "%")},
        {"relative_humidity_2m": (HUMIDITY / 100, "1")},
        {"t2m": (20, "degC"), "d2m": (50, "degF")},
        {"tas": (20, "degC"), "huss": (SPECIFIC, "1"), "ps": (90_000, "Pa")},
        {"T2": (20, "degC"), "Q2": (1000 * MIXING_RATIO, "g/kg"), "PSFC": (900, "hPa")},
    ],
)
def test_humidity_from_cf(tmp_path, data):
    data = {name: ([value] * 4, {"units": units}) for name, (value, units) in data.items()}
    path = cf_file(tmp_path / "run.nc", HOURS, **data)
    assert days_of([path], ON_SMALL_GRID, ["rh_min"], [24]).item() == pytest.approx(
        HUMIDITY, abs=MAGNUS_ERROR
    )


def test_supersaturation_is_100_and_a_fill_value_is_missing(tmp_path):
    messages = [grib("2r", 104, "1"), grib("2t", 280, "2"), grib("2d", 9999, "2")]
    path = write(tmp_path / "run", *messages)
    assert fields_of(path, ON_SMALL_GRID, variables=BOTH) == {("rh", 1, 1): 100}


def test_a_dew_point_without_a_temperature_is_named(tmp_path):
    path = write(tmp_path / "run", grib("2d", 280))
    assert "without 2-m temperature" in refusal_of(path, ON_SMALL_GRID, variables=BOTH)


@pytest.mark.parametrize(
    ("data", "gust"),
    [
        ({"WSPD10MAX": [99, 6, 14, 7, 6]}, 14),
        ({"UST": [9, 0.2, 1, 0.3, 0.1]}, 5 + 7.71),
        ({"GUST": [99, 8, 17, 9, 8], "WSPD10MAX": 6, "UST": 2}, 17),
    ],
)
@pytest.mark.parametrize("outputs_a_file", [1, 5])
def test_both_from_wrfout(tmp_path, data, gust, outputs_a_file):
    data = data | {"T2": KELVIN + np.array([40, 12, 20, 15, 5]), "U10": 3, "V10": 4}
    data |= {"Q2": MIXING_RATIO, "PSFC": 90_000}
    paths = [
        wrfout(
            tmp_path / f"wrfout.f{6 * first}",
            [0, *HOURS][first : first + outputs_a_file],
            **{k: np.broadcast_to(v, 5)[first : first + outputs_a_file] for k, v in data.items()},
        )
        for first in range(0, 5, outputs_a_file)
    ]
    assert_allclose(
        days_of(paths, ON_WRF_GRID, BOTH, [24]).ravel(), [gust, HUMIDITY], atol=MAGNUS_ERROR
    )


@pytest.mark.parametrize(
    ("name", "steps", "expected"),
    [
        ("gust", [f"{end}" for end in range(0, 28, 3)], 24),
        ("10fg", [f"{end - 6}-{end}" for end in HOURS], 24),
        ("10fg", [f"{end - 1}-{end}" for end in range(3, 25, 3)], 24),
        ("10fg", [f"{end - 3}-{end}" for end in (3, 6, 9, 12, 18, 24)], np.nan),
    ],
)
def test_gusts_from_grib(tmp_path, name, steps, expected):
    path = write(tmp_path / "run", *(grib(name, int(s.split("-")[-1]), s) for s in steps))
    assert_allclose(days_of([path], ON_SMALL_GRID, ["gust_max"], [24]), expected)


@pytest.mark.parametrize(
    ("name", "attributes"),
    [
        ("fg10", {"GRIB_stepType": "max"}),
        ("GUST_surface", {"level": "surface"}),
        ("x", {"standard_name": "wind_speed_of_gust"}),
    ],
)
def test_gusts_from_cf(tmp_path, name, attributes):
    data = {name: ([18, 72, 36, 9], attributes | {"units": "km/h"})}
    path = cf_file(tmp_path / "run.nc", HOURS, **data)
    assert days_of([path], ON_SMALL_GRID, ["gust_max"], [24]).item() == pytest.approx(20)


def test_ecmwfs_real_gusts_are_read_on_request():
    path = shared("grib/ecmwf_ens_10fg6_50members_20181120.grib1")
    with path.open("rb") as file:
        message = eccodes.codes_grib_new_from_file(file)
    points = [
        eccodes.codes_get_array(message, key)[7] for key in ("latitudes", "longitudes", "values")
    ]
    eccodes.codes_release(message)
    station = stations_at(*points[:2])
    assert extract([path], station).fields == []
    fields = extract([path], station, variables=["gust_max"]).fields
    assert len({field.member for field in fields}) == 50
    assert (fields[0].member, *fields[0].header.slot[1:]) == ("1", "gust", 54, 60)
    assert fields[0].values.item() == pytest.approx(points[2])


def test_the_command_prints_them_only_on_request(cli, tmp_path):
    path = write(tmp_path / "run", grib("2t", 280), grib("2r", 40), grib("gust", 9))
    stations = write(tmp_path / "stations.csv", b"station,latitude,longitude\nA,49,11\n")

    def printed(*flags):
        outcome = cli("extract", path, "--stations", stations, *flags)
        assert outcome.err == ""
        return [line.split(",")[-2] for line in outcome.out.splitlines()[1:]]

    assert printed() == ["t2m"]
    assert printed("--variables", "rh_min,gust_max") == ["gust", "rh"]


@pytest.mark.parametrize("layout", ["grib", "wrfout"])
def test_simulated_files_give_back_their_days(tmp_path, layout):
    daily = np.array([[20, 9, 6, 2, 1010, 11, 35], [24, 8, 5, 0, 1015, 13, 18]], float)[..., None]
    hours, domain, path = spread_over_hours(daily), Domain(1), tmp_path / "run"
    stations = domain.stations
    if layout == "grib":
        write_grib(path, hours, domain, init_time=INIT, number=1)
    else:
        write_wrfout(path, hours, domain, init_time=INIT)
    assert_allclose(
        days_of([path], stations, [*PAPER_VARIABLES, *BOTH], [24]), daily[1:], atol=0.01
    )


def test_series_from_an_archive_are_reduced_like_files():
    def snapshots(*values):
        return {(h, h): np.full((2, 3), value) for h, value in zip(HOURS, values, strict=True)}

    series = {"t2m": snapshots(12, 20, 15, 11), "dew_point": snapshots(10, 10, 10, 10)}
    values = reduce_to_days(series, [24], ["rh_min"], (2, 3))
    assert_allclose(values, np.full((1, 1, 2, 3), HUMIDITY), atol=MAGNUS_ERROR)


@pytest.mark.parametrize("variable", VARIABLES)
def test_every_variable_has_codes_in_every_public_source(variable):
    assert all(name in QUANTITIES for recipe in recipes(variable) for name in recipe)
    index = shared("grib/index/gep01.t00z.pgrb2s.0p25.f015.idx").read_text().splitlines()
    assert choose_codes(variable, "gefs", {":".join(line.split(":")[3:5]) for line in index})
    for archive in ("noaa-gefs-forecast-35-day", "ecmwf-ifs-ens-forecast-15-day-0-25-degree"):
        arrays = {path.name for path in shared(f"zarr/{archive}.zarr").iterdir()}
        assert choose_codes(variable, "zarr", arrays)
