from dataclasses import dataclass

import pytest
import redis
from hypothesis import HealthCheck, settings

from bmacop.cli import main
from tests.support.servers import redis_server
from tests.support.web import stay_on_loopback

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _no_ambient_site():
    """Keep the tests away from any installation that the shell points to."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("BMACOP_CONFIG", raising=False)
        patch.delenv("BMACOP_REDIS_URL", raising=False)
        yield


@pytest.fixture(autouse=True)
def _on_loopback(monkeypatch):
    stay_on_loopback(monkeypatch)


@pytest.fixture(scope="session")
def _redis_process(tmp_path_factory):
    with redis_server(tmp_path_factory.mktemp("redis")) as url:
        yield url


@pytest.fixture
def redis_url(_redis_process):
    """An empty, real Redis."""
    with redis.Redis.from_url(_redis_process) as client:
        client.flushall()
    return _redis_process


@pytest.fixture
def use_threads(monkeypatch):
    """Sets the number of threads, and has even the shortest call use them."""
    monkeypatch.setattr("bmacop.compiled._SECONDS_WORTH_A_THREAD", 0.0)
    return lambda count: monkeypatch.setenv("BMACOP_THREADS", str(count))


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    def refusal(self):
        """The error line of a command that must have failed."""
        assert self.status != 0
        assert "Traceback" not in self.err
        line = self.err.splitlines()[-1]
        assert line.startswith("bmacop: ")
        return line


@pytest.fixture
def cli(capsys):
    """Run `bmacop ...` in this process."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def client(redis_url):
    with redis.Redis.from_url(redis_url) as connection:
        yield connection


@pytest.fixture(scope="session")
def _installed(tmp_path_factory):
    from tests.support.sites import install

    installation = install(tmp_path_factory.mktemp("installed"))
    installation.simulated.land_run(installation.init)
    return installation


@pytest.fixture
def landed(_installed, tmp_path):
    """A simulated site with history, whose newest run's files have just arrived."""
    return _installed.copy_to(tmp_path / "site")
