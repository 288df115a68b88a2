"""What the archive caches: when it is reused, and when it must not be."""

import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bmacop.cycle.forecaster import SiteForecaster, prepare, train
from bmacop.cycle.run import forecast_run
from bmacop.cycle.site import Site
from bmacop.store.cache import CacheFile
from bmacop.store.monthly import Axes
from bmacop.times import DAY


def forecaster(landed):
    return SiteForecaster(landed.site, landed.simulated.members)


def observe(site, variable, times, values):
    axes = Axes(site.stations.ids[: len(values)], times)
    site.archive.observations.add(
        [variable], axes, values[:, None], np.zeros_like(values, int)[:, None]
    )


def test_the_copula_is_kept_with_its_period_until_the_schedule_turns(landed, caplog):
    site, end = landed.site, landed.init - 5 * DAY
    caplog.set_level(logging.INFO, "bmacop")
    cached = prepare(site, landed.init)
    assert forecaster(landed).copula_period(landed.init) == (end - 365 * DAY, end)
    assert np.linalg.eigvalsh(cached.correlation).min() > 0

    observe(site, "tmax", np.array([end + DAY]), np.array([[3.0]]))
    prepare(site, landed.init + DAY)
    assert site.archive.copulas.ends() == [end]
    assert "Estimating" not in caplog.text
    following = prepare(site, landed.init + 2 * DAY)
    assert site.archive.copulas.ends() == [end, end + 7 * DAY]
    assert (following.days > cached.days).all()


def move_a_station(landed):
    path = landed.site.settings.stations
    header, first, *others = path.read_text().splitlines()
    cells = first.split(",")
    cells[header.split(",").index("latitude")] = "10"
    path.write_text("\n".join([header, ",".join(cells), *others]))
    return Site.open(landed.config)


def correct_an_old_observation(landed):
    observe(landed.site, "tmax", np.array([landed.init - 20 * DAY]), np.array([[3.0]]))
    return landed.site


def change_the_method(landed):
    return landed.with_settings(forecast={"method": "paper"}).site


@pytest.mark.parametrize("change", [move_a_station, correct_an_old_observation, change_the_method])
def test_the_cached_copula_follows_all_that_it_depends_on(landed, change):
    def numbers(dependence):
        return np.concatenate([dependence.correlation.ravel(), *dependence.field.values()])

    before, site = numbers(prepare(landed.site, landed.init)), change(landed)
    after = numbers(prepare(site, landed.init))
    assert not np.array_equal(after, before)
    for folder in ("copulas", "models"):
        for path in (site.archive.root / folder).rglob("*.nc"):
            path.unlink()
    assert_array_equal(numbers(prepare(site, landed.init)), after)


def test_a_forecast_trains_nothing_that_was_prepared(landed, monkeypatch):
    run = landed.init - 2 * DAY
    prepare(landed.site, run)
    monkeypatch.setattr(CacheFile, "_write", lambda self, *_: pytest.fail(f"wrote {self.path}"))
    forecast_run(landed.site, run)
    train(landed.site, run, run)
    assert np.isfinite(landed.samples(run)).all()


def test_a_corrected_observation_is_scored_again(landed):
    site, valid = landed.site, np.array([landed.init - 8 * DAY])
    before, _ = forecaster(landed).latent_scores(24, valid)
    warmer = site.archive.observations.read(["tmax"], site.stations.ids[:1], valid)[:, 0] + 1
    observe(site, "tmax", valid, warmer)

    after, _ = forecaster(landed).latent_scores(24, valid)
    assert after[0, 0, 0] > before[0, 0, 0] + 0.1
    assert_allclose(after[1:], before[1:], atol=1e-6)


def test_dry_days_are_censored(landed):
    site = landed.site
    times = site.days_up_to(landed.init, 20)
    _, censored = forecaster(landed).latent_scores(24, times)
    dry = site.archive.observations.read(["precip"], site.stations.ids, times)[:, 0] == 0
    assert 0 < dry.mean() < 1
    assert_array_equal(censored[:, site.settings.forecast.variables.index("precip")], dry)


def test_cached_arrays_come_back_as_they_were(tmp_path):
    arrays = {"flag": np.array([True]), "none": np.empty((2, 0), "f4"), "count": np.array(3)}
    file = CacheFile(tmp_path / "cache.nc", "Test", simulated=True)
    file.remember(lambda: "one", lambda: arrays)
    stored = file.remember(lambda: "one", dict)
    for name, values in arrays.items():
        assert_array_equal(stored[name], values, strict=True)
    assert file.remember(lambda: "another", dict) == {}
