"""Picks the local files of reports that bear on a period, without reading them all each time."""

import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

from bmacop.config import Settings
from bmacop.errors import InputError, LimitError
from bmacop.files import write_text
from bmacop.ingest.feeds.directory import data_files
from bmacop.times import DAY, Time, epoch_seconds
from bmacop.variables import VARIABLES

log = logging.getLogger(__name__)

# Covers any hour at which days end, and the neighbouring reports that quality control looks at.
_MARGIN = 2 * DAY
_SPANS, _REFUSALS = "report-files.json", "refused-report-files.json"


class Span(NamedTuple):
    """The first and last valid time, in seconds, in a file of this age and size."""

    modified: int
    size: int
    first: int
    last: int


class _Refusal(NamedTuple):
    """Why a file was not read. It is opened again once it differs in `modified` or `size`."""

    modified: int
    size: int
    cause: str


_Entry = TypeVar("_Entry", Span, _Refusal)


def covering(settings: Settings, start: Time, end: Time) -> list[Path]:
    """The files for a period, oldest first, so that a correction comes after what it corrects."""
    earliest, latest = epoch_seconds(start - _MARGIN), epoch_seconds(end + _MARGIN)
    return [
        Path(name)
        for name, span in sorted(spans(settings).items(), key=lambda item: item[1].modified)
        if span.first <= latest and span.last >= earliest
    ]


def spans(settings: Settings) -> dict[str, Span]:
    """The period that each readable file covers. A file is opened when it is new or has changed.

    One that cannot be read is named and left out, unless no file at all can be read.
    """
    known, known_refusals = _load(settings, _SPANS, Span), _load(settings, _REFUSALS, _Refusal)
    found: dict[str, Span] = {}
    refusals: dict[str, _Refusal] = {}
    for path in data_files(str(settings.observations.path)):
        name = str(path)
        match _survey(path, known.get(name) or known_refusals.get(name)):
            case Span() as span:
                found[name] = span
            case _Refusal() as refusal:
                refusals[name] = refusal
    for file, new, old in ((_SPANS, found, known), (_REFUSALS, refusals, known_refusals)):
        if new != old:
            write_text(settings.state / file, json.dumps(new))
    errors = [InputError(refusal.cause, file=name) for name, refusal in refusals.items()]
    if errors and not found:
        raise errors[0]
    for skipped in errors:
        log.warning("Skipped %s", skipped)
    if not found:
        log.warning("%s: no files of reports", settings.observations.path)
    return found


def refused(settings: Settings) -> dict[str, str]:
    """The files that the last pull could not read and that are still there, with the cause."""
    refusals = _load(settings, _REFUSALS, _Refusal)
    if settings.observations.source != "files":
        return {}
    return {name: refusal.cause for name, refusal in refusals.items() if Path(name).exists()}


def _survey(path: Path, known: Span | _Refusal | None) -> Span | _Refusal | None:
    from bmacop.ingest.reports.read import read_daily  # Loads pandas, which `refused` can spare.

    try:
        status = path.stat()
    except OSError:  # moved away since it was listed
        return None
    if known and (known.modified, known.size) == (status.st_mtime_ns, status.st_size):
        return known
    try:
        times = read_daily([path], variables=list(VARIABLES))["valid_time"].to_numpy()
    except InputError as error:
        cause = ": ".join(filter(None, (error.place, error.cause)))
        # Other faults, such as wrong permissions, can be mended without a change to the file.
        lasting = isinstance(error, LimitError)
        return _Refusal(status.st_mtime_ns if lasting else -1, status.st_size, cause)
    first, last = map(epoch_seconds, (times.min(), times.max())) if len(times) else (0, 0)
    return Span(status.st_mtime_ns, status.st_size, first, last)


def _load(settings: Settings, file: str, entry: Callable[..., _Entry]) -> dict[str, _Entry]:
    """The next pull writes these files anew, so a missing or damaged one counts as empty."""
    try:
        rows = json.loads((settings.state / file).read_text())
        return {name: entry(*row) for name, row in rows.items()}
    except (FileNotFoundError, ValueError, TypeError, AttributeError):
        return {}
