"""Flat histograms for a correct forecast, and the telltale shapes of wrong ones."""

import numpy as np
import pytest
from scipy.stats import chisquare

from bmacop.verify import summarise
from bmacop.verify.ranks import RANKS, rank_joint
from tests.support.scoring import gaussian_cases


def flatness(summary, kind, forecast):
    return chisquare(summary[f"{kind}_histogram"].sel(forecast=forecast)).pvalue


@pytest.fixture(scope="module")
def correct():
    return summarise(gaussian_cases(4000, variables=("tmax", "mslp", "t2m"), samples=100).score())


@pytest.mark.parametrize("kind", RANKS)
def test_a_correct_copula_is_flat_and_independence_and_raw_are_not(correct, kind):
    assert flatness(correct, kind, "copula") > 0.01
    assert flatness(correct, kind, "independence") < 1e-6
    assert flatness(correct, kind, "raw") < 1e-6


def test_correct_margins_have_a_flat_pit_and_nominal_coverage(correct):
    bma, raw = correct.sel(margin="bma"), correct.sel(margin="raw")
    assert chisquare(bma.pit_histogram, axis=1).pvalue.min() > 0.01 / 3
    assert chisquare(raw.pit_histogram, axis=1).pvalue.max() < 1e-6
    np.testing.assert_allclose(bma.coverage, 0.9, atol=0.015)


@pytest.mark.parametrize("score", ["energy_score", "variogram_score", "reliability_index"])
def test_a_correct_copula_scores_best(correct, score):
    raw, independence, copula = correct[score].values
    assert copula < independence < raw


@pytest.mark.parametrize("forecast", [-0.3, 0.2, 0.9])
def test_a_wrong_copula_is_detected(forecast):
    summary = summarise(gaussian_cases(2000, forecast=forecast, samples=50).score())
    assert min(flatness(summary, kind, "copula") for kind in RANKS) < 1e-6


@pytest.mark.parametrize("kind", RANKS)
def test_ties_and_changing_sizes_leave_a_calibrated_ensemble_flat(kind):
    cases = gaussian_cases(4000, raw_spread=1.0, samples=20)
    for values in (cases.observed, cases.members):
        values[:, 0] = np.maximum(values[:, 0], 0.3)  # 60% "dry"
        values[:, 1] = np.round(values[:, 1])
    cases.members[::2, 2, 1:4] = np.nan
    summary = summarise(cases.score())
    assert summary.sizes["rank"] == 9
    assert flatness(summary, kind, "raw") > 0.01 / 3


def test_ranks_of_a_worked_example():
    members = np.array([[[0, 1, 4, 5], [0, 4, 1, 5]]], float)
    positions = rank_joint(
        np.array([[2.0, 3.0]]), members, np.array([4]), np.array([0.5]), np.full(2, -np.inf)
    )
    # Only (0, 0) is below (2, 3), as below (1, 4) and (4, 1): all three tie. No member is as deep.
    assert positions["multivariate_rank"] == pytest.approx((1 + 0.5 * 3) / 5)
    assert positions["average_rank"] == pytest.approx((1 + 0.5 * 3) / 5)
    assert positions["band_depth_rank"] == pytest.approx((4 + 0.5) / 5)


def test_a_calm_ties_with_forecasts_below_the_anemometer_threshold():
    members = np.array([[[0.2, 0.7, 3.0]]])
    positions = rank_joint(np.zeros((1, 1)), members, np.array([3]), np.array([0.9]), np.ones(1))
    assert positions["multivariate_rank"] == pytest.approx(0.9 * 3 / 4)
