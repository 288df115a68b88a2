"""Compares the source, the archive and Redis, and sends a message wherever work is left.

A poll remembers nothing, so it also makes good any message that was lost.
"""

import logging

from bmacop.broker import connect
from bmacop.broker.inbox import Inbox, send
from bmacop.broker.messages import ObservationsArrived, RunReady
from bmacop.config.ensembles import Ensemble
from bmacop.cycle.ensembles import Sources, has_newer_history
from bmacop.cycle.publishing import republish
from bmacop.cycle.site import Site
from bmacop.cycle.stored_run import StoredRun
from bmacop.daemon.policy import is_finished, wants_forecast, watched_runs
from bmacop.errors import BmacopError
from bmacop.times import HOUR, Time, format_time, now

log = logging.getLogger(__name__)

POLL_STEP = "poll"
_REST_AFTER_DEAD_LETTER = HOUR


def poll_runs(site: Site) -> list[Time]:
    """Returns the runs for which a message was sent, newest first.

    An error is raised only once every run has been looked at.
    """
    moment, sources = now(), Sources()
    found: list[Time] = []
    faults: list[Exception] = []
    with site.archive.timings.measuring(POLL_STEP), connect(site.settings) as client:
        inbox = Inbox(client, site.settings, RunReady)
        in_hand = _in_hand(site, inbox, moment)
        for init_time, ensembles in watched_runs(site, moment).items():
            try:
                if RunReady(init_time) in in_hand:
                    asked = _held_up(site, inbox, init_time, ensembles)
                else:
                    asked = ensembles
                if asked and _needs_work(site, init_time, moment, sources, asked):
                    send(client, site.settings, RunReady(init_time))
                    log.info("Sent a message for run %s", format_time(init_time))
                    found.append(init_time)
            except BmacopError as error:
                faults.append(error)
        outages = list(sources.errors.values())
        if faults or len(outages) == len(site.settings.all_ensembles):
            raise [*faults, *outages][0]
    if outages:  # The poll counts as made, since the other ensembles go on. Airflow shows why.
        raise outages[0]
    return found


def poll_observations(site: Site) -> None:
    """Ask for the recent days. Only reading them can tell whether they have been corrected."""
    with connect(site.settings) as client:
        if ObservationsArrived() not in Inbox(client, site.settings, ObservationsArrived).waiting():
            send(client, site.settings, ObservationsArrived())


def refill_redis(site: Site) -> int:
    """Returns how many recent forecasts Redis had lost."""
    with connect(site.settings) as client:
        return republish(site, client)


def _in_hand(site: Site, inbox: Inbox[RunReady], moment: Time) -> set[RunReady]:
    """The runs that have a message, and those that lately failed, unless a deadline has come."""
    resting = {
        message
        for message, letter in inbox.dead().items()
        if letter.time - _REST_AFTER_DEAD_LETTER < moment < letter.time + _REST_AFTER_DEAD_LETTER
        and not any(
            letter.time < each.deadline(message.init_time) <= moment
            for each in site.settings.all_ensembles
        )
    }
    return inbox.waiting() | resting


def _held_up(
    site: Site, inbox: Inbox[RunReady], init_time: Time, ensembles: list[Ensemble]
) -> list[Ensemble]:
    """The ensembles that would wait out the back-off that another's failed member has caused."""
    failed = [member for member, each in site.receipts.read(init_time).items() if each.failed]
    if not failed or inbox.due_ids():
        return []
    return [each for each in ensembles if not each.among(failed)]


def _needs_work(
    site: Site, init_time: Time, moment: Time, sources: Sources, ensembles: list[Ensemble]
) -> bool:
    if is_finished(site, init_time):
        return False
    run = StoredRun(site, init_time)
    if wants_forecast(run, moment, ensembles) or has_newer_history(site, init_time):
        return True
    members, _ = sources.new_members(run, ensembles)
    return bool(members)
