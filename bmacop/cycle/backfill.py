"""Builds the training history and the copula from what the sources still hold of the past."""

from collections import Counter
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from tqdm import tqdm

from bmacop.arrays import Times
from bmacop.config.schedule import expected_runs
from bmacop.cycle import ensembles
from bmacop.cycle.copulas import refresh_copula
from bmacop.cycle.observations import pull_observations
from bmacop.cycle.site import Site
from bmacop.errors import InputError, LimitError, NotFoundError, SettingsError, UnavailableError
from bmacop.ingest.feeds import ensemble_source
from bmacop.store.monthly import months
from bmacop.store.observations import NO_ENTRY
from bmacop.times import DAY, HOUR, Time, format_time, now

# The mean over 425 days of routine and special reports from New York JFK.
_REPORT_BYTES_A_DAY = 3600
_RUNS_SAMPLED_FOR_SIZE = 8
_LONGEST_PERIOD_YEARS = 100


class Outcome(StrEnum):
    COMPLETE = "complete"
    INCOMPLETE = "short of members"
    ABSENT = "not at the source"
    UNREADABLE = "unreadable"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Backfill:
    """What is left to do. The archive is the only record of progress."""

    runs: dict[Time, tuple[str, ...]]
    """The members to get for each run, newest first, so that the useful part comes early."""
    runs_stored: int
    observation_periods: list[Times]
    download_bytes: int


def plan_backfill(site: Site, start: Time, end: Time, *, force: bool = False) -> Backfill:
    """Find what the archive lacks for the runs from `start` to `end`; with `force`, take all."""
    settings = site.settings
    if settings.ensemble.source == settings.observations.source == "none":
        raise SettingsError("no source is set; tables go in with `bmacop import`", place="ensemble")
    if end - start > _LONGEST_PERIOD_YEARS * 366 * DAY:
        raise LimitError(f"the period is longer than {_LONGEST_PERIOD_YEARS} years")
    period = expected_runs(settings, start, min(end, now()))
    if not period:
        raise InputError(f"no run has started from {format_time(start)} to {format_time(end)}")
    members = settings.ensemble.members if settings.ensemble.source != "none" else ()
    runs = {}
    for init_time in reversed(period if members else []):
        redo = force or ensembles.has_extracts(site, init_time)
        if wanted := members if redo else ensembles.unstored_members(site, init_time):
            runs[init_time] = wanted
    periods = _observation_periods(site, period[0], period[-1], force=force)
    size = _ensemble_bytes(site, runs)
    if settings.observations.source == "iem":
        size += _REPORT_BYTES_A_DAY * len(site.stations) * sum(map(len, periods))
    return Backfill(runs, len(period) - len(runs) if members else 0, periods, size)


def backfill(site: Site, plan: Backfill) -> Counter[Outcome]:
    """Carry out a plan, and tell how its runs fared. Whatever stops it, the work done is kept."""
    periods = plan.observation_periods
    with tqdm(periods, desc="Observations", unit="month", disable=not periods) as progress:
        for days in progress:
            pull_observations(site, days[0], days[-1])
    with tqdm(plan.runs, desc="Ensemble", unit="run", disable=not plan.runs) as progress:
        outcomes = Counter(_backfill_run(site, run, plan.runs[run]) for run in progress)
    newest = site.archive.ensembles.newest_run(site.settings.forecast.lead_hours)
    if newest is not None:
        refresh_copula(site, newest, force=True)
    if outcomes[Outcome.INTERRUPTED]:
        raise UnavailableError(
            f"the source failed during {outcomes[Outcome.INTERRUPTED]} of the runs;"
            " the same command fetches what they lack"
        )
    stored = plan.runs_stored + outcomes[Outcome.COMPLETE] + outcomes[Outcome.INCOMPLETE]
    if plan.runs and not stored:
        why = ensembles.why_absent(site, next(iter(plan.runs)), site.settings.ensemble.members[0])
        why = why or "the files are there but unusable, as logged above"
        raise NotFoundError(f"no run could be stored: {why}")
    return outcomes


def _backfill_run(site: Site, init_time: Time, wanted: tuple[str, ...]) -> Outcome:
    arrived = ensembles.arrived_members(site, init_time, among=wanted)
    try:
        failures = ensembles.extract_members(site, init_time, arrived)
    finally:
        ensembles.store_members(site, init_time)
    if any(isinstance(error, UnavailableError) for error in failures.values()):
        return Outcome.INTERRUPTED
    stored = len(ensembles.stored_members(site, init_time))
    if stored:
        return Outcome.COMPLETE if stored == len(site.members_of(init_time)) else Outcome.INCOMPLETE
    return Outcome.UNREADABLE if failures else Outcome.ABSENT


def _observation_periods(
    site: Site, first_run: Time, last_run: Time, *, force: bool
) -> list[Times]:
    """The months, as valid times, in which some station or some day has no entry yet."""
    settings = site.settings
    if settings.observations.source == "none":
        return []
    last = min(last_run + max(settings.forecast.lead_hours) * HOUR, now())
    days = site.days_up_to(last, int((last - first_run) // DAY) + 1)

    def has_gaps(times: Times) -> bool:
        flags = site.archive.observations.read_flags(
            settings.forecast.variables, site.stations.ids, times
        )
        entered = (flags != NO_ENTRY).any(axis=1)  # (S, T)
        is_recent = times[-1] > now() - settings.observations.refetch_days * DAY
        return bool(is_recent or not (entered.any(axis=0).all() and entered.any(axis=1).all()))

    return [days[month] for month in months(days) if force or has_gaps(days[month])]


def _ensemble_bytes(site: Site, runs: dict[Time, tuple[str, ...]]) -> int:
    """Scale up from one run that is there, of each hour, since their leads differ."""
    total = 0.0
    for hour in site.settings.forecast.run_hours:
        alike = [time for time in runs if (time - time.astype("datetime64[D]")) / HOUR == hour]
        if not alike or site.settings.ensemble.path:
            continue
        sample = np.unique(np.geomspace(1, len(alike), _RUNS_SAMPLED_FOR_SIZE).round().astype(int))
        with ensemble_source(site.settings) as source:
            size = next(filter(None, (source.download_bytes(alike[n - 1]) for n in sample)), 0)
        total += size * sum(len(runs[time]) for time in alike) / len(site.settings.ensemble.members)
    return round(total)
