"""A backtest from start to end, and the files it leaves."""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bmacop.arrays import Bools, Floats, Ints
from bmacop.backtest.cases import case_table
from bmacop.backtest.coherence import score_coherence
from bmacop.backtest.events import parse_events, score_events
from bmacop.backtest.hindcast import Hindcast
from bmacop.backtest.rivals import rivals_crps
from bmacop.backtest.scoring import scale_of, score_all
from bmacop.backtest.summary import Summary, summarise
from bmacop.backtest.table import Table
from bmacop.backtest.text import as_text
from bmacop.bma import Margins
from bmacop.copula import Coherence
from bmacop.errors import InputError
from bmacop.files import replacing, write_text
from bmacop.forecaster import Forecaster, Options
from bmacop.ingest.tables import write_csv
from bmacop.monitor.report import Example, Report, write_report
from bmacop.stations import Stations
from bmacop.times import Time

_TEMPLATES: tuple[Coherence, ...] = ("ecc", "schaake")


@dataclass(frozen=True, repr=False)
class Backtest:
    """The result of `run_backtest`. Printing it gives the tables of `bmacop backtest`.

    docs/backtest.md describes its parts, and docs/verification.md defines the scores.

    >>> import bmacop
    >>> pairs, _ = bmacop.simulated_pairs(stations=2, days=50, variables=["tmax"])
    >>> result = bmacop.run_backtest(pairs, samples=100)
    >>> len(result.cases), result.summary["stations"]
    (18, 2)
    """

    cases: pd.DataFrame
    """What cases.csv holds."""
    summary: Summary
    """What scores.json holds."""
    scores: xr.Dataset
    """Every score of every station, valid time and lead."""
    _report: Report

    def __repr__(self) -> str:
        return as_text(self.summary)

    def write(self, folder: str | Path, *, title: str = "Backtest") -> None:
        """Write cases.csv, scores.json and report.html."""
        folder = Path(folder)
        with replacing(folder / "cases.csv") as path, path.open("w", encoding="utf-8") as stream:
            write_csv(self.cases, stream, float_format="%.9g")
        write_text(
            folder / "scores.json", json.dumps(self.summary, indent=2, allow_nan=False) + "\n"
        )
        write_report(folder / "report.html", replace(self._report, title=title))


def backtest(
    pairs: xr.Dataset,
    options: Options,
    *,
    stations: Stations | None = None,
    score_from: Time | None = None,
    compare: bool = False,
    mean_over: Collection[str] | None = None,
    events: str | Iterable[str] | Mapping[str, str] = (),
) -> Backtest:
    """Forecast each run of a table, laid out as by `read_pairs`, from what was known at its start.

    `bmacop.run_backtest` explains the keywords.
    """
    table = Table.of(pairs, stations)
    named_events = parse_events(events, table)
    if options.exclusions:
        kept = np.isfinite(Forecaster(table, options).observed(table.valid_time)).swapaxes(0, 1)
        table = replace(table, observed=np.where(kept, table.observed, np.nan))
    scored = table.scored_cases(options.window, score_from)
    chosen = _rows_of(table.stations, mean_over)
    simulated = bool(pairs.attrs.get("simulated"))
    coherences: list[Coherence] = [options.coherence]
    if compare and len(table.variables) > 1:
        coherences += [each for each in _TEMPLATES if each != options.coherence]

    rivals = rivals_crps(table, options, scored) if compare else {}
    hindcast = Hindcast(table, options)
    scale = scale_of(hindcast, scored)
    scores = score_all(hindcast, scored, scale, coherences)
    cases = case_table(hindcast, scored, scores, rivals)
    coherence = score_coherence(hindcast, scored, chosen)
    tallies = score_events(hindcast, scored, chosen, named_events)
    summary = summarise(cases, scores, scale, coherence, tallies, hindcast, simulated=simulated)
    report = _report(hindcast, scored, scores, simulated=simulated)
    report = replace(report, events={name: tally.scores() for name, tally in tallies.items()})
    return Backtest(cases, summary, scores, report)


def _rows_of(stations: Stations, ids: Collection[str] | None) -> Ints:
    if ids is None:
        return np.arange(len(stations))
    rows = np.flatnonzero(np.isin(stations.ids, list(ids)))
    if not len(rows):
        raise InputError("none of the stations chosen for the mean is in the table")
    return rows


def _report(hindcast: Hindcast, scored: Bools, scores: xr.Dataset, *, simulated: bool) -> Report:
    """The pictures show the latest of the cases that have the most variables, and its copula."""
    table, options = hindcast.table, hindcast.options
    completeness = [scored[run.leads, :, :, run.times].sum(axis=1) for run in table.runs]  # (L, S)
    latest = max(range(len(table.runs)), key=lambda index: (completeness[index].max(), index))
    run = table.runs[latest]
    lead, station = np.argwhere(completeness[latest] == completeness[latest].max())[0]
    only = np.array([station])
    drawn = hindcast.samples(run, only, [options.coherence], options)
    example = Example(
        station=table.stations.ids[station],
        valid_time=table.valid_time[run.times[lead]],
        lead_hours=int(table.lead_hours[run.leads[lead]]),
        samples=drawn[options.coherence][0, lead],
        members=table.raw(run, only)[0, lead],
        observed=table.observed[:, station, run.times[lead]],
    )
    weights = {
        name: _mean_weights(hindcast.case_margins(v, *np.nonzero(scored[:, v])), len(table.members))
        for v, name in enumerate(table.variables)
        if scored[:, v].any()
    }
    return Report(
        title="",
        simulated=simulated,
        stations=table.stations,
        cases=[scores],
        correlation=hindcast.dependence(hindcast.copula_period(run.init_time)).correlation,
        weights=xr.DataArray(
            list(weights.values()), {"variable": list(weights), "member": list(table.members)}
        ),
        example=example,
    )


def _mean_weights(margins: Margins, members: int) -> Floats:
    weights = np.nanmean(margins.mixture.weights[:, :members], axis=0)
    return weights / weights.sum()
