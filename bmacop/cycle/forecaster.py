"""The forecaster of a site: its cases come from the archive, and what is costly is cached there."""

import hashlib
import logging
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from bmacop import __version__, bma, copula
from bmacop.arrays import Bools, Floats, Times
from bmacop.bma import Period
from bmacop.config.statistics import MethodSettings
from bmacop.cycle.site import Site
from bmacop.forecaster import Cases, Forecaster, Options
from bmacop.forecaster.series import Series
from bmacop.screen import memory_days
from bmacop.store.copulas import as_arrays, as_dependence
from bmacop.store.monthly import Axes, Values, months
from bmacop.times import DAY, HOUR, Time, format_time
from bmacop.variables import VARIABLES

log = logging.getLogger(__name__)

# These decide how samples are drawn, and nothing that is cached.
_SAMPLING = {"samples", "seed", "coherence", "min_members"}
# A shorter history is trained on every few days, and sooner than the result could be stored.
_DAYS_WORTH_STORING = 180


class ArchiveCases(Cases):
    def __init__(self, site: Site, members: Sequence[str]) -> None:
        forecast = site.settings.forecast
        self.stations, self.variables = site.stations, forecast.variables
        self.lead_hours, self.members = np.array(sorted(forecast.lead_hours)), tuple(members)
        self._site, self._archive = site, site.archive
        self._pinned: dict[tuple[str, int], tuple[Time, Floats]] = {}

    def pin(self, init_time: Time, lead_hours: Sequence[int], members: Floats) -> None:
        """Take a run to be these members (S, L, V, K), whatever more is stored meanwhile."""
        for i, lead in enumerate(lead_hours):
            for j, variable in enumerate(self.variables):
                self._pinned[variable, lead] = init_time + lead * HOUR, members[:, i, j]

    @cached_property
    def first_time(self) -> Time:
        archive = self._archive
        firsts = [archive.ensembles.first_month(lead) for lead in self.lead_hours.tolist()]
        stored = (
            each for each in [*firsts, archive.observations.first_month()] if each is not None
        )
        return min(stored, default=np.datetime64("9999", "s"))

    def valid_times(self, period: Period) -> Times:
        times = self._site.days_up_to(period.end, int((period.end - period.start) // DAY) + 1)
        return times[(times > period.start) & (times >= self.first_time)]

    def read_members(self, variable: str, lead_hours: int, valid_times: Times) -> Floats:
        axes = Axes(self.stations.ids, valid_times, self.members)
        members = self._archive.ensembles.read(lead_hours, [variable], axes)[variable]
        if pinned := self._pinned.get((variable, lead_hours)):
            members[:, valid_times == pinned[0]] = pinned[1][:, None]
        return members

    def read_observed(self, variable: str, valid_times: Times) -> Floats:
        return self._archive.observations.read([variable], self.stations.ids, valid_times)[:, 0]

    def signature(self, variables: Sequence[str], lead_hours: Sequence[int], period: Period) -> str:
        """Changes whenever a case of the period does, and not when later days are stored.

        The files of whole months stand for their content. The last month is still growing, so its
        values are read.
        """
        times, digest = self.valid_times(period), hashlib.sha256()
        if not len(times):
            return ""
        *_, last_month = months(times)
        earlier, last = times[: last_month.start], times[last_month]
        digest.update(self._archive.observations.signature(earlier).encode())
        for lead in lead_hours:
            digest.update(self._archive.ensembles.signature(lead, earlier).encode())
        for variable in variables:
            digest.update(self.read_observed(variable, last).tobytes())
            for lead in lead_hours:
                digest.update(self.read_members(variable, lead, last).tobytes())
        return digest.hexdigest()


class SiteForecaster(Forecaster):
    cases: ArchiveCases

    def __init__(self, site: Site, members: Sequence[str]) -> None:
        settings = site.settings
        options = Options(
            **{name: getattr(settings.forecast, name) for name in MethodSettings.model_fields},
            exchangeable=settings.exchangeable(members),
            min_members={each.label: each.quorum for each in settings.all_ensembles},
            coherence=settings.copula.coherence,
            copula_refresh_days=settings.copula.refresh_days,
            copula_history_days=settings.copula.history_days,
            exclusions=settings.exclusions,
        )
        super().__init__(ArchiveCases(site, members), options)
        self._archive = site.archive

    def fitted(self, model: bma.Model, series: Series, period: Period) -> bma.Fitted:
        key = partial(self._key, [model.variable.name], [model.lead_hours], period)
        train = partial(super().fitted, model, series, period)
        if model.history_days < _DAYS_WORTH_STORING:
            return train()
        return self._archive.models.file(model, period.end).remember(key, train)

    def latent_scores(self, lead_hours: int, valid_times: Times) -> tuple[Floats, Bools]:
        """A month at a time, so that a new copula needs only the latest scored again."""
        cases = self.cases
        month_start = valid_times[0].astype("datetime64[M]").astype("datetime64[s]")
        days = cases.valid_times(Period(month_start - DAY, valid_times[-1]))
        days = days[days >= month_start]
        by_month = [self._month_of_scores(lead_hours, days[month]) for month in months(days)]
        scores, censored = (
            np.concatenate(
                [np.stack([each[f"{v}_{part}"] for v in cases.variables], 1) for each in by_month],
                2,
            )[..., -len(valid_times) :]
            for part in ("score", "censored")
        )
        return scores, censored

    def dependence(self, period: Period) -> copula.Dependence:
        def estimate() -> Values:
            log.info("Estimating the copula from %s to %s", *map(format_time, period))
            with self._archive.timings.measuring("copula"):
                return as_arrays(super(SiteForecaster, self).dependence(period))

        cases, leads = self.cases, self.cases.lead_hours.tolist()
        file = self._archive.copulas.file(
            period, cases.stations.ids, cases.variables, cases.lead_hours
        )
        with self._archive.lock("copulas"):
            key = partial(
                self._key, cases.variables, leads, self._with_training(period, max(leads))
            )
            return as_dependence(file.remember(key, estimate))

    def _month_of_scores(self, lead_hours: int, days: Times) -> Values:
        def score() -> Values:
            scores, censored = super(SiteForecaster, self).latent_scores(lead_hours, days)
            parts = {"score": scores, "censored": censored, "observed": self.observed(days)}
            return {
                f"{variable}_{part}": values[:, index]
                for index, variable in enumerate(cases.variables)
                for part, values in parts.items()
            }

        cases, period = self.cases, self._with_training(Period(days[0], days[-1]), lead_hours)
        file = self._archive.copulas.latents(lead_hours, cases.stations.ids, cases.variables, days)
        return file.remember(partial(self._key, cases.variables, [lead_hours], period), score)

    def _with_training(self, period: Period, lead_hours: int) -> Period:
        """All that the forecasts valid in a period can have learnt from."""
        reach = lead_hours * HOUR + self.options.history_days * DAY
        return Period(period.start - reach, period.end)

    def _key(self, variables: Sequence[str], lead_hours: Sequence[int], period: Period) -> str:
        """A hash of all that decides what is learnt from the cases of a period."""
        cases, stations = self.cases, self.cases.stations
        memory = max(memory_days(VARIABLES[name]) for name in variables)
        screened = Period(period.start - memory * DAY, period.end)
        parts = (
            __version__,
            self.options.model_dump_json(exclude=_SAMPLING),
            (stations.ids, cases.members, tuple(variables), tuple(lead_hours), period),
            np.array([stations.latitude, stations.longitude, stations.elevation]).tobytes(),
            cases.signature(variables, lead_hours, screened),
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def prepare(site: Site, init_time: Time) -> copula.Dependence:
    """Do a run's costly work ahead of it: the method's training, and the copula."""
    train(site, init_time, init_time)
    forecaster = SiteForecaster(site, site.members_of(init_time))
    return forecaster.dependence(forecaster.copula_period(init_time))


def train(site: Site, init_time: Time, for_runs_at: Time) -> None:
    """Store the training for the runs at some time, if its cases were over at `init_time`."""
    forecaster = SiteForecaster(site, site.members_of(init_time))
    with site.archive.timings.measuring("training"):
        for lead in site.settings.forecast.lead_hours:
            for variable in forecaster.cases.variables:
                model = forecaster.model(variable, lead)
                period = bma.training_period(model, for_runs_at)
                if bma.method_named(model.method).train and period.end <= init_time:
                    last_day = site.days_up_to(period.end, 1)
                    series = Series(forecaster.cases, forecaster.options, model, last_day)
                    forecaster.fitted(model, series, period)
