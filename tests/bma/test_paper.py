"""Method `paper` on simulated windows: against the plain baseline, and where it cannot fit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import baseline
from bmacop.bma import Model, Status, Windows
from bmacop.bma.paper import em, fit_windows
from bmacop.variables import VARIABLES

pytestmark = pytest.mark.filterwarnings("error")

ONE_OF_EACH_KERNEL = ["t2m", "wind_max", "precip"]
WINDOW = 40


def simulate(variable, members=4, seed=0):
    """Forecasts (41, K) and observations (41,): a window, and then the day to forecast."""
    random = np.random.default_rng(seed)
    signal = random.normal(size=WINDOW + 1)
    x = signal[:, None] + random.normal(0.2, 0.6, (WINDOW + 1, members))
    y = signal + random.normal(0, 0.4, WINDOW + 1)
    if variable == "t2m":
        return 14 + 4 * x, 10 + 4 * y
    if variable == "wind_max":
        return 4 * np.exp(0.3 * x), 5 * np.exp(0.3 * y)
    return np.maximum(x + 0.5, 0) ** 3, np.where(y > -0.2, (y + 0.8) ** 3, 0)


def forecast(variable, x, y, groups=None, **options):
    groups = np.arange(x.shape[1]) if groups is None else np.array(groups)
    model = Model("paper", VARIABLES[variable], 48, len(y) - 1, groups, **options)
    windows = Windows(x[None, :-1], y[None, :-1])
    return fit_windows(model, windows, x[-1:])


def assert_as_baseline(variable, x, y, groups, **options):
    margins = forecast(variable, x, y, groups, **options)
    fit = baseline.fit(VARIABLES[variable].kernel, x[:-1], y[:-1], np.array(groups), **options)
    assert margins.status[0] == Status.OK
    assert margins.train_loglik[0] == pytest.approx(fit.loglik, abs=1e-3)
    levels = np.array([0.8, 0.9, 0.99])
    values = margins.mixture.quantiles(levels)[0]
    np.testing.assert_allclose(fit.forecast(x[-1]).cdf(values), levels, atol=2e-3)


def median(margins):
    return margins.mixture.quantiles([0.5])[0, 0]


@pytest.mark.parametrize("groups", [[0, 1, 2, 3], [0, 1, 1, 1], [0, 0, 0, 0]])
@pytest.mark.parametrize("variable", ONE_OF_EACH_KERNEL)
def test_fits_equal_the_baseline(variable, groups):
    assert_as_baseline(variable, *simulate(variable), groups)


@pytest.mark.parametrize("variable", ONE_OF_EACH_KERNEL)
def test_members_missing_in_training_and_in_the_forecast(variable):
    x, y = simulate(variable, seed=2)
    x[:12, 0] = x[20:23, 2] = x[-1, 1] = np.nan
    assert_as_baseline(variable, x, y, [0, 1, 2, 2])


def test_a_calm_counts_as_a_speed_below_start_up():
    x, y = simulate("wind_max")
    y[y < 3.5] = 0
    assert (y == 0).sum() > 3
    assert_as_baseline("wind_max", x, y, [0, 0, 1, 1], calm_below=3.5)


def test_a_line_through_the_smallest_observation_replaces_a_negative_intercept():
    x, y = simulate("wind_max")
    x += 10
    assert forecast("wind_max", x, y).coefficients["b0"][0, 0] == y[:-1].min()
    assert_as_baseline("wind_max", x, y, [0, 0, 0, 0])


def test_unphysical_terms_are_left_out_of_the_dry_curve():
    x, y = simulate("precip")
    x[:, 0] = np.where(y > 0, 0, x[:, 1] + 1)
    coefficients = forecast("precip", x, y).coefficients
    assert coefficients["a1"][0, 0] == coefficients["a2"][0, 0] == 0
    assert coefficients["a0"][0, 0] == pytest.approx(
        np.log(np.mean(y[:-1] == 0) / np.mean(y[:-1] > 0))
    )


@pytest.mark.parametrize("variable", ONE_OF_EACH_KERNEL)
def test_a_member_that_is_nowhere_changes_nothing(variable):
    x, y = simulate(variable)
    expected = forecast(variable, x[:, 1:], y, [0, 0, 1])
    x[:, 0] = np.nan
    margins = forecast(variable, x, y, [0, 0, 0, 1])
    assert margins.train_loglik == pytest.approx(expected.train_loglik, abs=1e-6)
    assert margins.mixture.crps(y[-1]) == pytest.approx(expected.mixture.crps(y[-1]), rel=1e-4)


@pytest.mark.parametrize("variable", ONE_OF_EACH_KERNEL)
def test_a_new_member_joins_its_group_at_once_but_alone_must_prove_itself(variable):
    x, y = simulate(variable)
    before = forecast(variable, x[:, 1:], y, [0, 0, 0])
    x[:-1, 0] = np.nan
    joined = forecast(variable, x, y, [0, 0, 0, 0])
    assert joined.mixture.weights[0] == pytest.approx(0.25)
    assert joined.train_loglik == pytest.approx(before.train_loglik)
    x[-4:, 0] = x[-4:, 1] + 0.1
    alone = forecast(variable, x, y, [1, 0, 0, 0])
    assert alone.mixture.weights[0] == pytest.approx([0, 1 / 3, 1 / 3, 1 / 3])


def test_the_forecast_survives_the_absence_of_the_only_member_with_weight():
    x, y = simulate("t2m")
    x[:, 0] = y + np.random.default_rng(1).normal(0, 0.1, len(y))
    x[-1, 0] = np.nan
    assert forecast("t2m", x, y).mixture.weights[0] == pytest.approx([0, *[1 / 3] * 3], abs=0.01)


def test_without_members_there_is_no_forecast():
    x, y = simulate("precip")
    x[-1] = np.nan
    margins = forecast("precip", x, y)
    assert margins.status[0] == Status.NO_FORECAST
    assert np.isnan(median(margins))


@pytest.mark.parametrize(
    ("cases", "status"),
    [
        (2, Status.RAW_ENSEMBLE),
        (9, Status.RAW_ENSEMBLE),
        (10, Status.SHORT_WINDOW),
        (39, Status.SHORT_WINDOW),
    ],
)
def test_a_short_history_is_labelled_and_still_removes_a_bias(cases, status):
    x, y = simulate("t2m")
    y[: WINDOW - cases] = np.nan
    margins = forecast("t2m", x + 50, y)
    assert (margins.status[0], margins.training_cases[0]) == (status, cases)
    assert abs(median(margins) - y[-1]) < 5


@pytest.mark.parametrize("variable", ONE_OF_EACH_KERNEL)
def test_without_history_the_members_are_dressed(variable):
    x, y = simulate(variable)
    x[-1], y[:] = [5, 6, 7, 8], np.nan
    margins = forecast(variable, x, y)
    low, high = margins.mixture.quantiles([0.1, 0.9])[0]
    assert margins.status[0] == Status.RAW_ENSEMBLE
    assert 0 <= low < 5 < 8 < high < 15


def test_a_wholly_new_ensemble_is_dressed():
    x, y = simulate("t2m")
    x[:-1, :2] = x[-1, 2:] = np.nan
    margins = forecast("t2m", x, y)
    assert margins.status[0] == Status.RAW_ENSEMBLE
    assert list(margins.mixture.weights[0]) == [0.5, 0.5, 0, 0]


@pytest.mark.parametrize(("wet_days", "status"), [(0, Status.ALL_DRY), (3, Status.FEW_WET_DAYS)])
def test_after_a_dry_spell_rain_is_unlikely_unless_the_members_foresee_it(wet_days, status):
    x, y = np.zeros((WINDOW + 1, 4)), np.zeros(WINDOW + 1)
    x[:wet_days], y[:wet_days] = 2.0, 1.0
    quiet = forecast("precip", x, y)
    x[-1] = 30.0
    storm = forecast("precip", x, y)
    assert quiet.status[0] == storm.status[0] == status
    assert 0.9 < quiet.mixture.probability_dry()[0] < 1
    assert 5 < median(storm) < 30


def test_after_a_wet_spell_a_dry_day_is_unlikely_but_possible():
    x, y = simulate("precip")
    margins = forecast("precip", x + 3, y + 1)
    assert margins.status[0] == Status.ALL_WET
    assert 0.001 < margins.mixture.probability_dry()[0] < 0.1


@pytest.mark.parametrize(
    ("variable", "value"), [("t2m", -3.3), ("wind_max", 4.1), ("wind_max", 0), ("precip", 2.54)]
)
def test_constant_observations_get_a_default_spread(variable, value):
    x, y = simulate(variable)
    margins = forecast(variable, x, np.full_like(y, value))
    low, high = margins.mixture.quantiles([0.1, 0.9])[0]
    assert margins.status[0] == Status.CONSTANT
    assert abs(median(margins) - value) < 0.5
    assert 1 < high - low < 10


def test_a_member_that_is_never_wrong_does_not_give_a_point_forecast():
    x, _ = simulate("t2m")
    margins = forecast("t2m", x, x[:, 0] + 1)
    assert margins.status[0] == Status.CONSTANT
    assert margins.coefficients["sigma"][0] > 1


def test_constant_forecasts_give_the_climate_of_the_window():
    x, y = simulate("t2m")
    margins = forecast("t2m", np.full_like(x, 7.7), y)
    assert median(margins) == pytest.approx(y[:-1].mean())
    assert margins.coefficients["sigma"][0] == pytest.approx(y[:-1].std())


def test_an_unconverged_fit_is_labelled(monkeypatch):
    monkeypatch.setattr(em, "MOST_STEPS", 3)
    margins = forecast("t2m", *simulate("t2m"))
    assert (margins.status[0], margins.converged[0]) == (Status.UNCONVERGED, False)


@st.composite
def awkward_windows(draw):
    """Gaps, ties, zeros, outliers and useless members, in windows of any length."""
    variable, members = draw(st.sampled_from(ONE_OF_EACH_KERNEL)), draw(st.integers(1, 6))
    seed, cases = draw(st.integers(0, 10**6)), draw(st.integers(2, WINDOW) | st.just(WINDOW))
    random = np.random.default_rng(seed)
    x, y = (values[-cases - 1 :] for values in simulate(variable, members, seed))
    if draw(st.booleans()):
        x = x.max() - x
    for values in (x, y):
        for replacement in (0.0, 0.254, 110.0, np.nan):
            share = draw(st.sampled_from([0, 0, 0, 0.03, 0.3, 0.95]))
            values[random.random(values.shape) < share] = replacement
    return variable, x, y.round(draw(st.sampled_from([0, 3]))), random.integers(0, 3, members)


@settings(max_examples=500)
@given(awkward_windows())
def test_any_window_gives_a_proper_forecast(window):
    variable, x, y, groups = window
    margins = forecast(variable, x, y, groups)
    assert (margins.status[0] == Status.NO_FORECAST) == np.isnan(x[-1]).all()
    if margins.status[0] != Status.NO_FORECAST:
        mixture, levels = margins.mixture, (np.arange(50) + 0.5) / 50
        assert margins.converged[0]
        assert np.nansum(mixture.weights) == pytest.approx(1)
        assert np.isfinite([margins.train_loglik, mixture.crps(1.0), mixture.expectation()]).all()
        values = mixture.quantiles(levels)[0]
        wet = levels > mixture.probability_dry()[0] + 1e-9
        reached = mixture.take(np.zeros(50, int)).cdf(values)
        np.testing.assert_allclose(reached[wet], levels[wet], atol=1e-4)
