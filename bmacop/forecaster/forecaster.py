"""Margins from a method, a copula from their past latent scores, and samples from both."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from bmacop import bma, copula
from bmacop.arrays import Bools, Floats, Ints, Times
from bmacop.bma import Period
from bmacop.bma.mixture import in_order
from bmacop.config.statistics import excluded
from bmacop.copula.templates import SCHAAKE_DAYS
from bmacop.forecaster.cases import Cases
from bmacop.forecaster.options import Options
from bmacop.forecaster.series import Series
from bmacop.times import DAY, HOUR, Time, epoch_start
from bmacop.variables import VARIABLES

RunMargins: TypeAlias = Sequence[Sequence[bma.Margins]]
"""By lead and variable, with a row for each station."""


class Forecaster:
    """Computes everything from the cases. Subclasses add a cache, which changes no result."""

    def __init__(self, cases: Cases, options: Options) -> None:
        self.cases, self.options = cases, options
        self._groups = bma.member_groups(cases.members, options.exchangeable)
        self._ensembles = np.zeros(len(cases.members), np.int64)
        for number, columns in enumerate(cases.ensembles.values()):
            self._ensembles[columns] = number

    def model(self, variable: str, lead_hours: int) -> bma.Model:
        options = self.options
        return bma.Model(
            method=options.method,
            variable=VARIABLES[variable],
            lead_hours=lead_hours,
            window=options.window,
            groups=self._groups,
            history_days=options.history_days,
            calm_below=VARIABLES[variable].censored_below or options.calm_below,
            ensembles=self._ensembles if len(self.cases.ensembles) > 1 else None,
            stations=self.cases.stations,
        )

    def fitted(self, model: bma.Model, series: Series, period: Period) -> bma.Fitted:
        return bma.train(model, series.read, period)

    def margins(self, lead_hours: int, valid_times: Times) -> list[bma.Margins]:
        """Each variable's forecasts for ascending days. Row `j * S + s` is day j at station s."""
        by_variable = []
        for variable in self.cases.variables:
            model = self.model(variable, lead_hours)
            series = Series(self.cases, self.options, model, valid_times)
            fitted = partial(self.fitted, model, series)
            by_variable.append(series.assess(bma.forecast(model, series.read, valid_times, fitted)))
        names = self.cases.variables
        limited = [m.mixture.limited(VARIABLES[v]) for m, v in zip(by_variable, names, strict=True)]
        ordered = zip(by_variable, in_order(limited, names), strict=True)
        return [replace(margins, mixture=mixture) for margins, mixture in ordered]

    def run_margins(self, init_time: Time, lead_hours: Sequence[int]) -> RunMargins:
        return [self.margins(lead, np.array([init_time + lead * HOUR])) for lead in lead_hours]

    def observed(self, valid_times: Times) -> Floats:
        """The observations (S, V, T) that are not excluded."""
        cases = self.cases
        observed = np.stack([cases.read_observed(v, valid_times) for v in cases.variables], axis=1)
        for index, variable in enumerate(cases.variables if self.options.exclusions else ()):
            unwanted = excluded(self.options.exclusions, variable, cases.stations.ids, valid_times)
            observed[:, index][unwanted] = np.nan
        return observed

    def latent_scores(self, lead_hours: int, valid_times: Times) -> tuple[Floats, Bools]:
        """The scores (S, V, T) of forecasts made out of sample, and which of them are censored."""
        by_variable = [
            copula.latent_scores(margins.mixture, margins.findings["observed"])
            for margins in self.margins(lead_hours, valid_times)
        ]
        scores, censored = (
            np.reshape(part, (len(part), len(valid_times), -1)).transpose(2, 0, 1)
            for part in zip(*by_variable, strict=True)
        )
        return scores.astype(np.float32), censored

    def copula_period(self, init_time: Time) -> Period:
        """When the scores that decide a run's copula were valid. It ends by the run's start."""
        end = epoch_start(init_time, self.options.copula_refresh_days)
        return Period(end - self.options.copula_history_days * DAY, end)

    def dependence(self, period: Period) -> copula.Dependence:
        cases, times = self.cases, self.cases.valid_times(period)
        shape = (len(cases.stations), len(cases.lead_hours), len(cases.variables), len(times))
        scores, censored = np.full(shape, np.nan, np.float32), np.zeros(shape, bool)
        leads = cases.lead_hours.tolist()
        for column, lead in enumerate(leads):
            for days in cases.days_at_lead(lead, period):
                cells = (slice(None), slice(None), times.searchsorted(days))
                scores[:, column][cells], censored[:, column][cells] = self.latent_scores(
                    lead, days
                )
        return copula.estimate(scores, censored, times, leads, cases.stations)

    def draw(
        self,
        init_time: Time,
        lead_hours: Sequence[int],
        mixtures: Sequence[Sequence[bma.Mixture]],
        members: Floats,
        dependence: copula.Dependence,
        rows: Ints,
        coherences: Sequence[copula.Coherence],
        options: Options,
    ) -> dict[copula.Coherence, Floats]:
        """Joint samples (S, L, V, N) for each coherence, at the stations in `rows`.

        `mixtures`, by lead and variable, and the raw `members` (S, L, V, K) hold those stations
        alone. `options` gives the seed and the sample size.
        """
        templates: dict[copula.Coherence, Floats | None] = dict.fromkeys(coherences)
        if "ecc" in coherences:
            templates["ecc"] = members
        if "schaake" in coherences:
            days = SCHAAKE_DAYS + max(lead_hours) // 24 + 1
            times = self.cases.valid_times(Period(init_time - days * DAY, init_time))
            observed = self.observed(times)[rows]
            templates["schaake"] = copula.schaake_template(observed, times, init_time, lead_hours)
        return copula.draw_alternatives(
            mixtures,
            dependence.take(rows),
            templates,
            stations=self.cases.stations.take(rows),
            lead_hours=lead_hours,
            variables=self.cases.variables,
            init_time=init_time,
            seed=options.seed,
            samples=options.samples,
        )
