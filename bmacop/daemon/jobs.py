"""What the tasks of the forecast DAG pass on, as plain JSON."""

from typing import Any, NotRequired, TypedDict


class Job(TypedDict):
    run: str
    ids: list[str]
    """The stream entries that ask for this run."""
    members: list[str]
    """Those that have arrived and are not yet stored."""
    source_errors: NotRequired[list[str]]
    """Why a source could not be asked, if the messages must stay until it can."""


class MemberShard(TypedDict):
    job: Job
    members: list[str]


class StationShard(TypedDict):
    job: Job
    plan: dict[str, Any]
    indices: list[int]
    """Just one, unless there would be too many tasks."""
