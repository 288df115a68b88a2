"""Ensemble runs that lie as whole files on a web server."""

from pathlib import Path
from urllib.parse import quote

from bmacop import limits
from bmacop.config.feeds import placeholders
from bmacop.errors import LimitError, NotFoundError
from bmacop.ingest.feeds.content import is_cut_short, is_forecast_file
from bmacop.ingest.feeds.download import Span
from bmacop.ingest.feeds.remote import Piece, RemoteSource
from bmacop.ingest.feeds.templates import expand, fill
from bmacop.ingest.feeds.web import shown
from bmacop.times import Time


class WebFileSource(RemoteSource):
    files_may_grow = True

    @property
    def _members_share_files(self) -> bool:
        return "member" not in placeholders(self._url)

    def _hours(self, init_time: Time) -> list[int]:
        names = expand(
            self._url,
            init_time,
            "",
            lead_hours=self._leads(init_time),
            step_hours=self._ensemble.step_hours,
        )
        return sorted(names.values())

    def _piece(self, init_time: Time, member: str, hour: int) -> Piece:
        url = fill(self._url, init_time, quote(member, safe=""), hour)
        file = self._web.probe(url)
        if file.age_seconds is not None and abs(file.age_seconds) < self._ensemble.settle_seconds:
            raise NotFoundError(f"{shown(url)}: still being written")
        if (file.size or 0) > limits.MAX_FORECAST_FILE_BYTES:
            raise LimitError(f"larger than {limits.MAX_FORECAST_FILE_BYTES} bytes", file=shown(url))
        return Piece(url, (Span(0, file.size or None),), _is_whole, file.version)


def _is_whole(path: Path) -> bool:
    return is_forecast_file(path) and not is_cut_short(path)
