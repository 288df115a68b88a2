"""An HTTP server on loopback that serves byte ranges, and misbehaves on request."""

import hashlib
import os
import re
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

import pytest

from bmacop.ingest.feeds.proxies import ProxyRouter

PAGE = b"<!DOCTYPE html><html><body>Come back later</body></html>\n"


@dataclass
class Request:
    path: str
    query: dict
    headers: dict
    time: float

    @property
    def range(self):
        return self.headers.get("Range")


@dataclass
class Reply:
    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    sent: int | None = None
    """Close the connection after this many bytes."""
    states_length: bool = True


@dataclass
class Fault:
    pattern: str
    change: object
    times: float


def status(code, body=b"", **headers):
    named = {name.replace("_", "-"): str(value) for name, value in headers.items()}
    return lambda request, whole: Reply(body, code, named)


def ignored_range(request, whole):
    return whole


def cut(share=0.5, *, states_length=True):
    def change(request, whole):
        reply = ranged(request, whole)
        reply.sent, reply.states_length = int(len(reply.body) * share), states_length
        return reply

    return change


def ranged(request, whole):
    wanted = re.fullmatch(r"bytes=(\d+)-(\d*)", request.range or "")
    if not wanted or whole.status != 200:
        return whole
    size = len(whole.body)
    first, last = int(wanted[1]), min(int(wanted[2] or size), size - 1)
    if first > last:
        return Reply(status=416)
    headers = whole.headers | {"Content-Range": f"bytes {first}-{last}/{size}"}
    return Reply(whole.body[first : last + 1], 206, headers)


class WebServer:
    """`content(request)` gives a file's bytes, a Reply, or None for 404. By default: `files`."""

    def __init__(self):
        self.url = None
        self.files = {}
        self.content = lambda request: self.files.get(request.path)
        self.requests = []
        self.bytes_sent = 0
        self._faults = []
        self._lock = threading.Lock()

    def fail(self, pattern, change, *, times=1):
        """Answer the next requests whose "path range" matches with `change(request, whole)`."""
        self._faults.append(Fault(pattern, change, times))

    def heal(self):
        self._faults.clear()

    @property
    def unused_faults(self):
        return [fault.pattern for fault in self._faults if 0 < fault.times < float("inf")]

    def answer(self, request):
        with self._lock:
            self.requests.append(request)
            whole, change = self.content(request), ranged
            if whole is None:
                return Reply(b"<?xml version='1.0'?><Error><Code>NoSuchKey</Code></Error>", 404)
            if isinstance(whole, bytes):
                whole = Reply(whole, headers={"ETag": f'"{hashlib.md5(whole).hexdigest()}"'})
            for fault in self._faults:
                if fault.times > 0 and re.search(fault.pattern, f"{request.path} {request.range}"):
                    fault.times -= 1
                    change = fault.change
                    break
        reply = change(request, whole)
        with self._lock:
            self.bytes_sent += len(reply.body[: reply.sent])
        return reply


def stay_on_loopback(monkeypatch):
    """Fail the test if bmacop is about to send a request anywhere else, as to a default address."""
    send = ProxyRouter.handle_request

    def checked(self, request):
        if request.url.host not in ("127.0.0.1", "localhost"):
            pytest.fail(f"about to ask {request.url.host}")
        return send(self, request)

    monkeypatch.setattr(ProxyRouter, "handle_request", checked)
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


@contextmanager
def web_server(tls=None):
    """Over HTTPS, if given an SSL context."""
    server = WebServer()

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def handle(self):
            with suppress(ConnectionError):  # A client that has what it needs hangs up.
                super().handle()

        def do_GET(self):
            url = urlsplit(self.path)
            asked = Request(unquote(url.path), parse_qs(url.query), dict(self.headers), time.time())
            reply = server.answer(asked)
            self.send_response(reply.status)
            for name, value in reply.headers.items():
                self.send_header(name, value)
            if reply.states_length:
                self.send_header("Content-Length", str(len(reply.body)))
            self.end_headers()
            self.wfile.write(reply.body[: reply.sent])
            self.close_connection = reply.sent is not None or not reply.states_length

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        if tls:
            httpd.socket = tls.wrap_socket(httpd.socket, server_side=True)
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{httpd.server_port}"
        thread = threading.Thread(target=httpd.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield server
        finally:
            httpd.shutdown()
            thread.join()
