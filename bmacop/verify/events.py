"""Brier scores and reliability of an event's probabilities (Brier 1950; Murphy 1973).

The joint samples, called `copula`, are compared with two references:

- `independence` has the same samples, shuffled apart between all variables, days and stations.
  Skill over it is what the dependence is worth.
- `climatology` is the event's frequency at the station within 30 days of the time of year, among
  the verified days. A frequency for the whole network or year would credit the forecast with
  knowing geography and the seasons (Hamill and Juras 2006).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bmacop.arrays import Bools, Floats, Ints
from bmacop.events import Event, LazySamples, event_probability
from bmacop.times import DAY, Time, epoch_seconds
from bmacop.variables import VARIABLES
from bmacop.verify.bootstrap import Estimate, skill_interval
from bmacop.verify.margins import as_reported

FORECASTS = ("copula", "independence")
REFERENCES = ("independence", "climatology")
RELIABILITY_BINS = 10

_SEASON_DAYS = 30


@dataclass(frozen=True)
class ObservedRun:
    """A run's joint samples beside what was observed."""

    valid_times: Sequence[Time]
    observed: Mapping[str, Floats]
    """Each variable as (station, day). NaN also where there is no forecast."""
    read: Callable[[str, slice, slice], Floats]
    """The samples (station, day, sample) of a variable, for some stations and days."""
    samples: int


class EventCases(NamedTuple):
    """One event on one day of one run. An event over stations has one case in place of S."""

    probability: Floats  # (forecast, S)
    outcome: Floats  # (S,) 1, 0, or NaN where the case cannot be verified


def event_cases(event: Event, run: ObservedRun, day: int) -> EventCases | None:
    """The cases of a day, if there are any. An event over days counts on the run's last day.

    An event over stations is verified on those that have all its observations and forecasts, so
    that one silent station does not cost every case.
    """
    if not event.by_day and day != len(run.valid_times) - 1:
        return None
    days = slice(None) if event.spans_days else slice(day, day + 1)
    column = day if event.spans_days and event.by_day else 0
    observed = {name: run.observed[name][:, days] for name in event.variables}
    usable = np.asarray(np.isfinite(list(observed.values())).all(axis=(0, 2)))
    if not usable.any():
        return None
    rows = np.flatnonzero(usable)
    shape = (len(rows), len(run.valid_times[days]), run.samples)

    def as_sampled(name: str) -> LazySamples:
        def read(block: slice) -> Floats:
            stretches = np.split(rows[block], np.flatnonzero(np.diff(rows[block]) > 1) + 1)
            parts = [run.read(name, slice(each[0], each[-1] + 1), days) for each in stretches]
            return _as_reported(name, np.concatenate(parts))

        return LazySamples(shape, read)

    joint = {name: as_sampled(name) for name in event.variables}
    generator = np.random.default_rng(abs(epoch_seconds(run.valid_times[day])))
    apart = {name: _shuffled(samples, generator) for name, samples in joint.items()}
    truth = {name: _as_reported(name, each[rows, :, None]) for name, each in observed.items()}
    found = np.stack([event_probability(event, each)[:, column] for each in (joint, apart, truth)])
    if event.by_station:
        found, some = np.full((3, len(usable)), np.nan), found
        found[:, rows] = some
    found[:, np.isnan(found).any(axis=0)] = np.nan
    return EventCases(found[:2].astype(np.float32), found[2].astype(np.float32))


def _as_reported(variable: str, values: Floats) -> Floats:
    """In the archive's precision, so that a backtest and the daemon agree at a threshold."""
    return as_reported(VARIABLES[variable], values.astype(np.float32, copy=False))


def _shuffled(samples: LazySamples, generator: np.random.Generator) -> LazySamples:
    """Each station and day starts at its own place in one random order, which is cheap."""
    *cases, size = samples.shape
    orders = sliding_window_view(np.tile(generator.permutation(size), 2), size)
    starts = generator.integers(size, size=cases)

    def read(rows: slice) -> Floats:
        values = samples[rows]
        first = np.arange(0, values.size, size).reshape(*values.shape[:2], 1)
        return values.ravel().take(orders[starts[rows]] + first)

    return LazySamples(samples.shape, read)


@dataclass(frozen=True)
class EventScores:
    """How good the probabilities of one event were."""

    expression: str
    cases: int
    frequency: float
    """The share of the cases in which the event happened."""
    brier: dict[str, float]
    """Mean of (probability - outcome)², for `copula` and each reference."""
    skill: dict[str, Estimate]
    """1 - Brier score of `copula` / Brier score of each reference."""
    reliability: dict[str, Floats]
    """For each forecast, (3, bin): the cases, their mean probability and the event's frequency."""


class _Day(NamedTuple):
    valid_time: Time
    lead_hours: int
    outcome: Ints  # (station,) 1, 0, or -1 for no case
    squared_error: Floats  # (forecast,) sums over the stations
    bins: Floats  # (forecast, 3, bin) counts, and sums of probabilities and outcomes


class EventTally:
    """Collects the cases of one event. It keeps one byte of each, for the climatology."""

    def __init__(self, expression: str) -> None:
        self._expression = expression
        self._columns: dict[str, int] = {}
        self._days: list[_Day] = []
        self._climatology_errors: Floats | None = None

    def add(
        self, cases: EventCases, stations: Sequence[str], valid_time: Time, lead_hours: int
    ) -> None:
        known = np.isfinite(cases.outcome)
        if not known.any():
            return
        places = stations if len(stations) == len(known) > 1 else [""]
        columns = np.array([self._columns.setdefault(each, len(self._columns)) for each in places])
        probability, happened = cases.probability[:, known].astype(float), cases.outcome[known]
        outcome = np.full(len(self._columns), -1, np.int8)
        outcome[columns[known]] = happened
        errors = ((probability - happened) ** 2).sum(axis=1)
        bins = np.array([_binned(each, happened) for each in probability])
        self._days.append(_Day(valid_time, lead_hours, outcome, errors, bins))
        self._climatology_errors = None

    @property
    def lead_hours(self) -> list[int]:
        return sorted({day.lead_hours for day in self._days})

    def scores(self, *, after: Time | None = None, lead_hours: int | None = None) -> EventScores:
        """Of all cases, or of those valid after a time or at one lead."""
        if self._climatology_errors is None:
            self._climatology_errors = self._errors_of_climatology()
        chosen: Bools = np.array(
            [
                (after is None or day.valid_time > after) and lead_hours in (None, day.lead_hours)
                for day in self._days
            ],
            bool,
        )
        days = [day for day, wanted in zip(self._days, chosen, strict=True) if wanted]
        times = np.array([day.valid_time for day in days], "datetime64[s]")
        by_forecast = np.reshape([day.squared_error for day in days], (-1, len(FORECASTS))).T
        errors = dict(zip(FORECASTS, by_forecast, strict=True))
        errors["climatology"] = self._climatology_errors[chosen]
        bins = sum((day.bins for day in days), np.zeros((len(FORECASTS), 3, RELIABILITY_BINS)))
        cases, _, happened = bins[0].sum(axis=1)
        with np.errstate(invalid="ignore"):
            bins[:, 1:] /= bins[:, :1]
            return EventScores(
                self._expression,
                int(cases),
                float(happened / cases),
                {name: float(sums.sum() / cases) for name, sums in errors.items()},
                {
                    name: skill_interval(errors["copula"], errors[name], times)
                    for name in REFERENCES
                },
                dict(zip(FORECASTS, bins, strict=True)),
            )

    def _errors_of_climatology(self) -> Floats:
        """Climatology's squared errors, summed over the stations, for each of `_days`.

        A frequency of n outcomes fits those same outcomes too well by the factor (n - 1) / n.
        """
        distinct: dict[Time, Ints] = {}  # Every lead has the same outcome, which counts once.
        for day in self._days:
            merged = distinct.setdefault(day.valid_time, np.full(len(self._columns), -1, np.int8))
            np.maximum(merged[: len(day.outcome)], day.outcome, out=merged[: len(day.outcome)])
        sums = np.zeros((2, 365, len(self._columns)), np.float32)
        for time, outcome in distinct.items():
            sums[:, _day_of_year(time)] += outcome >= 0, outcome > 0
        apart = np.abs(np.subtract.outer(np.arange(365), np.arange(365)))
        count, happened = (np.minimum(apart, 365 - apart) <= _SEASON_DAYS).astype("f4") @ sums
        errors = []
        for day in self._days:
            known = np.flatnonzero(day.outcome >= 0)
            n, k = (
                each[_day_of_year(day.valid_time), known].astype(float)
                for each in (count, happened)
            )
            errors.append(((k / n - day.outcome[known]) ** 2 * n / np.maximum(n - 1, 1)).sum())
        return np.array(errors)


def _day_of_year(time: Time) -> int:
    return min(int((time - time.astype("datetime64[Y]")) // DAY), 364)


def _binned(probability: Floats, happened: Floats) -> list[Floats]:
    bins = np.minimum((probability * RELIABILITY_BINS + 1e-6).astype(int), RELIABILITY_BINS - 1)
    parts = (np.ones(len(bins)), probability, happened)
    return [np.bincount(bins, part, RELIABILITY_BINS).astype(float) for part in parts]
