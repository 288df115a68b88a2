"""Each score against scoringrules where it has one, and against its definition elsewhere."""

import numpy as np
import pandas as pd
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.optimize import minimize
from scipy.spatial.distance import pdist
from scipy.special import ndtr, ndtri

from bmacop.bma import Mixture
from bmacop.stations import Stations
from bmacop.variables import VARIABLES, Kernel
from bmacop.verify import Network, Scale, ensemble_crps, score_margin
from tests.support.scoring import gaussian_cases, normal_mixture

NUMPY = {"backend": "numpy"}
SCALE = Scale(np.array([1.0, -2.0, 0.5]), np.array([2.0, 0.7, 1.3]))


def standardised(values):
    """From (case, variable, ...) to (case, ..., variable), as scoringrules wants it."""
    return (np.moveaxis(values.astype(float), 1, -1) - SCALE.mean) / SCALE.sd


@pytest.fixture(scope="module")
def cases():
    return gaussian_cases(12, samples=150)


@pytest.fixture(scope="module")
def scores(cases):
    return cases.score(SCALE)


@pytest.mark.parametrize(("forecast", "source"), [("raw", "members"), ("copula", "samples")])
class TestJointScores:
    def test_energy_and_variogram_scores_equal_scoringrules(self, cases, scores, forecast, source):
        observed, points = standardised(cases.observed), standardised(getattr(cases, source))
        ours = scores.sel(forecast=forecast)
        energy = scoringrules.es_ensemble(observed, points, **NUMPY)
        variogram = scoringrules.vs_ensemble(observed, points, p=0.5, **NUMPY)
        np.testing.assert_allclose(ours.energy_score, energy, rtol=1e-9)
        np.testing.assert_allclose(ours.variogram_score, variogram, rtol=1e-9)

    def test_euclidean_error_is_that_of_the_geometric_median(self, cases, scores, forecast, source):
        medians = [
            minimize(lambda at, x=x: np.linalg.norm(x - at, axis=1).sum(), x.mean(0), tol=1e-9).x
            for x in standardised(getattr(cases, source))
        ]
        expected = np.linalg.norm(medians - standardised(cases.observed), axis=1)
        np.testing.assert_allclose(
            scores.euclidean_error.sel(forecast=forecast), expected, atol=1e-4
        )

    def test_sharpness_is_a_root_of_the_determinant(self, cases, scores, forecast, source):
        points = standardised(getattr(cases, source))
        expected = [np.linalg.det(np.cov(each.T)) ** (1 / 6) for each in points]
        np.testing.assert_allclose(scores.sharpness.sel(forecast=forecast), expected, rtol=1e-9)


def test_a_large_sample_scores_as_all_its_pairs_do_whatever_its_order():
    cases = gaussian_cases(3, samples=3000)
    by_first_variable = cases.samples[:, :1].argsort(axis=2)
    ordered = np.take_along_axis(cases.samples, by_first_variable, axis=2)
    scores = cases.score(SCALE, ordered=ordered).energy_score
    exact = [
        np.linalg.norm(points - observed, axis=1).mean() - pdist(points).sum() / 3000**2
        for points, observed in zip(
            standardised(cases.samples), standardised(cases.observed), strict=True
        )
    ]
    np.testing.assert_allclose(scores.sel(forecast="copula"), exact, atol=0.006)
    np.testing.assert_allclose(scores.sel(forecast="ordered"), exact, atol=0.006)


def test_single_precision_is_enough_for_a_large_sample():
    cases = gaussian_cases(2, samples=20_000)
    cases.samples[1, 2] = 1013.3  # no spread, and no exact sum
    scores = cases.score(SCALE).sel(forecast="copula")
    points, observed = standardised(cases.samples)[0], standardised(cases.observed)[0]
    variogram = scoringrules.vs_ensemble(observed, points, p=0.5, **NUMPY)
    sharpness = np.linalg.det(np.cov(points.T)) ** (1 / 6)
    assert scores.variogram_score[0] == pytest.approx(variogram, rel=1e-4)
    assert scores.sharpness.values.tolist() == [pytest.approx(sharpness, rel=1e-5), 0]


def test_degenerate_ensembles_have_their_limiting_scores():
    cases = gaussian_cases(3)
    cases.members[0, 1] = 0.1  # one variable is constant, as on a dry day
    cases.members[1] = cases.members[1, :, :1]  # all members are one point
    cases.members[2, :, :5] = cases.members[2, :, :1]  # most are, which makes it the median
    raw = cases.score(SCALE).sel(forecast="raw")
    distance = np.linalg.norm(
        standardised(cases.members)[:, 0] - standardised(cases.observed), axis=1
    )
    assert raw.sharpness.values[:2].tolist() == [0, 0]
    assert raw.energy_score.values[1] == pytest.approx(distance[1])
    np.testing.assert_allclose(raw.euclidean_error[1:], distance[1:], atol=1e-8)


def test_one_variable_has_the_scores_of_its_margin():
    cases = gaussian_cases(5, variables=("t2m",))
    scores = cases.score(Scale(np.zeros(1), np.array([2.0])))
    exact = scoringrules.crps_normal(cases.observed, cases.mean, 1.0, **NUMPY)[:, 0]
    raw_error = np.abs(np.median(cases.members, axis=2) - cases.observed)[:, 0]
    np.testing.assert_allclose(scores.energy_score.sel(forecast="copula"), exact / 2, atol=1e-5)
    np.testing.assert_allclose(scores.euclidean_error.sel(forecast="raw"), raw_error / 2)
    np.testing.assert_allclose(scores.sharpness.sel(forecast="independence"), 0.5, atol=0.002)
    assert scores.variogram_score.isnull().all()


@given(st.lists(st.floats(-50, 50) | st.just(np.nan), min_size=1, max_size=12), st.floats(-50, 50))
def test_ensemble_crps_equals_scoringrules_on_the_members_present(members, observed):
    present = np.array(members)[~np.isnan(members)]
    expected = np.nan
    if len(present):
        expected = scoringrules.crps_ensemble(observed, present, estimator="nrg", **NUMPY)
    ours = ensemble_crps(np.array([members]), np.array([observed]))
    np.testing.assert_allclose(ours[0], expected, atol=1e-9)


def test_margin_scores_of_a_known_case():
    members = np.array([[np.nan, *range(1, 40)]], float)
    mixture = normal_mixture(np.array([10.0]), sd=2.0)
    scores = score_margin(np.array([14.0]), members, mixture, np.array([0.25]))
    raw, bma = ({name: value[0, side] for name, value in scores.items()} for side in (0, 1))
    assert (raw["bias"], raw["mae"], raw["coverage"]) == (6, 6, 1)
    assert raw["width"] == pytest.approx(38 - 2)
    assert raw["pit"] == pytest.approx((13 + 0.25 * 2) / 40)
    assert (bma["bias"], bma["mae"], bma["coverage"]) == pytest.approx((-4, 4, 0), abs=1e-5)
    assert bma["width"] == pytest.approx(4 * ndtri(0.95), abs=1e-4)
    assert bma["pit"] == pytest.approx(ndtr(2), abs=1e-6)
    assert bma["crps"] == pytest.approx(
        scoringrules.crps_normal(14.0, 10.0, 2.0, **NUMPY), abs=1e-5
    )
    assert np.isnan(scores["brier"]).all()


def test_precipitation_has_a_gauges_brier_score_and_a_randomised_pit():
    ones = np.ones((2, 1))
    mixture = Mixture(Kernel.PRECIPITATION, ones, 1.5 * ones, 0.4 * ones, 0.3 * ones, 1.0)
    members = np.array([[0, 0, 0, 2.0], [0.002, 0.1, 4, np.nan]], np.float32)
    scores = score_margin(np.array([0.0, 0.1]), members, mixture, np.array([0.5, 0.5]))
    chance = 0.7 * stats.gamma((1.5 / 0.4) ** 2, scale=0.4**2 / 1.5).sf(np.cbrt(0.1))
    wet, forecast = np.array([[0.0], [1.0]]), np.array([[1 / 4, chance], [2 / 3, chance]])
    expected = scoringrules.brier_score(wet, forecast, **NUMPY)
    np.testing.assert_allclose(scores["brier"], expected, atol=1e-5)
    np.testing.assert_allclose(scores["pit"][0], [0.5 * 4 / 5, 0.15])


def test_network_scores_equal_scoringrules_on_the_observed_stations():
    rng = np.random.default_rng(0)
    observed, field = rng.normal(size=6), rng.normal(size=(6, 40))
    observed[2] = np.nan
    scores = Network(Stations.unplaced(list("ABCDEF"))).score(observed, {"copula": field})["copula"]
    observed, field = np.delete(observed, 2), np.delete(field, 2, axis=0)
    crps = scoringrules.crps_ensemble(observed.mean(), field.mean(0), estimator="nrg", **NUMPY)
    variogram = scoringrules.vs_ensemble(observed, field.T, p=0.5, **NUMPY)
    assert scores["stations"] == 5
    assert scores["crps"] == pytest.approx(crps)
    assert scores["variogram_score"] == pytest.approx(variogram / (5 * 4))


def test_network_scores_prefer_the_coherent_forecast():
    rng = np.random.default_rng(0)
    place = rng.uniform(40, 45, (2, 30))
    stations = Stations(tuple(map(str, range(30))), *place, place[0], ("",) * 30)
    totals = 0
    for _ in range(30):
        field = 0.9 * rng.normal(size=201) + 0.44 * rng.normal(size=(30, 201))
        forecasts = {"coherent": field[:, 1:], "shuffled": rng.permuted(field[:, 1:], axis=1)}
        totals += pd.DataFrame(Network(stations).score(field[:, 0], forecasts)) / 30
    coherent, shuffled = (totals[name] for name in forecasts)
    assert coherent.crps < 0.9 * shuffled.crps
    assert coherent.variogram_score < 0.6 * shuffled.variogram_score
    assert shuffled.coverage < 0.5 < 0.75 < coherent.coverage


def test_network_scores_survive_gaps_and_a_single_station():
    network = Network(Stations.unplaced(["A", "B"]))
    members = np.array([[1.0, 3.0, np.nan, np.nan], [2.0, 4.0, 6.0, np.nan]])
    both = network.score(np.array([2.0, 2.0]), {"raw": members})["raw"]
    one = network.score(np.array([2.0, np.nan]), {"raw": members})["raw"]
    none = network.score(np.full(2, np.nan), {"raw": members})["raw"]
    assert both["crps"] == pytest.approx(
        ensemble_crps(np.array([[1.5, 3.5, 4]]), np.array([2.0]))[0]
    )
    assert one["crps"] == 0.5
    assert np.isnan([one["variogram_score"], none["crps"]]).all()


def test_a_day_without_a_gust_scores_every_forecast_below_the_threshold_alike():
    ones = np.ones((3, 1))
    mixture = Mixture(Kernel.GAMMA, ones, 6 * ones, 2 * ones, 0 * ones)
    gamma = stats.gamma(9, scale=2 / 3)
    members = np.array([[1.0, 6.0], [1.0, 6.0], [3.0, 9.0]])
    gusts = mixture.limited(VARIABLES["gust_max"])
    scores = score_margin(np.array([2.0, 7.0, 10.0]), members, gusts, np.full(3, 0.5))
    none = integrate.quad(lambda x: gamma.sf(x) ** 2, 7, 50)[0]
    one = sum(
        integrate.quad(lambda x: (gamma.cdf(x) - (x >= 10)) ** 2, *span)[0]
        for span in ((7, 10), (10, 50))
    )
    np.testing.assert_allclose(scores["crps"], [[0, none], [0, none], [1.5, one]], atol=1e-4)
    np.testing.assert_allclose(scores["pit"][:2], [[0.5, gamma.cdf(7) / 2]] * 2)
