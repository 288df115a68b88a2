"""Ensemble runs that a model writes to a local or mounted disk."""

import glob
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from bmacop.config import Settings
from bmacop.errors import NotFoundError
from bmacop.ingest.feeds.content import is_cut_short
from bmacop.ingest.feeds.file_source import FileSource, MemberFiles
from bmacop.ingest.feeds.source import digest
from bmacop.ingest.feeds.templates import expand, fill
from bmacop.times import Time

# Copies under way, and the indexes and checksums that tools leave beside data.
_NOT_DATA = (
    *(".partial", ".part", ".filepart", ".crdownload", ".tmp", ".lock"),
    *(".idx", ".index", ".md5", ".sha256", ".log"),
)


def data_files(pattern: str) -> list[Path]:
    """The files that match a pattern or lie under a folder that does, hidden ones excepted."""
    found = set()
    for match in _matches(pattern):
        found.update(_matches(f"{glob.escape(str(match))}/**") if match.is_dir() else [match])
    return sorted(path for path in found if path.is_file() and path.suffix not in _NOT_DATA)


def _matches(pattern: str) -> list[Path]:
    return [Path(name) for name in glob.glob(pattern, recursive=True)]  # noqa: PTH207 (absolute)


class DirectorySource(FileSource):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._template = str(settings.ensemble.path)

    def _candidates(
        self, init_time: Time, members: Sequence[str], states: Mapping[str, str]
    ) -> list[str]:
        def has_news(member: str) -> bool:
            try:
                return self._files(init_time, member).state != states.get(member)
            except NotFoundError:
                return False

        return list(filter(has_news, members))

    def _look_for(self, init_time: Time, member: str) -> None:
        self.fetch(init_time, member)

    def _files(self, init_time: Time, member: str) -> MemberFiles:
        literal = glob.escape(member)
        markers = self._done_markers(init_time, literal)
        patterns = expand(
            self._template,
            init_time,
            literal,
            lead_hours=self._leads(init_time),
            step_hours=self._ensemble.step_hours,
        )
        versions: dict[Path, tuple[int, int]] = {}
        missing = []
        for pattern, hour in patterns.items():
            found = [path for path in data_files(pattern) if path not in markers]
            if hour > 0 and not found:
                missing.append(f"{pattern}: no such file")
            for path in found:
                versions[path] = self._settled_version(path, is_done=bool(markers))
                if not markers and _is_unfinished(path):
                    del versions[path]
                    missing.append(f"{path}: cut short")
        takes_what_there_is = markers or self._is_overdue(init_time)
        if not versions or (missing and not takes_what_there_is):
            raise NotFoundError(missing[0])
        return MemberFiles(list(versions), missing, digest(versions), is_done=bool(markers))

    def _done_markers(self, init_time: Time, member: str) -> list[Path]:
        if not self._ensemble.done_path:
            return []
        pattern = fill(self._ensemble.done_path, init_time, member)
        if not _matches(pattern):
            raise NotFoundError(f"{pattern}: not there, so the member is not complete")
        # Every member's marker, since a wildcard may match them all when members share a file.
        return _matches(fill(self._ensemble.done_path, init_time, "*"))

    def _settled_version(self, path: Path, *, is_done: bool) -> tuple[int, int]:
        """The file's size and time. One that is being written holds its whole member back."""
        try:
            status = path.stat()
        except FileNotFoundError:
            raise NotFoundError(f"{path}: no such file") from None
        # Either way round, so that a file server's clock cannot hold a file back for long.
        settle = self._ensemble.settle_seconds
        if not is_done and abs(time.time() - status.st_mtime) < settle:
            raise NotFoundError(f"{path}: changed within ensemble.settle_seconds = {settle:g}")
        return status.st_size, status.st_mtime_ns


def _is_unfinished(path: Path) -> bool:
    try:
        return is_cut_short(path)
    except FileNotFoundError:
        return True
    except PermissionError:
        return False  # Reading it will fail, with a message and for this member alone.
