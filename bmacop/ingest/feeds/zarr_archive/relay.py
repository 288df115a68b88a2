"""A server on loopback through which Icechunk reads a remote repository.

Icechunk's own HTTP client knows no SOCKS proxy, password or rate limit, and has its own ideas of
retries and certificates. Through the relay, the archive is reached like every other feed.
"""

import re
import secrets
import threading
from contextlib import suppress
from functools import lru_cache
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from bmacop.errors import BmacopError, NotFoundError
from bmacop.ingest.feeds.web import Web, below

# Every read of a chunk begins with its shard's index, of which GEFS has the largest at 24 kB.
_LARGEST_INDEX_BYTES = 65536
_INDEXES_KEPT = 256
_LOCKS = 64


class Relay:
    """Serves the objects under `root` at `url`, which other users of the machine cannot guess.

    Attributes:
        failure: The last error other than an absence. Icechunk sees only a status.
    """

    def __init__(self, web: Web, root: str) -> None:
        self.failure: BmacopError | None = None
        self._web, self._root = web, root
        self._prefix = f"/{secrets.token_hex(16)}/"
        self._remembered = lru_cache(_INDEXES_KEPT)(self._get)
        self._locks = [threading.Lock() for _ in range(_LOCKS)]
        relay = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def handle(self) -> None:
                with suppress(ConnectionError):
                    super().handle()

            def do_GET(self) -> None:
                status, headers, body = relay._answer(self.path, self.headers.get("Range", ""))
                self.send_response(status)
                for name, value in {**headers, "Content-Length": str(len(body))}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *arguments: object) -> None:
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.origin = f"http://127.0.0.1:{self._server.server_port}"
        self.url = self.origin + self._prefix.rstrip("/")
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, target: str, asked: str) -> tuple[HTTPStatus, dict[str, str], bytes]:
        path = urlsplit(target).path
        if not path.startswith(self._prefix):
            return HTTPStatus.NOT_FOUND, {}, b""
        key, bounds = path.removeprefix(self._prefix), re.fullmatch(r"bytes=(\d+)-(\d+)", asked)
        span = (int(bounds[1]), int(bounds[2]) + 1) if bounds else None
        try:
            if span and span[1] - span[0] <= _LARGEST_INDEX_BYTES:
                with self._locks[hash((key, span)) % _LOCKS]:
                    body = self._remembered(key, span)
            else:
                body = self._get(key, span)
        except NotFoundError:
            return HTTPStatus.NOT_FOUND, {}, b""
        except BmacopError as error:
            self.failure = error
            return HTTPStatus.FORBIDDEN, {}, b""  # which Icechunk does not retry
        if not span:
            return HTTPStatus.OK, {}, body
        content_range = f"bytes {span[0]}-{span[1] - 1}/{span[1]}"
        return HTTPStatus.PARTIAL_CONTENT, {"Content-Range": content_range}, body

    def _get(self, key: str, span: tuple[int, int] | None) -> bytes:
        return self._web.read_bytes(below(self._root, key), span)
