"""The findings of `bmacop status`, and the phrases that they share."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

Level = Literal["ok", "warning", "problem"]
Remarks = Iterator[tuple[Level, str]]


@dataclass(frozen=True)
class Finding:
    level: Level
    """Only a problem makes the site unhealthy."""
    topic: str
    text: str


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


def some(names: Iterable[str]) -> str:
    """The first five, and how many more there are."""
    listed = list(names)
    return ", ".join(listed[:5]) + (f" and {len(listed) - 5} more" if len(listed) > 5 else "")
