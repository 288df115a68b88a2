import re

import httpx
import pytest

from bmacop.cycle.site import Site
from tests.support.daemons import PATIENCE, Daemon, started
from tests.support.servers import free_port

pytestmark = pytest.mark.system


def test_the_demo_runs_through_airflow_and_then_again_without(tmp_path, cli, monkeypatch):
    folder = tmp_path / "my démo, 100%25"
    config = folder / "bmacop.toml"
    with started("demo", "--dir", folder, "--keep-running", folder=tmp_path) as demo:
        metrics = httpx.get(demo.address("Metrics"), trust_env=False, timeout=PATIENCE).text
        tasks = Daemon(demo, config).query("select task_id from task_instance where pid > 0")
        status = cli("status", "--config", config)
        assert "already running" in cli("demo", "--dir", folder).refusal()
        demo.descendants()
    assert (demo.process.returncode, demo.survivors()) == (0, [])
    assert {("extract",), ("forecast",), ("publish",), ("store_and_score",)} <= set(tasks)
    assert "8 of 8 members (global 5/5, regional 3/3). The data are simulated." in demo.out
    assert len(set(re.findall(r"^\w{3} \d{4}-\d\d-\d\d ", demo.out, re.MULTILINE))) == 7
    page = folder / "archive" / "reports" / "outlook.html"
    assert f"Outlook  {page}\n" in demo.out
    assert "bmacop_energy_score" in metrics
    assert status.status == 0, status.out

    forecasts = Site.open(config).archive.forecasts
    run = forecasts.latest()
    assert f'content="{forecasts.header(run).edition}"' in page.read_text(encoding="utf-8")
    through_airflow = forecasts.read(run)["precip"]
    (folder / "notes.txt").write_text("mine")
    monkeypatch.setattr("bmacop.simulate.site.now", lambda: run)  # Midnight may have passed.
    monkeypatch.setenv("BMACOP_REDIS_URL", f"redis://127.0.0.1:{free_port()}")  # To be ignored.
    again = cli("demo", "--dir", folder, "--no-airflow")
    assert again.status == 0
    assert again.out.endswith(f"Outlook  {page}\n")
    assert page.exists()
    assert forecasts.read(run)["precip"].equals(through_airflow)
    assert (folder / "archive" / "reports" / "latest.html").exists()
    assert (folder / "notes.txt").read_text() == "mine"
