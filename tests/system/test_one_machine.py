"""One `bmacop up`, left alone while its parts are killed. The tests share it and run in order."""

import hashlib
import ipaddress
import random
import shutil
import subprocess
import threading
from collections import Counter
from contextlib import contextmanager, suppress
from dataclasses import replace

import httpx
import numpy as np
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from bmacop.broker import connect
from bmacop.broker.dead_letters import DeadLetters
from bmacop.broker.embedded import EmbeddedValkey
from bmacop.broker.inbox import send
from bmacop.broker.messages import ObservationsArrived, RunReady
from bmacop.config.schedule import last_due_run
from bmacop.cycle.history import import_pairs
from bmacop.cycle.run import forecast_run, ingest_run
from bmacop.cycle.site import Site
from bmacop.errors import NotFoundError, UnavailableError
from bmacop.ingest.tables import read_pairs
from bmacop.launcher.airflow_home import AirflowHome
from bmacop.launcher.cleaning import cleaning_command
from bmacop.outlook import latest_page
from bmacop.publish.reader import Reader
from bmacop.simulate import write_site
from bmacop.times import DAY, now, parse_time
from bmacop.variables import PAPER_VARIABLES
from tests.support.daemons import ANY_PORTS, PATIENCE, daemon_up, wait_slowly
from tests.support.needs import program
from tests.support.servers import free_port
from tests.support.sites import Installation

pytestmark = pytest.mark.system

BURST_RUNS = 6


@pytest.fixture(scope="module")
def installation(tmp_path_factory):
    """Its runs are too old for the poller, so a lost message would stay lost."""
    simulated = write_site(
        tmp_path_factory.mktemp("one machine") / "a site",
        stations=4,
        days=50,
        members=4,
        last_init=now() - 15 * DAY,
        settings={
            "forecast": {"samples": 500, "window": 20, "shard_size": 2},
            "ensemble": {"catch_up_days": 0},
            "daemon": {**ANY_PORTS, "run_poll_minutes": 0.5, "retry_seconds": 2},
        },
    )
    site = Site.open(simulated.config)
    import_pairs(site, read_pairs(simulated.history))
    simulated.land_observations(simulated.last_init, now())
    return Installation(simulated, site)


@pytest.fixture(scope="module")
def burst(installation):
    """Thirty messages about six runs: first from oldest to newest, then in no order."""
    runs = [installation.init + day * DAY for day in range(BURST_RUNS)]
    for run in runs:
        installation.simulated.land_run(run)
    shuffled = random.Random(0).sample(4 * runs, 24)
    return [*runs, *shuffled]


@pytest.fixture(scope="module")
def daemon(installation, burst):
    notify(installation, *burst[:10])
    # Neither another Airflow's settings nor a web proxy may reach ours.
    ambient = {
        "AIRFLOW__CORE__EXECUTOR": "Nonsense",
        "http_proxy": f"http://127.0.0.1:{free_port()}",
        "no_proxy": "",
        "NO_PROXY": "",
    }
    with daemon_up(installation.config, ambient) as daemon:
        yield daemon


def notify(installation, *runs):
    with connect(installation.site.settings) as client:
        for run in runs:
            send(client, installation.site.settings, RunReady(run))


def redis_of(daemon):
    return connect(daemon.settings, start_embedded=False)


def announced(daemon):
    with redis_of(daemon) as client:
        entries = client.xrange("bmacop:v1:announcements")
    return [parse_time(fields[b"init_time"].decode()) for _, fields in entries]


def as_array(forecast):
    return np.stack([forecast[name].values for name in PAPER_VARIABLES], axis=2)


def published(daemon, run=None):
    with suppress(NotFoundError), redis_of(daemon) as client:
        return as_array(Reader(client).read(run=run))
    return None


def digest(samples):
    return hashlib.sha256(np.ascontiguousarray(samples)).digest()


@contextmanager
def watched_by_a_consumer(installation, daemon):
    """Fails unless everything that a polling reader saw was one whole archived run."""
    seen, stop = set(), threading.Event()
    url = EmbeddedValkey(daemon.settings).url()

    def look():
        with suppress(NotFoundError, UnavailableError), Reader(url) as reader:
            forecast = reader.read()
            seen.add((forecast["init_time"].values[()], digest(as_array(forecast))))

    def poll():
        while not stop.wait(0.1):
            look()

    consumer = threading.Thread(target=poll)
    consumer.start()
    try:
        yield
        assert consumer.is_alive()
    finally:
        stop.set()
        consumer.join()
    look()
    assert seen
    assert all(found == digest(installation.samples(parse_time(run))) for run, found in seen)


def undisturbed_samples(installation, run, folder):
    """What one process makes of the run, from a copy of the site as it is now."""
    skipped = shutil.ignore_patterns("state", "*.partial", "work")
    shutil.copytree(installation.simulated.folder, folder, ignore=skipped)
    simulated = replace(installation.simulated, folder=folder)
    simulated.land_run(run)
    twin = Installation(simulated, Site.open(simulated.config))
    ingest_run(twin.site, run)
    forecast_run(twin.site, run)
    return twin.samples(run)


def test_a_burst_leaves_every_run_published_and_announced_once(installation, burst, daemon):
    with watched_by_a_consumer(installation, daemon):
        notify(installation, *burst[10:20])
        wait_slowly(lambda: announced(daemon), "the first announcement")
        notify(installation, *burst[20:])
        daemon.await_empty_inbox()

    assert Counter(announced(daemon)) == dict.fromkeys(burst, 1)
    assert announced(daemon)[0] == max(burst)
    for run in set(burst):
        np.testing.assert_array_equal(published(daemon, run), installation.samples(run))
    np.testing.assert_array_equal(published(daemon), installation.samples(max(burst)))
    batches = daemon.query("select 1 from task_instance where task_id = 'publish' and pid > 0")
    assert len(batches) < BURST_RUNS


@pytest.mark.parametrize("victim", ["task", "triggerer", "scheduler", "valkey"])
def test_a_killed_process_changes_no_sample(installation, daemon, victim, tmp_path):
    archive = installation.site.archive
    daemon.await_empty_inbox("observations")
    run = (archive.forecasts.latest() or installation.init) + DAY
    expected = undisturbed_samples(installation, run, tmp_path / "twin")
    installation.simulated.land_run(run)

    with watched_by_a_consumer(installation, daemon):
        with archive.lock("forecasts"):  # Holds the last task, so that the blow lands mid-cycle.
            notify(installation, run)
            daemon.command.descendants()
            if victim == "triggerer":
                daemon.service(victim).kill()
            elif victim == "task":
                daemon.running_task("publish").kill()
            elif victim == "scheduler":
                task = daemon.running_task("publish")
                daemon.service(victim).kill()
                wait_slowly(lambda: task not in daemon.command.survivors(), "the orphan's end")
            else:
                daemon.running_task("publish")
                with redis_of(daemon) as client:
                    psutil.Process(client.info()["process_id"]).kill()
        daemon.await_empty_inbox()

    np.testing.assert_array_equal(published(daemon), expected)
    np.testing.assert_array_equal(installation.samples(run), expected)
    assert announced(daemon).count(run) == 1
    if victim in ("triggerer", "scheduler"):
        notice = f"{victim} was ended by SIGKILL; its log is"
        wait_slowly(lambda: notice in daemon.command.err, "the launcher's notice")


def test_a_flushed_redis_changes_no_sample(installation, daemon, tmp_path):
    def flush():
        with redis_of(daemon) as client:
            client.flushall()

    run = last_due_run(daemon.settings, now())
    expected = undisturbed_samples(installation, run, tmp_path / "twin")
    with watched_by_a_consumer(installation, daemon):
        with installation.site.archive.lock("forecasts"):
            installation.simulated.land_run(run)
            notify(installation, run)
            flush()  # Loses the message.
            daemon.running_task("publish")
            flush()  # Loses the poller's message, now pending.
        wait_slowly(lambda: published(daemon, run) is not None, "the forecast")
        daemon.await_empty_inbox()
        flush()  # Loses the forecast.
        wait_slowly(lambda: published(daemon) is not None, "the refill")
    np.testing.assert_array_equal(published(daemon), expected)


def test_a_dead_letter_makes_status_fail_until_it_is_dropped(installation, daemon, cli):
    config = ("--config", installation.config)
    with redis_of(daemon) as client:
        client.xadd("bmacop:v1:inbox:runs", {"path": "elsewhere.grib2"})
        wait_slowly(DeadLetters(client, daemon.settings).read, "the dead letter")
    assert "dead-lettered" in cli("status", *config).refusal()
    assert "unknown field 'path'" in cli("dead-letters", "--drop", *config).out
    healthy = cli("status", *config)
    assert healthy.status == 0, healthy.out


def test_the_report_and_the_outlook_are_shown_only_after_login(installation, daemon, tmp_path):
    chromium = program("chromium", "chromium")
    with redis_of(daemon) as client:
        send(client, daemon.settings, ObservationsArrived())
    daemon.await_empty_inbox("observations")
    wait_slowly(latest_page(daemon.settings).exists, "the outlook page")
    for name in ("report", "outlook"):
        url = f"{daemon.airflow_url}/bmacop/{name}"
        assert httpx.get(url, trust_env=False, timeout=PATIENCE).status_code == 401

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_default_timeout(120_000)
        requested = []
        page.on("request", lambda request: requested.append(request.url))
        assert page.goto(f"{daemon.airflow_url}/bmacop/report").status == 401
        page.goto(daemon.airflow_url)
        page.locator("input[name=username]").fill("admin")
        page.locator("input[name=password]").fill(daemon.password)
        page.locator("button[type=submit]").click()
        page.get_by_role("link", name="Report", exact=True).click()
        report = page.frame_locator("iframe")
        expect(report.locator("body")).to_contain_text("Simulated data", timeout=120_000)
        assert report.locator("img").first.evaluate("i => i.decode().then(() => i.naturalWidth)")

        complaints = []
        page.on("pageerror", complaints.append)
        page.get_by_role("link", name="Outlook", exact=True).click()
        outlook = page.frame_locator("iframe[title=Outlook]")
        outlook.locator("#search").fill("x003")
        outlook.locator("#search").press("Enter")
        expect(outlook.locator("#station-name")).to_contain_text("X003", timeout=120_000)
        assert outlook.locator("#meteogram .median").count() >= len(PAPER_VARIABLES)
        assert outlook.locator("body").evaluate("() => origin") == "null"  # Not Airflow's.
        assert complaints == []
        page.screenshot(path=tmp_path / "airflow.png")
    assert [url for url in requested if url.startswith("http") and "127.0.0.1" not in url] == []


def test_every_dag_is_loaded_and_has_succeeded(daemon):
    names = ["forecast", "poll_observations", "poll_runs", "refresh_copulas", "retention", "verify"]
    sql = "select distinct dag_id from dag_run where state = 'success' order by 1"
    assert daemon.query(sql) == [(f"bmacop_{name}",) for name in names]
    assert daemon.query("select filename from import_error") == []


def test_all_sockets_are_on_loopback_and_all_secrets_private(daemon):
    addresses = []
    for process in daemon.command.descendants():
        with suppress(psutil.NoSuchProcess):
            addresses += [each.laddr for each in process.net_connections() if each.laddr]
    assert len({address.port for address in addresses}) >= 3
    assert all(ipaddress.ip_address(address.ip).is_loopback for address in addresses)

    secrets = [daemon.password, httpx.URL(EmbeddedValkey(daemon.settings).url()).password]
    secrets += [path.read_text() for path in daemon.home.glob("*.key")]
    logs = [path.read_text(errors="replace") for path in daemon.settings.state.rglob("*.log")]
    everything = "".join([*logs, daemon.command.out, daemon.command.err])
    assert [secret for secret in secrets if secret in everything] == []
    assert daemon.home.stat().st_mode & 0o077 == 0


def test_the_daily_cleaning_removes_only_old_dag_runs(daemon):
    count = "select count(*) from dag_run where dag_id = ?"
    backdate = "update dag_run set start_date = ? where dag_id = ? and state = 'success'"
    daemon.query(backdate, "2020-01-01 00:00:00.000000", "bmacop_forecast")
    (before,), (polls,) = (daemon.query(count, f"bmacop_{n}")[0] for n in ("forecast", "poll_runs"))
    subprocess.run(cleaning_command(), env=AirflowHome(daemon.home).environment(), check=True)
    assert daemon.query(count, "bmacop_forecast")[0][0] < before
    assert daemon.query(count, "bmacop_poll_runs")[0][0] >= polls


def test_a_second_launcher_is_refused(installation, daemon, cli):
    assert "already running" in cli("up", "--config", installation.config).refusal()


def test_killing_the_launcher_leaves_nothing_running(daemon):
    assert len(daemon.command.descendants()) > 10
    daemon.command.process.kill()
    wait_slowly(lambda: not daemon.command.survivors(), "everything to end")
    assert not EmbeddedValkey(daemon.settings).is_running()
