"""Which of a table's columns are members of the ensemble.

A column is left out only if its title or its numbers show what else it is. One that merely
forecasts badly stays, and so does one of which a short table tells too little.
"""

import logging
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd

from bmacop.arrays import Floats
from bmacop.errors import InputError
from bmacop.ingest.tables.sheet import column_key

log = logging.getLogger(__name__)

Choice: TypeAlias = str | Sequence[str | int] | None
"""Members' names or globs. A string may hold several, with commas between them."""

_ENSEMBLE = r"((ens|ensemble|fc|fcst|forecast|members?|raw)[_.]?)?"
_TITLES = {
    "counts rows": r"unnamed:.*|index|idx|level_\d|row_?(n|no|num|number|names?|id)?|(case_)?id"
    r"|\.\.\.\d+|x\.\d+",
    "describes the station": r"(.*_)?(lat|lon|latitude|longitude|elev|elevation|altitude|height"
    r"|orography|orog)(_.*)?|alt|lng|wmo(_id)?|wban|station_.*|surface|heightaboveground|meansea",
    "tells the time": r"((valid|init|run|lead)_)?(year|month|week|day|days|hour|date|time)"
    r"|season|doy|yday|day_?of_?(year|week)|weekday|timestamp|step|lead|leadtime|run|cycle",
    "sums up the ensemble": rf"{_ENSEMBLE}(mean|avg|average|median|spread|sd|std|stdev|stddev|var"
    r"|variance|min|max|range|iqr|size|count)|ge(avg|spr)|n_?members",
    "comes from the observation": r"(obs|observed|observation)(_.*)?|truth|error|bias|crps|flag",
}
_CONTROL = re.compile(r"(.*[/_])?(ctr|ctl|ctrl|cntl|control|cf|hres|det|deterministic|oper)")
_ROWS_OF_EVIDENCE = 10
_WET_DAYS_THAT_NO_MEMBER_MISSES = 30
_ROWS_TO_SAMPLE = 500
_MOST_SUMMARIES_IN_A_ROW = 4
# Weather rises on about half of all days, and a day of the month on nearly all.
_RISES_OF_A_COUNT, _MOST_RISES_OF_WEATHER = 0.9, 0.7


def matching(names: Sequence[str], choice: Choice) -> tuple[list[str], set[str]]:
    """The names that are chosen, in their order, and those of them that were spelt out.

    The name of an ensemble chooses all of `NAME/member`. Letter case matters only if it must.
    """
    if choice is None:
        return list(names), set()
    entries = [choice] if isinstance(choice, str) else map(str, choice)
    patterns = [
        part.strip()
        for entry in entries
        for part in ([entry] if entry in names else entry.split(","))
        if part.strip()
    ]
    if not patterns:
        raise InputError("no member is chosen", place="members")
    chosen, spelt_out = set[str](), set[str]()
    for pattern in patterns:
        for fold in (str, str.casefold):
            exact = {name for name in names if fold(name) == fold(pattern)}
            globs = fold(pattern), f"{fold(pattern)}/*"
            found = exact or {n for n in names if any(fnmatchcase(fold(n), g) for g in globs)}
            if found:
                break
        else:
            cause = f"{pattern[:40]!r} matches none of {', '.join(names[:20])}"
            raise InputError(cause + ", ..." * (len(names) > 20), place="members")
        chosen |= found
        spelt_out |= exact
    return [name for name in names if name in chosen], spelt_out


def ruled_out_by_title(names: Collection[str]) -> dict[str, str]:
    """The names that no member has, each with what such a column does instead."""
    return {
        name: role
        for name in names
        for role, pattern in _TITLES.items()
        if "/" not in name and re.fullmatch(pattern, column_key(name))
    }


def ruled_out_by_content(
    cases: pd.DataFrame, columns: pd.DataFrame, observed: pd.Series | None
) -> dict[str, str]:
    """The `columns` whose numbers are no forecast, each with what they do instead.

    `cases` has the `station`, `variable`, `lead_hours` and `valid_time` of each row.
    """
    # One of m1, m2, ... was meant as a member, even if it is stuck or lies midway between two.
    stems = {name: re.sub(r"\d+$", "", name) for name in columns.columns if name[-1].isdigit()}
    sizes = Counter(stems.values())
    sure = {name for name, stem in stems.items() if sizes[stem] > 1}
    sure |= {name for name in columns.columns if _CONTROL.fullmatch(name.lower())}
    found: dict[str, str] = {}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # rows without values
        for name, role in _counts(cases, columns):
            found.setdefault(name, role)
        for name, role in _constants(cases, columns.drop(columns=list(found)), sure):
            found.setdefault(name, role)
        rest = columns.drop(columns=list(found))
        for name, role in _summaries(rest, observed, sure, stems):
            found.setdefault(name, role)
    return found if len(found) < columns.shape[1] else {}


def report(source: object, members: Sequence[str], left_out: dict[str, str]) -> None:
    for name, role in left_out.items():
        log.warning("%s: column %s %s, so it is no member", source, name[:40], role)
    log.info("%s: %d members: %s", source, len(members), ", ".join(members))


def _counts(cases: pd.DataFrame, columns: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """Whole numbers that go one way, down the table or through time, as the others do not."""
    whole = [name for name, cells in columns.items() if (cells.to_numpy() % 1 == 0).all()]
    if not whole:
        return
    series = cases.groupby(["station", "variable", "lead_hours"]).ngroup().to_numpy()
    order = np.lexsort((cases["valid_time"].to_numpy(), series))
    values = columns.to_numpy()
    through_time = np.diff(values[order], axis=0)[np.diff(series[order]) == 0]
    for steps, least, role in (
        (np.diff(values, axis=0), 1.0, "counts rows"),
        (through_time, _RISES_OF_A_COUNT, "counts rows or days"),
    ):
        one_way = np.maximum((steps > 0).mean(axis=0), (steps < 0).mean(axis=0))
        if len(steps) >= 2 * _ROWS_OF_EVIDENCE and one_way.min() < _MOST_RISES_OF_WEATHER:
            counting = columns.columns[one_way >= least]
            yield from ((name, role) for name in counting if name in whole)


def _constants(
    cases: pd.DataFrame, columns: pd.DataFrame, sure: set[str]
) -> Iterator[tuple[str, str]]:
    """Columns that stand still where the ensemble's median changes."""
    if not (suspects := [name for name in columns if name not in sure]):
        return
    valid = cases["valid_time"]
    start = valid - pd.to_timedelta(cases["lead_hours"], unit="h")
    series = [cases["station"], cases["variable"], cases["lead_hours"], valid.dt.hour]
    groupings = [
        ("never changes at a station", series),
        ("changes only with the month", [*series, valid.dt.year, valid.dt.month]),
        ("changes only with the month", [*series, start.dt.year, start.dt.month]),
        ("is the same for every variable", [cases["station"], cases["lead_hours"], valid]),
    ]
    varied = columns.loc[:, columns.nunique() >= _ROWS_OF_EVIDENCE]
    for role, keys in groupings:
        group = cases.groupby([key.to_numpy() for key in keys]).ngroup()
        still = columns[suspects].groupby(group).nunique().max() == 1
        for name in still.index[still]:
            median = varied.drop(columns=name, errors="ignore").median(axis="columns")
            distinct = median[columns[name].notna()].groupby(group).nunique()
            needed = _ROWS_OF_EVIDENCE if columns[name].any() else _WET_DAYS_THAT_NO_MEMBER_MISSES
            if (distinct - 1).clip(lower=0).sum() >= needed:
                yield name, role


def _summaries(
    columns: pd.DataFrame, observed: pd.Series | None, sure: set[str], stems: dict[str, str]
) -> Iterator[tuple[str, str]]:
    """Columns that, up to rounding, can be computed from other columns."""
    stride = max(1, len(columns) // _ROWS_TO_SAMPLE) | 1
    sample = columns.iloc[::stride]
    truth = np.nan if observed is None else observed.to_numpy()[::stride]
    varied = sample.columns[sample.nunique() >= _ROWS_OF_EVIDENCE]
    suspects = [name for name in varied if name not in sure]
    rounding = {name: _rounding(cells.to_numpy()) for name, cells in sample.items()}
    for base in _likely_ensembles(list(columns.columns), suspects, stems):
        members = sample[list(base)].to_numpy()
        statistics = _statistics(members, truth)
        for name in (name for name in suspects if name not in base):
            values = sample[name].to_numpy()
            if (np.nanstd(members - values[:, None], axis=0) <= rounding[name]).any():
                continue  # a shifted copy of a member, and so as much a forecast as that one
            tolerance = rounding[name] + min(rounding[member] for member in base)
            for role, statistic in statistics:
                misses = np.abs(values - statistic)
                others_miss = (np.abs(members - statistic[:, None]) > 2 * tolerance).sum(axis=0)
                evidence = min(np.isfinite(misses).sum(), others_miss.min())
                if evidence >= _ROWS_OF_EVIDENCE and not (misses > tolerance).any():
                    yield name, role


def _likely_ensembles(
    names: list[str], suspects: list[str], stems: dict[str, str]
) -> list[tuple[str, ...]]:
    """The sets of columns from which an analyst may have computed one of the `suspects`."""
    trims = product(range(_MOST_SUMMARIES_IN_A_ROW + 1), repeat=2)
    sets = [names[first : max(0, len(names) - last)] for first, last in trims]
    sets += [[name for name in names if name != suspect] for suspect in suspects]
    sets += [[name for name in names if name not in suspects]]
    sets += [[name for name in names if stems.get(name) == stem] for stem in set(stems.values())]
    return sorted({tuple(s) for s in sets if len(s) > 1 and not set(s) >= set(suspects)})


def _statistics(members: Floats, observed: Floats | float) -> list[tuple[str, Floats]]:
    mean, lowest, highest = (f(members, axis=1) for f in (np.nanmean, np.nanmin, np.nanmax))
    variances = [np.nanvar(members, axis=1, ddof=ddof) for ddof in (0, 1)]
    spreads = [*variances, *np.sqrt(variances), highest - lowest]
    return [
        ("is the members' mean", mean),
        ("is the members' median", np.nanmedian(members, axis=1)),
        *(("is the members' extreme", extreme) for extreme in (lowest, highest)),
        *(("is the members' spread", spread) for spread in spreads),
        ("repeats the observation", observed + np.zeros(len(mean))),
        *(("is the ensemble's error", sign * (mean - observed)) for sign in (1, -1)),
    ]


def _rounding(values: Floats) -> float:
    """Half of the last decimal place that is used, and no less than single precision allows."""
    values = values[np.isfinite(values)]
    places = next((n for n in range(6) if np.allclose(values, values.round(n), 1e-7, 0)), 6)
    return 0.5 * 10.0**-places + 1e-6 * float(np.abs(values).max(initial=0))
