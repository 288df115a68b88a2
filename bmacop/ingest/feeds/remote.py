"""What the sources that download forecast files have in common."""

import json
import logging
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from bmacop.config import Settings
from bmacop.errors import NotFoundError
from bmacop.ingest.feeds.cache import Cache, cache_name
from bmacop.ingest.feeds.download import Span, download
from bmacop.ingest.feeds.file_source import FileSource, MemberFiles
from bmacop.ingest.feeds.source import digest
from bmacop.ingest.feeds.web import DamagedFileError, Web, shown
from bmacop.times import Time

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")

_ABSENT = ""


@dataclass(frozen=True)
class Piece:
    """What to take from one remote file."""

    url: str
    spans: tuple[Span, ...]
    is_whole: Callable[[Path], bool]
    version: str = ""


class RemoteSource(FileSource):
    """The state of a member is the version, by forecast hour, of a few files that may change."""

    follows_redirects = True
    files_may_grow = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._url = settings.ensemble.url.get_secret_value() if settings.ensemble.url else ""
        self._connections = settings.downloads.connections
        self._cache = Cache.of(settings)
        self._web = Web(
            self._url,
            settings.downloads,
            state=settings.state,
            requests_per_minute=settings.ensemble.requests_per_minute,
            follow_redirects=self.follows_redirects,
            mirrors=[mirror.get_secret_value() for mirror in settings.ensemble.mirrors],
        )

    def close(self) -> None:
        self._cache.release()
        self._web.close()

    def download_bytes(self, init_time: Time) -> int:
        """About how much reading all members transfers; 0 if the run is not there."""
        members = self._ensemble.members
        for member in _spread(members) if self._leads(init_time) else ():
            if self._has(init_time, member, self._arrival_hour(init_time)):
                size_at = partial(self._size, init_time, member)
                sizes = self._in_parallel(size_at, self._hours(init_time))
                return sum(sizes) * (1 if self._members_share_files else len(members))
        return 0

    @abstractmethod
    def _hours(self, init_time: Time) -> list[int]:
        """The forecast hours of a member's files, in order. That of hour 0 need not exist."""

    @abstractmethod
    def _piece(self, init_time: Time, member: str, hour: int) -> Piece:
        """Raises NotFoundError if the file is not there."""

    def _arrival_hour(self, init_time: Time) -> int:
        """The hour of the file with which a member counts as having arrived."""
        return self._hours(init_time)[-1]

    @property
    def _members_share_files(self) -> bool:
        return False

    def _look_for(self, init_time: Time, member: str) -> None:
        self._piece(init_time, member, self._arrival_hour(init_time))

    def _candidates(
        self, init_time: Time, members: Sequence[str], states: Mapping[str, str]
    ) -> list[str]:
        is_overdue, last = self._is_overdue(init_time), self._arrival_hour(init_time)
        # After the deadline, a member whose last files never came still gives its first day.
        first_day = min(
            hour for hour in self._hours(init_time) if hour >= self._leads(init_time)[0]
        )
        signs = list(dict.fromkeys([last, first_day] if is_overdue else [last]))

        def has_news(member: str) -> bool:
            if member not in states:
                return any(self._has(init_time, member, hour) for hour in signs)
            return any(
                self._version(init_time, member, int(hour)) not in (version, _ABSENT)
                for hour, version in json.loads(states[member]).items()
            )

        if self._members_share_files and not states:
            return list(members) if has_news(members[0]) else []
        # Most polls come before anything is there, and three members are enough to tell.
        found = {member: has_news(member) for member in _spread(members)}
        if any(found.values()) or is_overdue or states:
            others = [member for member in members if member not in found]
            found.update(zip(others, self._in_parallel(has_news, others), strict=True))
        return [member for member in members if found.get(member)]

    def _files(self, init_time: Time, member: str) -> MemberFiles:
        hours = self._hours(init_time)
        folder = self._cache.lease(init_time, "all" if self._members_share_files else member)
        paths: dict[int, Path] = {}
        missing: dict[int, str] = {}
        versions: dict[int, str] = {}

        def get(hour: int) -> None:
            piece = None
            try:
                piece = self._piece(init_time, member, hour)
                if self.files_may_grow:
                    versions[hour] = self._version_of(piece)
                if piece.spans:
                    paths[hour] = self._download(piece, folder)
            except (NotFoundError, DamagedFileError) as error:
                if hour > 0:
                    missing[hour] = str(error)
                if piece:  # It is worth another try only once it has changed.
                    versions[hour] = self._version(init_time, member, hour)

        try:
            self._in_parallel(get, hours)
        finally:
            self._cache.trim()
        gaps = sorted(missing)
        if gaps and paths:
            log.warning("Member %s lacks %d of its files: %s", member, len(gaps), missing[gaps[0]])
        watched = [*_spread(gaps), *([hours[-1]] if self.files_may_grow else [])]
        return MemberFiles(
            [paths[hour] for hour in sorted(paths)],
            [missing[hour] for hour in gaps],
            json.dumps({hour: versions.get(hour, _ABSENT) for hour in watched}),
            is_done=not self.files_may_grow,
        )

    def _download(self, piece: Piece, folder: Path) -> Path:
        label = shown(piece.url).rpartition("/")[2]
        target = folder / cache_name(label, piece.url, piece.spans, piece.version)
        return download(self._web, piece.url, target, spans=piece.spans, is_whole=piece.is_whole)

    def _has(self, init_time: Time, member: str, hour: int) -> bool:
        try:
            self._piece(init_time, member, hour)
        except (NotFoundError, DamagedFileError):
            return False
        return True

    def _version(self, init_time: Time, member: str, hour: int) -> str:
        try:
            return self._version_of(self._piece(init_time, member, hour))
        except (NotFoundError, DamagedFileError):
            return _ABSENT

    def _version_of(self, piece: Piece) -> str:
        return digest(piece.spans, piece.version or self._web.probe(piece.url).version)

    def _size(self, init_time: Time, member: str, hour: int) -> int:
        try:
            piece = self._piece(init_time, member, hour)
            return sum(
                (stop or self._web.probe(piece.url).size or start) - start
                for start, stop in piece.spans
            )
        except (NotFoundError, DamagedFileError):
            return 0

    def _in_parallel(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        with ThreadPoolExecutor(self._connections) as pool:
            try:
                return list(pool.map(work, items))
            except KeyboardInterrupt:
                self._web.close()  # Or the pool would wait for long downloads to end.
                raise


def _spread(items: Sequence[Item]) -> list[Item]:
    """The last, the middle and the first."""
    return list(dict.fromkeys([items[-1], items[len(items) // 2], items[0]])) if items else []
