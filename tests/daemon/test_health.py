import json
import shutil
import time
from types import SimpleNamespace

import netCDF4
import pytest
from pydantic import SecretStr

from bmacop.daemon import health
from bmacop.daemon.polling import poll_runs
from bmacop.errors import InputError
from bmacop.times import DAY, HOUR
from tests.support.damage import strip_checksums
from tests.support.servers import free_port


@pytest.fixture
def healthy(rig):
    rig.set_clock(rig.init + 10 * HOUR)
    poll_runs(rig.site)
    rig.run_dag()
    assert rig.remarks("problem") == []
    return rig


def test_a_late_run_and_stale_observations_are_problems(healthy):
    healthy.set_clock(healthy.init + 2 * DAY + 13 * HOUR)
    assert healthy.remarks("problem") == [
        "runs: 2024-03-14T00:00Z is 3 h past its deadline, with 0 of 4 members stored",
        "observations: the newest are from 2024-03-12T00:00Z, 3 days ago",
    ]


def test_a_faulty_station_list_and_a_damaged_timing_are_named(healthy):
    (healthy.site.archive.timings.folder / "poll.json").write_text("")
    healthy.site.settings.stations.write_text("station,latitude,longitude\nKSEA,470,0\n")
    healthy.change()
    timing, stations = healthy.remarks("problem")
    assert "poll.json: damaged" in timing
    assert "stations.csv" in stations


def test_a_poll_that_meets_a_damaged_file_does_not_count_as_a_success(healthy):
    archive = healthy.site.archive
    before = archive.timings.read()["poll"]
    archive.forecasts.last_revision(healthy.init).write_bytes(b"torn")
    with pytest.raises(InputError, match="damaged"):
        poll_runs(healthy.site)
    assert archive.timings.read()["poll"] == before


def test_trouble_in_redis_and_a_silent_poller_are_problems(healthy, monkeypatch):
    monkeypatch.setattr(health, "_POLL_SLACK_SECONDS", -600)
    healthy.client.flushall()
    healthy.client.xadd("bmacop:v1:inbox:runs", {"no": "run"})
    healthy.inbox.receive()
    healthy.client.xadd("bmacop:v1:inbox:observations", {"version": 1}, id="1000-0")
    expected = ["last polled", "1 dead-lettered", "1 unread", "lacks 20240312T0000Z.r1"]
    for words, problem in zip(expected, healthy.remarks("problem"), strict=True):
        assert words in problem


def test_missing_members_fallbacks_and_gaps_are_warnings(rig):
    rig.change(ensemble={"catch_up_days": 1}, forecast={"window": 100})
    rig.set_clock(rig.init + 10 * HOUR)
    next((rig.simulated.folder / "runs").glob("*/m04.*")).unlink()
    poll_runs(rig.site)
    rig.run_dag()
    assert rig.remarks("problem") == []
    assert rig.remarks("warning") == [
        "runs: no forecast from 2024-03-11T00:00Z",
        "forecast: 20240312T0000Z.r1 lacks 1 of its members: m04",
        "forecast: degraded, of 30 margins: 30 short_window",
    ]


def test_an_unreachable_redis_hides_no_other_finding(rig):
    rig.change(redis={"url": SecretStr(f"redis://127.0.0.1:{free_port()}")})
    assert [text.split(":")[0] for text in rig.remarks("problem")] == ["runs", "redis"]
    assert [text.split(":")[0] for text in rig.remarks("ok")] == ["stations", "observations"]


def test_status_fails_on_a_site_where_nothing_runs(landed, cli):
    outcome = cli("status", "--config", landed.config)
    assert "unhealthy: daemon: not running" in outcome.refusal()
    assert "problem  runs" in outcome.out


def test_a_clock_that_was_put_back_does_not_pass_for_a_recent_poll(healthy):
    timing = {"seconds": 1, "finished": time.time() + 30 * 86400}
    (healthy.site.archive.timings.folder / "poll.json").write_text(json.dumps(timing))
    assert healthy.remarks("problem") == [
        "daemon: no poll for runs since the clock was put back by 30 days"
    ]


@pytest.mark.parametrize(("free", "level"), [(4e9, "warning"), (5e7, "problem")])
def test_a_filling_disk_is_reported(rig, monkeypatch, free, level):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free, total=1e11))
    assert f"disk: {free / 1e9:.1f} of 100.0 GB are free under archive" in rig.remarks(level)
    assert rig.metrics()("disk_free_bytes", folder="archive") == [free]


def test_what_the_screens_and_exclusions_kept_out_is_named_and_counted(healthy):
    path = healthy.site.archive.forecasts.last_revision(healthy.init)
    strip_checksums(path)
    with netCDF4.Dataset(path, "a") as forecast:
        forecast["mslp_set_aside"][:, :, 1] = 1
        forecast["tmax_set_aside"][0, 0, 3] = 1
        forecast["tmax_observations_set_aside"][:2] = 6
        forecast["precip_suspect"][2] = 2
    repair = {"stations": ["X001", "KSEA"], "variables": "tmax", "start": "2024-03-07"}
    healthy.rewrite_settings(exclusions=[repair])

    assert [text for text in healthy.remarks("warning") if not text.startswith("runs")] == [
        "screens: members' values set aside in 20240312T0000Z.r1: 6 mslp of m02, 1 tmax of m04",
        "screens: observations of 30 days, screened out or excluded:"
        " 6 tmax at X001, 6 tmax at X002",
        "screens: the gauge seems to be stuck: precip at X003",
        "screens: observations are screened out again and again: tmax at X002",
        "exclusions: 'KSEA' names no station in stations.csv",
    ]
    metrics = healthy.metrics()
    assert metrics("run_values_set_aside") == [1, 0, 0, 0, 6]
    assert metrics("run_members_set_aside") == [0, 0, 0, 0, 1]
    assert metrics("run_observations_set_aside", variable="tmax") == [12]
    assert metrics("run_suspect_stations", cause="stuck_gauge", variable="precip") == [1]
    assert metrics("exclusions") == [1]
