import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bmacop.backtest import scoring
from bmacop.backtest.hindcast import Hindcast
from bmacop.backtest.run import backtest
from bmacop.backtest.table import Table
from bmacop.bma import METHODS
from bmacop.copula import COHERENCES
from bmacop.errors import InputError
from bmacop.forecaster import Options
from bmacop.simulate import simulated_pairs
from bmacop.times import DAY, HOUR

QUICK = Options(method="paper", window=12, samples=60)


@pytest.fixture(scope="module")
def network():
    """Simulated, with gaps of every kind."""
    pairs, stations = simulated_pairs(4, 32, 4, (24, 72), ("tmax", "wind_max", "precip"))
    rng = np.random.default_rng(0)
    for name, shape in [("observed", None), ("ensemble", None), ("ensemble", (2, 3, 4, 32))]:
        pairs[name].values[rng.random(shape or pairs[name].shape) < 0.07] = np.nan
    return pairs.drop_isel(valid_time=[5, 24]), stations


@pytest.fixture(scope="module")
def result(network):
    return backtest(network[0], QUICK, stations=network[1])


def test_a_case_is_a_forecast_with_an_observation_and_a_full_window(network, result):
    pairs = network[0]
    paired = (pairs["ensemble"].notnull().any("member") & pairs["observed"].notnull()).to_series()
    rows = paired[paired].index.to_frame(index=False)
    expected = {
        (station, time, lead, variable)
        for (lead, variable, station), times in rows.groupby(list(rows)[:3])["valid_time"]
        for time in times
        if (times <= time - lead * HOUR).sum() >= QUICK.window
    }
    keys = result.cases[["station", "valid_time", "lead_hours", "variable"]]
    assert len(keys) == len(expected) > 200
    assert set(keys.itertuples(index=False)) == expected
    assert not result.cases["status"].isin(["short_window", "no_forecast"]).any()
    assert result.cases.drop(columns="train_loglik").notna().all(axis=None)


def test_the_summary_is_the_mean_of_the_cases(result):
    for name, rows in result.cases.groupby("variable"):
        variable = result.summary["variables"][name]
        assert variable["cases"] == len(rows) == sum(variable["pit_histogram"])
        assert variable["forecasts"]["bma"]["crps"] == pytest.approx(rows["crps"].mean())
        assert variable["forecasts"]["raw"]["crps"] == pytest.approx(rows["raw_crps"].mean())
        covered = rows["observed"].between(rows["q05"], rows["q95"]).mean()
        assert variable["forecasts"]["bma"]["coverage"] == pytest.approx(covered)
        observed = rows.drop_duplicates(["station", "valid_time"])["observed"]
        scale = {"mean": observed.mean(), "sd": observed.std()}
        assert result.summary["joint"]["scale"][name] == pytest.approx(scale)
    whole = result.cases.groupby(["station", "valid_time", "lead_hours"]).size() == 3
    assert 0.9 * whole.sum() < result.summary["joint"]["cases"] <= whole.sum()


@pytest.mark.parametrize("method", METHODS)
def test_observations_after_a_runs_start_cannot_change_its_forecast(network, method):
    pairs, stations = network
    # The run starts an epoch, so that its copula is as fresh as one can be.
    init_time = np.datetime64("2024-12-26", "s")

    def samples(changed_from):
        later = pairs["valid_time"] >= changed_from
        changed = pairs.assign(observed=pairs["observed"].where(~later, 30 - pairs["observed"] / 2))
        table = Table.of(changed, stations)
        (run,) = (run for run in table.runs if run.init_time == init_time)
        hindcast = Hindcast(table, QUICK.but(method=method))
        return hindcast.samples(run, np.arange(4), COHERENCES, QUICK)

    original = samples(init_time + 100 * DAY)
    future, present = samples(init_time + DAY), samples(init_time)
    for coherence in COHERENCES:
        assert np.array_equal(future[coherence], original[coherence], equal_nan=True)
        assert not np.array_equal(present[coherence], original[coherence], equal_nan=True)


def test_batches_and_threads_change_nothing(network, result, monkeypatch, use_threads):
    monkeypatch.setattr(scoring, "_BATCH_VALUES", 5 * 3 * QUICK.samples)
    use_threads(3)
    again = backtest(network[0], QUICK, stations=network[1])
    xr.testing.assert_identical(again.scores, result.scores)
    assert again.summary == result.summary


def test_scoring_can_start_later_without_changing_a_forecast(network, result):
    start = np.datetime64("2024-12-27", "s")
    later = backtest(network[0], QUICK, stations=network[1], score_from=start)
    expected = result.cases[result.cases["valid_time"] >= start].reset_index(drop=True)
    pd.testing.assert_frame_equal(later.cases, expected)
    assert later.summary["first_valid_time"] == "2024-12-27T00:00Z"


def test_a_comparison_scores_the_other_method_on_the_same_cases(network, result):
    tuned = backtest(network[0], QUICK.but(method="tuned"), stations=network[1], compare=True)
    keys = ["station", "valid_time", "lead_hours", "variable", "observed", "raw_crps"]
    pd.testing.assert_frame_equal(tuned.cases[keys], result.cases[keys])
    assert tuned.cases["paper_crps"].equals(result.cases["crps"])
    rows = tuned.cases[tuned.cases["variable"] == "tmax"]
    skill = tuned.summary["variables"]["tmax"]["crps_skill_over"]["paper"]
    assert skill["value"] == pytest.approx(1 - rows["crps"].mean() / rows["paper_crps"].mean())
    assert skill["low"] < skill["value"] < skill["high"]
    rivals = set(tuned.summary["variables"]["tmax"]["crps_skill_over"])
    assert rivals == {"raw", "climatology", *METHODS} - {"tuned"}
    assert "climatology" in str(tuned)
    forecasts = ["raw", "independence", "copula", "ecc", "schaake"]
    assert list(tuned.summary["joint"]["forecasts"]) == forecasts


def test_the_climatology_holds_the_latest_days_and_the_same_season_of_earlier_years():
    pairs, _ = simulated_pairs(1, 420, 3, (48,), ("tmax",))
    last = pairs["valid_time"].values[-1]
    case = backtest(pairs, QUICK, score_from=last, compare=True).cases.iloc[0]
    newest_first = pairs["observed"].values.ravel()[::-1]
    past = np.r_[newest_first[2:32], newest_first[346:386]]
    expected = np.abs(past - newest_first[0]).mean() - np.abs(past - past[:, None]).mean() / 2
    assert case["climatology_crps"] == pytest.approx(expected)


@pytest.mark.parametrize("method", METHODS)
def test_cases_at_another_hour_of_the_day_change_no_margin(method):
    midnight, _ = simulated_pairs(2, 30, 4, (24,), ("t2m",))
    noon = midnight.assign_coords(valid_time=midnight["valid_time"] + 12 * HOUR)
    both = xr.concat([midnight, noon.assign(observed=noon["observed"] + 5)], "valid_time")
    alone, together = (
        backtest(pairs.sortby("valid_time"), QUICK.but(method=method)).cases
        for pairs in (midnight, both)
    )
    assert len(together) == 2 * len(alone)
    at_midnight = together[together["valid_time"].dt.hour == 0].reset_index(drop=True)
    pd.testing.assert_frame_equal(at_midnight, alone)


def test_excluded_observations_are_neither_trained_on_nor_scored(network):
    pairs, stations = network
    period = {"start": "2024-12-10", "end": "2024-12-20"}
    exclusion = {"stations": "x001", "variables": "tmax", **period}
    removed = pairs.copy(deep=True)
    removed["observed"].loc["tmax", "X001", "2024-12-10":"2024-12-21"] = np.nan
    excluded = backtest(pairs, QUICK.but(exclusions=[exclusion]), stations=stations)
    pd.testing.assert_frame_equal(excluded.cases, backtest(removed, QUICK, stations=stations).cases)


def test_the_field_beats_independent_stations_and_leads_on_simulated_weather():
    pairs, stations = simulated_pairs(20, 110, 4, (24, 48), ("tmax",))
    coherence = backtest(pairs, QUICK.but(window=40), stations=stations).summary["coherence"]
    for across in ("across_stations", "across_leads"):
        forecasts = coherence[across]["tmax"]["forecasts"]
        assert list(forecasts) == ["raw", *COHERENCES]
        assert forecasts["field"]["crps_skill_over_none"]["low"] > 0
        assert forecasts["field"]["coverage"] > forecasts["none"]["coverage"]


def test_runs_at_two_hours_keep_their_own_leads():
    pairs, _ = simulated_pairs(1, 20, 4, (24, 36, 48), ("tmax",))
    table = Table.of(pairs)
    leads = {
        (run.init_time.item().hour, *table.lead_hours[run.leads].tolist()) for run in table.runs
    }
    assert leads == {(0, 24, 48), (12, 36)}
    summary = backtest(pairs, QUICK).summary
    assert list(summary["variables"]["tmax"]["by_lead_hours"]) == ["24", "36", "48"]
    assert summary["coherence"]["across_leads"]
    assert not summary["coherence"]["across_stations"]


def test_variables_that_never_meet_are_scored_one_by_one(tmp_path):
    pairs, _ = simulated_pairs(2, 20, 4, variables=("tmax", "tmin", "mslp"))
    pairs["observed"][0, 0] = pairs["observed"][1, 1] = pairs["observed"][2] = np.nan
    result = backtest(pairs, QUICK)
    assert list(result.summary["variables"]) == ["tmax", "tmin"]
    assert "No joint scores: no case has all of tmax, tmin." in str(result)
    result.write(tmp_path)
    assert (tmp_path / "report.html").stat().st_size > 10_000


def test_stations_absent_from_the_list_are_unplaced(network, caplog):
    pairs, stations = network
    table = Table.of(pairs, stations.take([3, 1]))
    expected = np.where([False, True, False, True], stations.latitude, np.nan)
    assert np.array_equal(table.stations.latitude, expected, equal_nan=True)
    assert "2 stations have no coordinates, such as 'X001'" in caplog.text
    with pytest.raises(InputError, match="none of the table's stations"):
        Table.of(pairs.isel(station=[0]), stations.take([3, 1]))
