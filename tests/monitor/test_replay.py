"""The daemon's steps on the Virginia table, against the backtest and under a real Prometheus."""

import json
import re
from string import Template

import numpy as np
import pytest
import xarray as xr

from bmacop.backtest.run import backtest
from bmacop.config import load_settings
from bmacop.cycle.history import import_pairs
from bmacop.cycle.run import forecast_run
from bmacop.cycle.site import Site
from bmacop.cycle.verification import verify
from bmacop.forecaster import Options
from bmacop.ingest.tables import read_pairs
from bmacop.monitor.exporter import exposition
from bmacop.store.scores import Scores
from bmacop.times import DAY, HOUR
from bmacop.verify import summarise
from tests.support.monitoring import DASHBOARDS, exporter, prometheus
from tests.support.needs import shared
from tests.support.servers import wait_until
from tests.support.verified import Metrics

pytestmark = pytest.mark.system

DAYS, SAMPLES = 30, 2000


@pytest.fixture(scope="module")
def pairs():
    (table,) = shared("pairs").glob("gefs_virginia_five_variables*")
    return read_pairs(table)


@pytest.fixture(scope="module")
def hindcast(pairs):
    return backtest(pairs, Options(exchangeable=("*",), samples=SAMPLES))


@pytest.fixture(scope="module")
def config(pairs, hindcast, tmp_path_factory):
    """A site that has forecast and verified the table's last days, on the backtest's scale."""
    folder = tmp_path_factory.mktemp("virginia")
    (station,), (lead,) = pairs.station.values, pairs.lead_hours.values
    (folder / "stations.csv").write_text(f"station,latitude,longitude\n{station},37.3,-79.8\n")
    (folder / "bmacop.toml").write_text(
        f"[forecast]\nlead_hours = [{lead}]\nsamples = {SAMPLES}\n"
        "[ensemble]\nexchangeable = ['*']\n"
        "[events]\nmild_rain = 'precip > 0 and tmax - tmin < 10'\n"
    )
    site = Site.open(folder / "bmacop.toml")
    import_pairs(site, pairs)
    times = pairs.valid_time.values.astype("datetime64[s]")
    for time in times[times > times[-1] - DAYS * DAY]:
        forecast_run(site, time - lead * HOUR)
    variables = list(site.settings.forecast.variables)
    scale = [hindcast.summary["joint"]["scale"][name] for name in variables]
    columns = {
        f"scale_{key}": ("variable", [each[key] for each in scale]) for key in ("mean", "sd")
    }
    settled = xr.Dataset(columns | {"days": ("variable", [365] * 5)}, {"variable": variables})
    scores = Scores(site.archive)
    scores.save(scores.scale, settled, "The backtest's scale")
    verify(site)
    return folder / "bmacop.toml"


def test_exported_scores_equal_the_backtests(config, hindcast):
    metrics, cases = Metrics(exposition(load_settings(config)).decode()), hindcast.scores
    recent = cases.isel(case=cases.valid_time > cases.valid_time.max() - DAYS * DAY)
    expected = summarise(recent)
    assert expected.joint_cases >= 20
    for metric, score in {
        "verified_cases": "cases",
        "verified_joint_cases": "joint_cases",
        "crps": "crps",
        "crps_skill_ratio": "crps_skill",
        "bias": "bias",
        "mean_absolute_error": "mae",
        "interval_coverage_ratio": "coverage",
        "interval_width": "width",
        "brier_score": "brier",
        "energy_score": "energy_score",
        "euclidean_error": "euclidean_error",
        "reliability_index": "reliability_index",
        "determinant_sharpness": "sharpness",
        "variogram_score": "variogram_score",
    }.items():
        values = expected[score].values.ravel()
        exported = metrics(metric, window=f"{DAYS}d")
        # The archive holds single precision, and the backtest reads the table in double.
        np.testing.assert_allclose(exported, values[~np.isnan(values)], 1e-4, 1e-4, err_msg=metric)


def test_every_dashboard_query_returns_data(config, tmp_path, redis_url, monkeypatch):
    monkeypatch.setenv("BMACOP_REDIS_URL", redis_url)
    with exporter(config) as port, prometheus(tmp_path, port) as ask:

        def result(query):
            return ask("query", query=query)["result"]

        # The table ends years ago, so the alert for a missed run must be on its way.
        wait_until(
            lambda: result('ALERTS{alertname="BmacopMissedRun"}'), seconds=120, what="a scrape"
        )
        assert result("bmacop_collector_success == 0") == []
        assert {rule["health"] for group in ask("rules")["groups"] for rule in group["rules"]} == {
            "ok"
        }

        queries = []
        for dashboard in (json.loads(path.read_text()) for path in DASHBOARDS):
            chosen = {}
            for variable in dashboard["templating"]["list"]:
                if variable["type"] == "query":
                    metric, label = re.fullmatch(
                        r"label_values\((\w+), (\w+)\)", variable["query"]
                    ).groups()
                    options = ask(f"label/{label}/values", **{"match[]": metric})
                    chosen[variable["name"]] = variable.get("current", {}).get("value", options[0])
            targets = [
                target for panel in dashboard["panels"] for target in panel.get("targets", [])
            ]
            queries += [Template(target["expr"]).substitute(chosen) for target in targets]
        assert len(queries) > 40
        assert [query for query in queries if not result(query)] == []
