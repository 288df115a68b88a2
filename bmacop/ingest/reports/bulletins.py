"""METAR text by itself: WMO bulletins, lists, NCEI's five-minute files, aviationweather.gov."""

import json
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from bmacop.errors import InputError
from bmacop.ingest.reports.decoded import join_with_text
from bmacop.ingest.reports.metar import Metar, decode
from bmacop.ingest.reports.metar_text import HEAD, split_reports, tidied
from bmacop.ingest.reports.report import readings_table

log = logging.getLogger(__name__)

_HEADING = re.compile(r"[A-Z]{4}\d\d [A-Z]{4} (0[1-9]|[12]\d|3[01])\d{4}\b", re.ASCII)
_DATE = r"((?:19|20)\d\d)[-/,]?(\d\d)[-/,]?(\d\d)"
_DATE_WITHIN = re.compile(rf"(?<!\d){_DATE}", re.ASCII)
_DATE_IN_A_LATER_CELL = re.compile(r"[,;|\t][ \"']*((?:19|20)\d\d)[-/](\d\d)[-/](\d\d)", re.ASCII)
# A line that dates the reports below it: 2020/05/23 00:25.
_STAMP = re.compile(rf"{_DATE}[ T,_]?\d\d[:,]?\d\d", re.ASCII)
_REMARKS = re.compile(r"(?:RMK|A[O0][12]|SLP\d{3}|[APT]\d{4}|T\d{8}) (?!\d{6}Z)", re.ASCII)
_TRANSMISSION_MARKS = str.maketrans("\x01\x03\x1e", "== ")
# A day of the month is placed in this span around a known date. Files mostly run forwards.
_DAYS_AROUND = range(-7, 21)
_LATEST_EPOCH_SECONDS = 7_000_000_000


def read_aviationweather(path: Path, lines: Sequence[str]) -> pd.DataFrame | None:
    """A table of reports from a JSON reply, or None if the file is not JSON."""
    if not re.match(r'\s*(\[\s*[{\]]|\[\s*$|{\s*")', "".join(lines[:20])):
        return None
    try:
        reply = json.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        raise InputError(f"the JSON is truncated or damaged: {error}", file=path) from None
    stations, times, texts = [], [], []
    for number, entry in enumerate(reply if isinstance(reply, list) else [reply], 1):
        match entry:
            # Not reportTime, which is rounded to the hour.
            case {"icaoId": str(station), "obsTime": int(time), "rawOb": str(text)} if (
                0 <= time < _LATEST_EPOCH_SECONDS and re.fullmatch(r"\w{3,4}", station)
            ):
                stations.append(station)
                times.append(time)
                texts.append(text)
            case _:
                cause = "not a METAR of aviationweather.gov, with icaoId, obsTime and rawOb"
                raise InputError(cause, file=path, place=f"entry {number}")
    columns = pd.DataFrame({"station": stations, "time": np.array(times, "datetime64[s]")})
    return join_with_text(columns, texts)


def read_metars(path: Path, lines: Sequence[str], month: date | None) -> pd.DataFrame | None:
    """A table of reports, or None if the file holds no METAR.

    `month` is that of the first bulletin or report, for a file that does not say.
    """
    calendar = _Calendar(path, month)
    metars: list[Metar] = []
    dates: list[date] = []
    undatable = []
    # Reports may also have run together where a line was wrapped.
    for number, piece in ((n, part) for n, text in _pieces(lines) for part in split_reports(text)):
        head = HEAD.search(piece)
        dated = _DATE_WITHIN.search(piece, 0, head.start()) if head else _STAMP.match(piece)
        if head and not dated:
            dated = _DATE_IN_A_LATER_CELL.search(piece, head.end())
        if stamp := _as_date(dated):
            calendar.stamp = stamp
        if head is None and (heading := _HEADING.match(piece)):
            calendar.start_bulletin(int(heading[1]), number)
        elif head and "TAF" not in piece[: head.start()] and (metar := decode(piece)):
            if day := calendar.date_of(metar.call_sign, metar.day, number):
                metars.append(metar)
                dates.append(day)
            else:
                undatable.append(number)
    if undatable:
        cause = "the day of the month does not fit the dates before it"
        if not metars:
            raise InputError(cause, file=path, place=f"line {undatable[0]}")
        log.warning(
            "%s: line %d: %s; skipped %d reports", path, undatable[0], cause, len(undatable)
        )
    if not metars:
        return None
    call_signs = [metar.call_sign for metar in metars]
    seconds = np.array([metar.seconds for metar in metars], "timedelta64[s]")
    return readings_table(metar.readings for metar in metars).assign(
        station=call_signs, call_sign=call_signs, time=np.array(dates, "datetime64[D]") + seconds
    )


def _pieces(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Each report with its wrapped lines rejoined, and each other line, with its line number."""
    terminated = any(line.rstrip().endswith("=") for line in lines)
    start, report = 0, list[str]()
    for number, line in enumerate(lines, 1):
        if not (line or report):
            continue
        may_continue = terminated or line[:1].isspace()
        ended = line.translate(_TRANSMISSION_MARKS).split("=")
        for index, part in enumerate(
            part for text in ended for part in split_reports(tidied(text))
        ):
            begins = HEAD.search(part)
            if begins and report and may_continue and not index and _REMARKS.match(part):
                begins = None  # the end of a wrapped report, which the next one follows at once
            other = begins or _HEADING.match(part) or _STAMP.match(part) or part.endswith("NIL")
            if report and (index or other or not may_continue):
                yield start, " ".join(report)
                report = []
            if begins:
                start, report = number, [part]
            elif report:
                report.append(part)
            elif part:
                yield number, part
    if report:
        yield start, " ".join(report)


def _as_date(match: re.Match[str] | None) -> date | None:
    with suppress(ValueError):
        return date(*map(int, match.groups())) if match else None
    return None


class _Calendar:
    """Gives days of the month their month and year, from what the file or the user has said."""

    def __init__(self, path: Path, month: date | None) -> None:
        self.stamp: date | None = None
        """The last full date in the file."""
        self._path = path
        self._month = month
        self._first: date | None = None
        self._bulletin: date | None = None
        self._latest: dict[str, date] = {}

    def start_bulletin(self, day: int, line: int) -> None:
        known = _beside(self.stamp, day) or self._bulletin or self._start(day, line)
        self._bulletin = _near(known, day) or self._bulletin

    def date_of(self, station: str, day: int, line: int) -> date | None:
        # Station by station, since a list may go through the month once for each.
        known = _beside(self.stamp, day) or self._bulletin or self._latest.get(station)
        if known is None:  # a station may join late in the month, but hardly before the first
            first = self._start(day, line)
            known = _beside(first, day) or first + timedelta(days=7)
        if found := _near(known, day):
            self._latest[station] = found
            self._first = self._first or found
        return found

    def _start(self, day: int, line: int) -> date:
        if self._first is None:
            self._first = self._from_month(day, line) or self._from_file_name(day, line)
        return self._first

    def _from_month(self, day: int, line: int) -> date | None:
        try:
            return self._month.replace(day=day) if self._month else None
        except ValueError:
            cause = f"{self._month:%Y-%m} has no day {day}; give the month of the first report"
            raise InputError(cause, file=self._path, place=f"line {line}") from None

    def _from_file_name(self, day: int, line: int) -> date:
        if found := _beside(_as_date(_DATE_WITHIN.search(self._path.name)), day):
            log.info("%s: took the month and year from the file's name", self._path)
            return found
        raise InputError(
            "a raw METAR has no month or year; give them with --month YYYY-MM, "
            "or put the first report's date in the file's name as YYYYMMDD",
            file=self._path,
            place=f"line {line}",
        )


def _beside(known: date | None, day: int) -> date | None:
    """The date with that day of the month, if it is at most a day from `known`."""
    found = _near(known, day) if known else None
    return found if known and found and abs(found - known).days <= 1 else None


def _near(known: date, day: int) -> date | None:
    if known.day == day:
        return known
    candidates = (known + timedelta(days) for days in _DAYS_AROUND)
    return next((candidate for candidate in candidates if candidate.day == day), None)
