"""Why a daily value was rejected, or is only a bound."""

from enum import StrEnum


class Flag(StrEnum):
    """Archives store these names and metrics carry them, so only ever append."""

    GOOD = ""
    INCOMPLETE = "incomplete"
    NOT_REPORTED = "not_reported"
    GAUGE_OUT = "gauge_out"
    OUT_OF_RANGE = "out_of_range"
    STEP = "step"
    PERSISTENCE = "persistence"
    INCONSISTENT = "inconsistent"
    SOURCE_REJECTED = "source_rejected"
    CENSORED = "censored"
    """No gust was reported. The day has a value, `Variable.censored_below`, as an upper bound."""


FLAGS: tuple[str, ...] = tuple(flag.value for flag in Flag)
REJECTIONS = tuple(flag for flag in FLAGS if flag not in (Flag.GOOD, Flag.CENSORED))
"""The flags of days that have no value."""
INCOMPLETE = Flag.INCOMPLETE.value
"""The one flag that does not overrule an earlier value: a shorter download is no correction."""
