"""A pairs table as plain arrays, and which of its cases a backtest scores."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from bmacop.arrays import Bools, Floats, Ints, Times
from bmacop.bma import Period
from bmacop.errors import InputError
from bmacop.forecaster import Cases
from bmacop.stations import Stations
from bmacop.times import DAY, HOUR, Time, format_time

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """One start of the ensemble, and where its forecasts stand in the table."""

    init_time: Time
    leads: Ints
    times: Ints  # one for each lead
    lead_hours: list[int]


@dataclass(frozen=True)
class Table(Cases):
    ensemble: Floats  # (L, V, S, T, K)
    observed: Floats  # (V, S, T)
    lead_hours: Ints
    variables: tuple[str, ...]
    stations: Stations
    valid_time: Times
    members: tuple[str, ...]
    runs: tuple[Run, ...]

    @classmethod
    def of(cls, pairs: xr.Dataset, stations: Stations | None = None) -> Self:
        """From the layout of `read_pairs`. `stations` gives coordinates, and may list others."""
        lead_hours = pairs["lead_hours"].values.astype(np.int64)
        valid_time = pairs["valid_time"].values.astype("datetime64[s]")
        issued = ~np.isnan(pairs["ensemble"].values).all(axis=(1, 2, 4))
        schedule = list(_schedule(issued, valid_time, lead_hours))
        # A run is drawn with all its leads, also those that fall in a gap or beyond the table.
        reached = [init_time + lead_hours[leads] * HOUR for init_time, leads in schedule]
        every_time = np.unique(np.concatenate([valid_time, *reached]))
        if len(every_time) > len(valid_time):
            pairs = pairs.reindex(valid_time=every_time)
        return cls(
            ensemble=np.asarray(pairs["ensemble"].values, np.float64),
            observed=np.asarray(pairs["observed"].values, np.float64),
            lead_hours=lead_hours,
            variables=_labels(pairs, "variable"),
            stations=_placed(_labels(pairs, "station"), stations),
            valid_time=every_time,
            members=_labels(pairs, "member"),
            runs=tuple(
                Run(init_time, leads, every_time.searchsorted(times), lead_hours[leads].tolist())
                for (init_time, leads), times in zip(schedule, reached, strict=True)
            ),
        )

    @property
    def first_time(self) -> Time:
        return self.valid_time[0]

    def valid_times(self, period: Period) -> Times:
        return _within(self.valid_time, period)

    def days_at_lead(self, lead_hours: int, period: Period) -> list[Times]:
        within = (_within(self.valid_time[days], period) for days in self.series[lead_hours])
        return [days for days in within if len(days)]

    def read_members(self, variable: str, lead_hours: int, valid_times: Times) -> Floats:
        lead = self.lead_hours.searchsorted(lead_hours)
        return self._at(valid_times, self.ensemble[lead, self.variables.index(variable)])

    def read_observed(self, variable: str, valid_times: Times) -> Floats:
        return self._at(valid_times, self.observed[self.variables.index(variable)])

    @cached_property
    def series(self) -> dict[int, list[Ints]]:
        """For each lead, the times that its runs reach: indices for each hour of the day.

        Errors differ with the hour, so each such series is fitted alone.
        """
        reached = np.zeros((len(self.lead_hours), len(self.valid_time)), bool)
        for run in self.runs:
            reached[run.leads, run.times] = True
        hour = _time_of_day(self.valid_time)
        return {
            lead: [np.flatnonzero(times & (hour == each)) for each in np.unique(hour[times])]
            for lead, times in zip(self.lead_hours.tolist(), reached, strict=True)
        }

    def raw(self, run: Run, stations: Ints) -> Floats:
        """A run's raw ensemble: (S, L, V, K)."""
        return self.ensemble[run.leads, :, stations[:, None], run.times]

    def leads_lacking(self, run: Run) -> list[int]:
        empty = np.isnan(self.ensemble[run.leads, :, :, run.times]).all(axis=(1, 2, 3))
        return self.lead_hours[run.leads[empty]].tolist()

    def training_cases(self) -> Ints:
        """For each forecast with an observation, how many of its series were over at its start.

        The shape is (L, V, S, T), and other cases are -1.
        """
        paired = ~np.isnan(self.ensemble).all(axis=-1) & ~np.isnan(self.observed)
        counts = np.zeros(paired.shape, np.int32)
        for lead, (hours, series) in enumerate(self.series.items()):
            for days in series:
                times, own = self.valid_time[days], paired[lead][..., days]
                known = times.searchsorted(times - hours * HOUR, side="right")
                counts[lead][..., days] = (own.cumsum(axis=-1) - own)[..., known]
        return np.where(paired, counts, -1)

    def scored_cases(self, window: int, score_from: Time | None) -> Bools:
        """The cases with a full window and an observation, whatever the method: (L, V, S, T)."""
        training_cases = self.training_cases()
        longest = int(training_cases.max(initial=-1))
        if longest < 0:
            raise InputError("no row has both a forecast and an observation")
        if longest < window:
            hint = f"; choose a window of at most {longest}" if longest >= 2 else ""
            raise InputError(
                f"too short for a window of {window}: no forecast has more than {longest} "
                f"earlier cases to train on{hint}"
            )
        scored = training_cases >= window
        if score_from is not None:
            scored &= self.valid_time >= score_from
            if not scored.any():
                raise InputError(f"no case to score from {format_time(score_from)} on")
        return scored

    def _at(self, valid_times: Times, values: Floats) -> Floats:
        """In the archive's precision, so that a table and its import give the same forecasts."""
        columns = np.minimum(self.valid_time.searchsorted(valid_times), len(self.valid_time) - 1)
        found = values.take(columns, axis=1).astype(np.float32)
        found[:, self.valid_time[columns] != valid_times] = np.nan
        return found


def _within(times: Times, period: Period) -> Times:
    return times[slice(*times.searchsorted(np.array(period), side="right"))]


def _time_of_day(times: Times) -> np.ndarray:
    return (times - np.datetime64(0, "s")) % DAY


def _schedule(issued: Bools, valid_time: Times, lead_hours: Ints) -> Iterator[tuple[Time, Ints]]:
    """Each run's start, with the leads that runs at its time of day have. `issued` is (L, T)."""
    leads, times = np.nonzero(issued)
    init_times = valid_time[times] - lead_hours[leads] * HOUR
    time_of_day = _time_of_day(init_times)
    leads_at = {clock: np.unique(leads[time_of_day == clock]) for clock in np.unique(time_of_day)}
    for init_time, first in zip(*np.unique(init_times, return_index=True), strict=True):
        yield init_time, leads_at[time_of_day[first]]


def _labels(pairs: xr.Dataset, dimension: str) -> tuple[str, ...]:
    return tuple(str(label) for label in pairs[dimension].values)


def _placed(ids: tuple[str, ...], listed: Stations | None) -> Stations:
    if listed is None:
        return Stations.unplaced(ids)
    row_of = {station: row for row, station in enumerate(listed.ids)}
    absent = [station for station in ids if station not in row_of]
    if len(absent) == len(ids):
        raise InputError(f"the station list has none of the table's stations, such as {ids[0]!r}")
    if absent:
        log.warning("%d stations have no coordinates, such as %r", len(absent), absent[0])
    found = listed.take([row_of.get(station, 0) for station in ids])
    known = np.array([station in row_of for station in ids])
    columns = (found.latitude, found.longitude, found.elevation)
    latitude, longitude, elevation = (np.where(known, column, np.nan) for column in columns)
    names = tuple(
        listed.names[row_of[station]] if station in row_of else station for station in ids
    )
    zones = tuple(
        zone * is_known for zone, is_known in zip(found.timezones, known.tolist(), strict=False)
    )
    return Stations(ids, latitude, longitude, elevation, names, zones)
