"""Comparing the ways of tying stations and leads together.

They all have the same margins, so the difference shows only in scores of several places or days at
once: of the mean over stations, and of each station's mean over a run's leads.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bmacop import verify
from bmacop.arrays import Bools, Floats, Ints
from bmacop.backtest.hindcast import Hindcast
from bmacop.backtest.progress import progress
from bmacop.backtest.table import Run, Table
from bmacop.compiled import map_in_threads
from bmacop.copula import COHERENCES
from bmacop.forecaster import Options
from bmacop.variables import VARIABLES
from bmacop.verify.margins import score_ensemble

# The whole network is in memory at once here, so a large one gets fewer samples. So does a long
# table, whose many cases average the noise of sampling away.
_MOST_SAMPLES = 1_000
_MOST_VALUES_AT_ONCE, _MOST_VALUES = 2**24, 2**25
_FEWEST_SAMPLES = 50
_MEAN_SCORES = ("crps", "coverage", "width")

Row = dict[str, object]


@dataclass(frozen=True)
class CoherenceScores:
    """Rows of variable, valid_time, forecast and scores. Empty with one station or one lead."""

    across_stations: pd.DataFrame  # a row for each lead and valid time, with its station count
    across_leads: pd.DataFrame  # a row for each run, averaged over the stations
    samples: int


def score_coherence(hindcast: Hindcast, scored: Bools, chosen: Ints) -> CoherenceScores:
    """Score the raw ensemble and each coherence on the `chosen` stations."""
    table = hindcast.table
    scored = scored[:, :, chosen]
    in_memory = _MOST_VALUES_AT_ONCE // scored[..., 0].size
    affordable = max(min(in_memory, _MOST_VALUES // max(int(scored.sum()), 1)), _FEWEST_SAMPLES)
    samples = min(hindcast.options.samples, _MOST_SAMPLES, affordable)
    options = hindcast.options.but(samples=samples)
    by_run = map_in_threads(partial(_score_run, hindcast, scored, chosen, options), table.runs)
    across_stations: list[Row] = []
    across_leads: list[Row] = []
    for of_stations, of_leads in progress(by_run, len(table.runs), "comparing coherence"):
        across_stations += of_stations
        across_leads += of_leads
    return CoherenceScores(pd.DataFrame(across_stations), pd.DataFrame(across_leads), samples)


def _score_run(
    hindcast: Hindcast, scored: Bools, chosen: Ints, options: Options, run: Run
) -> tuple[list[Row], list[Row]]:
    table = hindcast.table
    wanted = scored[run.leads, :, :, run.times].transpose(2, 0, 1)  # (S, L, V)
    has_whole_run = len(run.leads) > 1 and wanted.all(axis=1).any()
    if not has_whole_run and wanted.sum(axis=0).max() < 2:
        return [], []
    active = wanted.any(axis=(1, 2))
    stations = chosen[active]
    observed = table.observed[:, stations[:, None], run.times].transpose(1, 2, 0)
    observed = np.where(wanted[active], observed, np.nan)
    drawn = hindcast.samples(run, stations, COHERENCES, options)
    forecasts = {"raw": table.raw(run, stations)} | {
        str(name): values for name, values in drawn.items()
    }
    for v, name in enumerate(table.variables):
        for values in (observed, *forecasts.values()):
            values[:, :, v] = verify.as_reported(VARIABLES[name], values[:, :, v])
    return (
        list(_across_stations(table, run, stations, observed, forecasts)),
        list(_across_leads(table, run, observed, forecasts)) if has_whole_run else [],
    )


def _across_stations(
    table: Table, run: Run, stations: Ints, observed: Floats, forecasts: Mapping[str, Floats]
) -> Iterator[Row]:
    network = verify.Network(table.stations.take(stations))
    for lead, variable in np.argwhere((~np.isnan(observed)).sum(axis=0) > 1):
        by_forecast = network.score(
            observed[:, lead, variable],
            {name: values[:, lead, variable] for name, values in forecasts.items()},
        )
        for name, scores in by_forecast.items():
            yield {
                "variable": table.variables[variable],
                "valid_time": table.valid_time[run.times[lead]],
                "forecast": name,
                **scores,
            }


def _across_leads(
    table: Table, run: Run, observed: Floats, forecasts: Mapping[str, Floats]
) -> Iterator[Row]:
    means = {name: values.mean(axis=1) for name, values in forecasts.items()}  # (S, V, N)
    truth = observed.mean(axis=1)
    usable = ~np.isnan(truth)
    for values in means.values():
        usable &= ~np.isnan(values).all(axis=2)
    if not usable.any():
        return
    variable_of = np.nonzero(usable)[1]
    by_forecast = {
        name: score_ensemble(truth[usable], each[usable]) for name, each in means.items()
    }
    for variable in np.unique(variable_of):
        rows = variable_of == variable
        for name, scores in by_forecast.items():
            yield {
                "variable": table.variables[variable],
                "valid_time": table.valid_time[run.times[-1]],
                "stations": int(rows.sum()),
                "forecast": name,
            } | {score: scores[score][rows].mean() for score in _MEAN_SCORES}
