"""The task of the copula DAG, which does the costly work ahead so that no forecast has to."""

import logging

from bmacop.bma.schedule import NOTICE_DAYS
from bmacop.config.schedule import expected_runs
from bmacop.cycle.forecaster import prepare, train
from bmacop.cycle.site import Site
from bmacop.times import DAY, epoch_start, format_time, now

log = logging.getLogger(__name__)


def prepare_copula(site: Site) -> None:
    """Estimate the copula of the run that is on its way, and train for the runs of the next days.

    A copula is estimated again when an observation under it changes, so this waits for the last.
    """
    moment = now()
    init_time = expected_runs(site.settings, moment - DAY, moment)[-1]
    if not site.members_of(init_time):
        return
    last_day = site.days_up_to(epoch_start(init_time, site.settings.copula.refresh_days), 1)[0]
    observed = site.archive.observations.newest()
    if observed is None or observed < last_day:
        log.info("Waiting for the observations of %s", format_time(last_day))
    else:
        prepare(site, init_time)
    # The first days of the notice are left for late observations.
    train(site, init_time, for_runs_at=init_time + NOTICE_DAYS // 2 * DAY)
