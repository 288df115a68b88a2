"""The forecasts that a daemon would have issued, had it been fed a table day by day."""

from collections.abc import Sequence
from dataclasses import replace
from threading import Lock

import numpy as np

from bmacop import bma, copula
from bmacop.arrays import Bools, Floats, Ints, Times
from bmacop.backtest.progress import progress
from bmacop.backtest.table import Run, Table
from bmacop.compiled import map_in_threads
from bmacop.forecaster import Forecaster, Options


class Hindcast(Forecaster):
    """A forecaster that makes all of a table's margins at once, and keeps them in memory."""

    def __init__(self, table: Table, options: Options) -> None:
        super().__init__(table, options)
        self.table = table
        self._latent_scores: dict[int, tuple[Floats, Bools]] = {}
        self._dependence: dict[bma.Period, copula.Dependence] = {}
        self._estimating = Lock()
        self._first_row = np.zeros((len(table.lead_hours), len(table.valid_time)), np.int64)
        series, rows = [], 0
        for lead, (hours, by_hour) in enumerate(table.series.items()):
            for days in by_hour:
                series.append((hours, table.valid_time[days]))
                self._first_row[lead, days] = rows + np.arange(len(days)) * len(table.stations)
                rows += len(days) * len(table.stations)
        fitted = map_in_threads(self._fit_series, series)
        by_series = list(progress(fitted, len(series), f"fitting {options.method}"))
        self._margins = [bma.Margins.concatenate(parts) for parts in zip(*by_series, strict=True)]
        self._unordered = [margins.mixture.unordered() for margins in self._margins]

    def margins(self, lead_hours: int, valid_times: Times) -> list[bma.Margins]:
        lead = self.table.lead_hours.searchsorted(lead_hours)
        first = self._first_row[lead, self.table.valid_time.searchsorted(valid_times)]
        rows = (first[:, None] + np.arange(len(self.table.stations))).ravel()
        return [margins.take(rows) for margins in self._margins]

    def case_margins(self, variable: int, leads: Ints, stations: Ints, times: Ints) -> bma.Margins:
        """One variable's forecasts for the cases at these places in the table."""
        return self._margins[variable].take(self._first_row[leads, times] + stations)

    def latent_scores(self, lead_hours: int, valid_times: Times) -> tuple[Floats, Bools]:
        table = self.table
        if lead_hours not in self._latent_scores:
            shape = (len(table.stations), len(table.variables), len(table.valid_time))
            scores, censored = np.empty(shape, np.float32), np.empty(shape, bool)
            for days in table.series[lead_hours]:
                found = super().latent_scores(lead_hours, table.valid_time[days])
                scores[..., days], censored[..., days] = found
            self._latent_scores[lead_hours] = scores, censored
        scores, censored = self._latent_scores[lead_hours]
        days = table.valid_time.searchsorted(valid_times)
        return scores[..., days], censored[..., days]

    def dependence(self, period: bma.Period) -> copula.Dependence:
        with self._estimating:
            if period not in self._dependence:
                self._dependence[period] = super().dependence(period)
        return self._dependence[period]

    def samples(
        self, run: Run, stations: Ints, coherences: Sequence[copula.Coherence], options: Options
    ) -> dict[copula.Coherence, Floats]:
        """A run's joint samples, (S, L, V, N) for each coherence."""
        rows = (self._first_row[run.leads, run.times][:, None] + stations).ravel()
        mixtures = [[mixture.take(rows) for mixture in self._unordered]]  # all leads in one
        dependence = self.dependence(self.copula_period(run.init_time))
        raw = self.table.raw(run, stations)
        return self.draw(
            run.init_time, run.lead_hours, mixtures, raw, dependence, stations, coherences, options
        )

    def _fit_series(self, series: tuple[int, Times]) -> list[bma.Margins]:
        # The coefficients would more than double the memory, and nothing here reads them.
        return [replace(margins, coefficients={}) for margins in super().margins(*series)]
