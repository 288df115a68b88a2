"""`init`, `backfill` and a cycle, against local stand-ins for the public services."""

import json
import re
from math import inf
from types import SimpleNamespace

import numpy as np
import pytest

from bmacop.cycle.observations import pull_observations
from bmacop.cycle.site import Site
from bmacop.simulate import write_site
from bmacop.store.ensembles import Ensembles
from bmacop.times import DAY, HOUR, format_time, parse_time
from bmacop.variables import PAPER_VARIABLES
from tests.support.archives import COLLECTION, Archive, needs_icechunk
from tests.support.services import STATIONS, Ecmwf, Gefs, Mesonet, weather
from tests.support.web import PAGE, Reply, cut, ignored_range, status, web_server

# ECMWF's control moved on 12 May.
FIRST, TODAY = parse_time("2026-05-06"), parse_time("2026-05-16")
PERIOD = ("--start", FIRST - 2 * DAY, "--end", TODAY - DAY)
MEMBERS = {"gefs": ["gec00", "gep01", "gep02", "gep03"], "ecmwf": ["control", "p01", "p02", "p03"]}
TRUTH = weather()


@pytest.fixture
def feed(cli, tmp_path):
    with web_server() as runs, web_server() as reports:

        def install(preset):
            runs.content = {"gefs": Gefs, "ecmwf": Ecmwf}[preset](TRUTH)
            runs.content.first_run = FIRST
            reports.content = Mesonet(TRUTH, seconds_apart=0.01)
            reports.content.present = TODAY
            where = ("--dir", tmp_path, "--mesonet-url", reports.url)
            assert cli("init", preset, "XX_ASOS", "KX03", *where).status == 0
            config = tmp_path / "bmacop.toml"
            text = config.read_text().replace("min_members = 10", "min_members = 3")
            text = re.sub("(?m)^(lead_days|day_ends_at|samples|route) = .*", "", text)
            for section, lines in {
                "ensemble": f'url = "{runs.url}"\nmembers = {json.dumps(MEMBERS[preset])}',
                "observations": "requests_per_minute = 1200",
                "downloads": "backoff_seconds = 0.01\nretries = 3",
                "forecast": "window = 6\nsamples = 200",
                "copula": "refresh_days = 1",
            }.items():
                text = text.replace(f"[{section}]\n", f"[{section}]\n{lines}\n")
            config.write_text(f"simulated = true\n{text}")
            return SimpleNamespace(
                runs=runs, reports=reports, config=config, site=Site.open(config)
            )

        yield install


def stored_run(site, run):
    """(V, S, K), like the truth."""
    members = site.settings.ensemble.members
    values = site.archive.ensembles.read_run(run, [48], PAPER_VARIABLES, site.stations.ids, members)
    return values[:, 0].swapaxes(0, 1)


def stored_observations(site, day):
    stored = site.archive.observations.read(PAPER_VARIABLES, site.stations.ids, np.array([day]))
    return stored[..., 0].T


@pytest.mark.system
@pytest.mark.parametrize("preset", MEMBERS)
def test_from_nothing_to_a_forecast_through_every_trouble(
    cli, feed, redis_url, monkeypatch, preset
):
    monkeypatch.setenv("BMACOP_REDIS_URL", redis_url)
    feed = feed(preset)
    site, config = feed.site, ("--config", feed.config)
    feed.reports.fail("asos", status(429))
    feed.reports.fail("asos", status(503, b"ERROR: server over capacity"))
    feed.reports.fail("asos", cut(states_length=False))
    feed.runs.fail("20260514.* bytes", status(429, Retry_After=0))
    feed.runs.fail("20260513.* bytes", status(503), times=2)
    feed.runs.fail("20260512.* bytes", ignored_range, times=inf)
    feed.runs.fail("20260511.* bytes", cut(), times=5)
    feed.runs.fail("20260510.* bytes", status(200, PAGE))
    if preset == "gefs":
        feed.runs.fail("20260509", status(302, Location="/over-the-limit"), times=2)

    outcome = cli("backfill", *config, *PERIOD)
    assert outcome.status == 0, outcome.err
    assert "10 complete, 2 not at the source" in outcome.out
    assert not feed.runs.unused_faults + feed.reports.unused_faults
    for run in np.arange(FIRST, TODAY, DAY):
        np.testing.assert_allclose(stored_run(site, run), TRUTH.forecast(run, 48), atol=2e-3)
        np.testing.assert_allclose(stored_observations(site, run), TRUTH.observed(run), atol=2e-3)
    assert site.archive.copulas.read(site.archive.copulas.ends()[-1]).days.min() > 0

    feed.runs.content.withheld = {(TODAY, 2)}
    assert cli("run", *config, "--init", TODAY).status == 0
    early = site.archive.forecasts.read(TODAY)
    feed.runs.content.withheld = set()
    assert cli("run", *config, "--init", TODAY).status == 0
    revised = site.archive.forecasts.read(TODAY)
    assert len(site.archive.forecasts.revisions(TODAY)) == 2
    assert revised["copula_days"].min() > 0
    np.testing.assert_allclose(stored_run(site, TODAY), TRUTH.forecast(TODAY, 48), atol=2e-3)
    for name in PAPER_VARIABLES:
        assert np.isfinite(early[name]).all()
        assert np.isfinite(revised[name]).all()
    assert not early["tmax"].equals(revised["tmax"])
    assert cli("show", STATIONS.ids[0], *config).status == 0


@pytest.mark.system
def test_the_size_comes_first_and_a_second_try_gets_only_the_rest(cli, feed):
    feed = feed("gefs")
    command = ("backfill", "--config", feed.config, "--days", 2, "--end", TODAY)
    feed.reports.requests.clear()
    stated = re.search(r"3 runs .* about ([\d.]+)kB", cli(*command, "--dry-run").out)
    assert feed.runs.bytes_sent < 20_000
    assert not feed.reports.requests
    assert not list(feed.site.settings.archive.glob("**/*.nc"))

    feed.reports.content.present = TODAY + 3 * DAY
    feed.runs.fail("20260515.*gep03.*f048 bytes", status(503), times=inf)
    assert "same command" in cli(*command).refusal()
    sent = feed.runs.bytes_sent + feed.reports.bytes_sent
    assert 1000 * float(stated[1]) == pytest.approx(sent, rel=0.25)

    feed.runs.heal()
    feed.runs.requests.clear()
    feed.reports.requests.clear()
    outcome = cli(*command)
    assert "1 runs (2 more are stored) and 0 days" in outcome.out
    assert not feed.reports.requests
    downloaded = {request.path for request in feed.runs.requests if request.range}
    assert downloaded == {"/gefs.20260515/00/atmos/pgrb2sp25/gep03.t00z.pgrb2s.0p25.f048"}
    run = TODAY - DAY
    np.testing.assert_allclose(stored_run(feed.site, run), TRUTH.forecast(run, 48), atol=2e-3)


def test_a_failed_index_or_month_costs_only_itself(cli, feed, monkeypatch):
    monkeypatch.setattr("bmacop.cycle.backfill.prepare", lambda *_, **__: None)
    feed = feed("gefs")
    command = ("backfill", "--config", feed.config, "--days", 2, "--end", TODAY)
    feed.runs.fail(r"20260516.*\.idx", status(500), times=inf)
    feed.reports.fail("asos", status(500), times=inf)
    refusal = cli(*command).refusal()
    assert "1 of the runs and 1 of the months of observations; the same command" in refusal
    assert np.isnan(stored_run(feed.site, TODAY)).all()
    assert np.isfinite([stored_run(feed.site, TODAY - n * DAY) for n in (1, 2)]).all()


@pytest.mark.system
def test_runs_that_always_fail_do_not_hide_the_older_ones(cli, feed, monkeypatch):
    monkeypatch.setattr("bmacop.cycle.backfill.prepare", lambda *_, **__: None)
    feed = feed("gefs")
    feed.runs.fail(r"2026051[456]", status(403), times=inf)
    refusal = cli("backfill", "--config", feed.config, "--days", 3, "--end", TODAY).refusal()
    assert "during 3 of the runs" in refusal
    assert np.isfinite(stored_run(feed.site, TODAY - 3 * DAY)).all()


@pytest.mark.system
def test_an_outage_ends_the_backfill_after_a_few_runs(cli, feed):
    feed = feed("gefs")
    feed.runs.content = lambda request: Reply(status=403)
    refusal = cli("backfill", "--config", feed.config, "--days", 9, "--end", TODAY).refusal()
    assert "during 10 of the runs" in refusal
    assert len({request.path[:14] for request in feed.runs.requests}) == 4


def use_archive(feed, url):
    text = feed.config.read_text().replace("# zarr_url = ", f'zarr_url = "{url}" # ')
    feed.config.write_text(text)


@pytest.mark.system
def test_grib_stands_in_for_an_archive_only_if_it_is_small(cli, feed, monkeypatch):
    needs_icechunk()
    feed = feed("gefs")
    use_archive(feed, f"{feed.runs.url}/gone.json")
    command = ("backfill", "--config", feed.config, "--days", 1, "--end", TODAY)
    assert "2 runs as GRIB" in cli(*command, "--dry-run").out

    monkeypatch.setattr("bmacop.cycle.backfill_plan.LARGE_DOWNLOAD_BYTES", 1000)
    feed.runs.requests.clear()
    outcome = cli(*command)
    assert re.search(r"cannot be read now: .*With --route grib its runs would take", outcome.out)
    assert "during 2 of the runs; the same command" in outcome.refusal()
    assert {request.range for request in feed.runs.requests} <= {None, "bytes=0-255"}
    assert np.isfinite(stored_observations(feed.site, TODAY - DAY)).all()


def test_the_plan_outlives_a_failed_index_and_misses_no_run_that_is_not_due(
    cli, feed, tmp_path, monkeypatch
):
    feed = feed("gefs")
    monkeypatch.setattr("bmacop.cycle.backfill_plan.now", lambda: TODAY + 3 * HOUR)
    with web_server() as server:
        server.content = Archive(tmp_path / "repository", "gefs", STATIONS.take([0]))
        server.content.publish(TRUTH, [TODAY - DAY])
        shards = [path.name for path in tmp_path.glob("*/chunks/*") if path.stat().st_size > 24_000]
        server.fail("|".join(shards), status(500), times=inf)
        use_archive(feed, server.url + COLLECTION)
        said = cli("backfill", "--config", feed.config, "--days", 2, "--end", TODAY, "--dry-run")
    assert re.search(r"gefs: 1 runs from the Icechunk archive, about \d", said.out)
    assert "lacks 1 of the runs" in said.out


@pytest.mark.parametrize(("limit", "prompt"), [(1e9, "[Y/n]"), (1000, "[y/N]")])
def test_enter_alone_starts_no_large_download(cli, feed, monkeypatch, limit, prompt):
    feed = feed("gefs")
    monkeypatch.setattr("bmacop.cli.backfill.LARGE_DOWNLOAD_BYTES", limit)
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("click.termui.visible_prompt_func", lambda text: print(text) or "n")
    outcome = cli("backfill", "--config", feed.config, "--days", 1, "--end", TODAY)
    assert prompt in outcome.out + outcome.err
    assert not list(feed.site.settings.archive.glob("**/*.nc"))


def test_an_ifs_site_is_told_that_the_archive_changes_its_extremes(cli, feed):
    feed = feed("ecmwf")
    text = re.sub("(?m)^members = .*", "", feed.config.read_text())
    feed.config.write_text(text)
    said = cli("backfill", "--config", feed.config, "--end", TODAY, "--dry-run").out
    assert "a zarr_url in the settings, and --force, because tmax and tmin" in said


def test_an_older_python_is_told_what_it_would_save(cli, feed, monkeypatch):
    monkeypatch.setattr("bmacop.ingest.feeds.zarr_archive.is_readable", lambda: False)
    feed = feed("gefs")
    use_archive(feed, feed.runs.url)
    said = cli("backfill", "--config", feed.config, "--end", TODAY, "--dry-run").out
    assert "gefs: 401 runs as GRIB" in said
    assert re.search(r"would take about 2\.\d\dGB in place of 30.2GB. It needs Python 3.12", said)


def test_recent_days_are_fetched_again_and_corrected(feed):
    feed = feed("gefs")
    assert pull_observations(feed.site, end=TODAY) > 0
    assert pull_observations(feed.site, end=TODAY) == 0
    corrected = round(10 * TRUTH.observed(TODAY - DAY)[-1, 0]) + 5
    feed.reports.content.corrections = {
        r"[\d.]+(,KX01 142353Z .* SLP)\d{3}": rf"{corrected / 10}\g<1>{corrected % 1000:03}"
    }
    assert pull_observations(feed.site, end=TODAY) == 1
    assert stored_observations(feed.site, TODAY - DAY)[-1, 0] == pytest.approx(corrected / 10)


def test_local_files_with_a_gap_and_a_station_added_later(cli, tmp_path):
    simulated = write_site(tmp_path, stations=2, days=1, members=3, last_init=TODAY)
    command = ("backfill", "--config", simulated.config, "--days", 3, "--end", TODAY)
    assert "runs/2026051600/m01.*: no such file" in cli(*command).refusal()

    simulated.land_run(TODAY)
    simulated.land_run(TODAY - DAY, ["m02"])
    simulated.land_run(TODAY - 2 * DAY, ["m02"])[0].write_text("no forecast")
    simulated.land_observations(TODAY - 2 * DAY, TODAY)
    listing = tmp_path / "stations.csv"
    both = listing.read_text()
    listing.write_text("".join(both.splitlines(keepends=True)[:2]))
    assert "1 complete, 1 short of members, 1 unreadable, 1 not at the source" in cli(*command).out

    listing.write_text(both)
    assert cli(*command, "--force").status == 0
    site = Site.open(simulated.config)
    np.testing.assert_allclose(stored_run(site, TODAY), simulated.forecast(TODAY, 48), atol=0.01)
    np.testing.assert_allclose(
        stored_observations(site, TODAY), simulated.observed(TODAY), atol=2e-3
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--start", TODAY, "--end", FIRST), f"no run has started from {format_time(TODAY)}"),
        (("--start", "0026-05-01"), "longer than 100 years"),
        (("--start", TODAY, "--days", 3), "not both"),
        (("--start", "May"), "not a time"),
    ],
)
def test_a_senseless_period_is_refused(cli, tmp_path, options, cause):
    simulated = write_site(tmp_path, stations=1, days=1)
    assert cause in cli("backfill", "--config", simulated.config, *options).refusal()


def test_a_backfill_that_is_stopped_between_two_leads_resumes(cli, landed, monkeypatch):
    real = Ensembles.add

    def stopped(self, lead_hours, *block):
        if lead_hours == 48:
            raise KeyboardInterrupt
        real(self, lead_hours, *block)

    command = ("backfill", "--config", landed.config, "--start", landed.init, "--end", landed.init)
    with monkeypatch.context() as patch:
        patch.setattr(Ensembles, "add", stopped)
        assert "interrupted" in cli(*command).refusal()
    assert cli(*command).status == 0
    assert np.isfinite(stored_run(landed.site, landed.init)).all()
