"""Patient, polite HTTP: timeouts, retries, mirrors, rate limits, and no secret in a message."""

import logging
import random
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote, urlsplit

import httpx

from bmacop import __version__
from bmacop.config.feeds import DownloadSettings
from bmacop.errors import BmacopError, InputError, LimitError, NotFoundError, UnavailableError
from bmacop.ingest.feeds.content import is_web_page
from bmacop.ingest.feeds.pace import Pace
from bmacop.ingest.feeds.proxies import ProxyRouter

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_LONGEST_BACKOFF_SECONDS = 120.0
_LONGEST_RETRY_AFTER_SECONDS = 600.0
_MAX_BODY_BYTES = 256 * 1024**2
# A range that cannot be served lies in a part of the file that is not written yet.
_ABSENCE = {HTTPStatus.NOT_FOUND, HTTPStatus.GONE, HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE}
# NOMADS blocks an address at 120.
_REQUESTS_PER_MINUTE = {"nomads.ncep.noaa.gov": 100.0}
# NCEP's servers answer 403 for a run whose folder is not there.
_NCEP_TREE = "/data/nccf/"
# A server that sheds load refuses requests at random, so it is asked this many times as often,
# within the same time. If it refuses half, the default five retries then fail once in 2 million.
_ATTEMPTS_FOR_ONE_WHEN_THROTTLED = 4
# Such refusals come quickly, so a caller that retries little to save time can afford these.
_LEAST_RETRIES_WHEN_THROTTLED = 4
# A wrong file mostly stays wrong.
_RETRIES_OF_A_MALFORMED_FILE = 2
_REST_SECONDS = 300.0


class BadReply(Exception):
    """An answer that is not the data asked for. The next one may be."""

    def __init__(self, cause: str, *, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class Throttled(BadReply):
    """A 503 from a server that does answer other requests."""


class Unconfirmed(Throttled):
    """One mirror lacks the file, and another, which may be ahead of it, is too busy to say."""


class Malformed(BadReply):
    """The server works, but the file is not what it should be, or does not match its index."""


class DamagedFileError(UnavailableError):
    """A remote file stays malformed. Other files of the same server may be sound."""


@dataclass(frozen=True)
class RemoteFile:
    size: int | None
    version: str
    """Changes when the file does."""
    age_seconds: float | None

    @classmethod
    def of(cls, response: httpx.Response) -> "RemoteFile":
        headers = response.headers
        if response.status_code == HTTPStatus.PARTIAL_CONTENT:
            size = headers.get("Content-Range", "").rpartition("/")[2]
        else:
            size = headers.get("Content-Length", "")
        modified = _seconds(headers.get("Last-Modified"))
        now = _seconds(headers.get("Date")) or time.time()
        return cls(
            size=int(size) if size.isdecimal() else None,
            version=f"{headers.get('ETag')} {modified} {size}",
            age_seconds=None if modified is None else now - modified,
        )


def shown(url: str) -> str:
    """The address without the parts that carry passwords and tokens."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def below(root: str, path: str, query: str = "") -> str:
    """An address under a root, which keeps any token in the root's query."""
    parts = urlsplit(root)
    return parts._replace(
        path=f"{parts.path.rstrip('/')}/{path}", query="&".join(filter(None, [parts.query, query]))
    ).geturl()


@dataclass
class _Mirror:
    root: str
    pace: Pace | None
    has_answered: bool = False
    resting_until: float = 0.0

    def rest(self) -> None:
        """For a while, do not wait for it to confirm that a file is absent."""
        self.resting_until = time.monotonic() + _REST_SECONDS


class Web:
    """A client for one service. Threads may share it.

    Addresses are given under `root`. If that fails or lacks a file, the same path is tried under
    each of `mirrors`, and later requests begin with a server that has not just failed.
    """

    def __init__(
        self,
        root: str,
        downloads: DownloadSettings,
        *,
        state: Path,
        requests_per_minute: float | None,
        follow_redirects: bool = True,
        mirrors: Sequence[str] = (),
    ) -> None:
        def pace(address: str) -> Pace | None:
            host = urlsplit(address).hostname or ""
            rate = requests_per_minute or _REQUESTS_PER_MINUTE.get(host)
            turns = state / "rate-limits" / quote(host, safe="")
            return Pace(turns, requests_per_minute=rate) if rate else None

        self._root = root
        self._mirrors = [_Mirror(each, pace(each)) for each in dict.fromkeys([root, *mirrors])]
        self._downloads = downloads
        # At its INFO level, which Airflow records, httpx logs every address in full.
        logging.getLogger("httpx").setLevel(logging.WARNING)
        self._client = httpx.Client(
            transport=ProxyRouter(),
            trust_env=False,
            timeout=downloads.timeout_seconds,
            follow_redirects=follow_redirects,
            headers={"User-Agent": f"bmacop/{__version__}"},
        )

    def close(self) -> None:
        self._client.close()

    def read(self, url: str, parse: Callable[[str], Result]) -> Result:
        """Get a text and parse it. `parse` raises BadReply for one that is not whole."""
        return self.persist(url, lambda: parse(self._body(url, None).decode(errors="replace")))

    def read_bytes(self, url: str, span: tuple[int, int] | None) -> bytes:
        """A whole file, or its bytes from the span's start up to but not including its stop."""
        return self.persist(url, lambda: self._body(url, span))

    def probe(self, url: str) -> RemoteFile:
        """Look at a file's first bytes. Unlike HEAD, that shows up error pages."""

        def attempt() -> RemoteFile:
            with self.get(url, byte_range="0-255") as response:
                if is_web_page(next(response.iter_raw(256), b"")):
                    log.warning("%s: a web page came in place of the file", shown(url))
                    raise NotFoundError(f"{shown(url)}: a web page came in place of the file")
                return self.describe(response)

        return self.persist(url, attempt)

    def seconds_ahead_of_server(self) -> float | None:
        """How far our clock is from the `Date` of any reply. None if the server does not say."""
        origin = urlsplit(self._root)._replace(path="/").geturl()
        with (
            suppress(httpx.HTTPError, httpx.InvalidURL),
            self._client.stream("GET", origin, follow_redirects=False) as reply,
        ):
            if date := _seconds(reply.headers.get("Date")):
                age = reply.headers.get("Age", "")  # of a cached copy
                return time.time() - date - (int(age) if age.isdecimal() else 0)
        return None

    def describe(self, response: httpx.Response) -> RemoteFile:
        """Mirrors give one file different tags and times, so there only its size identifies it."""
        file = RemoteFile.of(response)
        return file if len(self._mirrors) == 1 else replace(file, version=str(file.size))

    @contextmanager
    def get(self, url: str, *, byte_range: str | None = None) -> Iterator[httpx.Response]:
        """One successful response, still to be read. Call it under `persist`."""
        ranged = {"Range": f"bytes={byte_range}", "Accept-Encoding": "identity"}
        mirror, response = self._first_answer(url, ranged if byte_range else {})
        try:
            with closing(response), self._worded(url):
                yield response
        except BadReply:
            self._ask_last(mirror)
            raise

    def persist(
        self, url: str, attempt: Callable[[], Result], *, progress: Callable[[], int] = lambda: 0
    ) -> Result:
        """Repeat an attempt after each BadReply. One that got further than any before is free."""
        attempts, failures, furthest = 0, 0.0, progress()
        while True:
            try:
                return attempt()
            except BadReply as reply:
                attempts += 1
                weight = 1 / _ATTEMPTS_FOR_ONE_WHEN_THROTTLED if isinstance(reply, Throttled) else 1
                failures = 0 if progress() > furthest else failures + weight
                furthest = max(furthest, progress())
                pause = self._pause(failures, weight, reply)
                if failures > self._retries(reply):
                    if isinstance(reply, Unconfirmed):
                        self._mirrors[-1].rest()
                    raise _final_error(url, reply, attempts) from None
                level = logging.DEBUG if isinstance(reply, Throttled) else logging.WARNING
                log.log(level, "%s: %s; trying again in %.0f s", shown(url), reply, pause)
                time.sleep(pause)

    def _body(self, url: str, span: tuple[int, int] | None) -> bytes:
        body = bytearray()
        with self.get(url, byte_range=f"{span[0]}-{span[1] - 1}" if span else None) as response:
            is_whole_file = response.status_code == HTTPStatus.OK
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > _MAX_BODY_BYTES:
                    raise LimitError(f"longer than {_MAX_BODY_BYTES} bytes", file=shown(url))
        if is_whole_file and is_web_page(bytes(body[:1024])):
            raise BadReply("a web page came in place of the data")
        if span and is_whole_file:
            body = body[slice(*span)]
        if span and len(body) != span[1] - span[0]:
            raise BadReply("another range came than the one asked for")
        return bytes(body)

    def _first_answer(self, url: str, headers: dict[str, str]) -> tuple[_Mirror, httpx.Response]:
        absence: NotFoundError | None = None
        troubles: list[BadReply | UnavailableError] = []
        for mirror in self._mirrors:
            if absence and time.monotonic() < mirror.resting_until:
                continue
            try:
                return mirror, self._send(mirror, _moved(url, self._root, mirror.root), headers)
            except NotFoundError as error:
                absence = absence or error
            except (BadReply, UnavailableError) as error:
                troubles.append(error)
                if not isinstance(error, Throttled):
                    mirror.rest()
                self._ask_last(mirror)
        if absence and any(isinstance(trouble, Throttled) for trouble in troubles):
            raise Unconfirmed("not there, or not yet")
        # The mildest trouble sets the patience, or a mirror that is down would use up the retries.
        raise absence or max(
            troubles, key=lambda each: (isinstance(each, Throttled), isinstance(each, BadReply))
        )

    def _send(self, mirror: _Mirror, url: str, headers: dict[str, str]) -> httpx.Response:
        if mirror.pace:
            mirror.pace.wait_for_turn()
        with self._worded(url):
            request = self._client.build_request("GET", url, headers=headers)
            response = self._client.send(request, stream=True)
        status = response.status_code
        mirror.has_answered |= not response.is_server_error
        if status in (HTTPStatus.OK, HTTPStatus.PARTIAL_CONTENT):
            return response
        with closing(response), self._worded(url):
            start = next(response.iter_bytes(1024), b"")
        cause = f"HTTP {status} {httpx.codes.get_reason_phrase(status)}".strip()
        if status in _ABSENCE or (status == HTTPStatus.FORBIDDEN and _NCEP_TREE in url):
            raise NotFoundError(f"{shown(url)}: {cause}")
        is_busy = status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
        if response.is_client_error and not is_busy:
            raise UnavailableError(f"{shown(url)}: the server refuses the request: {cause}")
        is_alive = mirror.has_answered or b"SlowDown" in start
        kind = Throttled if status == HTTPStatus.SERVICE_UNAVAILABLE and is_alive else BadReply
        raise kind(cause, retry_after=_retry_after(response.headers.get("Retry-After", "")))

    @contextmanager
    def _worded(self, url: str) -> Iterator[None]:
        try:
            yield
        except httpx.InvalidURL:
            raise InputError("not a valid address", file=shown(url)) from None
        except httpx.TimeoutException:
            raise BadReply(f"silent for {self._downloads.timeout_seconds:g} s") from None
        except httpx.RequestError as error:
            raise BadReply(str(error) or type(error).__name__) from None

    def _ask_last(self, mirror: _Mirror) -> None:
        self._mirrors = sorted(self._mirrors, key=lambda each: each is mirror)

    def _retries(self, reply: BadReply) -> int:
        if isinstance(reply, Malformed):
            return min(self._downloads.retries, _RETRIES_OF_A_MALFORMED_FILE)
        if isinstance(reply, Throttled) and self._downloads.retries:
            return max(self._downloads.retries, _LEAST_RETRIES_WHEN_THROTTLED)
        return self._downloads.retries

    def _pause(self, failures: float, weight: float, reply: BadReply) -> float:
        backoff = self._downloads.backoff_seconds * 2 ** (failures - 1) * random.uniform(1, 1.25)
        pause = max(
            weight * min(backoff, _LONGEST_BACKOFF_SECONDS),
            min(reply.retry_after, _LONGEST_RETRY_AFTER_SECONDS),
        )
        for mirror in self._mirrors:
            if mirror.pace:
                mirror.pace.hold(pause)
        return pause


def _moved(url: str, root: str, other_root: str) -> str:
    """The address under another root. Each root has its own password and token."""
    if other_root == root:
        return url
    return below(other_root, urlsplit(url).path.removeprefix(urlsplit(root).path).lstrip("/"))


def _final_error(url: str, reply: BadReply, attempts: int) -> BmacopError:
    if isinstance(reply, Unconfirmed):
        return NotFoundError(f"{shown(url)}: {reply}")
    kind = DamagedFileError if isinstance(reply, Malformed) else UnavailableError
    return kind(f"{shown(url)}: {reply} (gave up after attempt {attempts})")


def _retry_after(header: str) -> float:
    return float(header) if header.isdecimal() else (_seconds(header) or 0) - time.time()


def _seconds(http_date: str | None) -> float | None:
    try:
        return parsedate_to_datetime(http_date or "").timestamp()
    except (ValueError, OverflowError):
        return None
