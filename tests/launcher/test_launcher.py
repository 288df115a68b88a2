import logging
import os
import socket
import sys
import time
from types import SimpleNamespace

import psutil
import pytest

from bmacop.config import settings_from
from bmacop.launcher import airflow_home, children, demo
from bmacop.launcher.airflow_home import AirflowHome
from bmacop.launcher.children import Child, Surroundings
from bmacop.launcher.cleaning import remove_old_logs
from bmacop.launcher.stack import Stack
from tests.support.daemons import ANY_PORTS, is_alive
from tests.support.servers import wait_until

# Like Airflow's scheduler, it has a task in a process group of its own.
PARENT = """
import os, time
if os.fork() == 0:
    os.setpgid(0, 0)
    print("ready", flush=True)
time.sleep(600)
"""


@pytest.fixture
def child(tmp_path):
    with (tmp_path / "lock").open("a") as lock:
        surroundings = Surroundings(os.environ, tmp_path, lock.fileno())
        child = Child("parent", [sys.executable, "-c", PARENT], surroundings)
        wait_until(child.log_file.read_text)
        yield child
        child.stop()


def family(child):
    tether = psutil.Process(child.pid)
    return [tether, *tether.children(recursive=True)]


def test_stopping_ends_the_grandchildren_too(child):
    processes = family(child)
    child.stop()
    assert [is_alive(process) for process in processes] == [False] * 3


@pytest.mark.parametrize("victim", [0, 1], ids=["tether", "command"])
def test_a_killed_child_is_reported_and_restarted_without_orphans(child, victim, caplog):
    processes = family(child)
    processes[victim].kill()
    with caplog.at_level(logging.WARNING):
        wait_until(lambda: child.keep_alive() or child.log_file.read_text().count("ready") == 2)
    assert not any(map(is_alive, processes))
    assert f"parent was ended by SIGKILL; its log is {child.log_file}" in caplog.text


def test_a_long_log_is_rotated(child, monkeypatch):
    monkeypatch.setattr(children, "_MAX_LOG_BYTES", 3)
    child.keep_alive()
    assert child.log_file.read_text() == ""
    assert child.log_file.with_suffix(".log.1").read_text() == "ready\n"


def test_credentials_are_private_lasting_and_each_site_s_own(tmp_path):
    def configured(name):
        home = AirflowHome(tmp_path / name)
        home.configure(host="127.0.0.1", port=8080, url="http://127.0.0.1:8080")
        files = [home.password_file, *home.folder.glob("*.key")]
        assert all(path.stat().st_mode & 0o077 == 0 for path in home.folder.iterdir())
        return {path.read_text() for path in files}

    assert len(configured("one")) == 4
    assert configured("one") == configured("one")
    assert not configured("one") & configured("two")


def test_only_old_task_logs_are_removed(tmp_path):
    old, new = (tmp_path / "logs" / run / "attempt=1.log" for run in ("old", "new"))
    for path in (old, new):
        path.parent.mkdir(parents=True)
        path.touch()
    os.utime(old, (0, 0))
    remove_old_logs(tmp_path / "logs")
    assert (old.exists(), new.exists()) == (False, True)


@pytest.fixture
def config(tmp_path):
    (tmp_path / "stations.csv").write_text("station,latitude,longitude\nKSEA,47.4,-122.3\n")
    (tmp_path / "bmacop.toml").write_text("[daemon]\nairflow_port = 0\nmetrics_port = 0\n")
    return tmp_path / "bmacop.toml"


def test_a_port_in_use_is_named_with_its_setting(config, cli):
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        port = squatter.getsockname()[1]
        config.write_text(f"[daemon]\nairflow_port = 0\nmetrics_port = {port}\n")
        refusal = cli("up", "--config", config).refusal()
    assert f"port {port} is in use" in refusal
    assert "daemon.metrics_port" in refusal


def test_a_child_that_dies_at_the_start_stops_everything(config, cli, monkeypatch):
    commands = {
        "api-server": [sys.executable, "-c", PARENT],
        "scheduler": [sys.executable, "-c", "raise SystemExit(3)"],
    }
    monkeypatch.setattr(airflow_home, "service_commands", lambda: commands)
    monkeypatch.setattr(AirflowHome, "needs_migration", lambda _: False)
    before = set(psutil.Process().children(recursive=True))
    refusal = cli("up", "--config", config).refusal()
    assert "scheduler exited (3); its log is" in refusal
    wait_until(lambda: set(psutil.Process().children(recursive=True)) <= before)


def test_a_faulty_station_list_is_refused_before_anything_starts(config, cli):
    (config.parent / "stations.csv").write_text("station,latitude,longitude\nKSEA,470,0\n")
    assert "stations.csv" in cli("up", "--config", config).refusal()
    assert not (config.parent / "state").exists()


@pytest.mark.parametrize("was_a_demo", [False, True])
def test_the_demo_leaves_a_real_site_alone(config, cli, was_a_demo):
    if was_a_demo:
        (config.parent / ".bmacop-demo").touch()
    before = {path: path.read_text() for path in config.parent.iterdir()}
    assert "would overwrite" in cli("demo", "--dir", config.parent).refusal()
    assert {path: path.read_text() for path in config.parent.iterdir()} == before


def test_a_backtest_of_the_demos_table_is_called_simulated(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "_HISTORY_DAYS", 20)
    table, out = demo.build_site(tmp_path / "demo").history, tmp_path / "results"
    printed = cli("backtest", table, "--out", out, "--window", 10, "--samples", 50).out
    assert "Simulated data" in printed
    assert "Simulated data" in (out / "report.html").read_text()


def test_a_clock_that_is_put_back_restarts_the_children(config, child, monkeypatch):
    settings = settings_from({"redis": {"url": "redis://127.0.0.1"}, "daemon": ANY_PORTS}, config)
    stack = Stack(config, settings, children_lock=0, redis="not used")
    stack.children["scheduler"] = child
    yesterday = SimpleNamespace(time=lambda: time.time() - 86400, monotonic=time.monotonic)
    monkeypatch.setattr("bmacop.launcher.clock.time", yesterday)
    deadline = time.monotonic() + 60
    stack.supervise(
        until=lambda: child.log_file.read_text().count("ready") == 2 or time.monotonic() > deadline
    )
    assert child.log_file.read_text().count("ready") == 2
    stack.stop()
