"""The built wheel, with the newest dependencies, in a clean environment outside the checkout.

`BMACOP_TEST_PYTHON` names another interpreter to try it on.
"""

import os
import subprocess
import sys
from pathlib import Path

import httpx
import psutil
import pytest

from tests.support.browser import chromium, opened
from tests.support.needs import REPOSITORY
from tests.support.servers import free_port

pytestmark = pytest.mark.system

UV = Path(sys.executable).with_name("uv")


@pytest.fixture(scope="module")
def bmacop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean install")
    python = os.environ.get("BMACOP_TEST_PYTHON", sys.executable)

    def uv(*arguments):
        subprocess.run([UV, "--quiet", "--system-certs", *arguments], cwd=folder, check=True)

    uv("build", "--out-dir", "dist", "--python", python, REPOSITORY)
    uv("venv", "--python", python, "environment")
    (wheel,) = folder.glob("dist/*.whl")
    uv("pip", "install", "--compile-bytecode", "--python", "environment", wheel)
    return folder / "environment" / "bin" / "bmacop"


def test_the_demo_runs_and_its_page_opens(bmacop, tmp_path):
    printed = subprocess.check_output([bmacop, "demo"], cwd=tmp_path, text=True, timeout=900)
    assert "The data are simulated." in printed
    assert list(tmp_path.glob("bmacop-demo/archive/forecasts/*/*.nc"))
    label, path = printed.splitlines()[-1].split(maxsplit=1)
    assert label == "Outlook"
    with chromium() as browser, opened(browser, Path(path)) as page:
        assert page.locator("#days button").count() == 7
        assert page.locator("#map .coast").get_attribute("d")
        assert page.locator("main").evaluate("main => getComputedStyle(main).display") == "grid"


def test_init_then_up_then_stop(bmacop, tmp_path):
    subprocess.run([bmacop, "init", "uwme"], cwd=tmp_path, check=True)
    config, port = tmp_path / "bmacop.toml", free_port()
    settings = config.read_text()
    for old, new in {
        "# airflow_port = 8080": "airflow_port = 0",
        "# metrics_port = 9464": f"metrics_port = {port}",
        'source = "iem"': 'source = "none"',  # The live service must not be polled.
    }.items():
        assert old in settings
        settings = settings.replace(old, new)
    config.write_text(settings)

    with subprocess.Popen([bmacop, "up"], cwd=tmp_path, stdout=subprocess.PIPE, text=True) as up:
        try:
            name, address, *_ = up.stdout.readline().split()
            assert name == "Airflow"
            assert httpx.get(f"{address}/api/v2/monitor/health", timeout=60).is_success
            assert "bmacop_" in httpx.get(f"http://127.0.0.1:{port}/metrics", timeout=60).text
            children = psutil.Process(up.pid).children(recursive=True)
        finally:
            up.terminate()
        assert up.wait(timeout=180) == 0
    _, alive = psutil.wait_procs(children, timeout=60)
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []
