"""The same simulated forecasts, as analysts have them, must give the same pairs."""

import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bmacop.errors import InputError
from bmacop.ingest.tables import as_observed, as_pairs, as_stations, read_pairs
from tests.support.needs import shared

KEYS = ["station", "valid_time", "lead_hours", "variable", "units"]
MEMBERS = ["GFS", "CMCG", "ETA", "JMA", "UKMO"]


def simulated(seed=0, stations=("KAAA", "KBBB"), variables=("tmax", "precip"), leads=(24, 48)):
    random = np.random.default_rng(seed)
    starts = pd.date_range("2024-01-10", periods=45)
    keys = pd.MultiIndex.from_product([starts, leads, stations, variables])
    table = keys.to_frame(index=False, name=["start", "lead_hours", "station", "variable"])
    table["valid_time"] = table.pop("start") + pd.to_timedelta(table["lead_hours"], unit="h")
    table["units"] = table["variable"].map({"tmax": "degC", "precip": "mm"})
    day = table.groupby(["station", "variable", "valid_time"]).ngroup()
    truth = random.normal(1, 5, len(table))[day]
    values = truth[:, None] + random.normal(0, 1.5, (len(table), len(MEMBERS)))
    values = np.column_stack([truth, values]).round(2)
    table[["observed", *MEMBERS]] = np.where(table[["units"]] == "mm", values.clip(0), values)
    return table[[*KEYS, "observed", *MEMBERS]]


TABLE = simulated()
LEAD = pd.to_timedelta(TABLE["lead_hours"], unit="h")
START = TABLE["valid_time"] - LEAD
OBSERVATIONS = TABLE[["station", "valid_time", "variable", "units", "observed"]]
FORECASTS = TABLE.drop(columns="observed")


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    path = tmp_path_factory.mktemp("pairs") / "pairs.csv"
    TABLE.to_csv(path, index=False)
    return read_pairs(path)


@pytest.fixture(params=["frame", "file"])
def given(request, tmp_path):
    def saved(table, name="table"):
        table.to_csv(tmp_path / name, index=any(table.index.names))
        return str(tmp_path / name)

    return saved if request.param == "file" else lambda table, name=None: table


def long(table, member="member", value="value"):
    keys = [column for column in table if column not in MEMBERS]
    return table.melt(keys, MEMBERS, member, value)


BY_START = TABLE.drop(columns="valid_time").assign(init_time=START)
BY_STEP = TABLE.drop(columns=["valid_time", "lead_hours"]).assign(time=START, step=LEAD)
LAYOUTS = {
    "plain": TABLE,
    "shuffled": TABLE.sample(frac=1, random_state=1),
    "indexed": TABLE.set_index(["station", "valid_time"]),
    "local time": TABLE.assign(
        valid_time=TABLE["valid_time"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    ),
    "nullable": TABLE.convert_dtypes().astype({"station": "category"}),
    "init_time": BY_START,
    "both times": TABLE.drop(columns="lead_hours").assign(init_time=START),
    "lead_time": BY_START.rename(columns={"lead_hours": "lead_time"}),
    "long": long(TABLE),
    "long by start": long(BY_START, "model", "forecast"),
    "cfgrib": long(BY_STEP, "number", "t").assign(surface=0, latitude=47.0),
    "cfgrib with valid_time": long(BY_STEP.assign(valid_time=START + LEAD), "number"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_of_one_table(pairs, given, layout):
    xr.testing.assert_identical(as_pairs(given(LAYOUTS[layout])), pairs)


@pytest.mark.parametrize(
    "observations",
    [
        OBSERVATIONS,
        OBSERVATIONS.drop(columns="units").rename(
            columns={"valid_time": "date", "observed": "obs"}
        ),
        OBSERVATIONS.drop(columns="units")
        .rename(columns={"observed": "value"})
        .assign(flag="", station=TABLE["station"].str[1:]),
    ],
)
def test_forecasts_and_observations_in_two_tables(pairs, given, observations):
    joined = as_pairs(given(long(FORECASTS)), observations=given(observations, "observations"))
    xr.testing.assert_identical(joined, pairs)


def test_a_rejected_observation_is_missing_and_a_censored_one_is_not():
    days = pd.DataFrame({"valid_time": ["2024-01-01", "2024-01-02"], "flag": ["step", "censored"]})
    observed = as_observed(days.assign(station="A", variable="gust_max", value=7))
    np.testing.assert_array_equal(observed.values.ravel(), [np.nan, 7])


@pytest.mark.parametrize(
    ("table", "observations", "complaint"),
    [
        (FORECASTS, None, "no column observed; add it, or give a table of observations"),
        (TABLE.rename(columns={"valid_time": "time"}), None, "name it init_time or valid_time"),
        (BY_STEP.assign(step=LEAD.dt.days), None, "column step: these may be hours, days or"),
        (long(TABLE).replace("ETA", "JMA"), None, "duplicate of"),
        (TABLE.assign(GFS=np.inf), None, "column GFS: 'inf' is infinite"),
        (FORECASTS, OBSERVATIONS.assign(station=TABLE["station"] + "2"), "no station is among"),
        (FORECASTS, OBSERVATIONS.assign(valid_time=START + LEAD * 1.25), "no valid_time is among"),
        (FORECASTS.replace("mm", "in"), OBSERVATIONS.drop(columns="units"), "in mm, or in in"),
    ],
)
def test_refused_tables(given, table, observations, complaint):
    observations = None if observations is None else given(observations, "observations")
    with pytest.raises(InputError, match=complaint):
        as_pairs(given(table), observations=observations)


def test_an_init_time_that_disagrees_is_pointed_out(pairs, caplog):
    xr.testing.assert_identical(as_pairs(TABLE.assign(init_time=START - LEAD)), pairs)
    assert "row 0, column init_time: is not valid_time less lead_hours" in caplog.text


def test_a_station_list_in_any_form(given):
    table = pd.DataFrame({"id": [6660, 7], "lat": [47.4, 1], "lon": [8.6, 2]}).set_index("id")
    stations = as_stations(given(table))
    assert (stations.ids, list(stations.latitude)) == (("6660", "7"), [47.4, 1])
    assert as_stations(stations) is stations
    with pytest.raises(InputError, match="stations: expected a path or a pandas DataFrame, not"):
        as_stations(["KSEA"])


def extras(table):
    members, valid = table[MEMBERS], table["valid_time"]
    return {
        "row number": np.arange(len(table)) + 1,
        "height": table["station"].map({"KAAA": 12.5, "KBBB": 31.0}),
        "month": valid.dt.month,
        "day of the year": valid.dt.day_of_year,
        "date": valid.dt.strftime("%Y%m%d").astype(int),
        "mean": members.mean(axis="columns").round(1),
        "median": members.median(axis="columns"),
        "spread": members.std(axis="columns").round(3),
        "highest": members.max(axis="columns"),
        "observation": table["observed"],
    }


@pytest.mark.parametrize("seed", range(12))
def test_columns_that_are_no_members_are_known_by_their_content(seed, caplog):
    random = np.random.default_rng(seed)
    shape = [
        {},
        {"stations": ["KAAA"], "variables": ["tmax"], "leads": [24]},
        {"variables": ["precip"]},
    ]
    table = simulated(seed, **shape[seed % 3])
    added = extras(table)
    kinds = random.choice(list(added), 4, replace=False)
    table = table.assign(**{title: added[kind] for title, kind in zip("abcd", kinds, strict=True)})
    if seed % 2:
        table = table.sample(frac=0.9, random_state=seed)
    assert as_pairs(table)["member"].values.tolist() == MEMBERS, kinds
    assert caplog.text.count("so it is no member") == 4


def test_columns_that_are_no_members_are_known_by_their_title(given, caplog):
    titles = ["Unnamed: 0", "X.1", "ens_mean", "Ensemble SD", "spread", "Height (m)", "month"]
    with caplog.at_level(logging.INFO):
        pairs = as_pairs(given(TABLE[:3].assign(**dict.fromkeys(titles, 1))))
    assert pairs["member"].values.tolist() == MEMBERS
    assert "column ens_mean sums up the ensemble, so it is no member" in caplog.text
    assert "5 members: GFS, CMCG, ETA, JMA, UKMO" in caplog.text


RAIN = simulated(variables=["precip"])
HEAT = simulated(variables=["tmax"])


@pytest.mark.parametrize(
    "table",
    [
        HEAT.assign(GFS=HEAT["GFS"] + 30),
        HEAT.assign(GFS=HEAT["GFS"].round()),
        HEAT.assign(GFS=HEAT["GFS"].sample(frac=1, random_state=0).to_numpy()),
        HEAT.assign(GFS=HEAT["ETA"]),
        HEAT.assign(GFS=HEAT["GFS"].where(HEAT.index < 3)),
        HEAT.assign(**{name: HEAT["observed"] + n - 2 for n, name in enumerate(MEMBERS)}),
        HEAT.assign(**{name: HEAT.index // 4 + n for n, name in enumerate(MEMBERS)}),
        HEAT.assign(**dict(zip(MEMBERS, np.sort(HEAT[MEMBERS]).T, strict=True))),
        HEAT.assign(**{name: (HEAT["observed"] + HEAT[name] / 20).round() for name in MEMBERS}),
        HEAT.assign(control=HEAT[MEMBERS].mean(axis="columns")),
        HEAT.assign(m1=3.0, m2=HEAT["GFS"]),
        HEAT.assign(**{"gefs/mean": HEAT["GFS"] * 0.9, "ICON_mean": HEAT["ETA"] * 0.9}),
        RAIN[:16].assign(GFS=0.0),
    ],
    ids=[
        "biased",
        "rounded",
        "useless",
        "copied",
        "sparse",
        "symmetric",
        "trending",
        "sorted",
        "tight",
        "control",
        "stuck",
        "of-another-model",
        "dry",
    ],
)
def test_an_odd_member_is_still_a_member(table):
    assert as_pairs(table)["member"].values.tolist() == list(table.columns[6:])


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ("ukmo, GFS", ["GFS", "UKMO"]),
        (["*M*"], ["CMCG", "JMA", "UKMO"]),
        (["m*"], ["mos/1", "mos/2"]),
        (["mos", "mean"], ["mos/1", "mos/2", "mean"]),
    ],
)
def test_choosing_members(given, choice, expected):
    more = {"mos/1": TABLE["GFS"] + 1, "mos/2": TABLE["ETA"] + 1, "mean": extras(TABLE)["mean"]}
    table = TABLE.assign(**more)
    for layout in (table, table.melt([*KEYS, "observed"], var_name="member")):
        assert as_pairs(given(layout), members=choice)["member"].values.tolist() == expected


def test_a_choice_that_matches_nothing(pairs):
    assert as_pairs(pairs, members=["ETA"])["member"].values.tolist() == ["ETA"]
    with pytest.raises(InputError, match="members: 'NAM' matches none of GFS, CMCG"):
        as_pairs(TABLE, members=["GFS", "NAM"])


def test_a_table_saved_twice_by_r():
    twice, control = (shared(f"cases/pairs_{name}.csv") for name in ("r_saved_twice", "control"))
    xr.testing.assert_identical(read_pairs(twice), read_pairs(control))
    xr.testing.assert_identical(read_pairs(pd.read_csv(twice)), read_pairs(control))


@pytest.mark.parametrize(
    "name", ["uwme_2000_pressure", "uwme_2002_precipitation", "uwme_2007_ksea_kpdx"]
)
def test_no_stretch_of_a_real_table_loses_a_member(name):
    table = pd.read_csv(shared(f"pairs/{name}.csv"), dtype={"station": str})
    for _, part in list(table.groupby(["station", "variable"]))[:3]:
        assert as_pairs(part)["member"].values.tolist() == list(table.columns[6:])


def in_units(array, units):
    scale, zero = {"degF": (1.8, 32), "K": (1, 273.15), "in": (1 / 25.4, 0), "m": (1e-3, 0)}[units]
    return (array * scale + zero).assign_attrs(units=units)


@pytest.mark.parametrize(
    ("variable", "forecast", "observed"),
    [("tmax", "degF", "degF"), ("tmax", "K", None), ("precip", "m", "in"), ("precip", "in", "in")],
)
def test_units_attributes_are_converted(pairs, variable, forecast, observed):
    pairs = pairs.sel(variable=[variable])
    foreign = pairs.assign(ensemble=in_units(pairs["ensemble"], forecast))
    if observed:
        foreign["observed"] = in_units(pairs["observed"], observed)
    before = foreign.copy(deep=True)
    converted = as_pairs(foreign)
    xr.testing.assert_allclose(converted, pairs)
    xr.testing.assert_identical(as_pairs(converted), converted)
    xr.testing.assert_identical(foreign, before)


def test_units_for_each_variable(pairs):
    foreign = (pairs + xr.DataArray([273.15, 0], dims="variable")).assign_coords(
        units=("variable", ["K", "mm"])
    )
    xr.testing.assert_allclose(as_pairs(foreign), pairs)
    joined = pairs.assign(ensemble=pairs["ensemble"].assign_attrs(units="degC"))
    xr.testing.assert_identical(as_pairs(joined), pairs)


@pytest.mark.parametrize(
    ("variables", "units", "complaint"),
    [
        (["tmax"], "degF", "observed: tmax may be in degC, or in degF like `ensemble`"),
        (["tmax", "precip"], "degF", "ensemble: precip: 'degF' is a unit of temperature"),
        (["tmax"], "K", "is impossible for tmax in K"),
        (["precip"], "kg m-2 s-1", "ensemble: precip: "),
    ],
)
def test_units_attributes_that_are_refused(pairs, variables, units, complaint):
    pairs = pairs.sel(variable=variables)
    with pytest.raises(InputError, match=complaint):
        as_pairs(pairs.assign(ensemble=pairs["ensemble"].assign_attrs(units=units)))


@pytest.fixture(scope="module")
def cfgrib():
    cases = long(BY_STEP, "number").set_index(["number", "time", "step", "station", "variable"])
    runs = cases.drop(columns="units").to_xarray().rename(value="ensemble").sel(number=MEMBERS)
    runs = runs.sel(variable=["tmax", "precip"])
    return runs.assign_coords(valid_time=runs["time"] + runs["step"])


def test_the_dimensions_of_cfgrib(pairs, cfgrib):
    verified = cfgrib.assign(observed=cfgrib["observed"].isel(number=0, drop=True))
    xr.testing.assert_identical(as_pairs(verified), pairs)
    xr.testing.assert_identical(as_pairs(cfgrib["ensemble"], observations=OBSERVATIONS), pairs)
    apart = cfgrib.drop_vars("valid_time").assign(observed=pairs["observed"])
    xr.testing.assert_identical(as_pairs(apart), pairs)
    in_hours = apart.assign_coords(step=[24.0, 48.0]).rename(time="init_time")
    xr.testing.assert_identical(as_pairs(in_hours), pairs)


def test_an_array_for_each_variable(pairs, cfgrib, caplog):
    runs = cfgrib["ensemble"].to_dataset("variable")
    runs = runs.assign(tmax=in_units(runs["tmax"], "K"), tp=runs["precip"])
    days = pairs["observed"].rename(valid_time="time").to_dataset("variable")
    xr.testing.assert_allclose(as_pairs(runs, observations=days), pairs)
    assert "left out tp" in caplog.text


def test_one_run_or_one_step_of_cfgrib(pairs, cfgrib):
    one_step = as_pairs(cfgrib["ensemble"].isel(step=1), observations=pairs["observed"])
    xr.testing.assert_identical(one_step, pairs.isel(lead_hours=[1], valid_time=slice(1, None)))
    one_run = as_pairs(cfgrib["ensemble"].isel(time=0), observations=pairs["observed"])
    assert one_run["ensemble"].count() == 2 * 2 * 2 * len(MEMBERS)
    np.testing.assert_array_equal(one_run["ensemble"][1, :, :, 1], pairs["ensemble"][1, :, :, 1])


def test_times_that_can_be_read_in_two_ways(pairs, cfgrib):
    one_step = cfgrib.assign(observed=cfgrib["observed"].isel(number=0, drop=True)).isel(step=0)
    for unclear in (pairs.rename(valid_time="time"), one_step):
        with pytest.raises(InputError, match="name it init_time or valid_time"):
            as_pairs(unclear)
    with pytest.raises(InputError, match="step: may count hours, days or steps"):
        as_pairs(cfgrib["ensemble"].assign_coords(step=[1, 2]), observations=OBSERVATIONS)


def test_importing_two_tables(cli, tmp_path):
    (tmp_path / "stations.csv").write_text("station,latitude,longitude\nKAAA,47,-122\nKBBB,4,5\n")
    (tmp_path / "bmacop.toml").write_text("[forecast]\nvariables = ['tmax']\nlead_hours = [24]\n")
    long(FORECASTS[:16]).to_csv(tmp_path / "runs.csv")
    OBSERVATIONS.to_csv(tmp_path / "days.csv")
    options = ["--observations", tmp_path / "days.csv", "--config", tmp_path / "bmacop.toml"]
    result = cli("import", tmp_path / "runs.csv", "--members", "GFS,ETA", *options)
    assert "2 members: GFS, ETA" in result.err
    assert "Stored 2 stations and 2 members" in result.err
