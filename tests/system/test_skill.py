"""What docs/results.md claims of method `tuned`, out of sample on the real tables."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bmacop
from benchmarks import calibration, skill
from benchmarks.tables import CENTRES, TABLES, forecast, forecasts_of, outside, pairs_of
from bmacop.cycle.history import import_pairs
from bmacop.cycle.run import forecast_run
from bmacop.store.margins import read_mixture
from bmacop.times import HOUR
from tests.support.needs import shared
from tests.support.tables import site_for

pytestmark = pytest.mark.system

# The CRPS of release 1.0.0 on the same cases.
RELEASE_1_0 = {
    ("UWME 2004", "t2m"): 1.3514,
    ("UWME 2002", "precip"): 2.5225,
    ("Virginia", "tmax"): 1.2306,
    ("Virginia", "tmin"): 0.9452,
    ("Virginia", "wind_max"): 0.7008,
    ("Virginia", "precip"): 2.2371,
    ("Frankfurt", "precip"): 0.7257,
    ("Magdeburg", "t2m"): 0.8597,
    ("Sylt", "t2m"): 0.6919,
    ("Innsbruck", "tmin"): 1.2204,
    ("Innsbruck", "precip"): 1.6696,
}


@pytest.fixture(autouse=True)
def _real_tables():
    shared("pairs")


def crps(name, variable):
    return forecasts_of(name)[variable].cases["crps"].mean()


def test_tuned_beats_release_1_0():
    gains = {row: 1 - crps(*row) / before for row, before in RELEASE_1_0.items()}
    assert min(gains["Sylt", "t2m"], gains["Innsbruck", "tmin"]) >= 0.08
    assert np.mean(list(gains.values())) >= 0.025
    assert min(gains.values()) >= -0.005


def test_tuned_beats_paper_and_emos():
    gains = [skill.gains(*row) for row in RELEASE_1_0]
    assert min(each["paper"]["value"] for each in gains[:2]) >= 0.06
    assert min(each["paper"]["value"] for each in gains) > 0
    assert np.mean([each["emos"]["value"] for each in gains]) >= 0.04


@pytest.mark.parametrize("name", dict.fromkeys(name for name, _ in RELEASE_1_0))
def test_each_whole_table_is_calibrated(name, monkeypatch):
    monkeypatch.setitem(TABLES, name, replace(TABLES[name], score_from=None))
    for variable, found in forecast(name).items():
        # The PIT's mean distribution (Czado, Gneiting and Held 2009) has no noise from dry days.
        low, high = found.mixture.pit_bounds(found.cases["observed"])
        levels = np.array([0.05, 0.95, 0, 0.2, 0.4, 0.6, 0.8, 1])[:, None]
        below = np.clip((levels - low) / np.maximum(high - low, 1e-12), 0, 1).mean(axis=1)
        assert 0.88 <= below[1] - below[0] <= 0.92, variable
        if variable in ("wind_max", "precip"):
            assert np.diff(below[2:]) == pytest.approx([0.2] * 5, abs=0.04), variable


def test_the_pressure_error_recovers_within_ten_days_of_the_model_upgrade():
    errors = skill.pressure_errors_around_upgrade("tuned")
    assert errors.loc[0:3].max() > 8
    assert errors.loc[10] < 2
    assert errors.loc[7:14].mean() < 2


def test_the_tails_are_right():
    pit = calibration.pooled_pit("t2m", "tmax", "tmin", "mslp")
    wind = forecasts_of(calibration.LONG)["wind_max"].cases["pit"]
    for level, low, high in ((0.9, 0.09, 0.11), (0.98, 0.015, 0.025), (0.998, 0, 0.004)):
        assert low <= outside(pit, level) <= high
        assert low <= (wind > level).mean() <= high


@pytest.mark.parametrize("millimetres", [10, 25])
def test_chances_of_heavy_rain_are_reliable(millimetres):
    classes = calibration.rain_reliability(millimetres)
    assert classes["fell"].to_numpy() == pytest.approx(classes["chance"], abs=0.05, rel=0.2)


@pytest.mark.parametrize("name", ["UWME 2002", "Frankfurt", "Innsbruck", calibration.LONG])
def test_no_rain_sample_is_absurd(name):
    sample, record = calibration.wettest_sample(name)
    assert sample < 5 * record


@pytest.mark.parametrize("variable", ["tmax", "tmin", "wind_max", "precip", "mslp"])
def test_long_leads_fade_into_climatology(variable):
    leads = calibration.by_lead(variable)
    assert len(leads) == 16
    assert leads["gain"].min() >= -0.01
    if variable in ("tmax", "tmin"):
        assert leads["covers"].between(0.87, 0.93).all()


def test_missing_members_and_missing_observations_leave_the_interval_right():
    assert 0.07 <= outside(calibration.with_only("Magdeburg", ["P1", "P2", "P3"])["pit"]) <= 0.13
    assert 0.07 <= outside(calibration.hidden_stations()["pit"]) <= 0.13
    for centres, covers in calibration.coverage_of_subsets().items():
        assert covers == pytest.approx(0.9, abs=0.03 if len(centres) == 1 else 0.04)


def test_five_centres_beat_the_best_alone_and_a_late_one_does_no_harm():
    assert crps("Toulouse", "t2m") <= 0.95 * min(calibration.centres_alone().values())
    assert max(calibration.cost_of_joining().values()) <= 0.01


def test_five_ensembles_score_the_same_in_the_daemon_as_in_a_backtest(tmp_path):
    pairs = pairs_of("Toulouse")
    stations = bmacop.Stations(("07630",), *np.array([[43.6], [1.4], [151.0]]), ("Toulouse",))
    tables = "".join(f"[ensembles.{centre}]\nexchangeable = ['*']\n" for centre in CENTRES)
    site = site_for(tmp_path, pairs, stations, tables, day_ends_at=6, samples=10)
    import_pairs(site, pairs)
    exchangeable = TABLES["Toulouse"].exchangeable
    cases = bmacop.run_backtest(pairs, exchangeable=exchangeable, samples=10).cases
    for case in cases[::30].itertuples():
        run = np.datetime64(case.valid_time, "s") - 30 * HOUR
        forecast_run(site, run, force=True)
        with site.archive.forecasts.open(run) as file:
            assert_allclose(read_mixture(file, "t2m", 0).crps(case.observed), case.crps, rtol=1e-4)


def test_the_humidity_margin_has_a_flat_pit():
    table = pd.read_csv(shared("pairs/gefs_virginia_16_days_humidity.csv.gz"))
    table = table.assign(variable="rh_min")  # A daily mean, but bounded in the same way.
    result = bmacop.run_backtest(table, exchangeable="m*", samples=10)
    pit = result.scores["pit"].sel(margin="bma").dropna("case").values
    assert np.histogram(pit, 10, (0, 1))[0] / len(pit) == pytest.approx([0.1] * 10, abs=0.02)
    assert result.cases.filter(regex=r"^q\d").stack().between(0, 100).all()
