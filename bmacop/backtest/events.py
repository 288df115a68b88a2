"""Verifies compound events over a backtest's runs, as the daemon does its named events."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from bmacop.arrays import Bools, Ints
from bmacop.backtest.hindcast import Hindcast
from bmacop.backtest.progress import progress
from bmacop.backtest.table import Run, Table
from bmacop.compiled import map_in_threads
from bmacop.events import Event, parse_event
from bmacop.verify.events import EventCases, EventScores, EventTally, ObservedRun, event_cases

# The whole network is in memory at once here, so a large one gets fewer samples.
_MOST_VALUES = 2**25
_FEWEST_SAMPLES = 200


def parse_events(events: str | Iterable[str] | Mapping[str, str], table: Table) -> dict[str, Event]:
    """Events by name, checked against the table. One without a name is called by its text."""
    events = [events] if isinstance(events, str) else events
    texts = events if isinstance(events, Mapping) else {text: text for text in events}
    parsed = {name: parse_event(text, table.variables) for name, text in texts.items()}
    for event in parsed.values():
        for leads in {tuple(run.lead_hours) for run in table.runs}:
            event.check_leads(leads)
    return parsed


def score_events(
    hindcast: Hindcast, scored: Bools, chosen: Ints, events: Mapping[str, Event]
) -> dict[str, EventTally]:
    """Tally the cases in `scored` (L, V, S, T). Events over stations cover the `chosen` ones."""
    table = hindcast.table
    tallies = {name: EventTally(event.text) for name, event in events.items()}
    runs = [run for run in table.runs if events and scored[run.leads, :, :, run.times].any()]
    by_run = map_in_threads(partial(_cases_of_run, hindcast, scored, chosen, events), runs)
    for run, found in zip(runs, progress(by_run, len(runs), "events") if runs else (), strict=True):
        for (name, day), cases in found.items():
            valid_time = table.valid_time[run.times[day]]
            tallies[name].add(cases, table.stations.ids, valid_time, run.lead_hours[day])
    return tallies


def summarise_events(tallies: Mapping[str, EventTally]) -> dict[str, Any]:
    """The part of scores.json under `events`."""
    return {
        name: {
            "expression": (scores := tally.scores()).expression,
            **_summary(scores),
            "reliability": {
                forecast: dict(
                    zip(("cases", "probability", "frequency"), bins.tolist(), strict=True)
                )
                for forecast, bins in scores.reliability.items()
            },
            "by_lead": {
                str(lead): _summary(tally.scores(lead_hours=lead)) for lead in tally.lead_hours
            },
        }
        for name, tally in tallies.items()
    }


def _summary(scores: EventScores) -> dict[str, Any]:
    return {
        "cases": scores.cases,
        "frequency": scores.frequency,
        "brier": scores.brier,
        "brier_skill_over": {
            name: asdict(skill) | {"cases": scores.cases} for name, skill in scores.skill.items()
        },
    }


def _cases_of_run(
    hindcast: Hindcast, scored: Bools, chosen: Ints, events: Mapping[str, Event], run: Run
) -> dict[tuple[str, int], EventCases]:
    table, options = hindcast.table, hindcast.options
    wanted = scored[run.leads, :, :, run.times].transpose(1, 2, 0)  # (V, S, L)
    size = min(options.samples, max(_MOST_VALUES // wanted.size, _FEWEST_SAMPLES))
    stations = np.arange(len(table.stations))
    drawn = hindcast.samples(run, stations, [options.coherence], options.but(samples=size))
    samples = dict(zip(table.variables, np.moveaxis(drawn[options.coherence], 2, 0), strict=True))
    observed = np.where(wanted, table.observed[:, :, run.times], np.nan)
    at_chosen = np.where(np.isin(stations, chosen)[:, None], observed, np.nan)

    found = {}
    for name, event in events.items():
        known = at_chosen if event.spans_stations else observed
        observed_run = ObservedRun(
            list(table.valid_time[run.times]),
            dict(zip(table.variables, known, strict=True)),
            lambda variable, rows, days: samples[variable][rows, days],
            size,
        )
        for day in range(len(run.leads)):
            if cases := event_cases(event, observed_run, day):
                found[name, day] = cases
    return found
