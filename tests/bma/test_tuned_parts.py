"""The pieces of method `tuned`, each against a plain statement of what it computes."""

import numpy as np
import pytest

from bmacop.bma import Model
from bmacop.bma.tuned import nonlinear, regression
from bmacop.bma.tuned.dressing import dress
from bmacop.bma.tuned.ensemble import consensus
from bmacop.bma.tuned.filters import Filters, Span
from bmacop.bma.tuned.neighbours import Neighbours
from bmacop.bma.tuned.regression import Prior, regress
from bmacop.stations import Stations
from bmacop.variables import VARIABLES


def model_of(variable, groups):
    return Model("tuned", VARIABLES[variable], 48, 40, np.array(groups))


def test_a_first_consensus_is_the_mean_of_the_members_present():
    members = np.float32([[[1001, 1008, np.nan, 1003]], [[np.nan, 1000, np.nan, np.nan]]])
    model, observed = model_of("mslp", [0, 1, 0, 0]), np.full((1, 2), np.nan)
    with np.errstate(invalid="ignore"):
        pooled = consensus(Filters(48, {}), model, members, observed, 2.5, np.array([0]))
    np.testing.assert_allclose(pooled.mean, [[1004, 1000]])
    np.testing.assert_allclose(pooled.weights[0, 0, [0, 1, 3]], 1 / 3, rtol=1e-6)


def test_a_running_mean_knows_only_what_was_over_when_the_run_started():
    values = np.array([3.0, 1, np.nan, np.nan, np.nan, 4, 1, 5, 9])
    span = Span(half_life_days=3.0, prior_cases=0.5)
    mean = Filters(30, {}).mean("x", values[:, None], span, prior=2.0)
    age = np.arange(9)[:, None] - 2 - np.arange(9)
    weights = np.where((age >= 0) & np.isfinite(values), 0.5 ** (age / 3), 0)
    expected = (weights @ np.nan_to_num(values) + 0.5 * 2) / (weights.sum(axis=1) + 0.5)
    np.testing.assert_allclose(mean[:, 0], expected)


def test_the_two_stage_filter_gives_the_posterior_of_one_joint_regression():
    """One station reports a day, so no weather is shared. The t prior is fitted by iteration."""
    x, y = np.float32(np.random.default_rng(0).normal(size=(2, 60, 3)))
    y[np.arange(60)[:, None] % 3 != np.arange(3)] = np.nan
    priors = {"constant": Prior(1.0, 0.5, 0.3), "x": Prior(-0.5, 0.8, 0.2)}
    predicted = regress(Filters(24, {}), "r", priors, {"constant": 1.0, "x": x}, y, 0.5)[-1]

    # Two coefficients for the network, then two departures from them for each station.
    pairs = np.stack([np.ones_like(x), x], axis=2)
    design = np.concatenate(
        [pairs, np.einsum("tsp,sr->tsrp", pairs, np.eye(3)).reshape(60, 3, 6)], 2
    )
    seen = np.isfinite(y) & (np.arange(60) < 59)[:, None]
    noise = 0.5 * regression.CASES_PER_INDEPENDENT
    mean, variance = np.r_[1.0, -0.5, np.zeros(6)], np.r_[0.5, 0.8, [0.3, 0.2] * 3] ** 2
    adapted = variance.copy()
    for _ in range(20):
        covariance = np.linalg.inv(design[seen].T @ design[seen] / noise + np.diag(1 / adapted))
        posterior = covariance @ (design[seen].T @ y[seen] / noise + mean / adapted)
        adapted[:2] = ((3 * variance + (posterior - mean) ** 2 + covariance.diagonal()) / 4)[:2]
    np.testing.assert_allclose(predicted, design[-1] @ posterior, atol=2e-4)


def test_neighbours_count_by_distance_and_height_and_the_network_stands_in():
    ids, degrees = tuple("ABCD"), 50 / 111.195
    stations = Stations(
        ids, np.array([0, degrees, 0, np.nan]), np.zeros(4), np.array([0, 0, 600, 0.0]), ids
    )
    means = Neighbours(stations, 4).mean(np.array([[100.0, 1, 2, 6]]))[0]
    weights = np.array([np.exp(-1), np.exp(-2), 0.3])
    assert means[0] == pytest.approx(weights @ [1, 2, 3] / weights.sum(), rel=1e-4)
    assert means[3] == pytest.approx(103 / 3)


def test_the_nonlinear_stage_earns_little_share_from_noise_and_none_from_a_short_record():
    random = np.random.default_rng(0)
    features, noise = random.normal(size=(1500, 10)), random.normal(size=1500)
    assert np.std(nonlinear.correction(nonlinear.fit(features, noise, 1500), features.T)) < 0.06
    assert nonlinear.fit(features, np.cos(features[:, 0]), 1500)
    assert not nonlinear.fit(features, np.cos(features[:, 0]), 200)


@pytest.mark.parametrize("variable", ["t2m", "wind_max"])
def test_the_mixture_has_the_moments_asked_for_and_leans_with_the_asymmetry(variable):
    members = np.random.default_rng(0).normal(6, 0.5, (1, 50)).repeat(2, axis=0)
    members[:, 3] = np.nan
    moments = np.array([[8, 8], [1.5, 1.5], [0, 0.15], [0, 0]])
    mixture = dress(model_of(variable, [0] * 50), members, np.full((2, 50), 1 / 49), *moments)
    even, leaning = np.float64(mixture.spaced_quantiles(50_000))
    assert (even.mean(), even.std()) == pytest.approx((8, 1.5), abs=0.1)
    assert np.mean((leaning - leaning.mean()) ** 3) > np.mean((even - even.mean()) ** 3) + 1
    assert (mixture.weights[:, 3] == 0).all()
    np.testing.assert_allclose(mixture.weights.sum(axis=1), 1)
