"""The names of editions, and the register that keeps a name from being used twice."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, Self

from bmacop.errors import InputError
from bmacop.files import write_text
from bmacop.times import Time, parse_time, run_id

_NAME = re.compile(r"(?P<run>\d{8}T\d{4}Z)\.r(?P<revision>[0-9]{1,9})")

Stage = Literal["archived", "published"]


def edition_name(init_time: Time, revision: int) -> str:
    return f"{run_id(init_time)}.r{revision}"


class Edition(NamedTuple):
    """One revision of one run. Editions sort from old to new."""

    init_time: Time
    revision: int

    @classmethod
    def parse(cls, name: str) -> Self:
        if not (match := _NAME.fullmatch(name)):
            raise InputError(f"{name[:40]!r} is not an edition like 20240312T0000Z.r1")
        return cls(parse_time(match["run"]), int(match["revision"]))

    def __str__(self) -> str:
        return edition_name(*self)


def editions_in(folder: Path, pattern: str) -> list[Edition]:
    """The editions after which the matching files are named, oldest first."""
    names = {path.stem for path in folder.glob(pattern)}
    return sorted(Edition.parse(name) for name in names if _NAME.fullmatch(name))


@dataclass(frozen=True)
class Register:
    """An empty file for each stage that an edition has reached. It outlasts the forecast's file."""

    folder: Path

    def add(self, edition: Edition, stage: Stage) -> None:
        if not self.has(edition, stage):
            write_text(self._path(edition, stage), "")

    def has(self, edition: Edition, stage: Stage) -> bool:
        return self._path(edition, stage).exists()

    def revisions(self, init_time: Time) -> list[int]:
        run = run_id(init_time)
        return [each.revision for each in editions_in(self.folder / run[:4], f"{run}.r*")]

    def _path(self, edition: Edition, stage: Stage) -> Path:
        return self.folder / str(edition)[:4] / f"{edition}.{stage}"
