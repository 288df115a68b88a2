import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bmacop
from bmacop.times import HOUR

EVENTS = {
    "range": "tmax - tmin > 14F",
    "dry": "every_day(precip < 0.1)",
    "frost": "any_station(tmin < 2)",
}
OPTIONS = {"window": 20, "method": "paper"}


@pytest.fixture(scope="module")
def simulated():
    pairs, stations = bmacop.simulated_pairs(stations=3, days=30, members=4, lead_hours=(24, 48))
    return pairs.sel(variable=["tmax", "tmin", "precip"]), stations


def test_an_events_score_is_that_of_the_probabilities_that_fit_gives(simulated, tmp_path):
    pairs, stations = simulated
    last_days = pairs.valid_time.values[-2:]
    result = bmacop.run_backtest(
        pairs, stations=stations, samples=300, score_from=last_days[0], events=EVENTS, **OPTIONS
    )
    forecast = bmacop.fit(pairs, last_days[0] - 24 * HOUR, stations=stations, **OPTIONS)
    stated = bmacop.probability(forecast.sample(300), EVENTS["dry"]).values
    happened = (pairs.observed.sel(variable="precip", valid_time=last_days) < 0.1).all("valid_time")
    events = result.summary["events"]
    assert [each["cases"] for each in events.values()] == [12, 3, 4]
    assert_allclose(events["dry"]["brier"]["copula"], np.mean((stated - happened) ** 2), rtol=1e-5)
    assert list(events["dry"]["by_lead"]) == ["48"]
    assert sum(events["range"]["reliability"]["independence"]["cases"]) == 12

    result.write(tmp_path)
    assert json.loads((tmp_path / "scores.json").read_text())["events"] == events
    assert '<figure id="reliability">' in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{events['dry']['brier']['copula']:.4f}" in str(result)


def test_an_event_that_the_table_cannot_serve_is_refused(simulated):
    with pytest.raises(bmacop.InputError, match="column 1: the forecast has no wind_max"):
        bmacop.run_backtest(simulated[0], events="wind_max > 25kt", **OPTIONS)


@pytest.mark.system
def test_simulated_fire_weather_is_reliable_with_the_copula_and_not_without():
    pairs, stations = bmacop.simulated_pairs(30, 700, 8, (120,), ("wind_max", "gust_max", "rh_min"))
    event, start = "rh_min < 20 and gust_max > 15", pairs.valid_time.values[150]
    result = bmacop.run_backtest(
        pairs, stations=stations, samples=500, events=event, score_from=start
    )
    scores = result.summary["events"][event]
    stated = {
        name: np.average(classes["probability"], weights=classes["cases"])
        for name, classes in scores["reliability"].items()
    }
    assert stated["copula"] == pytest.approx(scores["frequency"], rel=0.1)
    assert stated["independence"] < 0.75 * scores["frequency"]
    classes = scores["reliability"]["copula"]
    assert classes["frequency"][:7] == pytest.approx(classes["probability"][:7], abs=0.07)
