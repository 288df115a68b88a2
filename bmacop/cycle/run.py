"""The whole cycle in one process."""

import logging
from collections.abc import Sequence

from redis import Redis

from bmacop.bma import Status
from bmacop.broker import connect
from bmacop.config.ensembles import Ensemble
from bmacop.config.schedule import check_begun, expected_runs
from bmacop.cycle import ensembles, forecast
from bmacop.cycle.missed_runs import store_missed_runs
from bmacop.cycle.observations import catch_up_observations
from bmacop.cycle.publishing import publish_run
from bmacop.cycle.site import Site
from bmacop.cycle.stored_run import StoredRun
from bmacop.cycle.verification import verify
from bmacop.errors import BmacopError, InputError, NotFoundError
from bmacop.outlook import refresh_page
from bmacop.times import DAY, Time, format_time, now

log = logging.getLogger(__name__)


def run_cycle(
    site: Site, init_time: Time | None = None, *, client: Redis | None = None, force: bool = False
) -> Time:
    """Ingest, forecast and publish a run, by default the newest, then verify. Returns the run."""
    init_time = newest_run(site) if init_time is None else init_time
    check_begun(site.settings, init_time, now())
    if not force and (withdrawal := site.archive.forecasts.withheld(init_time)):
        raise InputError(
            f"{withdrawal.edition} was withdrawn ({withdrawal.reason}); --force issues it again"
        )
    ingest_run(site, init_time, again=force)
    store_missed_runs(site, init_time)
    forecast_run(site, init_time, force=force)
    _warn_if_untrained(site, init_time)
    if client is None:
        with connect(site.settings) as connection:
            publish_run(site, connection, init_time)
    else:
        publish_run(site, client, init_time)
    catch_up_observations(site, now())
    verify(site)
    refresh_page(site.settings)
    return init_time


def ingest_run(site: Site, init_time: Time, *, again: bool = False) -> None:
    """Store what is new of each ensemble. If none has its quorum, raise the first error met.

    `again` also reads the local files of members that are stored, which may have been mended.
    """
    run, sources = StoredRun(site, init_time), ensembles.Sources()
    members, _ = sources.new_members(run, run.ensembles)
    for ensemble in run.ensembles if again else ():
        if ensemble.settings.path and ensemble not in sources.errors:
            members += _on_disk(site, init_time, ensemble, set(run.stored) - set(members))
    failures = ensembles.extract_members(site, init_time, members)
    ensembles.store_members(site, init_time)
    run = StoredRun(site, init_time) if members else run
    if not run.usable and (errors := [*failures.values(), *sources.errors.values()]):
        raise errors[0]
    absent = [member for member in run.members if member not in (*run.stored, *failures)]
    for ensemble in run.ensembles:
        _warn_of_absent(site, init_time, ensemble, ensemble.among(absent))
    if run.partial:
        lacking = ", ".join(run.partial)
        log.warning("Run %s lacks leads or variables of %s", format_time(init_time), lacking)


def forecast_run(site: Site, init_time: Time, *, force: bool = False) -> None:
    force = force or ensembles.has_newer_history(site, init_time)
    plan = forecast.plan_forecast(site, init_time, force=force)
    if plan is None:
        log.info(
            "Run %s is already forecast from these members; --force issues it again",
            format_time(init_time),
        )
        return
    for index in range(plan.shards):
        forecast.forecast_shard(site, plan, index)
    forecast.archive_forecast(site, plan)


def newest_run(site: Site) -> Time:
    """The newest run of which a source has its quorum, or else the archive's newest."""
    settings = site.settings
    found: list[Time] = []
    errors: list[BmacopError] = []
    for ensemble in settings.all_ensembles:
        try:
            found += _newest_with_quorum(site, ensemble)
        except BmacopError as error:
            errors.append(error)
    if errors and not found:
        raise errors[0]
    if found:
        return max(found)
    stored = site.archive.ensembles.newest_run(settings.forecast.lead_hours)
    if stored is None:
        raise NotFoundError(
            "the source has no recent run and the archive has none; "
            "name one with --init, or add history with `bmacop import` or `bmacop backfill`"
        )
    log.info("Using the archive's newest run, %s", format_time(stored))
    return stored


def _newest_with_quorum(site: Site, ensemble: Ensemble) -> list[Time]:
    """One run, or none."""
    since = now() - (ensemble.settings.catch_up_days + 1) * DAY
    recent = {}
    for init_time in reversed(expected_runs(site.settings.with_only(ensemble), since, now())):
        recent[init_time] = ensembles.arrived_members(site, init_time, among=ensemble.members)
        if len(recent[init_time]) >= ensemble.quorum:
            return [init_time]
    if recent:
        fullest = max(recent, key=lambda init_time: len(recent[init_time]))
        absent = [member for member in ensemble.members if member not in recent[fullest]]
        _warn_of_absent(site, fullest, ensemble, absent)
    return []


def _on_disk(site: Site, init_time: Time, ensemble: Ensemble, stored: set[str]) -> list[str]:
    """Those of the ensemble's stored members that can be read again."""
    own = ensemble.among(sorted(stored))
    found = ensembles.arrived_members(site, init_time, among=own)
    gone = [member for member in own if member not in found]
    _warn_of_absent(site, init_time, ensemble, gone, "keeps the stored values of")
    return found


def _warn_of_absent(
    site: Site, init_time: Time, ensemble: Ensemble, members: Sequence[str], effect: str = "lacks"
) -> None:
    """Only for files on disk, where looking again asks no server."""
    if not members or not ensemble.settings.path:
        return
    if why := ensembles.why_absent(site, init_time, members[0]):
        others = f" and {len(members) - 1} more" if len(members) > 1 else ""
        run = format_time(init_time)
        log.warning("Run %s %s member %s%s: %s", run, effect, members[0], others, why)


def _warn_if_untrained(site: Site, init_time: Time) -> None:
    with site.archive.forecasts.open(init_time) as file:
        labels = [file.status_labels[code] for code in file.values("status").ravel().tolist()]
    if untrained := labels.count(Status.RAW_ENSEMBLE.label):
        log.warning(
            "%d of %d margins are the raw ensemble, for want of past forecasts with observations;"
            " `bmacop backfill` or `bmacop import` adds them",
            *(untrained, len(labels)),
        )
