"""Remembers which files were found damaged, so that `status` and the metrics need verify none.

Whoever finds the damage leaves a hidden note beside the file. The note lapses when the file is
restored or deleted.
"""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bmacop.errors import InputError
from bmacop.files import write_text

NOTE_SUFFIX = ".damaged"
# What cannot be computed again: the folders of each part.
_RECORD = {"ensembles": "ensembles/*", "observations": "observations", "forecasts": "forecasts/*"}
PARTS = tuple(_RECORD)


@dataclass(frozen=True)
class Damage:
    part: str
    """One of `PARTS`."""
    name: str
    """The path within the archive, such as `observations/2024-03.nc`."""
    cause: str


def damaged_files(root: Path) -> list[Damage]:
    """The history months and forecasts that a read or `bmacop check` has found damaged."""
    return [
        Damage(part, path.relative_to(root).as_posix(), cause)
        for part, folders in _RECORD.items()
        for path in sorted(map(noted_file, root.glob(f"{folders}/.*{NOTE_SUFFIX}")))
        if (cause := noted_cause(path))
    ]


def note(path: Path, cause: str) -> None:
    with suppress(OSError, InputError):  # The reader may have no right to write.
        if noted_cause(path) is None:
            write_text(_note_of(path), json.dumps({"cause": cause, "file": _signature(path)}))


def clear(path: Path) -> None:
    with suppress(OSError):
        _note_of(path).unlink()


def noted_cause(path: Path) -> str | None:
    """The damage that was found in the file as it is now."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        found = json.loads(_note_of(path).read_bytes())
        if found["file"] == _signature(path):
            return str(found["cause"])
    return None


def noted_file(note: Path) -> Path:
    return note.with_name(note.name.removeprefix(".").removesuffix(NOTE_SUFFIX))


def _note_of(path: Path) -> Path:
    return path.with_name(f".{path.name}{NOTE_SUFFIX}")


def _signature(path: Path) -> list[int]:
    # A file restored from a backup has its old size and mtime, but not its old ctime.
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
