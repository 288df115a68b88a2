"""The task of the verify DAG."""

import logging

from bmacop.broker import connect
from bmacop.broker.inbox import Inbox
from bmacop.broker.messages import ObservationsArrived
from bmacop.config.schedule import check_observable
from bmacop.cycle.observations import pull_observations
from bmacop.cycle.site import Site
from bmacop.cycle.verification import verify
from bmacop.daemon.failures import contained
from bmacop.errors import BmacopError, InputError
from bmacop.times import now

log = logging.getLogger(__name__)


def store_and_score(site: Site) -> None:
    """Store the observations that messages ask for, score whatever is new, then acknowledge."""
    with connect(site.settings) as client:
        inbox = Inbox(client, site.settings, ObservationsArrived)
        due = inbox.receive()
        for message in list(due):
            try:
                check_observable(message.start, now())
            except InputError as error:
                inbox.reject(due.pop(message), str(error))
        pull_failures: dict[ObservationsArrived, list[str]] = {message: [] for message in due}
        for message, ids in due.items():
            inbox.begin(ids)
            with contained(pull_failures[message].append):
                changed = pull_observations(site, message.start, message.end)
                log.info("%d observations are new or corrected", changed)

        score_failures: list[str] = []
        with contained(score_failures.append):
            verify(site)

        for message, ids in due.items():
            if reasons := pull_failures[message] + score_failures:
                inbox.fail(ids, reasons[0])
            else:
                inbox.acknowledge(message, ids)
    if reasons := [each for found in (*pull_failures.values(), score_failures) for each in found]:
        raise BmacopError(reasons[0])
