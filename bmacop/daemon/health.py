"""What is late, queued, degraded, set aside or dead-lettered."""

import time
from collections import Counter
from collections.abc import Callable

import numpy as np

from bmacop.bma import Status
from bmacop.broker import connect, queue_state
from bmacop.broker.connection import address
from bmacop.broker.embedded import EmbeddedValkey
from bmacop.config.schedule import deadline, last_due_run
from bmacop.cycle.ensembles import stored_members
from bmacop.cycle.site import Site
from bmacop.daemon import set_aside
from bmacop.daemon.policy import watched_runs
from bmacop.daemon.polling import POLL_STEP
from bmacop.daemon.wording import Finding, Level, Remarks, duration, some
from bmacop.errors import BmacopError
from bmacop.monitor import shortfalls
from bmacop.publish.contributions import contributions
from bmacop.publish.layout import Keys
from bmacop.publish.writer import is_published
from bmacop.times import HOUR, Time, format_time, now

# These three are as in the alerts.
_STALE_OBSERVATIONS = 36 * HOUR
_MANY_SILENT_STATIONS = 0.2
_LOW_DISK_SHARE = 0.05

_FULL_DISK_BYTES = 100e6
_STUCK_QUEUE_SECONDS = 3600
_POLL_SLACK_SECONDS = 600
_CLOCK_SLACK_SECONDS = 600


def examine(site: Site) -> list[Finding]:
    """A check that cannot be made is a problem, and the others are still made."""
    checks: list[tuple[str, Callable[[Site], Remarks]]] = [
        ("daemon", _daemon),
        ("stations", _stations),
        ("runs", _runs),
        ("runs", _missed_runs),
        ("ensembles", _ensembles),
        ("forecast", _newest_forecast),
        ("forecast", set_aside.withdrawals),
        ("screens", set_aside.screens),
        ("observations", _observations),
        ("observations", set_aside.files_of_reports),
        ("exclusions", set_aside.exclusions),
        ("redis", _redis),
        ("disk", _disks),
        ("archive", set_aside.damage),  # Last, since the others may come upon damage.
    ]
    findings: list[Finding] = []
    for topic, check in checks:
        try:
            for level, text in check(site):
                findings.append(Finding(level, topic, text))
        except (BmacopError, OSError) as error:
            if str(error) not in (each.text for each in findings):
                findings.append(Finding("problem", topic, str(error)))
    return findings


def _daemon(site: Site) -> Remarks:
    settings = site.settings
    poll = site.archive.timings.read().get(POLL_STEP)
    if settings.redis.url is None and not EmbeddedValkey(settings).is_running():
        yield "problem", "not running; `bmacop up` starts it"
    elif poll is None:
        yield "warning", "it has never polled for runs"
    elif (age := time.time() - poll.finished) < -_CLOCK_SLACK_SECONDS:
        yield "problem", f"no poll for runs since the clock was put back by {duration(-age)}"
    else:
        late = age > 2 * 60 * settings.daemon.run_poll_minutes + _POLL_SLACK_SECONDS
        yield "problem" if late else "ok", f"last polled for runs {duration(age)} ago"


def _stations(site: Site) -> Remarks:
    """Every task reads the list anew, so a slip in editing it stops the next run."""
    yield "ok", f"{len(site.stations)} are listed"


def _runs(site: Site) -> Remarks:
    moment, forecasts = now(), site.archive.forecasts
    due, latest = last_due_run(site.settings, moment), forecasts.latest()
    if latest is not None and latest >= due:
        yield "ok", f"the newest is {format_time(latest)}, and none is late"
    elif forecasts.withheld(due):
        yield "problem", f"{format_time(due)} has no forecast, because it was withdrawn"
    else:
        expected = len(site.members_of(due))  # Without a source, only an import names them.
        members = f"{len(stored_members(site, due))} of {expected} members" if expected else "none"
        since = _age(deadline(site.settings, due))
        yield "problem", f"{format_time(due)} is {since} past its deadline, with {members} stored"
    if latest is not None:
        earlier = (run for run in watched_runs(site, moment) if run < min(latest, due + HOUR))
        if gaps := [
            run for run in earlier if not (forecasts.revisions(run) or forecasts.withheld(run))
        ]:
            yield "warning", f"no forecast from {some(map(format_time, gaps))}"


def _missed_runs(site: Site) -> Remarks:
    if missed := shortfalls.missed_runs(site.settings, site.archive, now()):
        first, last = format_time(missed[0]), format_time(missed[-1])
        yield (
            "warning",
            f"{len(missed)} missed beyond catch_up_days: {some(map(format_time, missed))};"
            f" `bmacop backfill --start {first} --end {last}` stores them",
        )


def _ensembles(site: Site) -> Remarks:
    settings, forecasts = site.settings, site.archive.forecasts
    if not settings.ensembles:
        return
    if (latest := forecasts.latest()) is not None:
        with forecasts.open(latest) as forecast:
            for part in contributions(settings, site.archive, forecast):
                credit = f"; from {part.attribution}" if part.attribution else ""
                yield "ok", part.describe(forecast.header.variables) + credit
    for each, due in shortfalls.late_ensembles(settings, site.archive, now()).items():
        stored = len(each.among(stored_members(site, due)))
        yield (
            "warning",
            f"{each.name}: {format_time(due)} is {_age(each.deadline(due))} past its deadline;"
            f" members stored: {stored}, needed: {each.quorum}",
        )


def _newest_forecast(site: Site) -> Remarks:
    if (latest := site.archive.forecasts.latest()) is None:
        return
    with site.archive.forecasts.open(latest) as forecast:
        header, labels, status = forecast.header, forecast.status_labels, forecast.values("status")
    late, awaited = shortfalls.absent_members(site.settings, header, now())
    if late:
        yield "warning", f"{header.edition} lacks {len(late)} of its members: {some(late)}"
    elif awaited:
        yield "ok", f"{header.edition} awaits {len(awaited)} of its members: {some(awaited)}"
    else:
        simulated = ", which are simulated" if header.simulated else ""
        yield "ok", f"{header.edition} has all {len(header.members)} members{simulated}"
    if header.members_partial:
        yield "warning", f"leads or variables are missing of {some(header.members_partial)}"
    if counts := Counter(labels[code] for code in status[status != Status.OK].tolist()):
        listed = ", ".join(f"{count} {label}" for label, count in counts.most_common())
        yield "warning", f"degraded, of {status.size} margins: {listed}"
    nowhere = np.argwhere((status == Status.NO_FORECAST).all(axis=0))
    if len(nowhere):
        listed = some(f"{header.variables[v]} at {header.lead_hours[i]} h" for i, v in nowhere)
        yield "warning" if awaited else "problem", f"no station has a forecast of {listed}"


def _observations(site: Site) -> Remarks:
    newest = site.archive.observations.newest()
    if newest is None:
        yield "problem", "none is stored"
        return
    level: Level = "problem" if now() - newest > _STALE_OBSERVATIONS else "ok"
    yield level, f"the newest are from {format_time(newest)}, {_age(newest)} ago"
    stations = site.stations.ids
    if silent := shortfalls.silent_stations(site.settings, site.archive, stations):
        yield (
            "problem" if len(silent) > _MANY_SILENT_STATIONS * len(stations) else "warning",
            f"{len(silent)} of {len(stations)} stations have been silent"
            f" for {shortfalls.SILENT_DAYS} days or more: {some(silent)}",
        )


def _disks(site: Site) -> Remarks:
    for folder, (free, size) in shortfalls.disks(site.settings).items():
        text = f"{free / 1e9:.1f} of {size / 1e9:.1f} GB are free under {folder}"
        if free < _FULL_DISK_BYTES:
            yield "problem", text
        elif free < _LOW_DISK_SHARE * size:
            yield "warning", text


def _redis(site: Site) -> Remarks:
    settings, forecasts = site.settings, site.archive.forecasts
    with connect(settings) as client:
        for state in queue_state(client, settings):
            text = f"inbox {state.queue}: {state.unread} unread, {state.pending} pending"
            if state.unread or state.pending:
                text += f", the oldest for {duration(state.oldest_age_seconds)}"
            yield "problem" if state.oldest_age_seconds > _STUCK_QUEUE_SECONDS else "ok", text
            if state.dead_letters:
                count = f"inbox {state.queue}: {state.dead_letters} dead-lettered"
                yield "problem", f"{count}; `bmacop dead-letters` tells why"
        if (latest := forecasts.latest()) is not None:
            with forecasts.open(latest) as forecast:
                edition = forecast.header.edition
                if is_published(client, Keys(settings.redis.prefix), forecast, newest=True):
                    yield "ok", f"{address(client)} has {edition}"
                else:
                    yield "problem", f"{address(client)} lacks {edition}; see `bmacop republish`"


def _age(moment: Time) -> str:
    return duration(3600 * float((now() - moment) / HOUR))
