"""Proxies and a company's certificate authority, with servers on loopback."""

import os
import select
import socket
import ssl
import subprocess
import threading
from contextlib import closing, contextmanager
from socketserver import BaseRequestHandler, ThreadingTCPServer

import httpx
import pytest

from bmacop.config.feeds import DownloadSettings
from bmacop.errors import SettingsError, UnavailableError
from bmacop.ingest.feeds.proxies import CA_VARIABLES, for_feeds_only, proxy_for
from bmacop.ingest.feeds.web import Web
from bmacop.ingest.feeds.zarr_archive.source import ZarrSource
from tests.support.archives import COLLECTION, Archive
from tests.support.needs import program
from tests.support.web import web_server

PROXY = "http://127.0.0.1:3128"


@pytest.fixture
def get(tmp_path):
    def read(url, **downloads):
        patience = DownloadSettings(retries=0, **downloads)
        with closing(Web(url, patience, state=tmp_path, requests_per_minute=None)) as web:
            return web.read(f"{url}/file", str)

    return read


@contextmanager
def tunnel(kind):
    """A SOCKS5 or CONNECT proxy to ports of this machine. Yields its address and those asked."""
    ports = []

    class Handler(BaseRequestHandler):
        def handle(self):
            client = self.request
            greeting = client.recv(4096)
            if kind == "http":
                ports.append(int(greeting.split()[1].rpartition(b":")[2]))
                client.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            elif kind == "refusing":
                client.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")
                return
            else:
                client.sendall(b"\x05\x00")
                ports.append(int.from_bytes(client.recv(4096)[-2:]))
                client.sendall(b"\x05\x00\x00\x01" + bytes(6))
            with socket.create_connection(("127.0.0.1", ports[-1])) as server:
                while ready := select.select([client, server], [], [], 30)[0]:
                    if not (data := ready[0].recv(65536)):
                        return
                    (server if ready[0] is client else client).sendall(data)

    with ThreadingTCPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, args=(0.01,)).start()
        try:
            yield f"{kind}://127.0.0.1:{proxy.server_address[1]}", ports
        finally:
            proxy.shutdown()


@pytest.fixture
def company(tmp_path, monkeypatch):
    """An HTTPS server whose certificate no public authority has signed, and that certificate."""
    for variable in CA_VARIABLES:
        monkeypatch.delenv(variable, raising=False)
    key, certificate = tmp_path / "key.pem", tmp_path / "ca.pem"
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=simulated"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    command = [program("openssl", "openssl"), *request.split(), *names]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with web_server(context) as server:
        server.files["/file"] = b"text"
        yield server, str(certificate)


@pytest.mark.parametrize(
    ("exemptions", "url", "is_direct"),
    [
        ("fd00::/8", "http://[fd12::1]/x", True),
        ("fd00::/8,::1", "http://127.0.0.1/x", False),
        ("[::1]:80", "http://[::1]/x", True),
        ("localhost, 127.0.0.0/8", "https://127.1.2.3/x", True),
        (".example.org", "https://data.EXAMPLE.org/x", True),
        ("*.example.org;other", "https://example.org/x", True),
        ("example.org", "https://badexample.org/x", False),
        ("example.org:8443", "https://example.org/x", False),
        ("*", "https://example.org/x", True),
        (",,[", "https://example.org/x", False),
    ],
)
def test_no_proxy(monkeypatch, exemptions, url, is_direct):
    monkeypatch.setenv("ALL_PROXY", PROXY.removeprefix("http://"))
    monkeypatch.setenv("no_proxy", exemptions)
    assert proxy_for(url) == (None if is_direct else PROXY)
    for name, value in for_feeds_only().items():
        monkeypatch.setitem(os.environ, name, value)
    assert proxy_for(url) == (None if is_direct else PROXY)
    httpx.Client(verify=False).close()  # As Airflow makes one. It sends nothing.


@pytest.mark.parametrize(
    "proxy", ["socks4://me:hunter2@127.0.0.1", "http://me:hunter2@[", "http://"]
)
def test_a_proxy_of_no_use_is_named_without_its_password(monkeypatch, server, get, proxy):
    monkeypatch.setenv("HTTP_PROXY", proxy)
    with pytest.raises(SettingsError, match="HTTP_PROXY: should be") as refusal:
        get(server.url)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("variable", CA_VARIABLES[:3])
def test_a_companys_authority_is_trusted_only_if_named(monkeypatch, company, get, variable):
    server, certificate = company
    with pytest.raises(UnavailableError, match="CERTIFICATE_VERIFY_FAILED"):
        get(server.url)
    monkeypatch.setenv(variable, f"{certificate}.absent")
    with pytest.raises(SettingsError, match=f"{variable}: not a readable file"):
        get(server.url)
    monkeypatch.setenv(variable, certificate)
    assert get(server.url) == "text"


@pytest.mark.parametrize("kind", ["http", "socks5", "socks5h", "socks"])
def test_https_through_a_proxy(monkeypatch, company, get, kind):
    server, certificate = company
    monkeypatch.setenv("SSL_CERT_FILE", certificate)
    monkeypatch.setenv("NO_PROXY", "fd00::/8")
    with tunnel(kind) as (proxy, ports):
        monkeypatch.setenv("HTTPS_PROXY", proxy)
        assert get(server.url) == "text"
    assert ports == [httpx.URL(server.url).port]


def test_a_socks_proxy_that_is_none_or_is_silent_gives_one_line(monkeypatch, server, get):
    with tunnel("refusing") as (proxy, _):
        monkeypatch.setenv("ALL_PROXY", proxy.replace("refusing://", "socks5://me:hunter2@"))
        with pytest.raises(UnavailableError, match=r"through the proxy socks5://127\.0\.0\.1:"):
            get(server.url)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(UnavailableError, match=r"silent for 0\.1 s"):
            get(server.url, timeout_seconds=0.1)


def test_the_archive_too_goes_through_socks_and_trusts_the_authority(
    monkeypatch, company, configure, tmp_path
):
    server, certificate = company
    server.content = Archive(tmp_path / "repository", "gefs", None)
    monkeypatch.setenv("SSL_CERT_FILE", certificate)
    ensemble = {"source": "gefs", "url": server.url, "zarr_url": server.url + COLLECTION}
    with tunnel("socks5") as (proxy, ports):
        monkeypatch.setenv("ALL_PROXY", proxy)
        with closing(ZarrSource(configure(ensemble=ensemble))) as source:
            assert len(source.runs) == 0
    assert any("snapshots" in request.path for request in server.requests)
    assert set(ports) == {httpx.URL(server.url).port}
