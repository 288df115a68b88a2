"""Withdraws editions in the archive. `publishing` then takes them back in Redis."""

import logging

from bmacop.cycle.site import Site
from bmacop.errors import InputError, NotFoundError
from bmacop.store.editions import Edition
from bmacop.store.future import is_future
from bmacop.store.netcdf import surviving_damage
from bmacop.times import format_time

log = logging.getLogger(__name__)

_MAX_REASON_LENGTH = 1000


def withdraw(site: Site, edition: Edition, reason: str, *, in_redis: bool = False) -> None:
    """Mark an edition as withdrawn, even if its file is damaged or gone. Twice does no harm.

    `in_redis` says that it was announced, which the archive may not know if the file is gone.
    """
    reason = " ".join(reason.split()).encode(errors="replace").decode()
    if not 0 < len(reason) <= _MAX_REASON_LENGTH:
        raise InputError(f"should have 1 to {_MAX_REASON_LENGTH} characters", place="--reason")
    forecasts, run = site.archive.forecasts, edition.init_time
    with site.archive.lock("forecasts"):
        current = forecasts.revisions(run)
        known = current + forecasts.withdrawn(run) + forecasts.register.revisions(run)
        if edition.revision not in known and not in_redis:
            has = ", ".join(f"r{revision}" for revision in current) or "none"
            raise NotFoundError(f"there is no edition {edition}; its run has {has}")
        forecasts.withdrawals.add(edition, forecasts.path(*edition), reason)


def set_aside_future(site: Site) -> None:
    """Set aside the forecasts and history that were stored before their time. Nothing is deleted.

    Until then they are merely ignored, but on their day they would pass for real. A forecast that
    only seems to be in the future, because the clock is behind, is left where it is.
    """
    archive, forecasts = site.archive, site.archive.forecasts
    for run in forecasts.future_runs():
        for edition in (Edition(run, revision) for revision in forecasts.revisions(run)):
            with surviving_damage("It is in the future, and ignored"), archive.lock("forecasts"):
                with forecasts.open(*edition) as forecast:
                    issued = forecast.header.created
                if is_future(run, seen_at=issued):
                    reason = f"it was issued at {format_time(issued)}, before its run's start"
                    path = forecasts.path(*edition)
                    forecasts.withdrawals.add(edition, path, reason, future=True)
                    log.warning("Withdrew %s: %s", edition, reason)
    for history in (archive.ensembles, archive.observations):
        with surviving_damage("It is not searched for dates in the future"):
            for copy in history.set_aside_future():
                log.warning("Values dated in the future were set aside in %s", copy)
