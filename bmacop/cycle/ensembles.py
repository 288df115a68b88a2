"""Brings a run's members from their source to the stations, and into the archive."""

import hashlib
import logging
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bmacop.arrays import Floats
from bmacop.config.schedule import deadline
from bmacop.cycle.site import Site
from bmacop.cycle.stored_run import StoredRun
from bmacop.errors import BmacopError, InputError, NotFoundError, UnavailableError
from bmacop.ingest.feeds import EnsembleSource, ensemble_source
from bmacop.store.monthly import Axes, Values
from bmacop.times import DAY, HOUR, Time, format_time, now, run_id

log = logging.getLogger(__name__)

# Each has used up its retries, so asking for the remaining members would only take as long again.
_FAILURES_THAT_MEAN_AN_OUTAGE = 3
# A model that has written nothing for this long has stopped.
_LONGEST_PAUSE_SECONDS = 3600


def arrived_members(
    site: Site, init_time: Time, *, among: Sequence[str] | None = None
) -> tuple[str, ...]:
    """The members that the source has. `among` saves asking about the others."""
    if site.settings.ensemble.source == "none":
        return ()
    with ensemble_source(site.settings) as source:
        return source.arrived(init_time, among=among)


def why_absent(site: Site, init_time: Time, member: str) -> str | None:
    """The source's own word names the file it looked for, which shows up a wrong template."""
    try:
        with ensemble_source(site.settings) as source:
            source.fetch(init_time, member)
    except NotFoundError as error:
        return str(error)
    return None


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
    never_issued = not site.archive.forecasts.revisions(init_time)
    return never_issued or bool(StoredRun(site, init_time).unissued)


def unstored_members(site: Site, init_time: Time) -> tuple[str, ...]:
    stored = stored_members(site, init_time)
    return tuple(member for member in site.members_of(init_time) if member not in stored)


def new_members(site: Site, init_time: Time) -> tuple[str, ...]:
    """The members that have arrived and are not yet stored."""
    wanted = unstored_members(site, init_time)
    return arrived_members(site, init_time, among=wanted) if wanted else ()


def extract_members(site: Site, init_time: Time, members: Sequence[str]) -> dict[str, BmacopError]:
    """Fetch members and reduce them to daily station values, for `store_members` to collect.

    A member that fails does not stop the others. Returns the error of each that did. One that is
    still being written has not failed.
    """
    failures: dict[str, BmacopError] = {}
    if not members:
        return failures
    unavailable_in_a_row = 0
    with site.archive.timings.measuring("extract"), ensemble_source(site.settings) as source:
        for position, member in enumerate(members):
            try:
                _extract(site, init_time, member, source)
                unavailable_in_a_row = 0
            except BmacopError as error:
                log.warning("Run %s lacks member %s: %s", format_time(init_time), member, error)
                failures[member] = error
                unavailable_in_a_row += isinstance(error, UnavailableError)
                if unavailable_in_a_row == _FAILURES_THAT_MEAN_AN_OUTAGE:
                    return failures | dict.fromkeys(members[position:], error)
    return failures


def has_extracts(site: Site, init_time: Time) -> bool:
    """Whether `store_members` has yet to run, or was stopped between two leads."""
    return bool(site.archive.work.names(_job(init_time)))


def store_members(site: Site, init_time: Time) -> set[str]:
    """Move the extracted members into the archive, in one write for each lead.

    Returns those that turned out to be still being written.
    """
    archive, job = site.archive, _job(init_time)
    with archive.lock("members"):
        names = archive.work.names(job)
        found = [archive.work.load(job, name) for name in names]
        finished = [each for each in found if "values" in each]
        # One that was made before the settings changed is dropped, and so extracted again.
        if extracts := [each for each in finished if _fits_settings(site, init_time, each)]:
            with archive.timings.measuring("store"):
                _add_to_archive(site, init_time, extracts)
        for name in names:
            archive.work.remove(job, name)
    return {each["member"].item() for each in found if "values" not in each}


def _extract(site: Site, init_time: Time, member: str, source: EnsembleSource) -> None:
    arrays: dict[str, ArrayLike] = {"member": member}
    if (values := _finished_values(site, init_time, member, source)) is None:
        log.info("Member %s of run %s is still being written", member, format_time(init_time))
    else:
        arrays |= {"values": values, **_labels(site, init_time)}
    site.archive.work.save(_job(init_time), _file_name(member), arrays)


def _finished_values(
    site: Site, init_time: Time, member: str, source: EnsembleSource
) -> Floats | None:
    """A model that appends to its output seems to have arrived between any two writes."""
    from bmacop.ingest.fields import daily_values  # Loads ecCodes, which no other step needs.

    try:
        paths = source.fetch(init_time, member)
    except NotFoundError:
        if now() < deadline(site.settings, init_time):
            return None
        raise
    values = daily_values(
        paths,
        site.stations,
        init_time=init_time,
        member=member,
        lead_hours=site.leads_of(init_time),
        variables=site.settings.forecast.variables,
    )
    if np.isnan(values[-1]).all() and _may_grow(site, init_time, paths):
        return None
    if np.isnan(values).all():
        raise InputError("no whole day of any variable at any station", file=paths[0])
    return values


def _may_grow(site: Site, init_time: Time, paths: list[Path]) -> bool:
    """A stored member is never read again, so one that is merely late must not be cut short."""
    moment, due = now(), deadline(site.settings, init_time)
    if moment < due:
        return True
    # The age of a download, or of an old run that was copied here, says nothing of the model.
    if not site.settings.ensemble.path or moment > due + DAY:
        return False
    return time.time() - max(path.stat().st_mtime for path in paths) < _LONGEST_PAUSE_SECONDS


def _add_to_archive(site: Site, init_time: Time, extracts: list[Values]) -> None:
    members = [each["member"].item() for each in extracts]
    run = np.stack([each["values"] for each in extracts], axis=-1)  # (L, V, S, K)
    for lead, block in zip(site.leads_of(init_time), run[:, :, :, None], strict=True):
        axes = Axes(site.stations.ids, np.array([init_time + lead * HOUR]), members)
        values = dict(zip(site.settings.forecast.variables, block, strict=True))
        site.archive.ensembles.add(lead, axes, values)


def _labels(site: Site, init_time: Time) -> dict[str, tuple[int, ...] | tuple[str, ...]]:
    return {
        "leads": site.leads_of(init_time),
        "variables": site.settings.forecast.variables,
        "stations": site.stations.ids,
    }


def _fits_settings(site: Site, init_time: Time, extract: Values) -> bool:
    wanted = _labels(site, init_time)
    return {name: tuple(extract[name].tolist()) for name in wanted} == wanted


def _job(init_time: Time) -> str:
    return f"{run_id(init_time)}.members"


def _file_name(member: str) -> str:
    """A member's name is free text, so it stays out of paths."""
    return hashlib.sha256(member.encode()).hexdigest()[:16]
