"""Downloads, in a folder for each run and member, bounded in size and shared between processes."""

import os
import re
import shutil
import zlib
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from bmacop.config import Settings
from bmacop.files import lock
from bmacop.ingest.feeds.source import digest
from bmacop.times import Time, run_id

# Folders share a fixed set of lock files, because a lock file cannot safely be deleted.
_LOCKS = 256


def cache_name(label: str, *identity: object) -> str:
    """A file name that a person recognises and that differs whenever the identity does."""
    return f"{digest(label, identity)}-{re.sub(r'[^A-Za-z0-9._-]', '_', label)[-80:]}"


class Cache:
    def __init__(self, root: Path, *, max_bytes: float) -> None:
        self._root = root
        self._max_bytes = max_bytes
        self._lease = ExitStack()

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(settings.state / "downloads", max_bytes=settings.downloads.cache_gb * 1e9)

    def lease(self, init_time: Time, member: str) -> Path:
        """A folder that no other process writes or deletes until the next lease or `release`."""
        self.release()
        folder = self._root / "members" / f"{run_id(init_time)}-{cache_name(member)}"
        self._lease.enter_context(self._lock(folder))
        folder.mkdir(parents=True, exist_ok=True)
        os.utime(folder)
        return folder

    def release(self) -> None:
        self._lease.close()

    def trim(self) -> None:
        """Delete the folders that were used longest ago until the rest fits. Leased ones stay."""
        folders = []
        for folder in (self._root / "members").iterdir():
            with suppress(FileNotFoundError, NotADirectoryError):
                size = sum(file.stat().st_size for file in folder.iterdir())
                folders.append((folder.stat().st_mtime_ns, size, folder))
        excess = sum(size for _, size, _ in folders) - self._max_bytes
        for _, size, folder in sorted(folders):
            if excess <= 0:
                return
            with suppress(Timeout), self._lock(folder).acquire(blocking=False):
                shutil.rmtree(folder, ignore_errors=True)
                excess -= size

    def _lock(self, folder: Path) -> FileLock:
        return lock(self._root / "locks" / str(zlib.crc32(folder.name.encode()) % _LOCKS))
