import pytest

from bmacop.config import settings_from
from tests.support.web import web_server


@pytest.fixture
def server():
    with web_server() as server:
        yield server


@pytest.fixture
def configure(tmp_path):
    """Settings beside `tmp_path`, with retries that do not wait."""

    def settings(*, downloads=(), folder=tmp_path, **sections):
        quick = {"backoff_seconds": 0, "retries": 3, **dict(downloads)}
        return settings_from({"downloads": quick, **sections}, folder / "bmacop.toml")

    return settings
