from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bmacop.bma import Mixture
from bmacop.bma.mixture import in_order
from bmacop.copula import (
    COHERENCES,
    Dependence,
    draw,
    estimate,
    latent_scores,
    schaake_template,
)
from bmacop.copula.field import PARAMETERS, REACH_KM, surface_correlation
from bmacop.stations import Stations
from bmacop.times import DAY, HOUR, parse_time
from bmacop.variables import VARIABLES, Kernel

INIT = parse_time("2024-03-01")
MATRIX = np.array([[1, 0.6], [0.6, 1]])
FIELD = dict(zip(PARAMETERS, (0.1, 0.2, 0.3, 0.25, 0.5), strict=True))


def placed(latitude, longitude):
    ids = [f"S{row:03}" for row in range(len(latitude))]
    return replace(
        Stations.unplaced(ids),
        latitude=np.array(latitude, float),
        longitude=np.array(longitude, float),
    )


def scattered(count):
    rng = np.random.default_rng(0)
    return placed(rng.uniform(42, 50, count), rng.uniform(-125, -112, count))


def margin(rows, kernel=Kernel.NORMAL, mean=0.0, p_dry=0.0):
    one = np.ones((rows, 1))
    return Mixture(kernel, one, mean * one, one, p_dry * one, calm_below=1.0)


def dependence_of(stations, matrix=MATRIX, **field):
    count = len(stations)
    field = {name: np.full(len(matrix), value) for name, value in (FIELD | field).items()}
    return Dependence(np.tile(matrix, (count, 1, 1)), np.zeros(count, int), matrix, field)


def drawn(stations, dependence=None, *, mixtures=None, **options):
    """Samples with standard normal margins, unless `mixtures` gives others."""
    defaults = {"lead_hours": [48], "init_time": INIT, "seed": 0, "samples": 20_000}
    options = defaults | {"variables": ["tmax", "precip"]} | options
    row = mixtures or [margin(len(stations))] * len(options["variables"])
    return draw(
        [row] * len(options["lead_hours"]),
        dependence or dependence_of(stations),
        stations=stations,
        **options,
    )


def expected_correlation(distance, field=FIELD):
    surfaces = (field[name] * surface_correlation(distance, km) for name, km in REACH_KM.items())
    return field["network_share"] + sum(surfaces)


def test_latent_scores_are_bounds_on_dry_days_only():
    rain = margin(4, Kernel.PRECIPITATION, mean=1.5, p_dry=0.6)
    observed = np.array([0.0, 3.0, np.nan, 1e5])
    z, censored = latent_scores(rain, observed)
    assert list(censored) == [True, False, False, False]
    assert z[:2] == pytest.approx(stats.norm.ppf([0.6, rain.cdf(observed)[1]]))
    assert np.isnan(z[2])
    assert z[3] == 4


@pytest.mark.parametrize("coherence", COHERENCES)
@pytest.mark.parametrize("samples", [2, 7, 1001])
def test_samples_are_exactly_the_margins_quantiles(coherence, samples):
    mixtures = [margin(3, mean=12.0), margin(3, Kernel.PRECIPITATION, mean=1.5, p_dry=0.6)]
    template = np.random.default_rng(1).random((3, 1, 2, 8))
    values = drawn(
        scattered(3), mixtures=mixtures, samples=samples, coherence=coherence, template=template
    )
    assert values.dtype == np.float32
    for variable, mixture in enumerate(mixtures):
        assert np.array_equal(np.sort(values[:, 0, variable]), mixture.spaced_quantiles(samples))


def test_a_margin_without_a_forecast_is_nan_and_disturbs_nothing():
    whole, weights = margin(2), np.array([[np.nan], [1.0]])
    values = drawn(scattered(2), mixtures=[whole, replace(whole, weights=weights)], samples=50)
    expected = drawn(scattered(2), samples=50)
    expected[0, 0, 1] = np.nan
    assert np.array_equal(values, expected, equal_nan=True)


@pytest.mark.parametrize("coherence", ["field", "none"])
def test_each_station_keeps_its_own_matrix(coherence):
    stations = placed([47.0, 47.01, 47.02], [-122.0] * 3)
    wanted = np.array([-0.7, 0.0, 0.9])
    matrices = np.eye(2) + wanted[:, None, None] * (1 - np.eye(2))
    dependence = replace(dependence_of(stations), correlation=matrices)
    values = drawn(stations, dependence, lead_hours=[24, 48], coherence=coherence)
    for lead in range(2):
        found = [np.corrcoef(station)[0, 1] for station in values[:, lead]]
        assert found == pytest.approx(wanted, abs=0.02)


@pytest.mark.parametrize(
    "centre", [(47, -122), (-17, 180), (0, 0), (78, 15)], ids=["mid", "date line", "zero", "arctic"]
)
def test_stations_correlate_by_their_distance_anywhere_on_earth(centre):
    rng = np.random.default_rng(2)
    north, east = rng.standard_normal((2, 24)) * np.geomspace(0.03, 4, 24)
    longitude = (centre[1] + east / np.cos(np.radians(centre[0])) + 180) % 360 - 180
    stations = placed(centre[0] + north, longitude)
    first, second = np.triu_indices(len(stations), 1)
    found = np.corrcoef(drawn(stations)[:, 0, 0])[first, second]
    error = found - expected_correlation(stations.distance_km(first, second))
    assert np.ptp(found) > 0.6
    assert np.abs(error).max() < 0.04


def test_the_poles_have_a_field_too():
    values = drawn(placed([90, -90, -89.99], [0, 0, 0]))
    correlation = np.corrcoef(values[:, 0, 0])
    assert [correlation[0, 1], correlation[1, 2]] == pytest.approx([0.1, 0.85], abs=0.03)


def test_stations_without_coordinates_share_the_network_part_only():
    values = drawn(placed([np.nan, np.nan, 0], [np.nan, np.nan, 0]))
    assert np.corrcoef(values[:, 0, 0]) == pytest.approx(0.1 + 0.9 * np.eye(3), abs=0.025)


def test_leads_are_autoregressive_in_hours_whatever_their_order():
    values = drawn(scattered(1), lead_hours=[96, 24, 48])
    assert np.corrcoef(values[0, :, 0])[1] == pytest.approx([0.125, 1, 0.5], abs=0.02)


def test_coherence_can_be_switched_off():
    values = drawn(placed([47, 47], [8, 8]), lead_hours=[24, 48], coherence="none")
    assert np.corrcoef(values[:, :, 0].reshape(4, -1)) == pytest.approx(np.eye(4), abs=0.025)


@pytest.mark.parametrize("coherence", COHERENCES)
def test_shards_order_and_threads_change_nothing(coherence, use_threads):
    stations, rng = scattered(21), np.random.default_rng(3)
    stations.latitude[5] = np.nan
    template = np.where(rng.random((21, 2, 2, 9)) < 0.2, np.nan, rng.random((21, 2, 2, 9)))
    options = {"lead_hours": [24, 48], "samples": 333, "coherence": coherence}
    use_threads(1)
    whole = drawn(stations, template=template, **options)
    use_threads(3)
    for rows in np.split(rng.permutation(21), [1, 8]):
        shard = drawn(stations.take(rows), template=template[rows], **options)
        assert np.array_equal(shard, whole[rows])


@pytest.mark.parametrize("change", [{"seed": 1}, {"init_time": INIT + 12 * HOUR}])
def test_another_seed_or_run_gives_unrelated_draws(change):
    first, second = drawn(scattered(1)), drawn(scattered(1), **change)
    assert abs(np.corrcoef(first[0, 0, 0], second[0, 0, 0])[0, 1]) < 0.025


def as_history(values):
    """Let each sample stand for the errors of one daily run with leads of 24 and 48 hours."""
    z = values.astype(float)
    z[:, 1] = np.roll(z[:, 1], 1, axis=-1)
    return z, np.zeros(z.shape, bool), INIT + DAY * np.arange(z.shape[-1]), [24, 48]


@pytest.mark.parametrize("count", [80, 260], ids=["all pairs", "sampled pairs"])
def test_the_field_is_recovered_despite_dry_days_and_mixing(count):
    stations = scattered(count)
    rough = dict(zip(PARAMETERS, (0.0, 0.0, 0.2, 0.4, 0.1), strict=True))
    field = {name: np.array([FIELD[name], rough[name]]) for name in PARAMETERS}
    truth = replace(dependence_of(stations), field=field)
    z, censored, *axes = as_history(drawn(stations, truth, lead_hours=[24, 48], samples=1000))
    censored[:, :, 1] = z[:, :, 1] < 0.25
    z[censored] = 0.25

    found = estimate(z, censored, *axes, stations).field
    distance = np.array([[20], [60], [150], [400], [900]])
    assert expected_correlation(distance, found) == pytest.approx(
        expected_correlation(distance, field), abs=0.05
    )
    assert found["next_day_correlation"] == pytest.approx([0.5, 0.1], abs=0.05)


def test_the_network_part_is_recovered_without_coordinates():
    stations = Stations.unplaced(list("ABCDEFGH"))
    truth = dependence_of(stations, network_share=0.25)
    history = as_history(drawn(stations, truth, lead_hours=[24, 48], samples=2000))
    found = estimate(*history, stations).field
    assert found["network_share"] == pytest.approx([0.25, 0.25], abs=0.04)
    assert not np.any([found[name] for name in REACH_KM])


def test_the_fit_ignores_station_order_and_empty_padding():
    stations = scattered(30)
    z, censored, times, leads = as_history(drawn(stations, lead_hours=[24, 48], samples=400))
    z[-1] = z[..., :9] = np.nan
    rows = np.random.default_rng(4).permutation(29)
    padded = estimate(z, censored, times, leads, stations)
    bare = estimate(
        z[rows, ..., 9:], censored[rows, ..., 9:], times[9:], leads, stations.take(rows)
    )
    assert bare.correlation == pytest.approx(padded.take(rows).correlation, abs=1e-9)
    for name in PARAMETERS:
        assert bare.field[name] == pytest.approx(padded.field[name], abs=1e-9)


def test_with_as_many_samples_as_members_ecc_is_the_classic_reordering():
    members = np.random.default_rng(5).random((4, 2, 2, 8))
    values = drawn(scattered(4), lead_hours=[24, 48], samples=8, coherence="ecc", template=members)
    assert np.array_equal(values.argsort(), members.argsort())


def test_with_more_samples_each_member_leads_its_part_of_the_margin():
    members = np.random.default_rng(6).random((2, 1, 2, 8))
    values = drawn(scattered(2), samples=800, coherence="ecc", template=members)
    part = values.argsort().argsort() // 100
    assert np.array_equal(part, np.tile(members.argsort().argsort(), 100))


def test_ties_and_gaps_in_a_template_invent_no_dependence_and_lose_little():
    rising = np.r_[np.arange(20.0), np.full(10, np.nan)]
    gappy = np.where(np.arange(30) == 9, np.nan, rising)
    rows = np.array([rising, gappy, np.zeros(30), np.zeros(30), np.full(30, np.nan)])
    template = np.broadcast_to(rows[:, None, None], (5, 1, 2, 30))
    correlation = np.corrcoef(drawn(scattered(5), coherence="ecc", template=template)[:, 0, 0])
    assert correlation[0, 1] > 0.9
    assert correlation[2:] == pytest.approx(np.eye(5)[2:], abs=0.025)


def test_the_schaake_template_holds_whole_past_trajectories():
    days = np.delete(np.arange(-100, 10), 95)  # 5 days before the run is missing
    observed = days[None, None].astype(float)
    template = schaake_template(observed, INIT + DAY * days, INIT, [24, 72])[0, :, 0]
    expected = np.array([[-2.0], [0.0]]) - np.arange(60)
    assert np.array_equal(template, np.where(expected == -5, np.nan, expected), equal_nan=True)


@pytest.mark.parametrize("coherence", COHERENCES)
@pytest.mark.parametrize("variables", [("tmax", "tmin"), ("wind_max", "gust_max")])
def test_every_sample_is_possible_weather_and_the_margins_stay_exact(
    variables, coherence, use_threads
):
    """From far apart, through overlapping and equal, to the wrong way round; and one absent."""
    stations, count = scattered(7), 3000
    upper, lower = (0, 1) if variables[0] == "tmax" else (1, 0)
    mixtures = [margin(7, VARIABLES[name].kernel, 8.0) for name in variables]
    gaps = np.array([[20, 2, 0.5, 0, 1, -3, np.nan]]).T
    widths = np.array([[1, 1, 1, 1, 3, 1, 1.0]]).T
    mixtures[upper] = replace(mixtures[upper], mean=8 + gaps, sd=widths)
    template = np.random.default_rng(0).normal(size=(7, 2, 2, 10))

    def samples_of(rows):
        return drawn(
            stations.take(rows),
            mixtures=[each.take(rows) for each in mixtures],
            variables=variables,
            lead_hours=[24, 48],
            samples=count,
            coherence=coherence,
            template=template[rows],
        )

    use_threads(3)
    samples = samples_of(np.arange(7))
    assert (samples[:6, :, upper] >= samples[:6, :, lower]).all()
    assert (samples[1, :, upper] - samples[1, :, lower] < 0.02).mean() < 0.01
    for v, published in enumerate(in_order(mixtures, variables)):
        ascending = np.sort(samples[:, 1, v])
        np.testing.assert_array_equal(ascending, published.spaced_quantiles(count))
        for rank in (0, 150, 1500, count - 1):
            level = published.cdf(ascending[:, rank])[:6]
            np.testing.assert_allclose(level, (rank + 0.5) / count, atol=1e-4)
    use_threads(1)
    np.testing.assert_array_equal(samples_of(np.array([4, 2])), samples[[4, 2]])


def test_a_few_impossible_samples_leave_the_others_as_they_were():
    stations = scattered(1)
    mixtures = [margin(1, mean=2.0), margin(1)]
    tmax = drawn(stations, mixtures=mixtures, variables=["tmax", "tmin"])[0, 0, 0]
    apart = [margin(1, mean=22.0), margin(1)]
    free, tmin = drawn(stations, mixtures=apart, variables=["tmax", "tmin"])[0, 0]
    impossible = (free - 20 < tmin).mean()
    assert 0.01 < impossible < (abs(tmax - (free - 20)) > 1e-4).mean() < 2.5 * impossible
    assert np.corrcoef(tmax, tmin)[0, 1] == pytest.approx(0.6, abs=0.03)


def test_latent_scores_of_censored_gusts_and_of_saturated_air():
    gusts = margin(3, Kernel.GAMMA, 8.0).limited(VARIABLES["gust_max"])
    z, censored = latent_scores(gusts, np.array([3.0, 7.0, 9.0]))
    assert censored.tolist() == [True, True, False]
    assert z == pytest.approx(stats.norm.ppf(stats.gamma(64, scale=1 / 8).cdf([7, 7, 9])))
    humidity = margin(2, mean=99.0).limited(VARIABLES["rh_min"])
    z, censored = latent_scores(humidity, np.array([98.0, 100.0]))
    assert z == pytest.approx([-1, stats.truncnorm(1, np.inf).mean()])
    assert not censored.any()
