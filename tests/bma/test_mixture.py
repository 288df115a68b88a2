from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import scoringrules
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from benchmarks.baseline import Distribution
from bmacop.bma import Mixture
from bmacop.bma.mixture import in_order
from bmacop.errors import InputError
from bmacop.variables import VARIABLES, Kernel

LEVELS = np.concatenate([[1e-6, 1e-4], np.linspace(0.001, 0.999, 97), [1 - 1e-4, 1 - 1e-6]])


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


@st.composite
def distributions(draw, kernels=tuple(Kernel)):
    """From one broad bell to needles that lie far apart, some with next to no weight."""
    kernel, size = draw(st.sampled_from(kernels)), draw(st.integers(1, 9))

    def column(values):
        return np.array(draw(st.lists(values, min_size=size, max_size=size)))

    weights = column(powers_of_ten(-1, 0) | powers_of_ten(-14, 0))
    if kernel == Kernel.NORMAL:
        mean, sd = column(st.floats(-50, 50)), column(powers_of_ten(-1.5, 1.5))
    else:
        mean = column(powers_of_ten(-1, 1))
        sd = mean / np.sqrt(column(powers_of_ten(np.log10(0.4), 6)))
    p_dry = column(st.floats(0, 0.999)) * (kernel == Kernel.PRECIPITATION)
    return Distribution(kernel, weights / weights.sum(), mean, sd, p_dry)


def as_mixture(one, rows=1):
    columns = (one.weights, one.mean, one.sd, one.p_dry)
    return Mixture(one.kernel, *(np.tile(column, (rows, 1)) for column in columns))


def plain(kernel, p_dry=0.0):
    columns = [0.6, 0.4], [1.0, 2.0], [0.5, 0.7], [p_dry, p_dry]
    return as_mixture(Distribution(kernel, *map(np.array, columns)))


@given(distributions())
def test_cdf_and_quantiles_agree_with_scipy(one):
    values = as_mixture(one).quantiles(LEVELS)[0]
    wet = one.weights @ one.p_dry < LEVELS - 1e-12
    assert (np.diff(values) >= 0).all()
    np.testing.assert_allclose(one.cdf(values[wet]), LEVELS[wet], atol=1e-5)
    np.testing.assert_allclose(as_mixture(one, len(values)).cdf(values), one.cdf(values), atol=1e-7)


@given(distributions(), st.sampled_from([1, 2, 31, 1000, 20_000]))
def test_spaced_quantiles_keep_the_margin(one, n):
    sample = as_mixture(one).spaced_quantiles(n)[0]
    levels, p_dry = (np.arange(n) + 0.5) / n, one.weights @ one.p_dry
    assert sample.dtype == np.float32
    assert (np.diff(sample) >= 0).all()
    assert (sample[levels < p_dry - 1e-12] == 0).all()
    checked = np.flatnonzero(levels > p_dry + 1e-12)[:: 1 + n // 2000]
    assert one.kernel == Kernel.NORMAL or (sample[checked] > 0).all()
    np.testing.assert_allclose(one.cdf(sample[checked]), levels[checked], atol=1e-4)


@given(distributions([Kernel.NORMAL]), st.floats(-200, 200) | st.floats(-50, 50))
def test_normal_crps_agrees_with_scoringrules(one, y):
    expected = scoringrules.crps_mixnorm(y, one.mean, one.sd, one.weights, backend="numpy")
    assert as_mixture(one).crps(y)[0] == pytest.approx(expected, rel=2e-5)


@given(powers_of_ten(-0.9, 2), st.floats(0.5, 20), st.floats(0, 40))
def test_gamma_crps_agrees_with_scoringrules(shape, mean, y):
    columns = np.array([[1.0], [mean], [mean / np.sqrt(shape)], [0.0]])
    expected = scoringrules.crps_gamma(y, shape, rate=shape / mean, backend="numpy")
    crps = as_mixture(Distribution(Kernel.GAMMA, *columns)).crps(y)[0]
    assert crps == pytest.approx(expected, rel=2e-5)


@settings(max_examples=40)
@given(distributions([Kernel.GAMMA, Kernel.PRECIPITATION]), st.just(0.0) | st.floats(-1, 100))
def test_gamma_mixture_crps_agrees_with_quadrature(one, y):
    root = 3 if one.kernel == Kernel.PRECIPITATION else 1
    bells = one.mean + one.sd * np.array([*range(-7, 8), 10, 15, 25, 50])[:, None]
    edges = np.append(np.maximum(bells, 0) ** root, [0, y, *np.logspace(-12, 6, 40)])
    expected = sum(
        integrate.fixed_quad(lambda x: (one.cdf(x) - (x >= y)) ** 2, low, high, n=20)[0]
        for low, high in pairwise(np.unique(edges))
    )
    assert as_mixture(one).crps(y)[0] == pytest.approx(expected, rel=5e-5, abs=1e-9)


@pytest.mark.parametrize("kernel", Kernel)
def test_expectation_is_the_mean_of_a_large_sample(kernel):
    mixture = plain(kernel, p_dry=0.3)
    sample = mixture.spaced_quantiles(1_000_000).astype(float)
    assert mixture.expectation()[0] == pytest.approx(sample.mean(), rel=1e-4)


def test_a_dry_day_and_a_calm_bound_the_pit():
    rain, wind = plain(Kernel.PRECIPITATION, 0.3), replace(plain(Kernel.GAMMA), calm_below=1.5)
    assert np.ravel(rain.pit_bounds(0.0)) == pytest.approx([0, 0.3])
    assert np.ravel(wind.pit_bounds(0.0)) == pytest.approx([0, wind.cdf(1.5)[0]])
    assert [rain.probability_dry()[0], wind.probability_dry()[0]] == pytest.approx([0.3, 0])
    for mixture, y in ((rain, 0.2), (wind, 0.2), (plain(Kernel.NORMAL), 0.0)):
        assert list(np.ravel(mixture.pit_bounds(y))) == [mixture.cdf(y)[0]] * 2


def test_a_certainly_dry_day_is_a_point():
    mixture = plain(Kernel.PRECIPITATION, p_dry=1.0)
    assert not mixture.spaced_quantiles(100).any()
    assert not mixture.quantiles([0, 0.5, 1]).any()
    assert mixture.crps(2.5)[0] == pytest.approx(2.5)
    assert mixture.expectation()[0] == 0


@pytest.mark.parametrize(("kernel", "lowest"), [("normal", -np.inf), ("gamma", 0)])
def test_the_ends_of_the_range(kernel, lowest):
    mixture = plain(Kernel(kernel))
    assert list(mixture.quantiles([0, 1])[0]) == [lowest, np.inf]
    assert mixture.take(np.array([0, 0])).cdf([-np.inf, np.inf]) == pytest.approx([0, 1])
    with pytest.raises(InputError, match="from 0 to 1"):
        mixture.quantiles([5, 50])


@pytest.mark.parametrize("kernel", Kernel)
def test_absent_members_are_ignored_and_a_row_without_any_is_nan(kernel):
    weights = np.array([[1, 0], [0, 0], [np.nan, np.nan]])
    column = np.array([[0.5, np.nan]] * 3)
    mixture = Mixture(kernel, weights, column, column, column)
    alone = Mixture(kernel, np.ones((1, 1)), *[np.full((1, 1), 0.5)] * 3)
    for ask in (
        lambda m: m.cdf(1.0),
        lambda m: m.pit_bounds(0.0)[0],
        lambda m: m.crps(1.0),
        lambda m: m.quantiles([0.2, 0.9]),
        lambda m: m.spaced_quantiles(5),
        Mixture.expectation,
        Mixture.probability_dry,
    ):
        assert (ask(mixture)[0] == ask(alone)[0]).all()
        assert np.isnan(ask(mixture)[1:]).all()
    assert np.isnan([alone.cdf(np.nan), alone.crps(np.nan), *alone.pit_bounds(np.nan)]).all()


def single(kernel, mean, sd, p_dry=0.0, **options):
    columns = np.broadcast_arrays(1.0, np.array(mean, float, ndmin=1), sd, p_dry)
    return Mixture(kernel, *(column[:, None] for column in columns), **options)


def crps_by_quadrature(cdf, y, low, high):
    edges = np.unique([y, *np.linspace(low, high, 400), *(low + np.logspace(-9, 0, 30))])
    return sum(
        integrate.fixed_quad(lambda x: (cdf(x) - (x >= y)) ** 2, *span, n=8)[0]
        for span in pairwise(edges)
    )


@pytest.mark.parametrize("kernel", [Kernel.GAMMA, Kernel.PRECIPITATION])
@pytest.mark.parametrize("mean", [-9.0, -2.0, 0.0, 1.0, 5.0, 20.0])
def test_truncated_normals_agree_with_scipy(kernel, mean):
    root, p_dry = (2, 0.3) if kernel == Kernel.PRECIPITATION else (1, 0.0)
    mixture = single(kernel, mean, 1.5, p_dry, truncated=True)
    normal = stats.truncnorm(-mean / 1.5, np.inf, mean, 1.5)

    def cdf(y):
        return p_dry + (1 - p_dry) * normal.cdf(np.asarray(y, float) ** (1 / root))

    levels = (np.arange(20_000) + 0.5) / 20_000
    sample, quantiles = mixture.spaced_quantiles(20_000)[0], mixture.quantiles(LEVELS)[0]
    np.testing.assert_allclose(cdf(sample), np.maximum(levels, p_dry), atol=1e-4)
    np.testing.assert_allclose(cdf(quantiles), np.maximum(LEVELS, p_dry), atol=1e-5)
    assert mixture.expectation()[0] == pytest.approx((1 - p_dry) * normal.moment(root))
    y = normal.ppf(0.7) ** root
    assert mixture.cdf(y)[0] == pytest.approx(cdf(y))
    expected = crps_by_quadrature(cdf, y, 0, normal.isf(1e-9) ** root)
    assert mixture.crps(y)[0] == pytest.approx(expected, rel=5e-5)


@pytest.mark.parametrize("kernel", Kernel)
def test_a_wide_kernel_of_little_weight_keeps_the_far_tails_accurate(kernel):
    mean, sd = np.append(np.linspace(1.5, 2.5, 8), 2.0), np.append(np.full(8, 0.4), 1.1)
    one = Distribution(kernel, np.append(np.full(8, 0.115), 0.08), mean, sd, np.zeros(9))
    sample = as_mixture(one).spaced_quantiles(20_000)[0]
    levels, found = (np.arange(20_000) + 0.5) / 20_000, one.cdf(sample)
    np.testing.assert_allclose(found, levels, rtol=1e-3)
    np.testing.assert_allclose(1 - found, 1 - levels, rtol=5e-3)
    low, high = (-8, 12) if kernel == Kernel.NORMAL else (0, 16 ** as_mixture(one).root)
    y = float(sample[-1])
    expected = crps_by_quadrature(one.cdf, y, low, high)
    assert as_mixture(one).crps(y)[0] == pytest.approx(expected, rel=5e-5)


@pytest.mark.parametrize(("mean", "y"), [(95, 100), (95, 80), (4, 0), (4, 30), (130, 100)])
def test_humidity_is_a_normal_censored_at_its_bounds(mean, y):
    mixture = single(Kernel.NORMAL, mean, 8.0).limited(VARIABLES["rh_min"])
    normal = stats.norm(mean, 8)
    sample = mixture.spaced_quantiles(100_000)[0]
    assert 0 <= sample[0] <= sample[-1] <= 100
    assert mixture.quantiles([0, 1])[0].tolist() == [0, 100]
    assert [mixture.cdf(x)[0] for x in (-0.1, 0, 100)] == pytest.approx([0, normal.cdf(0), 1])
    assert mixture.expectation()[0] == pytest.approx(sample.mean(dtype=float), abs=5e-3)
    expected = crps_by_quadrature(normal.cdf, y, 0, 100)
    assert mixture.crps(y)[0] == pytest.approx(expected, abs=2e-4)
    bounds = [0 if y == 0 else normal.cdf(y), 1 if y == 100 else normal.cdf(y)]
    assert np.ravel(mixture.pit_bounds(y)) == pytest.approx(bounds)


def test_margins_that_cross_change_places_and_the_others_stay():
    tmax = single(Kernel.NORMAL, [10, 30, 10, np.nan], 3.0)
    tmin = single(Kernel.NORMAL, [9, 9, np.nan, 9], 1.0)
    upper, lower = in_order(in_order([tmax, tmin], ["tmax", "tmin"]), ["tmax", "tmin"])
    for ordered, before, pick, of_cdfs in (
        (upper, tmax, np.maximum, np.minimum),
        (lower, tmin, np.minimum, np.maximum),
    ):
        for ask in (lambda m: m.quantiles(LEVELS), lambda m: m.spaced_quantiles(50)):
            np.testing.assert_array_equal(ask(ordered)[0], pick(ask(tmax), ask(tmin))[0])
            np.testing.assert_array_equal(ask(ordered)[1:], ask(before)[1:])
        np.testing.assert_array_equal(ordered.crps(9.5)[1:], before.crps(9.5)[1:])

        def cdf(y, of_cdfs=of_cdfs):
            return of_cdfs(stats.norm.cdf(y, 10, 3), stats.norm.cdf(y, 9, 1))

        rows = Mixture.concatenate([ordered.take(slice(1))] * 3)
        assert rows.cdf([7, 9, 11]) == pytest.approx(cdf([7, 9, 11]))
        assert rows.crps(8.0) == pytest.approx(crps_by_quadrature(cdf, 8, -10, 30), rel=1e-4)


def test_gusts_are_lifted_to_the_wind_which_stays_as_it_is():
    wind, gust = single(Kernel.GAMMA, 5.0, 1.0), single(Kernel.GAMMA, 6.0, 3.0)
    ordered = in_order([wind, gust], ["wind_max", "gust_max"])
    before = [each.quantiles(LEVELS) for each in (wind, gust)]
    assert (before[1] < before[0]).any()
    np.testing.assert_array_equal(ordered[0].quantiles(LEVELS), before[0])
    np.testing.assert_array_equal(ordered[1].quantiles(LEVELS), np.maximum(*before))
