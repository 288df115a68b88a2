"""Method `emos`, on simulated windows whose true distribution is known."""

from dataclasses import replace

import numpy as np
import pytest
import scoringrules
from scipy import optimize, stats

from bmacop.bma import Model, Status, emos
from bmacop.bma.history import Windows
from bmacop.variables import VARIABLES

NAMES = ("tmax", "wind_max", "precip")


def model_of(name, window=40, members=8, **options):
    return Model("emos", VARIABLES[name], 48, window, np.zeros(members, int), **options)


def simulated(name, rows, window=40, members=8, seed=0):
    """Members (B, W + 1, K) and observations that follow the method's own model."""
    rng = np.random.default_rng(seed)
    shape = (rows, window + 1)
    centre = {"tmax": 10, "wind_max": 3, "precip": 0.7}[name] + 1.5 * rng.normal(size=shape)
    x = centre[..., None] + rng.uniform(0.2, 1.2, (*shape, 1)) * rng.normal(size=(*shape, members))
    x = x if name == "tmax" else np.maximum(x, 0)
    mean, sd = -0.5 + 0.9 * x.mean(axis=2), np.sqrt(0.5 + 1.5 * x.var(axis=2))
    if name == "wind_max":
        return x, stats.truncnorm(-mean / sd, np.inf, mean, sd).rvs(shape, random_state=rng)
    y = rng.normal(mean, sd)
    return (x, y) if name == "tmax" else (x**2, np.maximum(y, 0) ** 2)


def fit(model, x, y):
    return emos.fit(model, Windows(x[:, :-1], y[:, :-1]), x[:, -1])


def coverage(margins, y):
    low, high = margins.mixture.pit_bounds(y[:, -1])
    pit = np.random.default_rng(0).uniform(low, high)
    return (abs(pit - 0.5) < 0.45).mean()


@pytest.mark.parametrize("name", [*NAMES, "gust_max"])
def test_a_long_window_recovers_the_true_coefficients(name):
    x, y = simulated(name.replace("gust", "wind"), 1, 20_000)
    if name == "gust_max":
        y[y < 2.5] = 0  # over half of the days
    margins = fit(model_of(name, 20_000, calm_below=2.5), x, y)
    found = [margins.coefficients[letter].sum() for letter in "abcd"]
    assert found == pytest.approx([-0.5, 0.9, 0.5, 1.5], abs=0.1)
    assert margins.status[0] == Status.OK


def test_the_fit_is_scipys_minimum_of_the_crps_but_for_the_penalty():
    x, y = simulated("tmax", 1, 400)
    mean, variance = x[0, :-1].mean(axis=1), x[0, :-1].var(axis=1)

    def crps(point):
        sd = np.sqrt(abs(point[2]) + abs(point[3]) * variance)
        return scoringrules.crps_normal(y[0, :-1], point[0] + point[1] * mean, sd, backend="numpy")

    best = optimize.minimize(lambda point: crps(point).mean(), [0, 1, 1, 1]).fun
    margins = fit(model_of("tmax", 400), x, y)
    a, b, c, d = (margins.coefficients[letter].sum() for letter in "abcd")
    assert crps([a, b, c, d]).mean() == pytest.approx(best, rel=1e-3)
    loglik = stats.norm.logpdf(y[0, :-1], a + b * mean, np.sqrt((c + d * variance) * 398 / 402))
    assert margins.train_loglik[0] == pytest.approx(loglik.sum())


@pytest.mark.parametrize("name", NAMES)
def test_forecasts_are_calibrated_and_fewer_members_widen_them(name):
    x, y = simulated(name, 800)
    whole = fit(model_of(name), x, y)
    x[:, -1, 1:] = np.nan
    one = fit(model_of(name), x, y)
    assert (whole.status == Status.OK).all()
    assert 0.86 < coverage(whole, y) < 0.93
    assert 0.86 < coverage(one, y) < 0.93
    assert one.mixture.sd[:, 0].mean() > 1.05 * whole.mixture.sd[:, 0].mean()
    assert (one.mixture.weights == np.eye(8)[0]).all()


def test_each_ensemble_has_a_slope_and_a_new_one_waits_for_its_record():
    x, y = simulated("tmax", 100)
    x[..., 4:] = np.random.default_rng(1).normal(10, 3, (100, 41, 1))  # without skill
    model = replace(model_of("tmax"), groups=np.arange(8), ensembles=np.arange(8) // 4)
    weights = fit(model, x, y).mixture.weights
    assert (np.ptp(weights.reshape(-1, 4), axis=1) == 0).all()
    assert weights[:, :4].sum(axis=1).mean() > 0.8

    x[:, :25, 4:] = np.nan
    joined, alone = fit(model, x, y), fit(model_of("tmax", members=4), x[..., :4], y)
    np.testing.assert_allclose(joined.mixture.quantiles(0.9), alone.mixture.quantiles(0.9))
    assert (joined.status == Status.OK).all()


@pytest.mark.parametrize("name", NAMES)
def test_statuses_of_windows_that_cannot_be_fitted(name):
    x, y = simulated(name, 8)
    x[0, -1] = np.nan
    y[1], y[2, :33], y[3, :15], y[4], y[5, 2:] = np.nan, np.nan, np.nan, 0, 0
    y[5, :2] = y[6] = 3.0
    x[7, :-1] = 0.0
    margins = fit(model_of(name), x, y)
    nothing, little = {
        "tmax": ("constant", "ok"),
        "wind_max": ("constant", "constant"),
        "precip": ("all_dry", "few_wet_days"),
    }[name]
    assert [Status(status).label for status in margins.status] == [
        "no_forecast", "raw_ensemble", "raw_ensemble", "short_window", nothing, little, "constant",
        "ok",
    ]  # fmt: skip
    assert margins.training_cases.tolist() == [0, 0, 7, 25, 40, 40, 40, 40]
    assert (fit(model_of(name, members=0), x[..., :0], y).status == Status.NO_FORECAST).all()
    quantiles = margins.mixture.quantiles([0.001, 0.9999])
    assert np.isnan(quantiles[0]).all()
    assert ((quantiles[1:, 0] < quantiles[1:, 1]) & (quantiles[1:, 1] < 300)).all()


@pytest.mark.parametrize("name", NAMES)
def test_a_row_does_not_depend_on_its_batch(name, use_threads):
    x, y = simulated(name, 40, members=20)
    x[np.random.default_rng(0).random(x.shape) < 0.2] = np.nan
    model = replace(model_of(name), groups=np.minimum(np.arange(20), 2))
    use_threads(3)
    whole = fit(model, x, y)
    use_threads(1)
    for rows in (slice(1), slice(1, 2), slice(2, 40), slice(0)):
        part = fit(model, x[rows], y[rows])
        for field in ("weights", "mean", "sd", "p_dry"):
            expected = getattr(whole.mixture, field)[rows]
            np.testing.assert_array_equal(getattr(part.mixture, field), expected)
