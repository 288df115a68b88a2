"""Method `tuned` on simulated networks whose errors are known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from bmacop import bma
from bmacop.bma import History, Model, Status, tuned
from bmacop.stations import Stations
from bmacop.times import DAY
from bmacop.variables import VARIABLES

pytestmark = pytest.mark.filterwarnings("error")

ONE_OF_EACH_KERNEL = ["t2m", "wind_max", "precip"]


def simulate(variable="t2m", stations=6, days=100, members=5, seed=0):
    """For temperature, each station has a bias, and beyond it an error with an sd near 1 K."""
    random = np.random.default_rng(seed)
    signal = random.normal(size=(stations, days))
    bias = random.normal(0.5, 0.25, (stations, 1, 1))
    x = signal[..., None] + bias + random.normal(0, 0.1, (stations, days, members))
    y = signal + random.normal(0, 0.25, signal.shape)
    if variable == "t2m":
        x, y = 10 + 4 * x, 10 + 4 * y
    elif variable == "wind_max":
        x, y = 4 * np.exp(0.3 * x), 5 * np.exp(0.3 * y)
    else:
        y += random.normal(0, 0.3, y.shape)
        x, y = np.maximum(x + 0.5, 0) ** 3, np.where(y > 0, (y + 0.6) ** 3, 0)
    return History(np.datetime64("2024-01-01", "s") + np.arange(days) * DAY, x, y)


def model_of(history, variable="t2m", method="tuned", groups=None, **fields):
    groups = np.arange(history.members.shape[2]) if groups is None else np.array(groups)
    return replace(Model(method, VARIABLES[variable], 48, 25, groups, 1500), **fields)


def forecast(history, targets=(-1,), **options):
    model = model_of(history, **options)
    return bma.forecast(model, history.between, history.valid_time[list(targets)])


def observed_on(history, targets):
    return history.observed[:, targets].T.ravel()


def member_weights(margins):
    weights = margins.mixture.weights[:, :-2]
    return weights / weights.sum(axis=1, keepdims=True)


def coverage(margins, observed):
    pit = randomised_pit(margins, observed)
    return np.mean((pit > 0.05) & (pit < 0.95))


def quantiles(margins):
    return margins.mixture.quantiles([0.05, 0.5, 0.95])


def randomised_pit(margins, observed):
    below, at = margins.mixture.pit_bounds(observed)
    return np.random.default_rng(0).uniform(below, at)


@pytest.mark.parametrize("variable", ONE_OF_EACH_KERNEL)
def test_is_calibrated_and_beats_the_paper(variable):
    history, targets = simulate(variable, stations=300, days=70), range(40, 70)
    observed = observed_on(history, targets)
    ours = forecast(history, targets, variable=variable)
    paper = forecast(history, targets, variable=variable, method="paper")
    assert ours.mixture.crps(observed).mean() < 0.97 * paper.mixture.crps(observed).mean()
    pit = randomised_pit(ours, observed)
    assert 0.88 <= np.mean((pit > 0.05) & (pit < 0.95)) <= 0.92
    np.testing.assert_allclose(np.histogram(pit, 5, (0, 1))[0] / len(pit), 0.2, atol=0.03)


@pytest.mark.parametrize("variable", ONE_OF_EACH_KERNEL)
def test_uses_nothing_outside_its_history(variable):
    history = simulate(variable)

    def on_day_80():
        margins = forecast(history, [80, 99], variable=variable, history_days=50)
        return quantiles(margins)[:6]

    expected = on_day_80()
    history.observed[:, np.r_[:29, 79:100]] += 7
    history.members[:, np.r_[:29, 81:100]] += 3  # day 79 was forecast before the run started
    np.testing.assert_array_equal(on_day_80(), expected)
    history.observed[:, 78] += 1
    assert (on_day_80() != expected).any()


@pytest.mark.parametrize("variable", [*ONE_OF_EACH_KERNEL, "gust_max"])
def test_where_training_ends_and_what_else_is_asked_for_change_nothing(variable, monkeypatch):
    history = simulate(variable.replace("gust", "wind"), stations=7, members=6)
    history.members[:, 40:46] = history.observed[:, 40:46] = np.nan
    history.members[:, :55, 4:] = history.members[2, 60:, 0] = np.nan
    history.observed[history.observed < 4] = 0
    model = model_of(
        history, variable, groups=[0, 0, 1, 2, 3, 3], ensembles=np.array([0, 0, 0, 0, 1, 1]),
        stations=on_a_line(7), calm_below=4.0,
    )  # fmt: skip
    whole = tuned.apply(model, {}, history, np.arange(100)).take(slice(80 * 7, 81 * 7))

    monkeypatch.setattr(tuned, "_CASES_AT_ONCE", 7 * 9)
    times = history.valid_time
    fitted = tuned.train(model, history.between(times[0] - DAY, times[42]))
    stored = {name: values.copy() for name, values in fitted.items()}
    alone = tuned.apply(model, fitted, history.between(times[45], times[80]), np.array([34]))
    np.testing.assert_allclose(quantiles(alone), quantiles(whole), rtol=1e-5)
    np.testing.assert_allclose(alone.train_loglik, whole.train_loglik, rtol=1e-5)
    np.testing.assert_equal(fitted, stored)


@pytest.mark.parametrize("variable", ONE_OF_EACH_KERNEL)
def test_members_and_ensembles_that_never_come_change_nothing(variable):
    history = simulate(variable, members=8)
    history.members[..., 4:] = np.nan
    fewer = replace(history, members=history.members[..., :4])
    ensembles = np.array([0, 0, 0, 0, 0, 0, 1, 1])
    np.testing.assert_allclose(
        quantiles(
            forecast(
                history, variable=variable, groups=[0, 0, 1, 2, 0, 3, 4, 5], ensembles=ensembles
            )
        ),
        quantiles(forecast(fewer, variable=variable, groups=[0, 0, 1, 2])),
        rtol=1e-4,
    )


@pytest.mark.parametrize("variable", ONE_OF_EACH_KERNEL)
def test_threads_and_precision_of_the_input_change_nothing(variable, use_threads):
    history = simulate(variable, stations=11)
    use_threads(1)
    expected = quantiles(forecast(history, variable=variable))
    use_threads(3)
    stored = History(history.valid_time, np.float32(history.members), np.float32(history.observed))
    np.testing.assert_array_equal(quantiles(forecast(stored, variable=variable)), expected)


def test_a_change_of_units_changes_only_the_units():
    """A typical error of humidity in % is four times one of pressure in hPa."""
    history = simulate()
    other = History(history.valid_time, 4 * history.members + 500, 4 * history.observed + 500)
    converted = (quantiles(forecast(other, variable="rh_min")) - 500) / 4
    np.testing.assert_allclose(converted, quantiles(forecast(history, variable="mslp")), atol=0.02)


def test_a_bias_of_nine_kelvin_and_a_wrong_slope_are_learnt_from_weekends_alone():
    history, targets = simulate(stations=1, days=500), range(400, 500)
    observed = history.observed[0, targets].copy()
    history.members[:] = 1.5 * history.members - 9
    history.observed[:, np.arange(500) % 7 > 1] = np.nan
    error = forecast(history, targets).mixture.expectation() - observed
    assert np.sqrt(np.mean(error**2)) < 1.2


def test_weather_that_comes_later_than_forecast_is_learnt_from_the_run_before():
    history, targets = simulate(stations=5), range(80, 100)
    history.observed[:, 1:] = 0.7 * history.observed[:, 1:] + 0.3 * history.observed[:, :-1]
    error = forecast(history, targets).mixture.expectation() - observed_on(history, targets)
    assert np.sqrt(np.mean(error**2)) < 0.95


def with_one_good_member(**sizes):
    history = simulate(**sizes)
    others = history.members[..., 1:]
    others += np.random.default_rng(1).normal(0, 1.5, (*others.shape[:2], 1))
    return history


def test_the_better_member_gains_weight_and_exchangeable_ones_stay_equal():
    history = with_one_good_member(stations=20)
    weights = member_weights(forecast(history, groups=[0, 1, 1, 1, 1]))
    assert (weights[:, 0] > 0.7).all()
    assert (weights[:, 1:] == weights[:, 1:2]).all()
    np.testing.assert_allclose(weights.sum(axis=1), 1)


@pytest.mark.parametrize("members", [8, 52])
def test_a_lone_station_soon_finds_a_far_better_member(members):
    history = with_one_good_member(stations=1, days=70, members=members)
    assert member_weights(forecast(history))[0, 0] > 0.6


def test_the_interval_is_right_when_one_member_has_nearly_all_the_weight():
    history, targets = with_one_good_member(stations=300, days=70), range(60, 70)
    pit = forecast(history, targets).mixture.cdf(observed_on(history, targets))
    assert 0.88 <= np.mean((pit > 0.05) & (pit < 0.95)) <= 0.92


def test_rain_that_is_forecast_but_rarely_arrives_gets_its_true_probability():
    history, targets = simulate("precip", stations=1, days=400), range(300, 400, 3)
    history.members[:] *= 10
    history.observed[np.random.default_rng(1).random((1, 400)) < 0.7] = 0
    p_dry = forecast(history, targets, variable="precip").mixture.probability_dry()
    assert p_dry.mean() == pytest.approx(np.mean(history.observed == 0), abs=0.05)


def mostly_calm():
    history = simulate("wind_max", stations=20)
    history.observed[:] = np.where(history.observed > 6, history.observed / 6, 0)
    return history


@pytest.mark.system
def test_a_mostly_calm_site_is_forecast_far_better_than_by_the_paper():
    history, targets = mostly_calm(), range(70, 100)
    ours, paper = (
        forecast(history, targets, variable="wind_max", method=method).mixture
        for method in ("tuned", "paper")
    )
    observed = observed_on(history, targets)
    assert ours.crps(observed).mean() < 0.6 * paper.crps(observed).mean()


def test_the_lightest_winds_can_be_sampled():
    history = mostly_calm()
    history.observed[:, ::9] = 8
    history.members[:, -1] /= 10
    history.observed[:10] = np.where(np.arange(100) % 50 == 20, 15, 0)
    history.observed[10:, 90:] = 0
    mixture = forecast(history, variable="wind_max").mixture
    least = mixture.spaced_quantiles(1000)[:, 0]
    np.testing.assert_allclose(mixture.cdf(least), 0.0005, atol=1e-4)


def test_the_forecast_holds_still_when_a_biased_member_goes_missing():
    history = simulate(stations=3, days=200)
    history.members[..., 0] += 10
    with_it = forecast(history).mixture.expectation()
    history.members[:, -1, 0] = np.nan
    without = forecast(history).mixture
    assert (without.weights[:, 0] == 0).all()
    np.testing.assert_allclose(without.expectation(), with_it, atol=0.3)


def test_the_spread_follows_the_ensembles_where_that_has_skill():
    history, random = simulate(stations=30, members=20), np.random.default_rng(1)
    doubt = random.choice([0.5, 1.5], history.observed.shape)
    history.observed[:] = history.members.mean(axis=2) + random.normal(0, doubt)
    history.members[:] += random.normal(0, doubt[..., None], history.members.shape)
    low, _, high = quantiles(forecast(history)).T
    width, doubtful = high - low, doubt[:, -1] > 1
    assert width[doubtful].mean() > 2 * width[~doubtful].mean()


@pytest.mark.parametrize("cases", [0, 1, 4])
@pytest.mark.parametrize("variable", ONE_OF_EACH_KERNEL)
def test_new_stations_get_a_calibrated_labelled_forecast(variable, cases):
    history, new = simulate(variable, stations=3000, days=40), slice(200, None)
    observed = history.observed[new, -1].copy()
    history.observed[new, : 38 - cases] = history.members[new, : 38 - cases] = np.nan
    margins = forecast(history, variable=variable).take(new)
    assert (margins.status == Status.COLD_START).all()
    pit = randomised_pit(margins, observed)
    assert 0.85 <= np.mean((pit > 0.05) & (pit < 0.95)) <= 0.95
    assert pit.mean() == pytest.approx(0.5, abs=0.05)


def test_an_upgrade_is_reported_and_absorbed_after_three_cases():
    history = simulate(stations=2, days=150)
    steady = forecast(history, [104, 120, 149]).mixture.expectation()
    history.members[0, 100:] -= 8
    margins = forecast(history, [104, 120, 149])
    np.testing.assert_allclose(margins.bias_shift, [-8, 0, -8, 0, 0, 0], atol=1.2)
    np.testing.assert_allclose(margins.mixture.expectation(), steady, atol=1.2)


def test_a_shift_too_small_for_one_station_is_seen_by_the_network():
    history = simulate(stations=40)
    history.members[:, 93:] += 1
    assert np.median(forecast(history).bias_shift) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("bad_days", [[97], [96, 97], [60], [0]])
def test_bad_observations_are_no_shift_and_do_little_harm(bad_days):
    history = simulate(stations=1)
    clean = quantiles(forecast(history))
    history.observed[0, bad_days] += 40
    margins = forecast(history)
    assert margins.bias_shift[0] == 0
    np.testing.assert_allclose(quantiles(margins), clean, atol=1.2)


def test_steady_errors_rarely_raise_an_alarm():
    assert np.mean(forecast(simulate(stations=500)).bias_shift != 0) < 0.01


@pytest.mark.parametrize(
    ("variable", "days", "observed", "status"),
    [
        ("t2m", 60, np.nan, Status.RAW_ENSEMBLE),
        ("t2m", 1, 5.0, Status.RAW_ENSEMBLE),
        ("wind_max", 10, 5.0, Status.SHORT_WINDOW),
        ("t2m", 60, 5.0, Status.CONSTANT),
        ("wind_max", 60, 0.0, Status.CONSTANT),
        ("precip", 60, 0.0, Status.ALL_DRY),
        ("precip", 60, np.arange(1, 61), Status.ALL_WET),
    ],
)
def test_records_that_teach_little_are_labelled(variable, days, observed, status):
    history = simulate(variable, stations=1, days=days)
    history.observed[:] = observed
    margins = forecast(history, variable=variable)
    assert margins.status[0] == status
    assert np.isfinite(quantiles(margins)).all()


@settings(max_examples=150, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    variable=st.sampled_from([*ONE_OF_EACH_KERNEL, "gust_max"]),
    shape=st.tuples(st.integers(1, 7), st.integers(1, 45), st.integers(1, 4)),
    missing=st.sampled_from([0, 0.3, 0.9]),
    values=st.lists(st.sampled_from([0, 1e-4, 0.3, 5, 60]), min_size=1, max_size=4),
    seed=st.integers(0, 99),
)
def test_any_member_gives_a_distribution(variable, shape, missing, values, seed):
    random = np.random.default_rng(seed)
    history = simulate(variable, *shape)
    for array in (history.members, history.observed):
        array[:] = random.choice(values, array.shape)
        array[random.random(array.shape) < missing] = np.nan
    margins = forecast(history, variable=variable)
    has_member = np.isfinite(history.members[:, -1]).any(axis=1)
    np.testing.assert_array_equal(margins.status != Status.NO_FORECAST, has_member)
    np.testing.assert_array_equal(np.isfinite(quantiles(margins)).all(axis=1), has_member)
    np.testing.assert_array_equal(np.isfinite(margins.train_loglik), margins.training_cases > 0)


def test_no_targets_give_no_rows():
    history = simulate()
    assert len(tuned.apply(model_of(history), {}, history, np.empty(0, int)).mixture) == 0


def test_a_spell_of_weather_that_was_taken_for_a_shift_is_withdrawn():
    history = simulate(stations=1, days=150)
    steady = forecast(history, [108]).mixture.expectation()
    history.observed[0, 100:104] += 6
    margins = forecast(history, [105, 108])
    assert margins.bias_shift[0] < -4
    assert margins.bias_shift[1] == 0
    assert margins.mixture.expectation()[1] == pytest.approx(steady[0], abs=0.7)


def test_a_shift_too_small_to_declare_is_followed_within_two_weeks():
    history, targets = simulate(stations=1, days=500), range(460, 480)
    steady = forecast(history, targets).mixture.expectation()
    history.members[:, 450:] += 2
    assert abs(np.mean(forecast(history, targets).mixture.expectation() - steady)) < 0.7


def three_ensembles(stations=40, days=300):
    """Each has six members, a bias, and an error of its own."""
    history, random = simulate(stations=stations, days=days, members=18), np.random.default_rng(1)
    own = random.normal([0, 3, -2], [1.0, 1.5, 2.0], (stations, days, 3))
    history.members[:] += own.repeat(6, axis=2)
    return history, np.arange(3).repeat(6)


@pytest.mark.parametrize("declared", ["ensembles", "groups", "nothing"])
@pytest.mark.parametrize("kept", [[0], [2], [1, 2], [0, 1, 2]])
def test_any_subset_of_the_ensembles_is_calibrated(kept, declared):
    history, ensembles = three_ensembles(stations=60, days=200)
    targets = range(110, 200, 7)
    for target in targets:
        history.members[:, target, ~np.isin(ensembles, kept)] = np.nan
    options = {} if declared == "nothing" else {declared: ensembles}
    margins = forecast(history, targets, **options)
    assert 0.86 <= coverage(margins, observed_on(history, targets)) <= 0.94


def test_an_ensemble_that_joins_late_does_no_harm_and_earns_its_weight():
    (history, ensembles), month = three_ensembles(), range(150, 180)
    history.members[:, :150, :6] = np.nan
    without = replace(history, members=np.where(ensembles == 0, np.nan, history.members))
    options = {"groups": ensembles, "ensembles": ensembles}
    joined, alone = (
        forecast(each, month, **options).mixture.crps(observed_on(history, month)).mean()
        for each in (history, without)
    )
    assert joined < 1.002 * alone
    weights = member_weights(forecast(history, [155, 299], **options))[::40, :6].sum(axis=1)
    assert weights[0] < 0.02
    assert weights[1] > 0.5


def test_fewer_members_widen_the_forecast():
    history, targets = simulate(stations=100, members=30), range(64, 100, 5)
    history.members[:] += np.random.default_rng(1).normal(0, 2, history.members.shape)
    options = {"groups": np.zeros(30, int)}
    full = np.ptp(quantiles(forecast(history, targets, **options)), axis=1)
    history.members[:, targets, 2:] = np.nan
    margins = forecast(history, targets, **options)
    assert np.ptp(quantiles(margins), axis=1).mean() > 1.3 * full.mean()
    assert 0.87 <= coverage(margins, observed_on(history, targets)) <= 0.93


def on_a_line(size):
    """Stations 5 km apart, at heights of up to a kilometre."""
    ids, height = tuple(map(str, range(size))), np.random.default_rng(2).uniform(0, 1000, size)
    return Stations(ids, 30 + 0.045 * np.arange(size), np.zeros(size), height, ids)


def test_a_station_without_observations_is_corrected_by_its_neighbours_and_its_height():
    history, stations = simulate(stations=300, days=50), on_a_line(300)
    history.observed[:] += (3 * np.sin(stations.latitude) - 0.004 * stations.elevation)[:, None]
    hidden, observed = slice(None, None, 3), history.observed[::3, -1].copy()
    history.observed[hidden] = np.nan
    placed, unplaced = (forecast(history, stations=each).take(hidden) for each in (stations, None))
    assert placed.mixture.crps(observed).mean() < 0.65 * unplaced.mixture.crps(observed).mean()
    assert 0.83 <= coverage(placed, observed) <= 0.97


@pytest.mark.parametrize(
    ("variable", "extreme", "least"), [("t2m", 60, 42), ("wind_max", 30, 21), ("precip", 200, 100)]
)
def test_a_forecast_beyond_experience_is_followed_widened_and_labelled(variable, extreme, least):
    history = simulate(variable, stations=1, days=400)
    history.observed[:] *= 0.6  # so that the regression damps the ensemble
    ordinary = forecast(history, range(100, 400), variable=variable)
    assert np.mean(ordinary.status == Status.BEYOND_EXPERIENCE) <= 0.01
    history.members[:, -1] = extreme
    margins = forecast(history, variable=variable)
    low, median, high = quantiles(margins)[0]
    assert margins.status[0] == Status.BEYOND_EXPERIENCE
    assert median > least
    assert high - low > 2 * np.ptp(quantiles(ordinary), axis=1).mean()


def test_a_forecast_without_skill_fades_into_the_climate():
    history, targets = simulate(stations=5, days=800), range(500, 800, 3)
    random, season = np.random.default_rng(1), 10 * np.cos(np.arange(800) / 365.25 * 2 * np.pi)
    history.observed[:] = season + random.normal(0, 4, (5, 800))
    history.members[:] = season[:, None] + random.normal(0, 2, (5, 800, 1)) + 3
    crps = forecast(history, targets, lead_hours=384).mixture.crps(observed_on(history, targets))
    climate = bma.Mixture(
        VARIABLES["t2m"].kernel,
        *np.broadcast_arrays(1.0, season[targets].repeat(5)[:, None], 4.0, 0.0),
    )
    assert crps.mean() < 1.03 * climate.crps(observed_on(history, targets)).mean()


@pytest.mark.parametrize("limit", [5.0, 6.5])
def test_gusts_that_are_mostly_unreported_get_reliable_chances(limit):
    history, targets = simulate("wind_max", stations=30, days=250), range(100, 250)
    history.observed[:] *= np.exp(np.random.default_rng(1).normal(0, 0.12, (30, 250)))
    truth = observed_on(history, targets)
    history.observed[history.observed < limit] = 0
    mixture = forecast(history, targets, variable="gust_max", calm_below=limit).mixture
    for speed in (limit, 8.0):
        chance = 1 - mixture.cdf(speed)
        for chosen in (chance < 0.2, (chance > 0.2) & (chance < 0.6), chance > 0.6):
            assert np.mean(truth[chosen] > speed) == pytest.approx(chance[chosen].mean(), abs=0.06)


def test_the_nonlinear_stage_learns_what_no_predictor_expresses(monkeypatch):
    history, targets = simulate(stations=4, days=900), range(800, 900)
    forecasts = history.members.mean(axis=2)
    history.observed[:, 1:] += 3 * np.cos(np.diff(forecasts) / 4)

    def crps():
        return forecast(history, targets).mixture.crps(observed_on(history, targets)).mean()

    with_it = crps()
    monkeypatch.setattr(tuned.nonlinear, "fit", lambda *_: {})
    assert with_it < 0.85 * crps()
