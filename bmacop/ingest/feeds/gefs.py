"""NOAA's Global Ensemble Forecast System, version 12, on AWS or NOMADS."""

import re

from bmacop.ingest.feeds.download import Span
from bmacop.ingest.feeds.indexed import IndexedSource, Messages, messages_by_variable
from bmacop.ingest.feeds.web import Malformed, below
from bmacop.times import Time, to_datetime

_LAST_QUARTER_DEGREE_HOUR = 240
# Later steps take another 21 hours to appear.
LAST_PROMPT_HOUR = 384

_LINE = re.compile(r"[\d.]+:(?P<offset>\d{1,18}):d=\d+:(?P<field>[^:]*:[^:]*):(?P<time>[^:]*):.*")
_WINDOW = re.compile(r"(?P<start>\d{1,4})-(?P<end>\d{1,4}) (?P<unit>hour|day) ")


class GefsSource(IndexedSource):
    # NOMADS answers a client that it has blocked with a redirect to a page about the block.
    follows_redirects = False

    def _arrival_hour(self, init_time: Time) -> int:
        hours = self._hours(init_time)
        return max((hour for hour in hours if hour <= LAST_PROMPT_HOUR), default=hours[-1])

    def _look_up(self, init_time: Time, member: str, hour: int) -> tuple[str, Messages]:
        start = to_datetime(init_time)
        folder, product = (
            ("pgrb2sp25", "pgrb2s.0p25")
            if hour <= _LAST_QUARTER_DEGREE_HOUR
            else ("pgrb2ap5", "pgrb2a.0p50")
        )
        key = f"gefs.{start:%Y%m%d/%H}/atmos/{folder}/{member}.t{start:%H}z.{product}.f{hour:03}"
        return below(self._url, key), self._web.read(below(self._url, f"{key}.idx"), parse_index)


def parse_index(text: str) -> Messages:
    """Read a wgrib2 inventory. Of two windows of one field it takes the shorter."""
    lines = [_LINE.fullmatch(line) for line in text.splitlines() if line]
    entries = [line for line in lines if line]
    if not entries or len(entries) < len(lines):
        raise Malformed("not a whole GRIB index")
    # A message runs up to the next other offset: two fields can share one, and the last has none.
    offsets = sorted({int(entry["offset"]) for entry in entries})
    stops = dict(zip(offsets, [*offsets[1:], None], strict=True))
    spans = {}
    for entry in sorted(entries, key=lambda entry: -(_window_hours(entry["time"]) or 0)):
        if _window_hours(entry["time"]) != 0:
            spans[entry["field"]] = Span(int(entry["offset"]), stops[int(entry["offset"])])
    return messages_by_variable(spans, "gefs")


def _window_hours(time: str) -> int | None:
    if window := _WINDOW.match(time):
        return (int(window["end"]) - int(window["start"])) * (24 if window["unit"] == "day" else 1)
    return None
