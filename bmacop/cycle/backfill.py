"""Builds the training history and the copula from what the sources still hold of the past."""

import logging
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from enum import StrEnum

import numpy as np
from tqdm import tqdm

from bmacop.arrays import Floats
from bmacop.config.ensembles import Ensemble
from bmacop.cycle.backfill_plan import Backfill, Transfer
from bmacop.cycle.forecaster import prepare
from bmacop.cycle.observations import pull_observations
from bmacop.cycle.site import Site
from bmacop.errors import InputError, NotFoundError, UnavailableError
from bmacop.ingest.feeds import EnsembleSource, ensemble_source, remote_source
from bmacop.ingest.feeds.zarr_archive.source import ZarrSource
from bmacop.store.monthly import Axes
from bmacop.times import HOUR, Time, format_time, to_datetime

log = logging.getLogger(__name__)

# Each has used up its retries, so asking for the rest would only take as long again.
_FAILURES_THAT_MEAN_AN_OUTAGE = 3
# Storing a run rewrites a month's file for each lead, so runs are stored in batches. What a kill
# loses of one is still in the cache of downloads.
_BATCH_SECONDS = 60
_BATCH_BYTES = 100e6


class Outcome(StrEnum):
    COMPLETE = "complete"
    INCOMPLETE = "short of members"
    ABSENT = "not at the source"
    UNREADABLE = "unreadable"
    INTERRUPTED = "interrupted"


def backfill(site: Site, plan: Backfill) -> Counter[Outcome]:
    """Carry out a plan, and tell how its runs fared. Whatever stops it, the work done is kept.

    A server that fails costs only what it was asked for. The error comes after all else is done.
    """
    failures: list[UnavailableError] = []
    failed_months = _backfill_observations(site, plan, failures)
    outcomes: Counter[Outcome] = Counter()
    for transfer in plan.transfers:
        outcomes += _backfill_runs(site, transfer, failures)
    newest = site.archive.ensembles.newest_run(site.settings.forecast.lead_hours)
    if newest is not None:
        prepare(site, newest)
    if failures:
        lost = {
            "runs": outcomes[Outcome.INTERRUPTED],
            "months of observations": failed_months,
        }
        what = " and ".join(f"{count} of the {name}" for name, count in lost.items() if count)
        raise UnavailableError(
            f"a source failed during {what}; the same command fetches what they lack."
            f" First failure: {failures[0]}"
        )
    stored = plan.runs_stored + outcomes[Outcome.COMPLETE] + outcomes[Outcome.INCOMPLETE]
    if not stored and (plan.transfers or plan.notes):
        raise NotFoundError(f"no run could be stored: {_why_none(site, plan)}")
    return outcomes


def _backfill_observations(site: Site, plan: Backfill, failures: list[UnavailableError]) -> int:
    """Returns how many months were not got."""
    periods, done, failed_in_a_row = plan.observation_periods, 0, 0
    with tqdm(periods, desc="Observations", unit="month", disable=not periods) as progress:
        for days in progress:
            try:
                pull_observations(site, days[0], days[-1])
                done, failed_in_a_row = done + 1, 0
            except UnavailableError as error:
                log.warning("No observations from %s: %s", format_time(days[0]), error)
                failures.append(error)
                if (failed_in_a_row := failed_in_a_row + 1) == _FAILURES_THAT_MEAN_AN_OUTAGE:
                    break
    return len(periods) - done


def _backfill_runs(
    site: Site, transfer: Transfer, failures: list[UnavailableError]
) -> Counter[Outcome]:
    outcomes: Counter[Outcome] = Counter()
    waiting, failed_in_a_row = deque(transfer.runs), 0
    with (
        _source(site, transfer) as source,
        closing(_Batch(site, transfer.ensemble)) as batch,
        tqdm(total=len(waiting), desc=transfer.ensemble.name or "Ensemble", unit="run") as progress,
    ):
        while waiting and failed_in_a_row <= _FAILURES_THAT_MEAN_AN_OUTAGE:
            run = waiting.popleft()
            outcome = _backfill_run(site, source, batch, run, transfer, failures)
            outcomes[outcome] += 1
            is_lost = outcome is Outcome.INTERRUPTED and not batch.holds(run)
            failed_in_a_row = failed_in_a_row + 1 if is_lost else 0
            if failed_in_a_row == _FAILURES_THAT_MEAN_AN_OUTAGE:
                # Runs that always fail must not keep every resumed backfill from the older ones.
                waiting.reverse()
            batch.store_if_due()
            progress.update()
    return outcomes + Counter({Outcome.INTERRUPTED: len(waiting)})


def _backfill_run(
    site: Site,
    source: EnsembleSource,
    batch: "_Batch",
    run: Time,
    transfer: Transfer,
    failures: list[UnavailableError],
) -> Outcome:
    wanted, earlier_failures = transfer.runs[run], len(failures)
    read, is_unreadable = 0, False
    try:
        # The archive's members come together, and reading them is the only way to see them.
        members = wanted if transfer.route == "zarr" else source.arrived(run, among=wanted)
    except UnavailableError as error:
        log.warning("Run %s: %s", format_time(run), error)
        failures.append(error)
        members = ()
    for member in members:
        try:
            batch.add(run, member, source.read(run, member, site.stations).values)
            read += 1
        except NotFoundError as error:
            log.debug("Run %s lacks member %s: %s", format_time(run), member, error)
        except (InputError, UnavailableError) as error:
            log.warning("Run %s lacks member %s: %s", format_time(run), member, error)
            is_unreadable = True
            if isinstance(error, UnavailableError):
                failures.append(error)
                tolerated = 1 if transfer.route == "zarr" else _FAILURES_THAT_MEAN_AN_OUTAGE
                if len(failures) - earlier_failures == tolerated:
                    break
    if len(failures) > earlier_failures:
        return Outcome.INTERRUPTED
    if read == len(wanted):
        return Outcome.COMPLETE
    if read or len(wanted) < len(transfer.ensemble.members):
        return Outcome.INCOMPLETE
    return Outcome.UNREADABLE if is_unreadable else Outcome.ABSENT


@contextmanager
def _source(site: Site, transfer: Transfer) -> Iterator[EnsembleSource]:
    """By the planned route alone, so that no download is larger than was stated."""
    view = site.settings.with_only(transfer.ensemble)
    if transfer.route == "disk":
        with ensemble_source(view) as source:
            yield source
    else:
        with closing(
            ZarrSource(view) if transfer.route == "zarr" else remote_source(view)
        ) as source:
            yield source


def _why_none(site: Site, plan: Backfill) -> str:
    if not plan.transfers:
        return plan.notes[0]
    transfer = plan.transfers[0]
    run, members = next(iter(transfer.runs.items()))
    with _source(site, transfer) as source:
        why = source.why_absent(run, members[0])
    return why or "what is there is unusable or has no values at these stations"


class _Batch:
    """Members that have been read and are not yet in the archive."""

    def __init__(self, site: Site, ensemble: Ensemble) -> None:
        self._site, self._ensemble = site, ensemble
        self._forecast = site.settings.with_only(ensemble).forecast
        self._runs: dict[Time, dict[str, Floats]] = defaultdict(dict)  # (L, V, S) for each member
        self._bytes, self._started = 0, time.monotonic()

    def add(self, run: Time, member: str, values: Floats) -> None:
        self._runs[run][member] = values.astype(np.float32)
        self._bytes += self._runs[run][member].nbytes

    def holds(self, run: Time) -> bool:
        return run in self._runs

    def store_if_due(self) -> None:
        if self._bytes > _BATCH_BYTES or time.monotonic() - self._started > _BATCH_SECONDS:
            self.close()

    def close(self) -> None:
        """Store what is held."""
        runs, self._runs = self._runs, defaultdict(dict)
        with self._site.archive.lock("members"):
            for lead in self._forecast.lead_hours:
                self._store(lead, runs)
        self._bytes, self._started = 0, time.monotonic()

    def _store(self, lead: int, runs: dict[Time, dict[str, Floats]]) -> None:
        leads = {run: self._forecast.leads_of(to_datetime(run).hour) for run in runs}
        inits = sorted(run for run in runs if lead in leads[run])
        if not inits:
            return
        stations, variables = self._site.stations.ids, self._forecast.variables
        names = [
            name for name in self._ensemble.settings.members if any(name in runs[t] for t in inits)
        ]
        block = np.full((len(variables), len(stations), len(inits), len(names)), np.nan, np.float32)
        for column, run in enumerate(inits):
            for name, values in runs[run].items():
                block[:, :, column, names.index(name)] = values[leads[run].index(lead)]
        # A day without any value would pass for the archive's newest run.
        has_values = np.isfinite(block).any(axis=(0, 1, 3))
        if has_values.any():
            times = np.array(inits)[has_values] + lead * HOUR
            axes = Axes(stations, times, self._ensemble.qualified(names))
            by_variable = dict(zip(variables, block[:, :, has_values], strict=True))
            self._site.archive.ensembles.add(lead, axes, by_variable)
