"""What the readers are asked for, and what the user has said about files that are ambiguous."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Window: TypeAlias = Literal["run", "step"] | int
"""Since the run's start, since the previous step, or in buckets of so many hours."""


@dataclass(frozen=True)
class Hints:
    """How to read files that do not say. Each is a setting of `[ensemble]` and a flag of `extract`.

    A window that a file states is never overruled.
    """

    precip_window: Window | None = None
    extremes_window: Window | None = None
    field_names: Mapping[str, str] = field(default_factory=dict)
    """By quantity, the NetCDF variable that holds it."""
