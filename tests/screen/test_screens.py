"""Faults that look like weather, injected into simulated tables and forecast through `fit`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bmacop
from bmacop.bma import METHODS, History, Model
from bmacop.screen import Suspect, memory_days, screen
from bmacop.screen.quartiles import trailing_quartiles
from bmacop.variables import VARIABLES

DAYS = 160


@pytest.fixture(scope="module")
def _network():
    return bmacop.simulated_pairs(6, DAYS, 8, (24,))


@pytest.fixture
def pairs(_network):
    return _network[0].copy(deep=True)


@pytest.fixture
def screened(pairs, _network):
    def run(variable, stations=slice(None), days=slice(None), ensembles=None):
        chosen = pairs.sel(variable=variable, lead_hours=24).isel(station=stations, valid_time=days)
        members, observed = (chosen[name].values.astype("f4") for name in ("ensemble", "observed"))
        places = _network[1].take(stations)
        model = Model(
            "tuned", VARIABLES[variable], 24, 40, np.arange(8), ensembles=ensembles, stations=places
        )
        return screen(model, History(chosen["valid_time"].values, members, observed))

    return run


def members_of(pairs, variable):
    return pairs["ensemble"].sel(variable=variable, lead_hours=24).values  # (S, T, K), a view


def observed_of(pairs, variable):
    return pairs["observed"].sel(variable=variable).values


def medians(pairs, variable, **settings):
    found = bmacop.fit(pairs.sel(variable=[variable]), **settings).quantiles([0.5])
    return found[variable].values.ravel(), set(found[f"{variable}_status"].values.ravel())


@pytest.mark.parametrize("variable", ["tmax", "tmin", "wind_max", "precip", "mslp"])
def test_sound_weather_passes(pairs, screened, variable):
    found = screened(variable)
    assert np.isfinite(found.history.members).all()
    assert not found.rejected.any()
    assert not found.suspect.any()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("variable", "fault"), [("mslp", -200), ("wind_max", 74), ("tmax", 25)])
def test_a_broken_member_counts_as_absent_today_and_in_training(pairs, method, variable, fault):
    without = pairs.copy(deep=True)
    members_of(without, variable)[:, -20:, 3] = np.nan
    members_of(pairs, variable)[:, -20:, 3] += fault
    found, statuses = medians(pairs, variable, method=method)
    assert_array_equal(found, medians(without, variable, method=method)[0])
    assert statuses == {"ok"}
    assert not np.allclose(found, medians(pairs, variable, method=method, screen=False)[0])


@pytest.mark.parametrize(("variable", "storm"), [("mslp", 950), ("wind_max", 42), ("precip", 250)])
def test_a_storm_in_one_member_passes(pairs, screened, variable, storm):
    members_of(pairs, variable)[:, -1, 3] = storm
    assert np.isfinite(screened(variable).history.members).all()


@pytest.mark.parametrize("broken", [5, 8])
def test_the_past_tells_which_members_are_wrong_when_most_are(pairs, screened, broken):
    members_of(pairs, "mslp")[:, -1, :broken] -= 200
    assert (np.isnan(screened("mslp").history.members[:, -1]) == (np.arange(8) < broken)).all()


def test_members_that_stay_wrong_for_weeks_do_not_discredit_the_sound_ones(pairs, screened):
    members_of(pairs, "mslp")[:, -30:, :3] -= 200
    assert (np.isnan(screened("mslp").history.members[:, -30:]) == (np.arange(8) < 3)).all()


def test_of_two_members_that_disagree_the_one_that_jumped_is_set_aside(pairs, screened):
    members_of(pairs, "tmax")[..., 2:] = np.nan
    members_of(pairs, "tmax")[:, -1, 1] += 30
    assert (np.isnan(screened("tmax").history.members[:, -1, :2]) == [False, True]).all()


def test_ensembles_may_always_differ(pairs, screened):
    members_of(pairs, "mslp")[..., 7] -= 90  # It gives the pressure at the surface.
    assert np.isfinite(screened("mslp", ensembles=np.arange(8) // 7).history.members).all()


@pytest.mark.parametrize("size", [4, 3], ids=["of two", "of three"])
def test_a_whole_ensemble_that_leaves_the_others_is_set_aside(pairs, screened, size):
    ensembles = np.arange(8) // size
    members_of(pairs, "tmax")[:, -1, ensembles == 1] += 25
    absent = np.isnan(screened("tmax", ensembles=ensembles).history.members)
    assert (absent[:, -1] == (ensembles == 1)).all()
    assert not absent[:, :-1].any()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("variable", "fault"), [("tmax", 25), ("tmin", -25), ("mslp", -90)])
def test_a_lone_ensemble_that_is_far_off_is_not_ok(pairs, method, variable, fault):
    members_of(pairs, variable)[:, -1] += fault
    assert medians(pairs, variable, method=method)[1] == {"beyond_experience"}


def test_a_storm_in_one_ensemble_passes(pairs, screened):
    members_of(pairs, "mslp")[:, -1, 4:] = 950
    assert np.isfinite(screened("mslp", ensembles=np.arange(8) // 4).history.members).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("stations", [1, 6])
def test_a_thermometer_that_reads_25_k_high_is_not_learnt(pairs, method, stations):
    pairs = pairs.isel(station=slice(stations))
    sound, _ = medians(pairs, "tmax", method=method)
    observed_of(pairs, "tmax")[0, -7:-1] += 25
    found, statuses = medians(pairs, "tmax", method=method)
    assert_allclose(found, sound, atol=1)
    assert statuses == {"ok"}


def test_a_station_whose_observations_stay_wrong_is_no_longer_ok(pairs):
    observed_of(pairs, "tmax")[0, -12:] += 25
    assert medians(pairs, "tmax")[1] == {"ok", "stale_observations"}


@pytest.mark.parametrize("fault", [25, -25])
def test_a_gross_fault_never_becomes_a_stations_normal(pairs, screened, fault):
    broken = np.zeros((6, DAYS), bool)
    broken[0, -70:-10] = True
    observed_of(pairs, "tmax")[broken] += fault
    assert_array_equal(screened("tmax").rejected, broken)


def test_a_station_far_above_the_models_ground_keeps_its_observations(pairs, screened):
    observed_of(pairs, "tmax")[0] -= 14
    assert not screened("tmax").rejected.any()


def test_a_surprise_that_the_neighbours_share_is_weather(pairs, screened):
    observed_of(pairs, "tmax")[:, -1] -= 25
    assert not screened("tmax").rejected.any()
    assert screened("tmax", stations=slice(1)).rejected[0, -1]


def test_a_jump_in_the_model_costs_a_lone_station_no_observation(pairs, screened):
    members_of(pairs, "mslp")[:, -10:] -= 55
    assert screened("mslp", stations=slice(1)).rejected.sum() <= 1


def test_a_moved_station_is_noticed_and_a_model_upgrade_is_not_taken_for_one(pairs, screened):
    members_of(pairs, "mslp")[:, -12:] += 9
    assert not screened("mslp").suspect.any()
    observed_of(pairs, "tmin")[2, -12:] -= 8
    suspect = screened("tmin").suspect
    assert suspect[:, -1].tolist() == [0, 0, Suspect.MOVED_OR_SHIFTED, 0, 0, 0]


def test_a_gauge_that_says_0_for_months_is_noticed_and_set_aside(pairs, screened):
    observed_of(pairs, "precip")[5, -110:] = 0
    found = screened("precip")
    assert found.suspect[:, -1].tolist() == [0, 0, 0, 0, 0, Suspect.STUCK_GAUGE]
    assert np.isnan(found.history.observed[5, -10:]).all()
    assert medians(pairs, "precip")[1] == {"ok", "stale_observations"}


@pytest.mark.parametrize("variable", ["tmax", "precip"])
def test_a_verdict_rests_on_no_later_day_and_on_none_beyond_the_memory(pairs, screened, variable):
    random = np.random.default_rng(0)
    for values in (members_of(pairs, variable), observed_of(pairs, variable)):
        values += (random.random(values.shape) < 0.05) * random.uniform(0, 50, values.shape)
        values[random.random(values.shape) < 0.1] = np.nan
    observed_of(pairs, variable)[5, 10:] = 0
    memory = memory_days(VARIABLES[variable])
    whole, part = screened(variable), screened(variable, days=slice(30, 155))
    assert whole.rejected[:, 30 + memory : 155].any()
    for found in (lambda s: s.rejected, lambda s: s.suspect, lambda s: s.history.members):
        assert_array_equal(found(part)[:, memory:], found(whole)[:, 30 + memory : 155])


def test_running_quartiles_are_those_of_the_days_before():
    values = np.random.default_rng(0).integers(0, 9, (2, 60)).astype("f4")
    values[:, ::7] = np.nan
    found = trailing_quartiles(values, days=10, fewest=3)
    assert np.isnan(found[..., :4]).all()
    for day in range(4, 60):
        before = values[:, max(day - 10, 0) : day]
        assert_array_equal(found[1, :, day], np.nanmedian(before, axis=1))
        assert (found[0, :, day] <= np.nanquantile(before, 0.25, axis=1, method="higher")).all()
        assert (found[2, :, day] >= np.nanquantile(before, 0.75, axis=1, method="lower")).all()
