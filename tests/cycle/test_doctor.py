import re
import time
from math import inf
from types import SimpleNamespace

import pytest

from bmacop.config import load_settings
from bmacop.config.schedule import last_due_run
from bmacop.simulate import write_site
from bmacop.times import DAY, now
from tests.support.archives import COLLECTION, Archive
from tests.support.servers import free_port
from tests.support.services import STATIONS, Gefs, Mesonet, weather
from tests.support.web import PAGE, status, web_server

TRUTH = weather()


@pytest.fixture
def site(cli, tmp_path, redis_url):
    with web_server() as runs, web_server() as reports:
        runs.content, reports.content = Gefs(TRUTH), Mesonet(TRUTH)
        reports.content.present = now()
        (tmp_path / "stations.csv").write_text("station,latitude,longitude\nKX01,47.5,-122.3\n")
        config = tmp_path / "bmacop.toml"

        def doctor(ensemble="", redis=redis_url):
            config.write_text(
                f'[observations]\nsource = "iem"\nurl = "{reports.url}"\n'
                f'[downloads]\nbackoff_seconds = 0\ncache_gb = 0.1\n[redis]\nurl = "{redis}"\n'
                f'[forecast]\nsamples = 100\n[ensemble]\nsource = "gefs"\nurl = "{runs.url}"\n'
                f'members = ["gec00", "gep01", "gep02"]\n{ensemble}'
            )
            return cli("doctor", "--config", config)

        yield SimpleNamespace(runs=runs, reports=reports, doctor=doctor, config=config)


def test_it_decodes_one_value_from_each_source_and_stores_nothing(site, tmp_path):
    outcome = site.doctor()
    assert outcome.status == 0, outcome.out
    subjects = re.findall(r"(?m)^ok +([^:]+):", outcome.out)
    assert subjects == ["Stations", "gefs, GRIB", "Observations", "Redis", "Disk", "Disk", "Clock"]
    run = last_due_run(load_settings(site.config), now())
    assert f"mslp = {TRUTH.forecast(run, 48)[-1, 0, 2]:.1f} hPa at KX01" in outcome.out
    assert sum(bool(request.range) for request in site.runs.requests) == 1
    assert {path.name for path in tmp_path.iterdir()} == {"bmacop.toml", "stations.csv"}


def test_each_failure_has_its_remedy_and_stops_no_other_check(site):
    site.reports.fail("asos", status(200, PAGE), times=inf)
    closed = f"127.0.0.1:{free_port()}"
    outcome = site.doctor(f'mirrors = ["http://me:hunter2@{closed}"]', redis=f"redis://{closed}")
    assert outcome.refusal().endswith("checks failed: gefs, GRIB; Observations; Redis")
    assert re.search(r"ok +gefs, GRIB.*\nfailed +gefs, GRIB.*\n +Check the address", outcome.out)
    assert re.search(r"a web page came.*\n +A proxy or a login page", outcome.out)
    assert "Check redis.url" in outcome.out
    assert "hunter2" not in outcome.out + outcome.err


def test_a_mirror_that_sheds_load_is_no_failure(site):
    site.runs.fail("idx", status(503, b"<Error><Code>SlowDown</Code></Error>"), times=8)
    assert site.doctor().status == 0
    assert not site.runs.unused_faults


def test_a_remedy_fits_the_failure_and_not_a_word_in_it(site, monkeypatch):
    def denied(path):
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr("shutil.disk_usage", denied)
    said = site.doctor(f'mirrors = ["{site.runs.url}/20260407"]').out
    assert re.search(r"20260407.*HTTP 404.*\n +Check ensemble.url", said)
    assert re.search(r"Permission denied.*\n +Give this user the folder", said)


def test_a_proxy_that_is_down_is_named(site, monkeypatch):
    proxy = f"http://127.0.0.1:{free_port()}"
    monkeypatch.setenv("HTTP_PROXY", proxy)
    assert re.search(rf"GRIB: .*through the proxy {proxy}.*\n +Check that proxy", site.doctor().out)


def test_a_wrong_clock_and_a_full_disk(site, monkeypatch):
    ahead = SimpleNamespace(time=lambda: time.time() + 600, monotonic=time.monotonic)
    monkeypatch.setattr("bmacop.ingest.feeds.web.time", ahead)
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=1e6))
    outcome = site.doctor()
    assert outcome.refusal().endswith("Disk; Clock")
    assert re.search(r"60\d s ahead of", outcome.out)


def test_an_archive_that_has_fallen_behind(site, tmp_path):
    with web_server() as server:
        server.content = Archive(tmp_path / "repository", "gefs", STATIONS.take([0]))
        server.content.publish(TRUTH, [now().astype("datetime64[D]") - 4 * DAY])
        outcome = site.doctor(f'zarr_url = "{server.url}{COLLECTION}"')
    assert outcome.status == 0
    assert re.search(r"warning gefs, archive: .*mslp = \d+\.\d hPa.*but nothing of", outcome.out)


def test_one_absent_member_is_no_failure(site, tmp_path):
    site.runs.fail("gep02", status(404), times=inf)
    with web_server() as server:
        server.content = Archive(tmp_path / "repository", "gefs", STATIONS.take([0]))
        server.content.publish(weather(members=2), [now().astype("datetime64[D]") - DAY])
        said = site.doctor(f'zarr_url = "{server.url}{COLLECTION}"').out
    assert re.findall(r"ok +gefs, (\w+): .*member gec00", said) == ["GRIB", "archive"]


def test_own_files_that_are_not_where_the_template_says(cli, tmp_path, redis_url, monkeypatch):
    monkeypatch.setenv("BMACOP_REDIS_URL", redis_url)
    simulated = write_site(tmp_path, stations=1, days=1, members=3)
    outcome = cli("doctor", "--config", simulated.config)
    assert re.search(r"no recent run: .*m03\.\*: no such file\n +Check ensemble.path", outcome.out)
    simulated.land_run(simulated.last_init)
    simulated.land_observations(simulated.last_init, simulated.last_init)
    outcome = cli("doctor", "--config", simulated.config)
    assert re.search(r"ok +Ensemble: .* tmax = .*\nok +Observations", outcome.out)
