import socket
import subprocess
import threading
from contextlib import closing

import httpx
import netCDF4
import numpy as np
import pytest
import redis

from bmacop.bma import Status
from bmacop.broker.inbox import inbox_key
from bmacop.ingest.reports.flags import FLAGS, Flag
from bmacop.monitor import exporter as exporting
from bmacop.monitor import operations
from bmacop.store.monthly import Axes
from bmacop.store.scores import Scores
from bmacop.times import DAY, HOUR
from tests.support.damage import zero_heap
from tests.support.monitoring import exporter
from tests.support.needs import REPOSITORY, program
from tests.support.servers import wait_until
from tests.support.verified import Metrics, verified_copy


@pytest.fixture
def installation(tmp_path_factory):
    return verified_copy(tmp_path_factory)


@pytest.fixture
def scrape(cli, installation):
    def run(config=installation.config):
        outcome = cli("metrics", "--config", config)
        assert outcome.status == 0
        return Metrics(outcome.out)

    return run


@pytest.mark.parametrize(("hours", "overdue"), [(9, 0), (12, 2), (58, 48)])
def test_ages_count_from_now(installation, scrape, monkeypatch, hours, overdue):
    monkeypatch.setattr(operations, "now", lambda: installation.init + hours * HOUR)
    metrics = scrape()
    assert metrics("run_age_seconds") == [(24 + hours) * 3600]
    assert metrics("run_overdue_seconds") == [overdue * 3600]
    assert metrics("observation_age_seconds") == [hours * 3600] * 5
    assert hours * 3600 <= metrics("copula_age_seconds")[0] < (hours + 8 * 24) * 3600


def test_the_newest_run_is_described(installation, scrape):
    path = installation.site.archive.forecasts.path(installation.init - DAY, 1)
    with netCDF4.Dataset(path, "a") as file:
        file["member_present"][1] = 0
        for name in installation.site.settings.forecast.variables:
            file[f"{name}_status"][:] = np.array([[Status.NO_FORECAST], [Status.OK], [Status.OK]])
        file["precip_status"][1, 0] = Status.ALL_DRY
        file["tmin_converged"][:] = [[0, 0], [1, 0], [1, 1]]
        file["mslp_bias_shift"][:] = [[0, 0], [3, -10], [0, 4]]
    metrics = scrape()
    assert metrics("run_members_present") + metrics("run_members_expected") == [3, 4]
    assert metrics("run_stations_present") + metrics("stations") == [2, 3]
    assert metrics("run_forecasts", variable="precip", status="ok") == [3]
    assert metrics("run_forecasts", variable="precip", status="all_dry") == [1]
    assert metrics("run_unconverged_fits", variable="tmin") == [1]
    assert metrics("run_bias_shift_stations", variable="mslp") == [2]
    assert metrics("run_bias_shift", variable="mslp") == [-10]
    assert metrics("step_duration_seconds", step="verification")[0] > 0


def test_a_day_of_rejections_is_counted_and_makes_nothing_fresher(
    installation, scrape, monkeypatch
):
    site, shape = installation.site, (3, 1, 1)
    axes = Axes(site.stations.ids, np.array([installation.init + DAY]))
    flags = np.full(shape, FLAGS.index(Flag.GAUGE_OUT))
    site.archive.observations.add(["precip"], axes, np.full(shape, np.nan), flags)
    monkeypatch.setattr(operations, "now", lambda: installation.init + 2 * DAY)
    metrics = scrape()
    assert metrics("observations_rejected", variable="precip", reason="gauge_out") == [3]
    assert sum(metrics("observations_rejected")) == 3
    assert metrics("observation_age_seconds", variable="precip") == [2 * 86400]
    assert metrics("observation_stations") == [3] * 5


def test_scores_are_the_stored_summaries(installation, scrape):
    scores, metrics = Scores(installation.site.archive), scrape()
    network = scores.load(scores.network_summary).sel(window_days=7, lead_hours=48)
    where = {"window": "7d", "lead_hours": "48"}
    assert metrics("energy_score", **where) == network.energy_score.values.tolist()
    assert metrics("crps", forecast="bma", **where) == network.crps[1].values.tolist()
    assert len(metrics("brier_score", **where)) == 2
    assert sum(metrics("pit_ratio", forecast="bma", variable="tmax", **where)) == pytest.approx(1)
    assert sum(metrics("rank_ratio", kind="average", forecast="raw", **where)) == pytest.approx(1)
    station = scores.load(scores.station_summary).sel(window_days=30, lead_hours=24, station="X002")
    assert metrics("station_crps_skill_ratio", station="X002") == station.crps_skill.values.tolist()
    assert np.isfinite([sample.value for sample in metrics.samples]).all()


def test_queues_are_read_from_redis(installation, scrape, redis_url, monkeypatch):
    monkeypatch.setenv("BMACOP_REDIS_URL", redis_url)
    with redis.Redis.from_url(redis_url) as client:
        an_hour_ago = f"{(client.time()[0] - 3600) * 1000}-0"
        client.xadd(inbox_key(installation.site.settings, "runs"), {"any": "thing"}, an_hour_ago)
    metrics = scrape()
    assert metrics("redis_up") == [1]
    assert metrics("queue_messages", queue="runs") == [1, 0]
    assert metrics("queue_lag_seconds", queue="runs")[0] >= 3600
    assert metrics("dead_letters") == [0, 0]


@pytest.mark.parametrize("trouble", ["refuses", "hangs"])
def test_trouble_with_redis_is_a_metric(scrape, monkeypatch, caplog, trouble):
    with closing(socket.socket()) as mute:
        mute.bind(("127.0.0.1", 0))
        if trouble == "hangs":
            mute.listen()
        monkeypatch.setattr(operations, "_REDIS_PATIENCE_SECONDS", 0.2)
        monkeypatch.setenv("BMACOP_REDIS_URL", f"redis://:hush@127.0.0.1:{mute.getsockname()[1]}")
        metrics = scrape()
    assert metrics("redis_up") == [0]
    assert min(metrics("collector_success")) == 1
    assert "hush" not in caplog.text


def test_an_empty_archive_is_overdue_and_stays_empty(installation, scrape, tmp_path):
    config = tmp_path / "bmacop.toml"
    config.write_text(f"stations = '{installation.site.settings.stations}'")
    metrics = scrape(config)
    assert min(metrics("collector_success")) == 1
    assert metrics("run_overdue_seconds")[0] > 0
    assert metrics("observation_stations") == [0] * 5
    assert metrics("crps") == metrics("run_age_seconds") == []
    assert list(tmp_path.iterdir()) == [config]


@pytest.mark.parametrize(
    ("pattern", "collectors"),
    [
        ("forecasts/*/*.nc", ["run", "weights"]),
        ("timings/*.json", ["steps"]),
        ("scores/network.nc", ["scores"]),
    ],
)
def test_a_damaged_file_fails_only_its_collectors(installation, scrape, pattern, collectors):
    for path in installation.site.archive.root.glob(pattern):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    metrics = scrape()
    assert [metrics("collector_success", collector=name)[0] for name in collectors] == [0] * len(
        collectors
    )
    assert metrics("collector_success").count(0) == len(collectors)
    assert metrics("station_crps")


def test_a_damaged_month_is_counted_and_fails_no_collector(installation, scrape):
    zero_heap(installation.site.archive.root / "observations" / "2024-03.nc")
    metrics = scrape()
    assert metrics("damaged_files", part="observations") == [1]
    assert min(metrics("collector_success")) == 1


def test_the_health_check_fails_while_a_scrape_is_stuck(installation, monkeypatch):
    mount_is_back = threading.Event()
    monkeypatch.setattr(exporting, "exposition", lambda _: mount_is_back.wait(60) and b"")
    monkeypatch.setattr(exporting, "_STUCK_SECONDS", 0)
    with exporting._Server(installation.config, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()

        def answer(path):
            url = f"http://127.0.0.1:{server.server_address[1]}{path}"
            return httpx.get(url, trust_env=False, timeout=60).status_code

        assert answer("/healthz") == 200
        scraper = threading.Thread(target=answer, args=["/metrics"])
        scraper.start()
        wait_until(lambda: answer("/healthz") == 503, seconds=60, what="a failing health check")
        mount_is_back.set()
        scraper.join()
        assert answer("/healthz") == 200
        server.shutdown()


def test_a_station_id_stays_text(installation, scrape):
    scores, awkward = Scores(installation.site.archive), ['a"} 1\\', "06660", "Zürich"]
    summary = scores.load(scores.station_summary).assign_coords(station=awkward)
    scores.save(scores.station_summary, summary, "renamed")
    metrics = scrape()
    assert all(len(metrics("station_crps", station=name)) == 5 for name in awkward)


def test_promtool_accepts_the_metrics_and_the_manual_lists_them(
    cli, installation, redis_url, monkeypatch
):
    monkeypatch.setenv("BMACOP_REDIS_URL", redis_url)
    text = cli("metrics", "--config", installation.config).out
    manual = (REPOSITORY / "docs" / "metrics.md").read_text(encoding="utf-8")
    names = {sample.name.removeprefix("bmacop_") for sample in Metrics(text).samples}
    assert {name for name in names if f"`{name}`" not in manual} == set()
    command = [program("promtool", "prometheus"), "check", "metrics"]
    check = subprocess.run(command, input=text, capture_output=True, text=True)
    assert check.returncode == 0, check.stderr


def test_the_server_answers_on_loopback_and_a_second_is_refused(cli, installation):
    with exporter(installation.config) as port, httpx.Client(trust_env=False, timeout=60) as http:
        address = f"http://127.0.0.1:{port}"
        assert Metrics(http.get(f"{address}/metrics").text)("stations") == [3]
        assert http.get(f"{address}/other").status_code == 404
        second = cli("metrics", "--config", installation.config, "--serve", "--port", port)
        assert f"cannot serve metrics on 127.0.0.1:{port}" in second.refusal()
        installation.config.write_text("broken = ")
        assert http.get(f"{address}/metrics").status_code == 500
