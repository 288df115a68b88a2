"""Whole cycles on simulated files, through the real readers."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from bmacop.cycle import forecast
from bmacop.cycle.run import forecast_run, ingest_run
from bmacop.cycle.site import Site
from bmacop.errors import InputError, NotFoundError, UnavailableError
from bmacop.store.margins import read_mixture
from bmacop.store.monthly import Axes
from bmacop.times import DAY, HOUR


def issue(installation, init=None, **options):
    init = installation.init if init is None else init
    ingest_run(installation.site, init)
    forecast_run(installation.site, init, **options)
    return installation.samples(init)


def overwrite_observations(site, times, value):
    variables, stations = site.settings.forecast.variables, site.stations.ids
    shape = (len(stations), len(variables), len(times))
    axes = Axes(stations, times)
    site.archive.observations.add(variables, axes, np.full(shape, value), np.zeros(shape, int))


def test_the_file_holds_the_members_the_margins_and_their_samples(landed):
    samples = issue(landed)
    with landed.site.archive.forecasts.open(landed.init) as file:
        assert file.header.complete
        assert file.header.simulated
        assert set(np.vectorize(file.status_labels.get)(file.values("status")).ravel()) == {"ok"}
        expected = landed.simulated.forecast(landed.init, 48).swapaxes(0, 1)
        assert_allclose(file.values("raw")[:, 1], expected, atol=0.15)
        for index, name in enumerate(file.header.variables):
            quantiles = read_mixture(file, name, 1).spaced_quantiles(200)
            assert_array_equal(np.sort(samples[:, 1, index]), quantiles)


@pytest.mark.filterwarnings("ignore:The ioos_sos checker is deprecated")
@pytest.mark.system
def test_the_file_opens_in_plain_xarray_and_is_cf_compliant(landed, tmp_path):
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    issue(landed)
    path = landed.site.archive.forecasts.last_revision(landed.init)
    with xr.open_dataset(path) as dataset:
        assert dataset["precip"].dims == ("station", "lead_hours", "sample")
        assert_array_equal(dataset["valid_time"], landed.init + np.array([24, 48]) * HOUR)
        assert_array_equal(dataset["valid_time_bounds"][1], landed.init + np.array([1, 2]) * DAY)
        assert tuple(dataset["station_id"].values) == landed.site.stations.ids
        assert "simulated" in dataset.title

    CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.txt"
    passed, crashed = ComplianceChecker.run_checker(
        str(path), ["cf:1.11"], 0, "strict", output_filename=str(report)
    )
    assert passed, report.read_text()
    assert not crashed


@pytest.mark.parametrize("coherence", ["field", "none", "ecc", "schaake"])
def test_shards_and_threads_do_not_change_the_samples(landed, use_threads, coherence):
    use_threads(3)
    whole = issue(landed.with_settings(copula={"coherence": coherence}))
    use_threads(1)
    sharded = landed.with_settings(copula={"coherence": coherence}, forecast={"shard_size": 2})
    assert_array_equal(issue(sharded, force=True), whole)
    assert landed.site.archive.forecasts.revisions(landed.init) == [1, 2]


@pytest.mark.parametrize("method", ["paper", "tuned"])
@pytest.mark.parametrize("coherence", ["field", "schaake"])
def test_only_observations_up_to_the_runs_start_matter(landed, method, coherence):
    landed = landed.with_settings(forecast={"method": method}, copula={"coherence": coherence})
    site, init = landed.site, landed.init - 12 * DAY  # The day on which a copula period ends.

    def reissue():
        return issue(landed, init, force=True)

    original = reissue()
    assert site.archive.forecasts.header(init).provenance.copula_end == "2024-02-29T00:00Z"
    overwrite_observations(site, init + DAY * np.arange(1, 15), 7.0)
    assert_array_equal(reissue(), original)
    overwrite_observations(site, np.array([init]), 7.0)
    assert not np.array_equal(reissue(), original)


def test_a_late_member_makes_a_revision_and_a_repeat_makes_none(landed):
    forecasts, late = landed.site.archive.forecasts, landed.simulated.members[-1]
    next(landed.simulated.folder.glob(f"runs/*/{late}.*")).unlink()
    partial = issue(landed)
    assert not forecasts.header(landed.init).complete
    assert np.isfinite(partial).all()

    landed.simulated.land_run(landed.init, [late])
    assert not np.array_equal(issue(landed), partial)
    issue(landed)
    assert forecasts.revisions(landed.init) == [1, 2]
    assert forecasts.header(landed.init).complete


def test_a_corrupt_member_costs_only_itself(landed):
    first, *others = sorted(landed.simulated.folder.glob("runs/*/*"))
    first.write_bytes(b"<html>Service unavailable</html>")
    assert np.isfinite(issue(landed)).all()
    present = landed.site.archive.forecasts.header(landed.init).members_present
    assert present == tuple(path.stem for path in others)


def test_with_too_few_members_nothing_is_issued_and_the_cause_is_named(landed):
    files = sorted(landed.simulated.folder.glob("runs/*/*"))
    for path in files[:2]:
        path.write_bytes(b"<html>Service unavailable</html>")
    with pytest.raises(InputError, match=files[0].name):
        ingest_run(landed.site, landed.init)
    with pytest.raises(NotFoundError, match="2 usable members"):
        forecast_run(landed.site, landed.init)
    assert landed.site.archive.forecasts.latest() is None


def test_stations_come_and_go_without_losing_history(landed):
    path = landed.site.settings.stations
    header, first, *others = path.read_text().splitlines()
    original = issue(landed)

    path.write_text("\n".join([header, *others, "FAR/AWAY,Outside the grid,-40,20,0"]))
    forecast_run(Site.open(landed.config), landed.init, force=True)
    with landed.site.archive.forecasts.open(landed.init) as file:
        status = np.vectorize(file.status_labels.get)(file.values("status"))
        assert set(status[:-1].ravel()) == {"ok"}
        assert set(status[-1].ravel()) == {"no_forecast"}

    path.write_text("\n".join([header, first, *others]))
    assert_array_equal(issue(landed, force=True), original)


def test_changing_the_settings_between_tasks_is_noticed(landed):
    ingest_run(landed.site, landed.init)
    plan = forecast.plan_forecast(landed.site, landed.init)
    with pytest.raises(UnavailableError, match="settings changed"):
        forecast.forecast_shard(landed.with_settings(forecast={"samples": 9}).site, plan, 0)
