"""Copies a remote file, or parts of it, and carries on where an earlier attempt stopped."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from http import HTTPStatus
from pathlib import Path
from typing import BinaryIO, NamedTuple

import httpx

from bmacop import limits
from bmacop.errors import LimitError
from bmacop.files import PARTIAL_SUFFIX
from bmacop.ingest.feeds.content import is_web_page
from bmacop.ingest.feeds.web import BadReply, Malformed, RemoteFile, Web, shown


class Span(NamedTuple):
    """Bytes from `start` up to but not including `stop`, which is None for the end of the file."""

    start: int
    stop: int | None


def merged(spans: Iterable[Span]) -> list[Span]:
    """In file order, with neighbours joined so that one request brings both."""
    joined: list[Span] = []
    for span in sorted(set(spans), key=lambda span: span.start):
        if joined and joined[-1].stop == span.start:
            joined[-1] = Span(joined[-1].start, span.stop)
        else:
            joined.append(span)
    return joined


def download(
    web: Web, url: str, target: Path, *, spans: Sequence[Span], is_whole: Callable[[Path], bool]
) -> Path:
    """Make `target` hold the spans, one after the other. The caller has locked its folder."""
    if target.exists() and is_whole(target):
        return target
    transfer = _Transfer(web, url, target.with_name(target.name + PARTIAL_SUFFIX), merged(spans))

    def attempt() -> None:
        transfer.finish()
        if not is_whole(transfer.path):
            transfer.discard()
            raise Malformed("what came is not whole GRIB or NetCDF")

    web.persist(url, attempt, progress=transfer.size)
    transfer.path.replace(target)
    transfer.discard()
    return target


class _Transfer:
    """A partial file, and beside it the version of the remote file that its bytes came from."""

    def __init__(self, web: Web, url: str, path: Path, spans: Sequence[Span]) -> None:
        self.path = path
        self._version = path.with_name(f"{path.name}.version")
        self._web, self._url, self._spans = web, url, spans

    def size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
        self._version.unlink(missing_ok=True)

    def finish(self) -> None:
        while missing := self._missing():
            (start, stop), before = missing[0], self.size()
            # The rest of an open span may be empty, which is an error to ask for: overlap a byte.
            byte_range = (
                f"{start}-{stop - 1}" if stop else f"{max(start - 1, self._spans[-1].start)}-"
            )
            with self._web.get(self._url, byte_range=byte_range) as reply:
                is_exhausted = self._receive(reply, missing)
            if is_exhausted and all(span.stop is None for span in self._missing()):
                return
            if self.size() == before:
                raise Malformed("the file ends before the part asked for")

    def _missing(self) -> list[Span]:
        held, missing = self.size(), []
        for start, stop in self._spans:
            skipped = held if stop is None else min(held, stop - start)
            held -= skipped
            if start + skipped != stop:
                missing.append(Span(start + skipped, stop))
        return missing

    def _receive(self, reply: httpx.Response, missing: Sequence[Span]) -> bool:
        """Append what the reply has of the missing spans. Tells if it ran to the file's end.

        A server that ignores Range sends everything, and one pass then takes all the spans.
        """
        position, remote = _first_byte(reply), self._web.describe(reply)
        is_everything = reply.status_code == HTTPStatus.OK
        chunks = reply.iter_raw()
        chunk = next(chunks, b"")
        if is_everything and (not chunk or is_web_page(chunk)):
            raise BadReply("a web page came in place of the data" if chunk else "nothing came")
        if position > missing[0].start:
            raise BadReply("another range came than the one asked for")
        self._continue_from(remote)
        with self.path.open("ab") as file:
            while chunk:
                _write_overlaps(file, chunk, position, missing)
                position += len(chunk)
                if position > limits.MAX_FORECAST_FILE_BYTES:
                    cause = f"larger than {limits.MAX_FORECAST_FILE_BYTES} bytes"
                    raise LimitError(cause, file=shown(self._url))
                if is_everything and position >= (missing[-1].stop or math.inf):
                    return False
                chunk = next(chunks, b"")
        return position >= remote.size if remote.size else is_everything or missing[0].stop is None

    def _continue_from(self, remote: RemoteFile) -> None:
        known = self._version.read_text() if self._version.exists() else None
        if known == remote.version:
            return
        had_bytes = self.size() > 0
        self.discard()
        if had_bytes:
            raise BadReply("the file changed during the download")
        self._version.write_text(remote.version)


def _first_byte(reply: httpx.Response) -> int:
    if reply.status_code == HTTPStatus.OK:
        return 0
    if match := re.match(r"bytes (\d{1,18})-", reply.headers.get("Content-Range", "")):
        return int(match[1])
    raise BadReply("a part came that does not say where it belongs")


def _write_overlaps(file: BinaryIO, chunk: bytes, position: int, spans: Sequence[Span]) -> None:
    for start, stop in spans:
        file.write(chunk[max(start - position, 0) : stop and max(stop - position, 0)])
