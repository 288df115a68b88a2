"""Fit, sample and score from xarray, with no server and no settings file."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bmacop import verify
from bmacop.arrays import Floats
from bmacop.backtest.run import Backtest, backtest
from bmacop.backtest.table import Run, Table
from bmacop.bma import Margins, Status
from bmacop.copula import COHERENCES, Coherence, Dependence
from bmacop.errors import InputError, NotFoundError
from bmacop.forecaster import Forecaster, Options
from bmacop.ingest.tables import as_observed, as_pairs, as_stations
from bmacop.times import HOUR, Time, format_time, parse_time
from bmacop.variables import VARIABLES

__all__ = ["Backtest", "Forecast", "fit", "run_backtest"]

log = logging.getLogger(__name__)


class Forecast:
    """The joint predictive distribution of one run, as `fit` returns it.

    Its margins F_v come from the method. A sample is F_v^-1(Phi(z_v)) for each variable v, with z
    drawn from the Gaussian copula (Moeller, Lenkoski and Thorarinsdottir 2013).

    >>> import bmacop
    >>> forecast = bmacop.fit(bmacop.simulated_pairs(stations=2, days=50)[0])
    >>> forecast.sample(100)["tmax"].shape
    (2, 1, 100)
    """

    def __init__(self, table: Table, options: Options, run: Run, *, simulated: bool) -> None:
        self._forecaster, self._table, self._run = Forecaster(table, options), table, run
        self._simulated = simulated
        self._rows = np.arange(len(table.stations))
        self._lead_hours = table.lead_hours[run.leads]
        self._valid_time = table.valid_time[run.times]
        self._by_lead = self._forecaster.run_margins(run.init_time, run.lead_hours)
        # One row for each station and lead, in that order.
        self._stations, steps = np.divmod(
            np.arange(len(self._rows) * len(run.leads)), len(run.leads)
        )
        self._leads, self._times = run.leads[steps], run.times[steps]
        self._margins = {
            name: Margins.concatenate(by_lead).take(steps * len(self._rows) + self._stations)
            for name, by_lead in zip(table.variables, zip(*self._by_lead, strict=True), strict=True)
        }

    def __repr__(self) -> str:
        return (
            f"<Forecast of {', '.join(self._table.variables)} from {format_time(self.init_time)}; "
            f"stations: {len(self._rows)}; lead hours: {', '.join(map(str, self._lead_hours))}; "
            f"members: {', '.join(self._table.members)}>"
        )

    @property
    def init_time(self) -> Time:
        return self._run.init_time

    @property
    def correlation(self) -> xr.DataArray:
        """Each station's copula matrix: (station, variable, other_variable)."""
        variables = list(self._table.variables)
        return xr.DataArray(
            self._dependence.correlation.copy(),
            {
                "station": list(self._table.stations.ids),
                "variable": variables,
                "other_variable": variables,
            },
            name="correlation",
        )

    def quantiles(self, levels: Sequence[float] = (0.1, 0.5, 0.9)) -> xr.Dataset:
        """Each variable as (station, lead_hours, quantile), with its `<name>_status`."""
        values = [margins.mixture.quantiles(levels) for margins in self._margins.values()]
        return self._labelled(np.stack(values, axis=1), "quantile").assign_coords(
            quantile=np.atleast_1d(levels)
        )

    def sample(
        self,
        samples: int | None = None,
        *,
        seed: int | None = None,
        coherence: Coherence | None = None,
    ) -> xr.Dataset:
        """Each variable as (station, lead_hours, sample), as `Reader.read` gives them.

        Sample i is one scenario over all variables, stations and leads, tied together by
        `coherence`: "field", "ecc" or "schaake". With "none", stations and leads are independent.
        What is not given is as in `fit`: by default 20,000 samples, seed 0 and "field".
        """
        return self._labelled(self._draw(self._options(samples, seed, coherence)), "sample")

    def score(
        self,
        observed: xr.DataArray,
        *,
        samples: int | None = None,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Every score of each station and lead, given `observed` (variable, station, valid_time).

        Joint scores are standardised by the observations that were known when the run started.
        """
        table, options = self._table, self._options(samples, seed, None)
        ids = np.array(table.stations.ids)
        truth = as_observed(observed).reindex(
            variable=list(table.variables), station=ids, valid_time=self._valid_time
        )
        if truth.isnull().all():
            times = ", ".join(map(format_time, self._valid_time))
            raise NotFoundError(f"observed has nothing for these stations and variables at {times}")
        known = table.observed[..., table.valid_time <= self.init_time]
        cases = verify.score_cases(
            truth.values.reshape(len(table.variables), -1).T,
            table.ensemble[self._leads, :, self._stations, self._times],
            [margins.mixture for margins in self._margins.values()],
            {"copula": self._draw(options)},
            variables=table.variables,
            station=ids[self._stations],
            valid_time=table.valid_time[self._times],
            lead_hours=table.lead_hours[self._leads],
            scale=verify.Scale.of(np.moveaxis(known, 0, -1)),
            seed=options.seed,
        )
        by_place = cases.drop_vars("valid_time").set_index(case=["station", "lead_hours"])
        return by_place.unstack("case").transpose("station", "lead_hours", ...)

    @cached_property
    def _dependence(self) -> Dependence:
        return self._forecaster.dependence(self._forecaster.copula_period(self.init_time))

    def _options(
        self, samples: int | None, seed: int | None, coherence: Coherence | None
    ) -> Options:
        if coherence not in (*COHERENCES, None):
            raise InputError(
                f"unknown coherence {coherence!r}; choose from {', '.join(COHERENCES)}"
            )
        given = {"samples": samples, "seed": seed, "coherence": coherence}
        return self._forecaster.options.but(**{k: v for k, v in given.items() if v is not None})

    def _draw(self, options: Options) -> Floats:
        """(station and lead, V, N)."""
        run, rows = self._run, self._rows
        (drawn,) = self._forecaster.draw(
            run.init_time,
            run.lead_hours,
            [[margins.mixture for margins in row] for row in self._by_lead],
            self._table.raw(run, rows),
            self._dependence,
            rows,
            [options.coherence],
            options,
        ).values()
        return drawn.reshape(-1, *drawn.shape[2:])

    def _labelled(self, values: Floats, dimension: str) -> xr.Dataset:
        dims, shape = ("station", "lead_hours"), (len(self._rows), len(self._lead_hours))
        stations = self._table.stations
        dataset = xr.Dataset(
            coords={
                "station": list(stations.ids),
                "lead_hours": self._lead_hours,
                "init_time": self.init_time,
                "valid_time": ("lead_hours", self._valid_time),
                "latitude": ("station", stations.latitude),
                "longitude": ("station", stations.longitude),
            },
            attrs={"method": self._forecaster.options.method, "simulated": int(self._simulated)},
        )
        for index, (name, margins) in enumerate(self._margins.items()):
            units = {"units": VARIABLES[name].units}
            dataset[name] = ((*dims, dimension), values[:, index].reshape(*shape, -1), units)
            labels = [Status(status).label for status in margins.status]
            dataset[f"{name}_status"] = (dims, np.reshape(labels, shape))
        return dataset


def fit(
    pairs: Any,
    init_time: str | datetime | Time | None = None,
    *,
    stations: Any = None,
    observations: Any = None,
    members: str | Sequence[str] | None = None,
    **settings: Any,
) -> Forecast:
    """Forecast one run from the runs and observations before it.

    Args:
        pairs: That run and the past ones: a path, a DataFrame, or a Dataset like `read_pairs`'s.
        init_time: The run's start. By default the latest that has all its leads. Observations
            after it are never used.
        stations: The station list, whose coordinates tie neighbours together: a path, a DataFrame
            or `Stations`.
        observations: A second table with the observations, if `pairs` has none.
        members: The names or globs of the members to use. By default all that can be members.
        **settings: The daemon's statistical settings: `method`, `window`, `history_days`,
            `exchangeable`, `calm_below`, `min_members`, `screen`, `exclusions`, `samples`, `seed`,
            `coherence`, `copula_refresh_days` and `copula_history_days`.

    >>> import bmacop
    >>> pairs, stations = bmacop.simulated_pairs(stations=2, days=50)
    >>> bmacop.fit(pairs, stations=stations, method="paper").quantiles()["tmax"].dims
    ('station', 'lead_hours', 'quantile')
    """
    options = Options(**settings)
    pairs = as_pairs(pairs, observations=observations, members=members)
    table = Table.of(pairs, as_stations(stations))
    run = _run_at(table, init_time)
    if lacking := table.leads_lacking(run):
        log.warning("Run %s has no member at lead hours %s", format_time(run.init_time), lacking)
    return Forecast(table, options, run, simulated=bool(pairs.attrs.get("simulated")))


def run_backtest(
    pairs: Any,
    *,
    stations: Any = None,
    observations: Any = None,
    members: str | Sequence[str] | None = None,
    score_from: str | datetime | Time | None = None,
    compare: bool = False,
    mean_over: Collection[str] | None = None,
    events: str | Iterable[str] | Mapping[str, str] = (),
    **settings: Any,
) -> Backtest:
    """`fit` and score every run in `pairs`, as `bmacop backtest` does.

    Args:
        pairs, stations, observations, members, **settings: As for `fit`.
        score_from: Cases valid before this time only train the margins and the copula.
        compare: Also score the other methods, a climatology, ensemble copula coupling and the
            Schaake shuffle, on the same cases.
        mean_over: The ids of the stations that a mean or an event over stations covers.
        events: Compound events to verify, such as "tmin < 0 and precip > 0", alone or by name.

    >>> import bmacop
    >>> pairs, _ = bmacop.simulated_pairs(stations=2, days=50)
    >>> cases = bmacop.run_backtest(pairs, window=30, samples=100).cases
    >>> bool(cases["crps"].mean() < cases["raw_crps"].mean())
    True
    """
    return backtest(
        as_pairs(pairs, observations=observations, members=members),
        Options(**settings),
        stations=as_stations(stations),
        score_from=None if score_from is None else parse_time(score_from),
        compare=compare,
        mean_over=mean_over,
        events=events,
    )


def _run_at(table: Table, init_time: str | datetime | Time | None) -> Run:
    if not table.runs:
        raise InputError("holds no value", place="ensemble")
    if init_time is None:
        return _latest_whole_run(table)
    wanted = parse_time(init_time)
    nearest = min(table.runs, key=lambda run: abs(run.init_time - wanted))
    if nearest.init_time != wanted:
        hint = f"the nearest is {format_time(nearest.init_time)}"
        raise NotFoundError(f"no run starts at {format_time(wanted)}; {hint}")
    return nearest


def _latest_whole_run(table: Table) -> Run:
    """A table that ends at a valid time holds only the first leads of its last runs."""
    last = table.runs[-1]
    cut_off = last.init_time - max(last.lead_hours) * HOUR
    recent = [run for run in table.runs if run.init_time >= cut_off]
    run = min(reversed(recent), key=lambda each: len(table.leads_lacking(each)))
    if run is not last:
        log.warning(
            "Forecasting run %s, since later ones lack leads; init_time chooses another",
            format_time(run.init_time),
        )
    return run
