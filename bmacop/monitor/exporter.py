"""The Prometheus exporter. Each scrape reads stored state, so it sees the work of every process."""

import logging
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from prometheus_client import CollectorRegistry, Metric, generate_latest

from bmacop import __version__
from bmacop.config import Settings, load_settings
from bmacop.errors import BmacopError, UnavailableError
from bmacop.monitor import operations, quality, shortfall_metrics
from bmacop.monitor.gauges import gauge, single
from bmacop.store.archive import Archive

log = logging.getLogger(__name__)

_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# No scrape takes this long unless a read is blocked, as on a mount whose server has gone.
_STUCK_SECONDS = 60
_COLLECTORS: dict[str, Callable[[Settings, Archive], Iterable[Metric]]] = {
    "stations": operations.station_metrics,
    "run": operations.run_metrics,
    "ensembles": shortfall_metrics.late_ensemble_metrics,
    "observations": operations.observation_metrics,
    "silence": shortfall_metrics.silence_metrics,
    "copula": operations.copula_metrics,
    "steps": operations.step_metrics,
    "queues": operations.queue_metrics,
    "scores": quality.network_metrics,
    "station_scores": quality.station_metrics,
    "weights": quality.weight_metrics,
    "events": quality.event_metrics,
    "disks": shortfall_metrics.disk_metrics,
    "archive": shortfall_metrics.archive_metrics,  # Last, since the others may come upon damage.
}


def exposition(settings: Settings) -> bytes:
    """All metrics in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_SiteCollector(settings))
    return generate_latest(registry)


@dataclass(frozen=True, eq=False)
class _SiteCollector:
    settings: Settings

    def collect(self) -> Iterator[Metric]:
        settings, archive = self.settings, Archive.of(self.settings)
        yield single(
            "info",
            "Always 1; the labels describe the installation.",
            1,
            version=__version__,
            method=settings.forecast.method,
            simulated=str(settings.simulated).lower(),
        )
        success = {}
        for name, collector in _COLLECTORS.items():
            try:
                metrics = list(collector(settings, archive))
            except Exception as error:  # Whatever a damaged file causes, the rest must be seen.
                log.warning("Collector %s failed: %s", name, error)
                success[name] = 0
            else:
                success[name] = 1
                yield from (metric for metric in metrics if metric.samples)
        yield gauge(
            "collector_success",
            "0 if a group of metrics could not be read; the exporter's log says why.",
            list(success.values()),
            collector=success,
        )


def serve_metrics(config: Path, *, host: str, port: int) -> None:
    """Serve until interrupted. The settings are read at each scrape, as they are by each task."""
    try:
        server = _Server(config, host, port)
    except OSError as error:
        raise UnavailableError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
    with server, suppress(KeyboardInterrupt):
        log.info("Serving /metrics on %s, port %d", host, server.server_address[1])
        server.serve_forever()


class _Server(ThreadingHTTPServer):
    def __init__(self, config: Path, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.config = config
        self._scraping = threading.Lock()  # HDF5 is not thread-safe.
        self._scrape_began: float | None = None

    def is_stuck(self) -> bool:
        began = self._scrape_began
        return began is not None and time.monotonic() - began > _STUCK_SECONDS

    def scrape(self) -> bytes:
        with self._scraping:
            self._scrape_began = time.monotonic()
            try:
                return exposition(load_settings(self.config))
            finally:
                self._scrape_began = None


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        with suppress(ConnectionError):  # The scraper gave up waiting.
            status, body = self._answer(urlsplit(self.path).path)
            self.send_response(status)
            self.send_header("Content-Type", _CONTENT_TYPE)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    def _answer(self, path: str) -> tuple[HTTPStatus, bytes]:
        if self.server.is_stuck():
            return HTTPStatus.SERVICE_UNAVAILABLE, b"A scrape is stuck reading the archive.\n"
        if path == "/healthz":
            return HTTPStatus.OK, b"ok\n"
        if path != "/metrics":
            return HTTPStatus.NOT_FOUND, b"The metrics are at /metrics.\n"
        try:
            return HTTPStatus.OK, self.server.scrape()
        except (BmacopError, OSError) as error:
            log.error("%s", error)
            return HTTPStatus.INTERNAL_SERVER_ERROR, b"The settings are unreadable; see the log.\n"

    def log_message(self, format: str, *arguments: Any) -> None:
        log.debug(format, *arguments)
