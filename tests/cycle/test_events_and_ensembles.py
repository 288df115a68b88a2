"""Named events and several ensembles, from the archive to Redis, the metrics and the report."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from bmacop import probability
from bmacop.config import Settings
from bmacop.cycle import reporting
from bmacop.cycle.publishing import publish_run
from bmacop.cycle.run import forecast_run
from bmacop.cycle.site import Site
from bmacop.cycle.verification import verify
from bmacop.monitor.exporter import exposition
from bmacop.publish.chances import site_chances
from bmacop.publish.contributions import contributions
from bmacop.store.monthly import Axes
from bmacop.store.observations import ACCEPTED
from bmacop.store.scores import Scores
from bmacop.times import DAY, HOUR, format_time
from bmacop.verify import ensemble_crps
from tests.support.verified import RUNS, Metrics, verified_copy

EVENTS = {
    "mild": "tmax > 46F and precip < 1",
    "wet": "total(precip) > 2",
    "frost": "any_station(tmin < 2)",
}
NAMED = "\n[events]\n" + "".join(f"{name} = '{text}'\n" for name, text in EVENTS.items())
write_site_report = reporting.write_site_report


@pytest.fixture
def installation(tmp_path_factory, monkeypatch):
    """Reports are drawn only on request."""
    installation = verified_copy(tmp_path_factory)
    monkeypatch.setattr(reporting, "write_site_report", lambda _, path: path.write_text("redrawn"))
    return installation


def with_lines(installation, text):
    installation.config.write_text(installation.config.read_text() + text)
    return replace(installation, site=Site.open(installation.config))


def metrics_of(site):
    return Metrics(exposition(site.settings).decode())


def summary_of(site, name="network_summary"):
    scores = Scores(site.archive)
    return scores.load(getattr(scores, name))


def published(site, client):
    run = site.archive.forecasts.latest()
    publish_run(site, client, run)
    key = f"bmacop:v1:forecast:{site.archive.forecasts.header(run).edition}"
    return [json.loads(client.get(f"{key}:{name}")) for name in ("manifest", "summary:X002")]


def test_named_events_are_published_exported_and_shown(installation, client, cli):
    site = with_lines(installation, NAMED).site
    forecast = site.archive.forecasts.read(installation.init - DAY)
    mild, wet, frost = (probability(forecast, text) for text in EVENTS.values())
    manifest, summary = published(site, client)
    assert summary["events"] == {
        "mild": mild.sel(station="X002").values.tolist(),
        "wet": wet.sel(station="X002").item(),
        "frost": frost.values.tolist(),
    }
    described = {"expression": EVENTS["wet"], "by_day": False, "by_station": True}
    assert manifest["events"]["wet"] == described

    metrics = metrics_of(site)
    assert metrics("event_probability_ratio", event="mild") == mild.max("station").values.tolist()
    assert metrics("station_event_probability_ratio", event="wet") == wet.values.tolist()
    assert metrics("station_event_probability_ratio", event="frost") == []

    options = ["X002", "--config", installation.config]
    shown = cli("show", *options).out
    assert f"{100 * frost.values[1]:.1f} %  frost ({EVENTS['frost']})\n\nOver all" in shown
    line = f"{100 * summary['events']['wet']:.1f} %  wet ({EVENTS['wet']})\n"
    assert shown.endswith(line)
    assert cli("show", *options, "--event", "wet").out.endswith(line)


def test_kept_chances_follow_the_settings_and_survive_damage(installation):
    def chances(**events):
        settings = installation.site.settings.model_copy(update={"events": events})
        with archive.forecasts.open(archive.forecasts.latest()) as forecast:
            return site_chances(settings, archive, forecast)["e"].probability

    archive = installation.site.archive
    assert (chances(e="tmax > -99") == 1).all()
    assert (chances(e="tmax > 99") == 0).all()
    Scores(archive).chances.write_bytes(b"torn")
    assert (chances(e="tmax > 99") == 0).all()
    assert np.isnan(chances(e="rh_min < 20")).all()


@pytest.mark.system
def test_events_are_verified_and_again_after_a_correction(installation, tmp_path):
    site = with_lines(installation, NAMED).site
    assert verify(site) == 0
    errors = []
    for days in range(2, RUNS + 1):
        run = installation.init - days * DAY
        times = run + np.array([24, 48]) * HOUR
        rain = site.archive.observations.read(["precip"], site.stations.ids, times).sum(axis=(1, 2))
        errors.append(
            (probability(site.archive.forecasts.read(run), EVENTS["wet"]) - (rain > 2)) ** 2
        )
    metrics = metrics_of(site)
    assert metrics("event_verified_cases", window="30d") == [3 * 15, 3 * 7, 15]
    brier = metrics("event_brier_score", window="30d", event="wet", forecast="copula")
    assert_allclose(brier, np.mean(errors), rtol=1e-5)
    assert len(metrics("event_brier_skill_ratio", window="30d", event="wet")) == 2
    write_site_report(site, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"<td>{brier[0]:.4f}</td>" in page
    assert '<figure id="reliability">' in page

    # The first day of the oldest run is no run's last day, yet its total must follow.
    first = Axes(site.stations.ids, np.array([installation.init - (RUNS - 1) * DAY]))
    missing, flags = np.full((3, 1, 1), np.nan), np.full((3, 1, 1), ACCEPTED)
    site.archive.observations.add(["precip"], first, missing, flags)
    verify(site)
    assert metrics_of(site)("event_verified_cases", window="30d") == [3 * 14, 3 * 6, 15]

    verify(Site(site.settings.model_copy(update={"events": {"dry": "precip == 0"}})))
    assert summary_of(site, "event_summary")["event"].values.tolist() == ["dry"]


def test_excluded_observations_are_not_scored_even_after_retention(installation):
    before, oldest = summary_of(installation.site), installation.init - RUNS * DAY
    end = format_time(oldest + 3 * DAY)
    exclusion = f"[[exclusions]]\nstations = 'x001'\nvariables = 'tmax'\nend = '{end}'\n"
    site = with_lines(installation, NAMED + exclusion).site
    site.archive.forecasts.path(oldest, 1).unlink()
    verify(site)
    lost = (before - summary_of(site)).sel(window_days=30)
    assert lost["cases"].values.tolist() == [[3, 0, 0, 0, 0], [2, 0, 0, 0, 0]]
    assert lost["joint_cases"].values.tolist() == [3, 2]
    mild = summary_of(site, "event_summary")["cases"].sel(window_days=30, event="mild")
    assert mild == 3 * 13 - 3


@pytest.mark.system
def test_a_withdrawn_edition_loses_its_scores(installation, cli, redis_url, monkeypatch):
    monkeypatch.setenv("BMACOP_REDIS_URL", redis_url)
    site, run = with_lines(installation, NAMED).site, installation.init - 3 * DAY
    verify(site)
    before = summary_of(site)

    def withdraw(run):
        edition = site.archive.forecasts.header(run).edition
        options = ["--reason", "a test", "--config", installation.config]
        assert cli("withdraw", edition, *options).status == 0

    forecast_run(installation.with_settings(forecast={"history_days": 20}).site, run, force=True)
    verify(site)
    withdraw(run)
    verify(site)
    xr.testing.assert_equal(summary_of(site), before)
    withdraw(run)
    verify(site)
    assert (summary_of(site)["joint_cases"] == before["joint_cases"] - 3).all()
    assert metrics_of(site)("event_verified_cases", window="30d") == [3 * 13, 3 * 6, 13]
    for run in site.archive.forecasts.runs():
        withdraw(run)
    verify(site)
    assert summary_of(site) is None


@pytest.mark.system
def test_each_ensemble_has_its_weight_raw_skill_and_credit(installation, client, tmp_path):
    members = installation.site.settings.members
    tables = {"one": {"members": members[:1], "credit": "A & Co"}, "two": {"members": members[1:]}}
    given = installation.site.settings.model_dump(exclude_unset=True) | {"ensemble": {}}
    folder = {"folder": installation.config.parent}
    settings = Settings.model_validate(given | {"ensembles": tables}, context=folder)
    site = Site(settings)
    assert verify(site) == 2 * RUNS - 1

    crps = []
    for days in range(1, RUNS + 1):
        forecast = site.archive.forecasts.read(installation.init - days * DAY).sel(lead_hours=24)
        time = np.array([installation.init - (days - 1) * DAY])
        observed = site.archive.observations.read(["tmax"], site.stations.ids, time).ravel()
        crps.append(ensemble_crps(forecast["tmax_raw"].values[:, 1:], observed))
    newest = site.archive.forecasts.read(installation.init - DAY).sel(lead_hours=24)
    weights = newest["tmax_kernel_weight"].values[:, :4]
    weight = weights[:, 1:].sum(axis=1) / weights.sum(axis=1)

    metrics, where = metrics_of(site), {"ensemble": "two", "variable": "tmax", "lead_hours": "24"}
    assert_allclose(metrics("ensemble_crps", window="30d", **where), np.mean(crps), rtol=1e-5)
    assert_allclose(metrics("run_ensemble_weight_ratio", **where), weight.mean(), rtol=1e-5)
    credit = settings.ensembles["one"].attribution
    assert metrics("ensemble_info") == metrics("ensemble_info", attribution=credit) == [1]
    manifest, summary = published(site, client)
    assert manifest["ensembles"]["one"]["attribution"].endswith("A & Co")
    assert manifest["ensembles"]["two"]["members_present"] == 3
    assert_allclose(manifest["ensembles"]["two"]["raw_crps"][0][0], np.mean(crps), atol=1e-4)
    assert_allclose(summary["ensemble_weights"]["two"][0][0], weight[1], atol=1e-4)
    with site.archive.forecasts.open(installation.init - DAY) as file:
        line = contributions(settings, site.archive, file)[1].describe(file.header.variables)
    assert re.match(r"two: 3 of 3 members; weight \(raw CRPS\): tmax \d+% \(\d\.\d\d\), tmin", line)

    write_site_report(site, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    table = page[page.index('id="ensembles"') :].partition("</table>")[0]
    assert table.count(">two</td><td>3</td>") == 5
    assert table.count("<td>45</td>") == 10

    forecast_run(site, installation.init - DAY, force=True)
    issued = site.archive.forecasts.read(installation.init - DAY)
    assert issued["ensemble_id"].values.tolist() == ["one", "two"]
    assert_allclose(issued["tmax_raw_crps"].sel(lead_hours=24)[1], np.mean(crps), rtol=1e-5)


def test_a_lone_ensemble_is_called_main(installation):
    metrics = metrics_of(installation.site)
    assert metrics("ensemble_crps", ensemble="main") == pytest.approx(
        metrics("crps", forecast="raw")
    )
    assert metrics("run_ensemble_weight_ratio", ensemble="main") == [1] * 10
