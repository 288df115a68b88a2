"""`format_1/` is a simulated site that bmacop 1.0.0 wrote. Every release must still use it, whole.

Never regenerate it. `expected.json` holds what its files, Redis and the exporter gave then.
"""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bmacop.cycle.publishing import republish
from bmacop.cycle.run import run_cycle
from bmacop.cycle.site import Site
from bmacop.store.margins import read_mixture
from bmacop.store.monthly import Axes
from bmacop.times import parse_time

FIXTURE = Path(__file__).with_name("format_1")
EXPECTED = json.loads((FIXTURE / "expected.json").read_text())
RUN = parse_time(EXPECTED["manifest"]["init_time"])


@pytest.fixture
def site(tmp_path):
    shutil.copytree(FIXTURE, tmp_path / "site")
    return Site.open(tmp_path / "site" / "bmacop.toml")


def test_the_history_and_the_copula_read_back(site):
    archive, stations = site.archive, site.stations.ids
    times = np.array(EXPECTED["valid_times"], "datetime64[s]")
    observed = archive.observations.read(["precip"], stations, times)[:, 0]
    assert_array_equal(observed, EXPECTED["observed_precip"])
    members = archive.ensembles.read(24, ["tmax"], Axes(stations, times, site.members_of(RUN)))
    assert_array_equal(members["tmax"], EXPECTED["members_tmax"])
    copula = archive.copulas.read(archive.copulas.ends()[-1])
    assert_array_equal(copula.correlation, EXPECTED["correlation"])


def test_the_forecast_reads_back_with_its_margins(site):
    with site.archive.forecasts.open(RUN) as forecast:
        samples = forecast.samples()
        assert hashlib.sha256(samples[0].tobytes()).hexdigest() == EXPECTED["samples_sha256"]
        for index, name in enumerate(forecast.header.variables):
            quantiles = read_mixture(forecast, name, 0).spaced_quantiles(samples.shape[-1])
            assert np.sort(samples[:, 0, index]) == pytest.approx(quantiles, abs=1e-2)


def test_redis_gets_the_keys_and_fields_that_it_got_then(site, client):
    assert republish(site, client, renew=True) == 1
    assert set(EXPECTED["keys"]) <= {key.decode() for key in client.scan_iter()}
    edition = f"bmacop:v1:forecast:{client.get('bmacop:v1:latest').decode()}"
    assert json.loads(client.get(f"{edition}:manifest")).items() >= EXPECTED["manifest"].items()
    assert json.loads(client.get(f"{edition}:summary:X001")).items() >= EXPECTED["summary"].items()
    samples = client.get(f"{edition}:samples:X001")
    assert hashlib.sha256(samples).hexdigest() == EXPECTED["samples_sha256"]
    ((_, fields),) = client.xrange("bmacop:v1:announcements")
    announced = {key.decode(): value.decode() for key, value in fields.items()}
    assert announced.items() >= EXPECTED["announced"].items()


def test_the_stored_scores_are_exported(site, cli):
    exposition = cli("metrics", "--config", site.settings.stations.with_name("bmacop.toml")).out
    assert set(EXPECTED["metrics"]) <= set(exposition.splitlines())


def test_a_cycle_carries_on_from_it(site, client):
    following = run_cycle(site, client=client)
    assert site.archive.forecasts.runs() == [RUN, following]
    with site.archive.forecasts.open(following) as forecast:
        assert np.isfinite(forecast.samples()).all()


def test_a_second_ensemble_leaves_it_its_history(site, client, tmp_path):
    def cases_behind_the_next_forecast(site):
        following = run_cycle(site, client=client, force=True)
        return site.archive.forecasts.read(following)["tmax_training_cases"].values

    before, config = cases_behind_the_next_forecast(site), tmp_path / "site" / "bmacop.toml"
    with config.open("a") as file:
        file.write('\n[ensembles.second]\nmembers = ["a", "b", "c"]\n')
    site = Site.open(config)
    assert site.settings.members[::3] == ("main/m01", "second/a")
    assert_array_equal(cases_behind_the_next_forecast(site), before)
    assert before.min() >= 10
