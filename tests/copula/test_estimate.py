import numpy as np
import pytest
from scipy import optimize, stats

from bmacop.copula import estimate
from bmacop.copula.censored import correlate, standardise
from bmacop.stations import Stations
from bmacop.times import DAY, epoch_start, parse_time

# Table 2 of the paper: wind, precipitation, minimum and maximum temperature, pressure.
KSEA = np.array(
    [
        [1, -0.016, 0.032, 0.139, -0.123],
        [-0.016, 1, -0.001, -0.174, -0.015],
        [0.032, -0.001, 1, 0.239, -0.110],
        [0.139, -0.174, 0.239, 1, -0.203],
        [-0.123, -0.015, -0.110, -0.203, 1],
    ]
)


def pair(rho):
    return np.array([[1, rho], [rho, 1]])


def scores(rng, correlation, *, stations=1, days=365, dry=None):
    """Simulated scores (S, 1, V, T). `dry` gives, by variable, the share that is censored."""
    size = len(correlation)
    z = rng.multivariate_normal(np.zeros(size), correlation, (stations, 1, days)).swapaxes(2, 3)
    bound = np.full(z.shape, -np.inf)
    for variable, share in (dry or {}).items():
        chance = rng.beta(2 * share, 2 * (1 - share), (stations, 1, days))
        bound[:, :, variable] = stats.norm.ppf(chance).clip(-4, 4)
    return np.maximum(z, bound), z <= bound


def fitted(z, censored):
    valid_time = parse_time("2007-01-01") + DAY * np.arange(z.shape[-1])
    return estimate(
        z, censored, valid_time, [48], Stations.unplaced([f"S{s}" for s in range(len(z))])
    )


def test_a_year_at_one_station_recovers_the_ksea_matrix_without_bias():
    rng = np.random.default_rng(1)
    years = [fitted(*scores(rng, KSEA, dry={0: 0.05, 1: 0.6})).correlation[0] for _ in range(200)]
    assert np.abs(np.mean(years, axis=0) - KSEA).max() < 0.012  # the standard error is 0.004


@pytest.mark.parametrize("dry", [{0: 0.6}, {0: 0.6, 1: 0.6}], ids=["one", "both"])
@pytest.mark.parametrize("rho", [0.5, -0.5])
def test_dry_days_do_not_pull_the_correlation_toward_zero(rho, dry):
    rng = np.random.default_rng(2)
    years = [scores(rng, pair(rho), dry=dry) for _ in range(300)]
    assert np.mean([censored[0, 0, 0] for _, censored in years]) == pytest.approx(0.6, abs=0.01)
    estimates = [fitted(*year).correlation[0, 0, 1] for year in years]
    assert np.mean(estimates) == pytest.approx(rho, abs=0.015)

    midpoints = [np.where(c, stats.norm.ppf(stats.norm.cdf(z) / 2), z)[0, 0] for z, c in years]
    assert np.mean([abs(np.corrcoef(z)[0, 1]) for z in midpoints]) < 0.45


@pytest.mark.parametrize("rho", [-0.8, -0.2, 0.6, 0.93])
def test_the_estimate_maximises_the_censored_likelihood_as_scipy_computes_it(rho):
    z, censored = scores(np.random.default_rng(3), pair(rho), days=80, dry={0: 0.5, 1: 0.3})
    (x, y), (x_dry, y_dry) = z[0, 0], censored[0, 0]

    def loss(r):
        joint, sd = stats.multivariate_normal(cov=pair(r)), np.sqrt(1 - r**2)
        return -(
            joint.logpdf(z[0, 0].T[~x_dry & ~y_dry]).sum()
            + stats.norm.logcdf((x - r * y) / sd)[x_dry & ~y_dry].sum()
            + stats.norm.logcdf((y - r * x) / sd)[y_dry & ~x_dry].sum()
            + joint.logcdf(z[0, 0].T[x_dry & y_dry]).sum()
        )

    best = optimize.minimize_scalar(loss, bounds=(-0.95, 0.99), method="bounded").x
    found = correlate(x[None], x_dry[None], y[None], y_dry[None], prior_cases=1e-9)
    assert found == pytest.approx([best], abs=1e-3)


def test_overconfident_margins_do_not_change_the_correlation():
    z, censored = scores(np.random.default_rng(4), pair(0.5), days=20_000, dry={0: 0.6})
    assert standardise(1.5 * z[0, 0], censored[0, 0]) == pytest.approx(z[0, 0], rel=0.02)
    assert fitted(1.5 * z, censored).pooled[0, 1] == pytest.approx(0.5, abs=0.02)


def test_days_with_some_variables_missing_still_count():
    z, censored = scores(np.random.default_rng(5), 0.4 + 0.6 * np.eye(3), days=9_000)
    for variable in range(3):
        z[:, :, variable, variable::3] = np.nan  # no day is complete
    dependence = fitted(z, censored)
    assert dependence.days == [9_000]
    assert dependence.correlation[0] == pytest.approx(0.4 + 0.6 * np.eye(3), abs=0.04)


def test_contradictory_pairs_give_a_positive_definite_matrix():
    x = np.random.default_rng(6).standard_normal(600)
    gap = np.full(600, np.nan)
    z = np.array([np.r_[x, x, gap], np.r_[x, gap, x], np.r_[gap, x, -x]])[None, None]
    dependence = fitted(z, np.zeros(z.shape, bool))
    for matrix in (dependence.pooled, dependence.correlation[0]):
        assert np.linalg.eigvalsh(matrix).min() > 0.01
        assert np.array_equal(matrix, matrix.T)
        assert np.diag(matrix) == pytest.approx(1)
        assert matrix[0, 1] > 0.4 > -0.4 > matrix[1, 2]


def test_a_station_moves_from_the_pooled_matrix_to_its_own_as_its_record_grows():
    rng = np.random.default_rng(7)
    z, censored = scores(rng, pair(0.6), stations=40)
    z[:3] = scores(rng, pair(-0.4))[0]
    z[0] = z[1, ..., 10:] = np.nan
    dependence = fitted(z, censored)
    new, young, old = dependence.correlation[:3, 0, 1]
    assert list(dependence.days[:3]) == [0, 10, 365]
    assert dependence.pooled[0, 1] == pytest.approx(0.57, abs=0.03)
    assert new == pytest.approx(dependence.pooled[0, 1], abs=1e-4)
    assert new > young > 0 > -0.25 > old


def test_a_short_record_is_shrunk_toward_the_identity():
    z, censored = scores(np.random.default_rng(8), pair(0.9), days=4)
    assert 0 < fitted(z, censored).correlation[0, 0, 1] < 0.4


@pytest.mark.parametrize("days", [0, 30])
def test_no_scores_give_independence(days):
    z = np.full((3, 1, 2, days), np.nan)
    dependence = fitted(z, np.zeros(z.shape, bool))
    assert (dependence.correlation == np.eye(2)).all()
    assert not dependence.days.any()
    assert not np.any(list(dependence.field.values()))


def test_a_station_that_is_always_dry_stays_finite():
    z, censored = scores(np.random.default_rng(9), pair(0.0), stations=2, days=100)
    z[:, :, 0], censored[:, :, 0] = [[[4.0]], [[-4.0]]], True
    z[1, :, 1], censored[1, :, 1] = -4.0, True
    dependence = fitted(z, censored)
    assert np.linalg.eigvalsh(dependence.correlation).min() > 0.01
    assert np.isfinite(list(dependence.field.values())).all()


def test_epochs_are_a_fixed_grid():
    start = parse_time("2024-01-04")  # a Thursday, like 1970-01-01
    for run in ("2024-01-04T00:00", "2024-01-10T18:00"):
        assert epoch_start(parse_time(run), 7) == start
    assert epoch_start(parse_time("2024-01-11"), 7) == start + 7 * DAY
