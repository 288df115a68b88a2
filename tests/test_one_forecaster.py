"""The daemon, a backtest and `fit` are one forecaster, and its caches change nothing."""

import shutil

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bmacop
from bmacop.bma import METHODS
from bmacop.cycle.history import import_pairs
from bmacop.cycle.run import forecast_run
from bmacop.times import DAY, HOUR
from tests.support.tables import site_for

LEVELS = [0.05, 0.1, 0.5, 0.9, 0.95]
LAST = np.datetime64("2024-12-31", "s")


def ragged_table(seed, days):
    """Simulated runs at 00 and 12 UTC, with gaps of every kind and some gross errors."""
    random = np.random.default_rng(seed)
    pairs, stations = bmacop.simulated_pairs(3, days, 4, (24, 36), ("tmax", "precip"), seed=seed)
    members, observed = pairs["ensemble"].values, pairs["observed"].values
    members[:, 0][random.random(members[:, 0].shape) < 0.01] += 30
    observed[0][random.random(observed[0].shape) < 0.02] += 25
    past = members[..., :-1, :]
    past[random.random(past.shape) < 0.1] = np.nan
    past[:, :, :, random.random(days - 1) < 0.1] = np.nan
    observed[..., :-1][random.random(observed[..., :-1].shape) < 0.1] = np.nan
    start = random.integers(days - 25)
    observed[:, 0, start : start + 20] = np.nan
    members[:, :, 1, -1, 1:] = np.nan
    return pairs, stations


def issued(site, init_time):
    forecast_run(site, init_time, force=True)
    with site.archive.forecasts.open(init_time) as file:
        columns = np.isin(file.array("quantile_level"), LEVELS)
        status = np.vectorize(file.status_labels.get)(file.values("status"))
        return file.values("quantile")[:, 0][..., columns], status[:, 0], file.samples()


@pytest.mark.system
@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=3, phases=[Phase.explicit, Phase.generate])
@example(seed=1, history_days=200)
@given(seed=st.integers(0, 999), history_days=st.sampled_from([25, 60, 1500]))
def test_daemon_backtest_and_fit_agree_and_caches_change_no_sample(
    tmp_path_factory, method, seed, history_days
):
    pairs, stations = ragged_table(seed, days=75)
    chosen = {"method": method, "window": 15, "history_days": history_days, "samples": 50}
    site = site_for(tmp_path_factory.mktemp("site"), pairs, stations, run_hours=[0, 12], **chosen)
    # A site that has grown day by day has cached what it knew then.
    import_pairs(
        site, pairs.assign(observed=pairs["observed"].where(pairs.valid_time < LAST - 9 * DAY))
    )
    import_pairs(site, pairs)
    cases = bmacop.run_backtest(pairs, stations=stations, score_from=LAST, **chosen).cases

    for lead in (24, 36):
        quantiles, status, samples = issued(site, LAST - lead * HOUR)
        forecast = bmacop.fit(pairs, LAST - lead * HOUR, stations=stations, **chosen)
        fitted, drawn = forecast.quantiles(LEVELS), forecast.sample()
        for v, name in enumerate(("tmax", "precip")):
            assert_allclose(fitted[name][:, 0], quantiles[:, v], rtol=1e-4, atol=1e-4)
            assert_array_equal(fitted[f"{name}_status"][:, 0], status[:, v])
            assert np.isclose(drawn[name], samples[:, :, v], rtol=1e-3, atol=1e-3).mean() > 0.95
            rows = cases[(cases["variable"] == name) & (cases["lead_hours"] == lead)]
            assert len(rows) == 3
            assert_allclose(rows.filter(regex=r"^q\d"), quantiles[:, v], rtol=1e-4, atol=1e-4)
            assert_array_equal(rows["status"], status[:, v])
        assert "ok" not in status[1]

    random = np.random.default_rng(seed)
    for share in (0.4, 1.0):
        for folder in ("copulas", "models"):
            for path in sorted((site.archive.root / folder).rglob("*.nc")):
                if random.random() < share:
                    path.unlink()
        shutil.rmtree(site.archive.work.folder, ignore_errors=True)
        assert_array_equal(issued(site, LAST - 36 * HOUR)[2], samples)


@pytest.mark.parametrize(
    ("history_days", "expected"), [(400, "raw_ensemble"), (1500, "stale_observations")]
)
def test_after_a_gap_of_416_days_the_daemon_and_fit_agree(tmp_path, history_days, expected):
    pairs, stations = bmacop.simulated_pairs(1, 470, 4, (24,), ("tmax",))
    pairs = pairs.drop_isel(valid_time=range(53, 469))
    chosen = {"method": "paper", "history_days": history_days, "samples": 50}
    site = site_for(tmp_path, pairs, stations, **chosen)
    import_pairs(site, pairs)
    assert issued(site, LAST - DAY)[1].item() == expected
    assert bmacop.fit(pairs, **chosen).quantiles()["tmax_status"].item() == expected
