"""Brings a run's members from their sources into the archive, and tells what is there."""

import hashlib
import logging
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bmacop.config.ensembles import Ensemble
from bmacop.cycle.site import Site
from bmacop.cycle.stored_run import StoredRun
from bmacop.errors import BmacopError, NotFoundError, UnavailableError
from bmacop.ingest.feeds import EnsembleSource, ensemble_source
from bmacop.store.forecasts import edition_name
from bmacop.store.monthly import Axes, Values
from bmacop.store.receipts import Receipt
from bmacop.times import HOUR, Time, format_time, run_id, to_datetime

log = logging.getLogger(__name__)

# Each has used up its retries, so asking for the remaining members would only take as long again.
_FAILURES_THAT_MEAN_AN_OUTAGE = 3
# The most that one of several sources is granted to say what it has. The next poll asks again.
_BRIEF_PATIENCE = {"retries": 1, "timeout_seconds": 15.0}


def stored_members(site: Site, init_time: Time) -> tuple[str, ...]:
    """The members of which the archive has any value."""
    return StoredRun(site, init_time).stored


def edition_members(site: Site, init_time: Time) -> tuple[str, ...]:
    """The members that an edition would hold now: those of the ensembles with their quorum."""
    run = StoredRun(site, init_time)
    if not run.usable:
        shortfalls = (
            f"{len(each.among(run.stored))} usable members, "
            f"fewer than {each.section}.min_members = {each.quorum}"
            for each in run.ensembles
        )
        raise NotFoundError(f"run {format_time(init_time)} has {', and '.join(shortfalls)}")
    return run.usable


def partial_members(site: Site, init_time: Time) -> tuple[str, ...]:
    """The members of an edition that lack a lead or variable which their ensemble usually has."""
    run = StoredRun(site, init_time)
    return tuple(member for member in run.usable if member in run.partial)


def has_unissued_values(site: Site, init_time: Time) -> bool:
    """Whether the run has no edition, or a new one would hold member values that the last lacks."""
    forecasts = site.archive.forecasts
    never_issued = not (forecasts.revisions(init_time) or forecasts.withheld(init_time))
    return never_issued or bool(StoredRun(site, init_time).unissued)


def has_newer_history(site: Site, init_time: Time) -> bool:
    """Whether a missed run that the last edition could have learnt from was stored after it."""
    forecasts = site.archive.forecasts
    revisions = forecasts.revisions(init_time)
    noted = revisions and site.archive.work.names(_outdated(init_time, revisions[-1]))
    return bool(noted) and not forecasts.withheld(init_time)


def arrived_members(site: Site, init_time: Time, *, among: Sequence[str]) -> list[str]:
    """Those of the members that their sources have, whether they are stored or not."""
    arrived: list[str] = []
    for ensemble in site.settings.all_ensembles:
        if ensemble.among(among) and ensemble.settings.source != "none":
            with _briefly_open(site, ensemble) as source:
                asked = [ensemble.bare(member) for member in ensemble.among(among)]
                arrived += ensemble.qualified(source.arrived(init_time, among=asked))
    return arrived


def new_members(run: StoredRun, ensemble: Ensemble) -> tuple[str, ...]:
    """The members of which the ensemble's source has more than is stored."""
    wanted = run.worth_reading(ensemble)
    if not wanted or ensemble.settings.source == "none":
        return ()
    marks = {
        ensemble.bare(member): receipt.mark
        for member, receipt in run.receipts.items()
        if member in wanted and receipt.mark
    }
    with _briefly_open(run.site, ensemble) as source:
        among = [ensemble.bare(member) for member in wanted]
        return ensemble.qualified(source.arrived(run.init_time, among=among, since=marks))


@dataclass
class Sources:
    """Asks the sources about one run after another. One that is down is not asked again."""

    errors: dict[Ensemble, Exception] = field(default_factory=dict)
    """The first error of each source that has had one."""

    def new_members(
        self, run: StoredRun, ensembles: Sequence[Ensemble]
    ) -> tuple[list[str], dict[Ensemble, str]]:
        """The new members of those ensembles that could be asked, and why the others could not."""
        members: list[str] = []
        reasons = {}
        for each in ensembles:
            try:
                if isinstance(outage := self.errors.get(each), UnavailableError):
                    if run.worth_reading(each):
                        raise outage
                else:
                    members += new_members(run, each)
            except (BmacopError, OSError) as error:
                reasons[each] = f"{each.section}: {error}"
                if each not in self.errors:
                    log.warning("%s", reasons[each])
                    self.errors[each] = error
        return members, reasons


def why_absent(site: Site, init_time: Time, member: str) -> str | None:
    """The source names the file that it looked for, which shows up a wrong template."""
    ensemble = site.settings.ensemble_of(member)
    with _briefly_open(site, ensemble) as source:
        return source.why_absent(init_time, ensemble.bare(member))


def extract_members(site: Site, init_time: Time, members: Sequence[str]) -> dict[str, BmacopError]:
    """Read members as daily station values, for `store_members` to collect.

    A member that fails does not stop the others. Returns the error of each that did. One that turns
    out not to be there has not failed.
    """
    failures: dict[str, BmacopError] = {}
    for ensemble in site.settings.all_ensembles:
        if own := ensemble.among(members):
            with site.archive.timings.measuring("extract"):
                failures.update(_extract_ensemble(site, init_time, ensemble, own))
    for member in failures:
        _hand_over(site, init_time, member, {"failed": True})
    return failures


def store_members(site: Site, init_time: Time) -> set[str]:
    """Move the extracted members into the archive, in one write for each lead.

    Returns the members that were dealt with: those stored, and those that were not there.
    """
    archive, job = site.archive, _job(init_time)
    with archive.lock("members"):
        names = archive.work.names(job)
        found = {each["member"].item(): each for each in (archive.work.load(job, n) for n in names)}
        # One that was made before the settings changed is dropped, and so extracted again.
        labels, members = _labels(site, init_time), site.members_of(init_time)
        current = {m: found[m] for m in members if m in found and found[m]["labels"] == labels}
        if extracts := {member: each for member, each in current.items() if "values" in each}:
            with archive.timings.measuring("store"):
                _note_if_missed(site, init_time, list(extracts))
                _add_to_archive(site, init_time, extracts)
        if current:
            _keep_receipts(StoredRun(site, init_time), current)
        for name in names:
            archive.work.remove(job, name)
    return {member for member, each in current.items() if "failed" not in each}


def _briefly_open(site: Site, ensemble: Ensemble) -> AbstractContextManager[EnsembleSource]:
    """A server that hangs must not keep the other ensembles waiting."""
    settings = site.settings.with_only(ensemble)
    if len(site.settings.all_ensembles) > 1:
        downloads = settings.downloads
        brief = {
            name: min(getattr(downloads, name), most) for name, most in _BRIEF_PATIENCE.items()
        }
        settings = settings.model_copy(update={"downloads": downloads.model_copy(update=brief)})
    return ensemble_source(settings)


def _extract_ensemble(
    site: Site, init_time: Time, ensemble: Ensemble, members: Sequence[str]
) -> Iterator[tuple[str, BmacopError]]:
    settings, run = site.settings.with_only(ensemble), format_time(init_time)
    leads = settings.forecast.leads_of(to_datetime(init_time).hour)
    reached = np.isin(site.leads_of(init_time), leads)
    unavailable_in_a_row = 0
    with ensemble_source(settings) as source:
        for position, member in enumerate(members):
            try:
                reading = source.read(init_time, ensemble.bare(member), site.stations)
            except NotFoundError as error:
                log.info("Member %s of run %s is absent: %s", member, run, error)
                _hand_over(site, init_time, member, {})
            except BmacopError as error:
                log.warning("Run %s lacks member %s: %s", run, member, error)
                yield member, error
                unavailable_in_a_row += isinstance(error, UnavailableError)
                if unavailable_in_a_row == _FAILURES_THAT_MEAN_AN_OUTAGE:
                    yield from ((other, error) for other in members[position + 1 :])
                    return
            else:
                unavailable_in_a_row = 0
                values = np.full((len(reached), *reading.values.shape[1:]), np.nan)
                values[reached] = reading.values
                extract = {"values": values, "mark": reading.mark, "complete": reading.complete}
                _hand_over(site, init_time, member, extract)


def _hand_over(site: Site, init_time: Time, member: str, extract: dict[str, Any]) -> None:
    name = _digest(member)  # A member's name is free text, so it stays out of paths.
    arrays = {"member": member, "labels": _labels(site, init_time), **extract}
    site.archive.work.save(_job(init_time), name, arrays)


def _add_to_archive(site: Site, init_time: Time, extracts: dict[str, Values]) -> None:
    run = np.stack([each["values"] for each in extracts.values()], axis=-1)  # (L, V, S, K)
    for lead, block in zip(site.leads_of(init_time), run[:, :, :, None], strict=True):
        axes = Axes(site.stations.ids, np.array([init_time + lead * HOUR]), list(extracts))
        values = dict(zip(site.settings.forecast.variables, block, strict=True))
        site.archive.ensembles.add(lead, axes, values)


def _keep_receipts(run: StoredRun, extracts: dict[str, Values]) -> None:
    receipts = dict(run.receipts)
    for member, extract in extracts.items():
        receipts.pop(member, None)
        coverage = run.coverage(member)
        if "failed" in extract:
            receipts[member] = Receipt(coverage, failed=True)
        elif "values" in extract and not (extract["complete"] and member in run.gapless):
            receipts[member] = Receipt(coverage, extract["mark"].item(), bool(extract["complete"]))
    run.site.receipts.write(run.init_time, receipts)


def _note_if_missed(site: Site, init_time: Time, members: Sequence[str]) -> None:
    """Have the newest forecast revised if an ensemble's run only now enters its history."""
    forecasts = site.archive.forecasts
    latest = forecasts.latest()
    if latest is None or init_time + site.leads_of(init_time)[0] * HOUR > latest:
        return
    run = StoredRun(site, init_time)
    if any(each.among(members) and not each.among(run.stored) for each in run.ensembles):
        job = _outdated(latest, forecasts.revisions(latest)[-1])
        site.archive.work.save(job, run_id(init_time), {})


def _labels(site: Site, init_time: Time) -> str:
    variables = site.settings.forecast.variables
    return _digest(repr((site.leads_of(init_time), variables, site.stations.ids)))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _job(init_time: Time) -> str:
    return f"{run_id(init_time)}.extracts"


def _outdated(init_time: Time, revision: int) -> str:
    return f"{edition_name(init_time, revision)}.outdated"
