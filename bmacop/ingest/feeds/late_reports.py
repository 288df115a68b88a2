"""Remembers how far each local file of reports has been read, so that a late one is not missed."""

import json
from collections.abc import Mapping

import numpy as np

from bmacop.config import Settings
from bmacop.files import write_text
from bmacop.ingest.feeds.report_files import Span
from bmacop.times import DAY, Time, epoch_seconds

_LEDGER = "read-report-files.json"


def earliest_unread(settings: Settings, spans: Mapping[str, Span]) -> Time | None:
    """The first valid time that may be in one of the files, and has not been stored from it."""
    ledger, starts = _load(settings), []
    for name, span in spans.items():
        if (read_up_to := _read_up_to(ledger, name, span)) < span.last:
            starts.append(max(read_up_to, span.first))
    # A file's days are surveyed as if they ended at midnight.
    return np.datetime64(min(starts), "s") - DAY if starts else None


def note_read(settings: Settings, spans: Mapping[str, Span], *, up_to: Time) -> None:
    old = _load(settings)
    new = {
        name: (span, min(max(epoch_seconds(up_to), _read_up_to(old, name, span)), span.last))
        for name, span in spans.items()
    }
    if new != old:
        write_text(settings.state / _LEDGER, json.dumps(new))


def future_files(settings: Settings, now: Time) -> list[str]:
    """The files that had reports from the future, which were left out, at the last pull."""
    limit = epoch_seconds(now + 2 * DAY)
    return [name for name, (span, _) in _load(settings).items() if span.last > limit]


def _read_up_to(ledger: dict[str, tuple[Span, int]], name: str, span: Span) -> int:
    known, read_up_to = ledger.get(name, (None, 0))
    return read_up_to if known == span else 0


def _load(settings: Settings) -> dict[str, tuple[Span, int]]:
    """If the ledger is lost, the files are read once more."""
    try:
        rows = json.loads((settings.state / _LEDGER).read_bytes())
        return {name: (Span(*span), int(up_to)) for name, (span, up_to) in rows.items()}
    except (FileNotFoundError, ValueError, TypeError, AttributeError):
        return {}
