"""Windows, groups, and forecasting many days at once."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from bmacop import bma
from bmacop.errors import InputError
from bmacop.simulate import simulated_pairs
from bmacop.times import DAY, parse_time
from bmacop.variables import VARIABLES

START = parse_time("2024-01-01")


def numbered_history():
    """Two stations and ten days; each observation is its day, plus 100 at the second station."""
    observed = np.arange(10.0) + np.array([[0], [100]])
    return bma.History(START + DAY * np.arange(10), np.ones((2, 10, 3)), observed)


def select_windows(history, init_time, size, history_days=400):
    return history.windows(np.arange(2), np.full(2, init_time), size, history_days)


def test_a_window_holds_nothing_older_than_the_history_limit():
    windows = select_windows(numbered_history(), START + 6 * DAY, 4, history_days=3)
    np.testing.assert_array_equal(windows.observed[0], [np.nan, 4, 5, 6])


def test_a_window_ends_at_the_start_of_the_run_and_reaches_over_gaps():
    history = numbered_history()
    history.observed[0, 5] = history.members[0, 3] = history.members[1, 5, 0] = np.nan
    windows = select_windows(history, START + 6 * DAY, 4)
    assert windows.observed.tolist() == [[1, 2, 4, 6], [103, 104, 105, 106]]


@pytest.mark.parametrize(("day", "expected"), [(1, [np.nan, 100, 101]), (-1, [np.nan] * 3)])
def test_a_window_that_is_not_full_starts_with_nan(day, expected):
    windows = select_windows(numbered_history(), START + day * DAY, 3)
    np.testing.assert_array_equal(windows.observed[1], expected)
    assert (np.isnan(windows.members).all(axis=2) == np.isnan(windows.observed)).all()


def test_an_empty_history_gives_empty_windows():
    history = bma.History(np.array([], "datetime64[s]"), np.empty((2, 0, 3)), np.empty((2, 0)))
    windows = select_windows(history, START, 4)
    assert windows.members.shape == (2, 4, 3)
    assert np.isnan(windows.members).all()


def test_each_glob_names_one_group():
    members = ["HRES", "P1", "CTR", "P2", "q1", "q2"]
    assert bma.member_groups(members, ["P*", "q?"]).tolist() == [0, 1, 2, 1, 3, 3]
    with pytest.raises(InputError, match=r"'p\*' matches no member \(HRES, P1"):
        bma.member_groups(members, ["p*"])
    with pytest.raises(InputError, match="'P1' is in two exchangeable groups"):
        bma.member_groups(members, ["P*", "?1"])


@pytest.fixture(params=["tmax", "wind_max", "precip"])
def network(request):
    pairs, _ = simulated_pairs(stations=5, days=40, members=4, variables=[request.param])
    members, observed = pairs["ensemble"].values[0, 0], pairs["observed"].values[0]
    random = np.random.default_rng(0)
    for values in (members, observed):
        values[random.random(values.shape) < 0.1] = np.nan
    model = bma.Model("paper", VARIABLES[request.param], 48, 25, np.array([0, 1, 1, 2]))
    return model, bma.History(pairs["valid_time"].values, members, observed)


def assert_identical(first, second):
    np.testing.assert_equal(vars(first.mixture), vars(second.mixture))
    np.testing.assert_equal(*(vars(replace(one, mixture=None)) for one in (first, second)))


def forecast(model, history, targets):
    return bma.forecast(model, history.between, history.valid_time[targets])


def test_many_days_at_once_are_what_each_day_would_have_given(network):
    targets = [0, 8, 16, 39]
    together = forecast(*network, targets)
    for run, target in enumerate(targets):
        assert_identical(together.take(slice(5 * run, 5 * run + 5)), forecast(*network, [target]))


def test_a_forecast_does_not_see_observations_after_its_run_starts(network):
    model, history = network
    changed = replace(history, observed=history.observed + 5 * (np.arange(40) > 33))
    together = forecast(model, changed, [35, 39])
    assert_identical(together.take(slice(5)), forecast(model, history, [35]))


def test_results_do_not_depend_on_the_thread_count(network, use_threads):
    results = []
    for threads in (1, 3):
        use_threads(threads)
        margins = forecast(*network, np.arange(40))
        results.append((margins, margins.mixture.spaced_quantiles(100)))
    assert_identical(results[0][0], results[1][0])
    np.testing.assert_array_equal(results[0][1], results[1][1])


def test_an_unknown_method_is_refused(network):
    with pytest.raises(InputError, match="unknown method 'forest'; choose from paper, tuned, emos"):
        forecast(replace(network[0], method="forest"), network[1], [3])


@pytest.mark.parametrize("history_days", [40, 60, 400, 1500])
def test_a_training_holds_no_case_that_is_too_new_or_too_old_for_its_runs(history_days):
    model = bma.Model("tuned", VARIABLES["tmax"], 48, 40, np.arange(3), history_days)
    for init_time in START + DAY * np.arange(0, 200, 0.5):
        period = bma.training_period(model, init_time)
        assert period.end <= init_time
        assert 0 <= (period.start - init_time) // DAY + history_days + 1 <= history_days / 8 + 1


def test_the_interface_does_not_load_numba():
    code = "import sys, bmacop.bma; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
