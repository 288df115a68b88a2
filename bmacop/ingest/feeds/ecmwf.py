"""The IFS and AIFS ensembles in ECMWF's open data."""

import json
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache, partial

from bmacop.config import Settings
from bmacop.config.public import PUBLIC_ENSEMBLES
from bmacop.errors import NotFoundError
from bmacop.ingest.feeds.download import Span
from bmacop.ingest.feeds.indexed import IndexedSource, Messages, messages_by_variable
from bmacop.ingest.feeds.web import Malformed, below, shown
from bmacop.times import Time, to_datetime

# Every member's messages are in one file, so each of a run's indexes is read only once.
_INDEXES_KEPT = 200


class EcmwfSource(IndexedSource):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._index = lru_cache(_INDEXES_KEPT)(self._read_index)

    def _look_up(self, init_time: Time, member: str, hour: int) -> tuple[str, Messages]:
        for key in self._keys(init_time, member, hour):
            url, index = below(self._url, f"{key}.grib2"), self._index(key, hour)
            if member in index:
                return url, index[member]
        raise NotFoundError(f"{shown(url)}: its index does not list {member}")

    def _keys(self, init_time: Time, member: str, hour: int) -> list[str]:
        """The files that may hold the member, without their extension."""
        if self._ensemble.source == "aifs":
            model, products = "aifs-ens", ["enfo-cf" if member == "control" else "enfo-pf"]
        else:
            # Since cycle 50r1, on 12 May 2026, the control is the deterministic forecast.
            model, products = "ifs", ["enfo-ef", *(["oper-fc"] if member == "control" else [])]
        start = to_datetime(init_time)
        return [
            f"{start:%Y%m%d/%H}z/{model}/0p25/{product[:4]}/{start:%Y%m%d%H}0000-{hour}h-{product}"
            for product in products
        ]

    def _read_index(self, key: str, hour: int) -> Mapping[str, Messages]:
        return self._web.read(below(self._url, f"{key}.index"), partial(parse_index, hour=hour))


def parse_index(text: str, *, hour: int) -> dict[str, Messages]:
    """Read the index of one forecast hour's file, member by member."""
    surface: dict[str, dict[str, Span]] = defaultdict(dict)
    try:
        entries = [json.loads(line) for line in text.splitlines() if line]
        for entry in entries:
            if entry["levtype"] == "sfc" and entry["type"] in ("pf", "cf", "fc"):
                member = f"p{int(entry['number']):02}" if entry["type"] == "pf" else "control"
                start, length = int(entry["_offset"]), int(entry["_length"])
                if start < 0 or length <= 0:
                    raise ValueError(entry)
                surface[member][entry["param"]] = Span(start, start + length)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        entries = []
    if not entries:
        raise Malformed("not a whole ECMWF index")
    return {member: _choose(spans, hour) for member, spans in surface.items()}


def _choose(spans: Mapping[str, Span], hour: int) -> Messages:
    """A three-hour extreme is of no use once the steps are six hours apart."""
    if hour > PUBLIC_ENSEMBLES["ecmwf"].last_three_hourly_step:
        spans = {name: span for name, span in spans.items() if not name.endswith("3")}
    return messages_by_variable(spans, "ecmwf")
