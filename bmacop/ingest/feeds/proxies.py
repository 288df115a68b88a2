"""The proxies and certificate authorities that the environment names.

httpx can read the same variables, but fails on an IPv6 range in NO_PROXY and ignores IPv4 ranges.
"""

import ipaddress
import os
import re
import ssl
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import getproxies

import certifi
import httpx
from socksio import SOCKSError

from bmacop.errors import SettingsError

CA_VARIABLES = ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_DIR")
_EXEMPTIONS = "BMACOP_NO_PROXY"
_PROXY_SCHEMES = ("http", "https", "socks5", "socks5h")


def proxy_for(url: str) -> str | None:
    """The proxy that HTTP_PROXY, HTTPS_PROXY or ALL_PROXY names, unless NO_PROXY exempts `url`."""
    proxies, parts = getproxies(), urlsplit(url)
    kind = parts.scheme if proxies.get(parts.scheme) else "all"
    port = parts.port or (443 if parts.scheme == "https" else 80)
    exemptions = re.split(r"[,;\s]+", os.environ.get(_EXEMPTIONS, proxies.get("no", "")).lower())
    if not proxies.get(kind) or any(
        _covers(each, parts.hostname or "", port) for each in exemptions
    ):
        return None
    proxy = proxies[kind] if "://" in proxies[kind] else f"http://{proxies[kind]}"
    proxy = re.sub("^socks://", "socks5://", proxy)  # as GNOME writes it
    with suppress(httpx.InvalidURL):
        address = httpx.URL(proxy)
        if address.scheme in _PROXY_SCHEMES and re.fullmatch(r"[\w.:-]+", address.host):
            return proxy
    cause = "should be an address like http://proxy:3128 or socks5://proxy:1080"
    raise SettingsError(cause, place=f"{kind.upper()}_PROXY")


def for_feeds_only() -> dict[str, str]:
    """Variables for Airflow's processes, so that the feeds use the proxies and Airflow does not.

    Its processes talk to each other through httpx, which a proxy or NO_PROXY's ranges would break.
    """
    exemptions = os.environ.get(_EXEMPTIONS, getproxies().get("no", ""))
    return {_EXEMPTIONS: exemptions, "NO_PROXY": "*", "no_proxy": "*"}


def _covers(exemption: str, host: str, port: int) -> bool:
    """Whether an entry of NO_PROXY, which is `*`, a domain, an address or a range, holds a host."""
    name = exemption.rpartition("://")[2]
    if with_port := re.fullmatch(r"(\[.*\]|[^:]*):(\d+)", name):
        if int(with_port[2]) != port:
            return False
        name = with_port[1]
    try:
        network = ipaddress.ip_network(re.sub(r"[][]", "", name), strict=False)
        return ipaddress.ip_address(host) in network
    except ValueError:
        domain = name.lstrip("*.")
        return name == "*" or (bool(domain) and f".{host}".endswith(f".{domain}"))


def trusted_authorities() -> ssl.SSLContext:
    """Those in the file or folder that a variable names; by default the system's and Mozilla's."""
    for variable in CA_VARIABLES:
        if named := os.environ.get(variable):
            try:
                if variable == "SSL_CERT_DIR" or Path(named).is_dir():
                    return ssl.create_default_context(capath=named)
                return ssl.create_default_context(cafile=named)
            except OSError:
                cause = "not a readable file of PEM certificates"
                raise SettingsError(cause, file=named, place=variable) from None
    context = ssl.create_default_context()
    context.load_verify_locations(certifi.where())
    return context


class ProxyRouter(httpx.BaseTransport):
    """Sends each request, redirected ones too, through the proxy for its address, or directly."""

    def __init__(self) -> None:
        self._transports: dict[tuple[str, bytes], httpx.HTTPTransport] = {}
        self._lock = threading.Lock()

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        url = request.url
        with self._lock:
            if (url.scheme, url.netloc) not in self._transports:
                # Loading the authorities takes longer than a poll over plain HTTP.
                is_plain = url.scheme == "http"
                trust = (
                    ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if is_plain else trusted_authorities()
                )
                self._transports[url.scheme, url.netloc] = httpx.HTTPTransport(
                    verify=trust, proxy=_as_proxy(proxy_for(str(url)))
                )
        request.extensions["trace"] = partial(_limit_socks_handshake, request)
        try:
            return self._transports[url.scheme, url.netloc].handle_request(request)
        except (httpx.ConnectError, SOCKSError) as error:  # httpx lets the second through.
            if not (proxy := proxy_for(str(url))):
                raise
            address = httpx.URL(proxy)
            cause = f"{error}, through the proxy {address.scheme}://{address.netloc.decode()}"
            raise httpx.ProxyError(cause) from None

    def close(self) -> None:
        for transport in self._transports.values():
            transport.close()


def _limit_socks_handshake(request: httpx.Request, event: str, details: dict[str, Any]) -> None:
    """httpx would wait for ever for a SOCKS proxy that says nothing."""
    if event == "socks.setup_socks5_connection.started":
        stream = details["stream"]
        stream.read = partial(stream.read, timeout=request.extensions["timeout"]["connect"])


def _as_proxy(url: str | None) -> httpx.Proxy | None:
    if url is None:
        return None
    return httpx.Proxy(url, ssl_context=trusted_authorities() if url.startswith("https") else None)
