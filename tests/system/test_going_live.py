"""The README's commands, from nothing to a calibrated week, against stand-ins on loopback."""

import re
import shlex
from math import inf

import numpy as np
import pytest

from bmacop.config import load_settings
from bmacop.cycle.site import Site
from bmacop.presets.sizing import DiskUse
from bmacop.simulate import SimulatedSite
from bmacop.times import DAY, HOUR, now
from tests.support.archives import COLLECTION, Archive
from tests.support.needs import REPOSITORY
from tests.support.services import STATIONS, Aifs, Gefs, Mesonet, weather
from tests.support.web import status, web_server

pytestmark = pytest.mark.system

DAYS = 75


def going_live_commands():
    blocks = re.findall(r"(?s)```sh\n(.*?)```", (REPOSITORY / "README.md").read_text())
    block = next(block for block in blocks if "bmacop init gefs" in block)
    commands = [shlex.split(line, comments=True) for line in block.splitlines()]
    return [words for words in commands if words and words[1:] != ["up"]]


@pytest.fixture
def servers(monkeypatch, redis_url):
    monkeypatch.setenv("BMACOP_REDIS_URL", redis_url)
    monkeypatch.setattr("bmacop.ingest.feeds.pace.Pace.wait_for_turn", lambda self: None)
    # Each member's hours are made from all members' days.
    days, simulate = {}, SimulatedSite.forecast

    def remembered(truth, *run_and_lead):
        if run_and_lead not in days:
            days[run_and_lead] = simulate(truth, *run_and_lead)
        return days[run_and_lead]

    monkeypatch.setattr(SimulatedSite, "forecast", remembered)
    with web_server() as first, web_server() as second, web_server() as grib, web_server() as iem:
        yield first, second, grib, iem


def test_the_readme_leads_to_a_calibrated_week(cli, servers, tmp_path, monkeypatch):
    archive, _, grib, reports = servers
    truth, today = weather((192,), members=31), now().astype("datetime64[D]") + 0 * HOUR
    archive.content = Archive(tmp_path / "repository", "gefs", STATIONS.take([0, 1]))
    archive.content.publish(truth, list(today - DAY * np.arange(DAYS)[::-1]))
    grib.content, reports.content = Gefs(truth), Mesonet(truth)
    reports.content.present = now()
    monkeypatch.chdir(tmp_path)

    said = {}
    for program, *words in going_live_commands():
        if program == "cd":
            monkeypatch.chdir(*words)
            continue
        if words[0] == "init":
            ids = iter(STATIONS.ids)
            words = [next(ids) if re.fullmatch("K[A-Z]{3}", word) else word for word in words]
            words += ["--mesonet-url", reports.url]
        outcome = cli(*(re.sub("^K[A-Z]{3}$", STATIONS.ids[0], word) for word in words))
        assert outcome.status == 0, outcome.out + outcome.err
        said[words[0]] = outcome.out
        if words[0] == "init":
            (config,) = tmp_path.rglob("bmacop.toml")
            addresses = f'url = "{grib.url}"\nzarr_url = "{archive.url}{COLLECTION}"\n'
            text = config.read_text().replace("[ensemble]\n", f"[ensemble]\n{addresses}")
            config.write_text(f"simulated = true\n{text}")

    assert f"gefs: {DAYS} runs from the Icechunk archive, about" in said["backfill"]
    assert "dynamical.org" in said["backfill"]
    assert sum(bool(request.range) for request in grib.requests) <= 1  # The doctor's.
    site = Site.open(config)
    forecast = site.archive.forecasts.read(today)
    assert forecast["tmax"].sizes["lead_hours"] == 7
    with site.archive.forecasts.open(today) as file:
        assert {file.status_labels[code] for code in file.values("status").ravel()} == {"ok"}
    assert (forecast["copula_days"] > 20).all()
    use = DiskUse.of(site.settings, len(site.stations))
    size = (
        site.archive.forecasts.path(today, site.archive.forecasts.revisions(today)[-1])
        .stat()
        .st_size
    )
    assert size < 1.1 * use.forecasts / site.settings.retention.forecast_days


def test_a_backfill_covers_each_ensemble_and_outlives_one_that_is_down(cli, servers, tmp_path):
    first, second, grib, reports = servers
    truth, today = weather((192,)), now().astype("datetime64[D]") + 0 * HOUR
    runs = [today - 2 * DAY, today - DAY]
    reports.content, grib.content = Mesonet(truth), Aifs(truth)
    assert (
        cli("init", "gefs", "aifs", "KX01", "--dir", tmp_path, "--mesonet-url", reports.url).status
        == 0
    )
    config = tmp_path / "bmacop.toml"
    text = config.read_text().replace("[downloads]\n", "[downloads]\nbackoff_seconds = 0\n")
    for name, server in (("gefs", first), ("aifs", second)):
        server.content = Archive(tmp_path / name, name, STATIONS.take([0]))
        server.content.publish(truth, runs)
        addresses = f'url = "{grib.url}"\nzarr_url = "{server.url}{COLLECTION}"\n'
        text = text.replace(f"[ensembles.{name}]\n", f"[ensembles.{name}]\n{addresses}")
    config.write_text(text)
    assert load_settings(config).forecast.lead_days == 7

    def stored(member):
        ensembles = Site.open(config).archive.ensembles
        return np.array(
            [ensembles.read_run(run, [174], ["mslp"], ["KX01"], [member]) for run in runs]
        )

    command = ("backfill", "--config", config, "--start", runs[0], "--end", runs[-1])
    shards = {path.name for path in tmp_path.glob("*/chunks/*") if path.stat().st_size > 1500}
    first.fail(f"({'|'.join(shards)}) bytes=0-", status(500), times=inf)
    assert "during 2 of the runs; the same command" in cli(*command).refusal()
    assert np.isnan(stored("gefs/gep02")).all()
    first.heal()
    second.requests.clear()
    assert cli(*command).status == 0
    expected = [truth.member_hours(run, "2").pressure[174, 0] for run in runs]
    for member in ("gefs/gep02", "aifs/p02"):
        np.testing.assert_allclose(stored(member).ravel(), expected, atol=0.33)
    ranges = [each.range for each in second.requests if each.path[-20:] in shards]
    assert not [each for each in ranges if each.startswith("bytes=0-")]
