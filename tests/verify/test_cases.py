"""Which cases count, what the randomness depends on, and how cases add up."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from bmacop.times import DAY
from bmacop.verify import Scale, concat_cases, skill_interval, summarise
from bmacop.verify.summary import add_tallies, finish, tally
from tests.support.scoring import gaussian_cases


def test_scores_do_not_depend_on_batch_order_or_threads(use_threads):
    cases = gaussian_cases(10, samples=600)
    use_threads(1)
    whole = cases.score()
    use_threads(3)
    parts = concat_cases(cases.take(rows).score() for rows in ([9, 8, 7], [6, 5, 4, 3, 2, 1, 0]))
    xr.testing.assert_identical(parts.isel(case=slice(None, None, -1)), whole)
    assert (cases.score(seed=1).multivariate_rank != whole.multivariate_rank).all()


def test_a_gap_in_any_forecast_removes_the_case_from_all():
    cases = gaussian_cases(6)
    cases.observed[0, 0] = np.nan
    cases.members[1, 1] = np.nan
    cases.mean[2, 2] = cases.samples[2, 2] = np.nan
    cases.members[3, 0, :4] = cases.members[3, 1, 4:] = np.nan  # no member has every variable
    scores = cases.score()
    assert scores.ensemble_size.values.tolist() == [0, 0, 0, 0, 8, 8]
    for name in ("energy_score", "sharpness", "band_depth_rank"):
        assert scores[name][:4].isnull().all()
        assert scores[name][4:].notnull().all()
    for name in ("crps", "coverage", "pit"):
        assert (scores[name].isnull().values == np.eye(6, 3, dtype=bool)[:, None]).all()
    summary = summarise(scores)
    assert (summary.cases.values.tolist(), summary.joint_cases) == ([5, 5, 5], 2)


def test_missing_members_score_as_the_smaller_ensemble():
    cases = gaussian_cases(4)
    cases.members[:, :, [0, 5]] = np.nan
    smaller = replace(cases, members=np.delete(cases.members, [0, 5], axis=2))
    xr.testing.assert_allclose(cases.score(), smaller.score())


def test_a_variable_that_is_never_observed_is_left_out_of_the_joint_scores():
    cases = gaussian_cases(4)
    cases.observed[:, 1] = np.nan
    summary = summarise(cases.score(Scale.of(cases.observed)))
    assert (summary.cases.values.tolist(), summary.joint_cases) == ([4, 0, 4], 4)
    assert summary.energy_score.notnull().all()
    assert summary.crps_skill.isnull().values.tolist() == [False, True, False]


def test_nothing_observed_gives_no_scores():
    cases = gaussian_cases(4)
    cases.observed[:] = np.nan
    summary = summarise(cases.score(Scale.of(cases.observed)))
    assert summary.joint_cases == summary.cases.sum() == 0
    assert summary.reliability_index.isnull().all()


def test_fewer_samples_than_members():
    scores = gaussian_cases(4, samples=2).score()
    assert scores.multivariate_rank.notnull().all()


def test_scale_skips_gaps_and_never_divides_by_zero():
    scale = Scale.of(np.array([[1, 0.1, np.nan], [np.nan, 0.1, np.nan], [3, 0.1, np.nan]]))
    np.testing.assert_allclose(scale.mean, [2, 0.1, np.nan])
    np.testing.assert_allclose(scale.sd, [2**0.5, 1, np.nan])


def test_summaries_are_plain_means_however_the_cases_are_batched():
    cases = gaussian_cases(30, stations=("06660", "A", "B"))
    cases.observed[::7, 0] = np.nan
    batches = [cases.take(slice(2)).score(), cases.take(slice(2, 30)).score(lead_hours=24)]
    scores, by = concat_cases(batches), ("station", "lead_hours")
    summary = summarise(scores, by=by)

    own = scores.isel(case=(scores.station == "06660") & (scores.lead_hours == 24))
    picked = summary.sel(station="06660", lead_hours=24)
    crps = own.crps.mean("case").values
    np.testing.assert_allclose(picked.crps_skill, 1 - crps[1] / crps[0])
    for name in ("bias", "coverage", "brier", "energy_score"):
        np.testing.assert_allclose(picked[name], own[name].mean("case"))
    assert summary.crps.sel(station="B", lead_hours=48).isnull().all()

    added = add_tallies(*(tally(batch, by=by, rank_bins=9) for batch in batches))
    xr.testing.assert_allclose(finish(added), summary)


def test_reliability_index_of_an_observation_that_is_always_highest():
    cases = gaussian_cases(10)
    cases.observed[:] = 100
    summary = summarise(cases.score())
    assert (summary.multivariate_rank_histogram[:, -1] == 10).all()
    np.testing.assert_allclose(summary.reliability_index, 2 * 8 / 9)


def test_bootstrap_covers_the_truth_when_stations_and_days_are_correlated():
    rng = np.random.default_rng(0)
    times = np.repeat(np.datetime64("2020-01-01", "s") + np.arange(300) * DAY, 10)
    covered = 0
    for _ in range(100):
        weather = np.convolve(rng.normal(size=301), [1, 1], "valid")
        scores = 10 + np.repeat(weather, 10) + rng.normal(size=3000)
        estimate = skill_interval(scores, np.full(3000, 10.0), times)
        covered += estimate.low < 0 < estimate.high
    # Resampling single cases would cover about 45 times, and single dates about 84.
    assert 88 <= covered < 100


def test_skill_uses_common_cases_and_needs_five_dates_for_an_interval():
    times = np.datetime64("2020-01-01", "s") + np.arange(7) * DAY
    values, reference = np.array([np.nan, 50, 1, 2, 3, 2, 1]), np.array([9, np.nan, 2, 4, 6, 4, 2])
    estimate = skill_interval(values, reference, times)
    assert (estimate.low, estimate.value, estimate.high) == pytest.approx((0.5, 0.5, 0.5))
    assert estimate.cases == 5
    short = skill_interval(values[:4], reference[:4], times[:4])
    assert short.value == 0.5
    none = skill_interval(values[:1], reference[:1], times[:1])
    assert np.isnan([short.low, short.high, none.value]).all()


def test_no_score_tells_censored_values_apart():
    cases = gaussian_cases(20, variables=("tmax", "gust_max"))
    arrays = ("mean", "observed", "members", "samples")
    cases = replace(cases, **{name: getattr(cases, name) + 7 for name in arrays})
    scores = cases.score()
    for values in (cases.observed, cases.members, cases.samples):
        values[:, 1][values[:, 1] < 7] = 2
    xr.testing.assert_identical(cases.score().drop_vars("observed"), scores.drop_vars("observed"))
