"""Files that are easily misread: the cases in the shared data, and others of the same kinds."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from bmacop.errors import InputError
from bmacop.ingest.fields import Hints, daily_values, extract
from bmacop.ingest.fields.schedule import scheduled
from tests.support.forecast_files import (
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

ECMWF_TOTAL = {"units": "m", "GRIB_centre": "ecmf"}
ALADIN = {"edition": 1, "centre": 99, "table2Version": 253, "indicatorOfTypeOfLevel": 105}


@pytest.fixture
def run_case(cli):
    def run(pattern, *flags):
        files = sorted(shared("cases").glob(pattern))
        return cli("extract", *files, "--stations", shared("cases/stations.csv"), *flags)

    return run


@pytest.fixture
def rows_of(run_case):
    def rows(pattern, field, *flags):
        table = pd.read_csv(io.StringIO(run_case(pattern, *flags).out), dtype={"member": str})
        return table[table["field"] == field].set_index(["start_hour", "end_hour"])

    return rows


def days_of_case(name, variables, leads, **options):
    return daily_values(
        [shared(f"cases/{name}")],
        stations_at([47], [8]),
        init_time=np.datetime64("2024-03-01T00:00:00"),
        member="1",
        lead_hours=leads,
        variables=variables,
        **options,
    )[..., 0]


def test_rain_that_is_there_at_hour_0_is_not_the_first_days(rows_of):
    assert rows_of("wrfout_warm_start.nc", "precip")["value"][0, 24] == 3
    assert_allclose(days_of_case("wrfout_warm_start.nc", ["precip"], [24, 48]), 3)


def test_a_large_inherited_total_in_a_file_of_its_own(tmp_path):
    totals = {"cold": (0, 7000), "one": (24, 7002), "two": (48, 7007)}
    paths = [wrfout(tmp_path / name, [h], RAINNC=mm, RAINC=9) for name, (h, mm) in totals.items()]
    assert_allclose(days_of(paths, ON_WRF_GRID, ["precip"], [24, 48]).ravel(), [2, 5])
    assert_allclose(days_of(paths, ON_WRF_GRID, ["precip"], [48]).ravel(), [5])


@pytest.mark.parametrize(
    ("amounts", "expected"),
    [
        ({"0-0": 4, "0-12": 5, "0-24": 9}, 5),
        ({"0-0": 4, "0-12": 5, "12-24": 4}, 9),
        ({"0-0": 4, "0-12": 1, "0-24": 9}, 9),
    ],
)
def test_an_amount_at_hour_0_counts_only_in_a_total_that_keeps_it(tmp_path, amounts, expected):
    messages = [grib("tp", mm, steps, paramId=228228) for steps, mm in amounts.items()]
    path = write(tmp_path / "run", *messages)
    assert days_of([path], ON_SMALL_GRID, ["precip"], [24]).item() == pytest.approx(expected)


def test_a_total_that_is_emptied_on_the_way_costs_that_day_alone(tmp_path, caplog):
    total = [0, 2, 4, 1, 6, 7, 9]
    path = wrfout(tmp_path / "wrfout", range(0, 73, 12), RAINNC=total, RAINC=0)
    assert_allclose(days_of([path], ON_WRF_GRID, ["precip"], [24, 48, 72]).ravel(), [4, np.nan, 3])
    assert "its running total falls at 36 h" in caplog.text


def test_output_that_is_stamped_seconds_after_the_hour():
    variables = ["tmax", "tmin", "wind_max", "precip", "t2m"]
    values = days_of_case("wrfout_adaptive_step.nc", variables, [24, 48])
    assert_allclose(values, [[15, 5, 5, 3, 5]] * 2, atol=1e-4)


def test_extremes_between_outputs_that_are_stamped_late(tmp_path):
    late = [0, 6.03, 12.001, 18.02, 24.04]
    path = wrfout(tmp_path / "wrfout", late, T2=280, T2MAX=[0, 281, 288, 282, 281])
    assert days_of([path], ON_WRF_GRID, ["tmax"], [24]).item() == pytest.approx(288 - KELVIN)


@pytest.mark.parametrize(
    ("minutes", "expected"),
    [
        ([0, 15.4, 31, 45.1, 60.5], [0, 15, 30, 45, 60]),
        ([0, 1, 2, 3, 4, 5, 6], [0, 1, 2, 3, 4, 5, 6]),
        ([55, 65], [55, 65]),
        ([0, 60.2, 121, 180.7, 240.1, 277.2], [0, 60, 120, 180, 240, 277.2]),
        ([1459], [1460]),
    ],
)
def test_frequent_or_stray_output_is_not_moved_to_the_hour(minutes, expected):
    assert_allclose(60 * np.array([*scheduled(np.array(minutes) / 60).values()]), expected)


@pytest.mark.parametrize(
    ("name", "totals"),
    [
        ("ens_tp_deaccumulated_dry_start.nc", {(24, 48): 28, (48, 72): 38}),
        ("era5_cfgrib_hourly_light_rain.nc", {(0, 12): 7.1}),
    ],
)
def test_single_periods_under_the_name_of_a_running_total(run_case, rows_of, name, totals):
    refusal = run_case(name).refusal()
    assert "--precip-window" in refusal
    assert "ensemble.precip_window" in refusal
    rows = rows_of(name, "precip", "--precip-window", "step").reset_index()
    for (start, end), total in totals.items():
        within = rows[(rows["start_hour"] >= start) & (rows["end_hour"] <= end)]
        assert within["value"].sum() == pytest.approx(total, abs=0.05)


def test_a_dry_member_does_not_vouch_for_the_others(tmp_path):
    metres = [[0, 0, 0, 0], [0, 0.0004, 0.0001, 0.0002]]
    path = cf_file(tmp_path / "run.nc", [6, 12, 18, 24], tp=(metres, ECMWF_TOTAL))
    assert "--precip-window" in refusal_of(path, ON_SMALL_GRID)


def test_single_periods_in_a_file_each(tmp_path, caplog):
    amounts = {6: 0.001, 12: 0.004, 18: 0.0, 24: 0.002}
    paths = [cf_file(tmp_path / f"f{h}.nc", [h], tp=([m], ECMWF_TOTAL)) for h, m in amounts.items()]
    assert np.isnan(days_of(paths, ON_SMALL_GRID, ["precip"], [24]))
    assert "named as a running total, but falls" in caplog.text
    hints = Hints(precip_window="step")
    assert days_of(paths, ON_SMALL_GRID, ["precip"], [24], hints=hints).item() == pytest.approx(7)


def test_a_running_total_may_dip_by_its_packing_error(tmp_path):
    metres = [0.00003, 0, 0.00004, 0.00001]
    path = cf_file(tmp_path / "run.nc", [6, 12, 18, 24], tp=(metres, ECMWF_TOTAL))
    assert days_of([path], ON_SMALL_GRID, ["precip"], [24]).item() == pytest.approx(0.01)


def test_a_hint_gives_extremes_their_windows_and_overrules_no_stated_one(tmp_path):
    hints = Hints(precip_window="run", extremes_window=6)
    path = cf_file(tmp_path / "run.nc", [3, 6, 9], tmax=([1, 2, 3], {"units": "degC"}))
    assert "--extremes-window" in refusal_of(path, ON_SMALL_GRID)
    windows = [slot[1:] for slot in fields_of(path, ON_SMALL_GRID, hints=hints)]
    assert windows == [(0, 3), (0, 6), (6, 9)]
    path = write(tmp_path / "run", grib("tp", 2, "6-12", paramId=228228))
    assert fields_of(path, ON_SMALL_GRID, hints=hints) == {("precip", 6, 12): 2}


def test_upper_air_temperature_whose_level_was_dropped(run_case, rows_of):
    refusal = run_case("era5_real_upper_air_t.nc").refusal()
    assert "may be of the upper air" in refusal
    assert "--field t2m=t" in refusal
    named = rows_of("era5_real_upper_air_t.nc", "t2m", "--field", "t2m=t")
    assert named["value"].item() == pytest.approx(-1.66, abs=0.005)


@pytest.mark.parametrize(
    "standard_names",
    [
        {"u": "eastward_wind", "v": "northward_wind"},
        {"ua": "eastward_wind", "va": "northward_wind"},
        {"speed": "wind_speed", "geopotential": "geopotential"},
    ],
)
def test_upper_air_winds_whose_level_was_dropped(tmp_path, standard_names):
    data = {k: ([9], {"standard_name": v, "units": "m/s"}) for k, v in standard_names.items()}
    assert "upper air" in refusal_of(cf_file(tmp_path / "run.nc", [6], **data), ON_SMALL_GRID)


def test_two_centres_with_one_member_number(rows_of):
    for field, expected in {"wind": [5, 13], "t2m": [7, 11]}.items():
        rows = rows_of("tigge_two_centres_by_param.grib2", field)
        assert list(rows["member"]) == ["ecmf/1", "kwbc/1"]
        assert_allclose(rows["value"], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("key", "codes", "members"),
    [
        ("centre", (74, 54), ["egrr_1", "cwao_1"]),
        ("generatingProcessIdentifier", (116, 111), ["ecmf-116_1", "ecmf-111_1"]),
    ],
)
def test_a_cycle_must_say_which_of_two_models_it_means(tmp_path, key, codes, members):
    messages = [
        grib("2t", KELVIN + code / 10, "24", member=number, **{key: code})
        for number in (1, 2)
        for code in codes
    ]
    paths = [write(tmp_path / "run", *messages)]
    found = [days_of(paths, ON_SMALL_GRID, ["t2m"], [24], member=name).item() for name in members]
    assert_allclose(found, np.array(codes) / 10, atol=1e-4)
    with pytest.raises(InputError, match=r"member 1 may mean .*/1, .*/1, which differ"):
        days_of(paths, ON_SMALL_GRID, ["t2m"], [24], member="1")


def test_windows_in_a_step_range_coordinate(rows_of):
    rain = rows_of("gefs_cfgrib_with_stepRange.nc", "precip")["value"]
    assert rain.to_dict() == pytest.approx({(6 * n, 6 * n + 6): n + 1 for n in range(8)}, abs=1e-3)


@pytest.mark.parametrize(
    ("key", "values"), [("startStep", [0, 0, 0, 6]), ("stepRange", ["0", "0-3", "0-6", "6-9"])]
)
def test_windows_of_extremes_in_cfgribs_keys(tmp_path, key, values):
    path = cf_file(tmp_path / "run.nc", [0, 3, 6, 9], tmax=([0, 1, 2, 3], {"units": "degC"}))
    xr.load_dataset(path, decode_cf=False).assign_coords({key: ("step", values)}).to_netcdf(path)
    expected = {("tmax", 0, 3): 1, ("tmax", 0, 6): 2, ("tmax", 6, 9): 3}
    assert fields_of(path, ON_SMALL_GRID) == expected


@pytest.mark.parametrize(
    ("name", "window", "amount"),
    [
        ("wrfpython_saved.nc", (0, 24), 3),
        ("dynamical_layout.nc", (0, 6), 1),
        ("harmonie_rain_181.grib", (0, 24), 4),
    ],
)
def test_rain_under_another_name_or_code(rows_of, name, window, amount):
    assert_allclose(rows_of(name, "precip").sort_index().loc[[window], "value"], amount, atol=1e-5)


def test_rain_of_which_a_part_is_missing_is_named_and_not_used(tmp_path):
    rain = grib("tp", 3, "0-24", **ALADIN, indicatorOfParameter=181, timeRangeIndicator=4)
    assert "without the other components (snow" in refusal_of(
        write(tmp_path / "a", rain), ON_SMALL_GRID
    )
    path = cf_file(tmp_path / "b.nc", [0, 24], RAINNC=([0, 3], {"units": "mm"}))
    assert "convective precipitation" in refusal_of(path, ON_SMALL_GRID)


def test_what_looks_like_a_missing_field_is_named(tmp_path):
    celsius, mm = ([5], {"units": "degC"}), ([2], {"units": "mm"})
    paths = {
        "Convective precipitation": write(tmp_path / "a", grib("2t", 280), grib("acpcp", 1, "0-6")),
        "PREC_ACC_NC": wrfout(tmp_path / "b", [6], T2=280, PREC_ACC_NC=1),
        "rainfall": cf_file(tmp_path / "c.nc", [6], t2m=celsius, rainfall=mm),
    }
    for name, path in paths.items():
        stations = ON_WRF_GRID if path.name == "b" else ON_SMALL_GRID
        (complaint,) = extract([path], stations).skipped
        assert name in complaint.place
        assert "looks like precipitation" in complaint.cause
    hints = Hints(precip_window=6, field_names={"precip": "rainfall"})
    assert fields_of(paths["rainfall"], ON_SMALL_GRID, hints=hints)["precip", 0, 6] == 2


def test_a_lookalike_beside_the_real_field_is_not_worth_a_word(tmp_path):
    messages = grib("acpcp", 1, "0-6"), grib("tp", 2, "0-6", paramId=228228)
    assert extract([write(tmp_path / "run", *messages)], ON_SMALL_GRID).skipped == []


def test_a_step_in_the_files_name(rows_of):
    rows = rows_of("harmonie/*", "t2m")
    assert (len(rows), rows["member"].nunique()) == (3, 1)


@pytest.mark.parametrize(
    "names",
    [
        ("icon_2025010100_006_T_2M", "icon_2025010100_030_T_2M"),
        ("HA43_N20_202501010000_00600_GB", "HA43_N20_202501010000_03000_GB"),
        ("lfff00060000", "lfff01060000"),
        ("A1E01010000010106001", "A1E01010000010206001"),
        ("006/run.grib", "030/run.grib"),
    ],
)
def test_other_ways_to_put_the_step_in_a_name(tmp_path, names):
    paths = [
        write(tmp_path / folder / name, grib("2t", 280, step))
        for folder in ("m06", "m30")
        for name, step in zip(names, ("6", "30"), strict=True)
    ]
    members = [field.member for field in extract(paths, ON_SMALL_GRID).fields]
    assert members[0] == members[1] != members[2] == members[3]


def test_members_that_are_numbered_like_steps_stay_apart(tmp_path):
    paths = [
        write(tmp_path / f"m{n}", grib("2t", 280, "6"), grib("2t", 280, "12")) for n in (6, 12)
    ]
    assert {field.member for field in extract(paths, ON_SMALL_GRID).fields} == {"m6", "m12"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--precip-window", "0"], "whole number of hours"),
        (["--field", "t2m"], "FIELD=NAME"),
        (["--field", "snow_depth=sd"], "unknown field"),
        (["--field", "t2m=absent"], "no file gives a usable variable absent"),
        (["--variables", "gust"], "unknown variable"),
    ],
)
def test_a_wrong_flag_is_named(run_case, flags, cause):
    outcome = run_case("era5_real_upper_air_t.nc", *flags)
    assert outcome.status != 0
    assert cause in outcome.err
