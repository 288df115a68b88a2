"""Starts Valkey, Airflow and the exporter, keeps them alive, and stops them."""

import fcntl
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
from filelock import Timeout

from bmacop.broker import connect
from bmacop.broker.connection import address
from bmacop.broker.embedded import EmbeddedValkey
from bmacop.broker.ports import LOOPBACK, available_port
from bmacop.config import Settings, load_settings
from bmacop.errors import BmacopError, UnavailableError
from bmacop.files import lock
from bmacop.ingest.feeds.proxies import for_feeds_only
from bmacop.launcher import airflow_home
from bmacop.launcher.airflow_home import AirflowHome
from bmacop.launcher.children import Child, Surroundings, python_module
from bmacop.launcher.clock import ClockWatch, forget_the_future

log = logging.getLogger(__name__)

_START_SECONDS = 900
_TICK_SECONDS = 0.25
_HEARTBEATS = ("metadatabase", "scheduler", "triggerer", "dag_processor")


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int

    @property
    def url(self) -> str:
        """As seen from this machine."""
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(self.host, self.host)
        return f"http://[{host}]:{self.port}" if ":" in host else f"http://{host}:{self.port}"


@contextmanager
def only_launcher(settings: Settings) -> Iterator[int]:
    """Refuse to be a site's second launcher. Yields the lock that the children are to inherit."""
    settings.state.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        try:
            held.enter_context(lock(settings.state / "launcher.lock").acquire(timeout=0))
        except Timeout:
            raise UnavailableError(f"bmacop is already running on {settings.state}") from None
        children = held.enter_context((settings.state / "children.lock").open("a"))
        fcntl.flock(children, fcntl.LOCK_EX)  # Those of a killed launcher may still be stopping.
        yield children.fileno()


@contextmanager
def running(config: Path, chores: Iterable[Callable[[], None]] = ()) -> Iterator["Stack"]:
    """Yield the site's stack once all of it answers. Nothing of it outlives the block.

    `chores` are done in order while Airflow starts, and before it schedules anything.
    """
    settings = load_settings(config)
    with only_launcher(settings) as children_lock, connect(settings) as client:
        stack = Stack(config, settings, children_lock, address(client))
        try:
            stack.start(iter(chores))
            yield stack
        finally:
            stack.stop()


class Stack:
    def __init__(self, config: Path, settings: Settings, children_lock: int, redis: str) -> None:
        daemon = settings.daemon
        self.airflow, self.exporter = (
            Endpoint(daemon.host, available_port(daemon.host, port, setting=f"daemon.{name}_port"))
            for name, port in (("airflow", daemon.airflow_port), ("metrics", daemon.metrics_port))
        )
        self.home = AirflowHome(settings.state / "airflow")
        self.children: dict[str, Child] = {}
        self._config = config.resolve()
        self._redis = redis
        self._valkey = None if settings.redis.url else EmbeddedValkey(settings)
        self._surroundings = Surroundings(
            self._environment(), settings.state / "logs", children_lock
        )
        self._clock = ClockWatch()
        self._http = httpx.Client(trust_env=False, timeout=10)

    def start(self, chores: Iterator[Callable[[], None]]) -> None:
        log.info("Starting Airflow and the exporter; logs are in %s", self._surroundings.log_folder)
        self._surroundings.log_folder.mkdir(mode=0o700, exist_ok=True)
        self.home.configure(host=self.airflow.host, port=self.airflow.port, url=self.airflow.url)
        if self.home.needs_migration():
            self._migrate(meanwhile=next(chores, lambda: None))
        forget_the_future(self.home.database_url)
        listen = ("--serve", "--host", self.exporter.host, "--port", self.exporter.port)
        commands = airflow_home.service_commands() | {
            "exporter": python_module("bmacop", "metrics", *listen),
            "cleaner": python_module("bmacop.launcher.cleaning", self.home.log_folder),
        }
        scheduler = commands.pop("scheduler")
        for name, command in commands.items():
            self.children[name] = Child(name, command, self._surroundings)
        for chore in chores:
            chore()
        self.children["scheduler"] = Child("scheduler", scheduler, self._surroundings)
        self._await_start(self._all_answer)

    def addresses(self) -> str:
        login = f"user {airflow_home.USER}, password in {self.home.password_file}"
        credentials = ""
        if valkey := self._valkey:
            credentials = (
                f"  (URL with password in {valkey.url_file})\n"
                f"         Consumers get the read-only URL in {valkey.reader_url_file}"
            )
        return (
            f"Airflow  {self.airflow.url}  ({login})\n"
            f"Metrics  {self.exporter.url}/metrics\n"
            f"Redis    {self._redis}{credentials}"
        )

    def supervise(self, *, until: Callable[[], object] = lambda: False) -> None:
        """Restart whatever dies, until the condition holds or the process is interrupted."""
        while not until():
            try:
                self._look_after()
                time.sleep(_TICK_SECONDS)
            except (BmacopError, OSError) as error:  # A full disk, say, which may pass.
                log.error("%s. Trying again in 10 s.", error)
                time.sleep(10)

    def stop(self) -> None:
        self._http.close()
        self._stop_children()

    def _stop_children(self) -> None:
        # The others report to the API server as they end, so it goes last.
        last = self.children.get("api-server")
        first = [child for child in self.children.values() if child is not last]
        for child in first:
            child.begin_stopping()
        for child in filter(None, [*first, last]):
            child.stop()

    def _look_after(self) -> None:
        if self._clock.was_put_back():
            log.warning("The clock was put back. Restarting Airflow, which would wait for it.")
            self._stop_children()
            forget_the_future(self.home.database_url)
        for child in self.children.values():
            child.keep_alive()
        if self._valkey and not self._valkey.is_running():
            log.warning("Valkey died; its log is %s. Restarting it.", self._valkey.log_file)
            self._valkey.ensure_running()

    def _migrate(self, meanwhile: Callable[[], None]) -> None:
        migration = Child("migration", airflow_home.migration_command(), self._surroundings)
        try:
            meanwhile()
            self._await_start(lambda: migration.exit_status() is not None)
        finally:
            migration.stop()
        if migration.exit_status():
            raise UnavailableError(migration.how_it_ended())
        self.home.note_migration()

    def _await_start(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not done():
            for child in self.children.values():
                if child.exit_status() is not None:
                    raise UnavailableError(f"while starting, {child.how_it_ended()}")
            if time.monotonic() > deadline:
                logs = self._surroundings.log_folder
                raise UnavailableError(f"not up after {_START_SECONDS} s; the logs are in {logs}")
            time.sleep(_TICK_SECONDS)

    def _all_answer(self) -> bool:
        try:
            self._http.get(f"{self.exporter.url}/healthz").raise_for_status()
            # The tasks' API builds its routes at its first request, which takes seconds.
            self._http.get(f"{self.airflow.url}/execution/health").raise_for_status()
            health = self._http.get(f"{self.airflow.url}/api/v2/monitor/health").raise_for_status()
        except httpx.HTTPError:
            return False
        return all(health.json()[part]["status"] == "healthy" for part in _HEARTBEATS)

    def _environment(self) -> dict[str, str]:
        # Tasks call the API server, and must not do so through the site's web proxy.
        return self.home.environment() | {"BMACOP_CONFIG": str(self._config)} | for_feeds_only()
