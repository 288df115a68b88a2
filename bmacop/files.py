"""Files that appear whole or not at all, and locks that die with their process."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from bmacop.errors import InputError

PARTIAL_SUFFIX = ".partial"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which durably becomes `path` if the block ends without an error."""
    # Renaming would put a plain file in the place of a link, a pipe or a device.
    if path.exists() and not path.is_file():
        raise InputError("is not a regular file", file=path)
    path = path.resolve() if path.is_symlink() else path
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        yield scratch
        _flush_to_disk(scratch)
        scratch.replace(path)
        _flush_to_disk(path.parent)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str, *, private: bool = False) -> None:
    """Replace `path`. A private file is readable by its owner alone from the first byte."""
    with replacing(path) as scratch:
        scratch.touch(mode=0o600 if private else 0o666)
        scratch.write_text(text, encoding="utf-8")


def move(source: Path, target: Path) -> None:
    """Rename a file durably."""
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)
    _flush_to_disk(target.parent)
    _flush_to_disk(source.parent)


def lock(path: Path) -> FileLock:
    """An exclusive lock between processes, to be used in a `with` statement."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(path)


def _flush_to_disk(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
