"""After downtime, gives the newest forecast the runs that were missed to learn from."""

import logging
import math
import time
from collections.abc import Iterable

from bmacop.config.ensembles import Ensemble
from bmacop.config.schedule import expected_runs
from bmacop.cycle import ensembles
from bmacop.cycle.site import Site
from bmacop.cycle.stored_run import StoredRun
from bmacop.errors import BmacopError
from bmacop.times import DAY, Time, format_time

log = logging.getLogger(__name__)


def store_missed_runs(
    site: Site, init_time: Time, *, also: Iterable[Time] = (), seconds: float = math.inf
) -> None:
    """Store the runs before `init_time` that have no forecast, as far as they are on local disks.

    It looks at `also` and `catch_up_days` back, newest first, and gives up after `seconds`. Trouble
    with an earlier run must not hold up the forecast, so it is only logged.
    """
    stop, asked_for = time.monotonic() + seconds, set(also)
    for ensemble in site.settings.all_ensembles:
        if not ensemble.settings.path:
            continue
        start = init_time - ensemble.settings.catch_up_days * DAY
        expected = expected_runs(site.settings, start, init_time)
        for run in sorted({*expected, *asked_for}, reverse=True):
            if run < init_time and not site.archive.forecasts.revisions(run):
                try:
                    _store(site, run, ensemble, stop)
                except (BmacopError, OSError) as error:
                    log.warning("Run %s stays out of the history: %s", format_time(run), error)


def _store(site: Site, init_time: Time, ensemble: Ensemble, stop: float) -> None:
    if time.monotonic() > stop or not ensembles.arrived_members(
        site, init_time, among=ensemble.members
    ):
        return
    for member in ensembles.new_members(StoredRun(site, init_time), ensemble):
        if time.monotonic() > stop:
            return  # Storing only a part would hide that the run is still missing.
        ensembles.extract_members(site, init_time, [member])
    ensembles.store_members(site, init_time)
