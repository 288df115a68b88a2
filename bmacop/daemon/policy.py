"""When a run is forecast, and when it is revised."""

from collections.abc import Sequence

from bmacop.config.ensembles import Ensemble
from bmacop.config.schedule import catch_up_start, ensembles_of, expected_runs
from bmacop.cycle.ensembles import has_newer_history
from bmacop.cycle.site import Site
from bmacop.cycle.stored_run import StoredRun, has_sound_edition
from bmacop.times import DAY, Time


def wants_forecast(run: StoredRun, now: Time, among: Sequence[Ensemble] | None = None) -> bool:
    """Whether an ensemble is ready, and has values that the run's last edition lacks.

    It is ready once it is whole, or has its quorum at its deadline. No other is waited for.
    """
    return any(
        each.among(run.unissued) and (now >= each.deadline(run.init_time) or run.is_whole(each))
        for each in (run.ensembles if among is None else among)
    )


def is_finished(site: Site, init_time: Time) -> bool:
    """Whether the last edition leaves nothing to wait for, as far as its header can tell."""
    issued = has_sound_edition(site, init_time) and site.archive.forecasts.header(init_time)
    if not issued or not issued.complete or has_newer_history(site, init_time):
        return False
    members = [site.settings.current_name(member) for member in issued.members]
    has_all = all(each.among(members) for each in ensembles_of(site.settings, init_time))
    return has_all and not site.receipts.read(init_time)


def watched_runs(site: Site, now: Time) -> dict[Time, list[Ensemble]]:
    """The runs that the daemon sees to without being told, newest first, and of which ensembles."""
    settings = site.settings
    starts = {each: catch_up_start(settings, each, now) for each in settings.all_ensembles}
    start = min(starts.values())
    latest, kept_days = site.archive.forecasts.latest(), settings.retention.forecast_days
    if latest is not None and kept_days is not None:
        start = max(start, latest - kept_days * DAY)  # What retention deleted is no gap.
    return {
        run: [each for each in ensembles_of(settings, run) if run >= starts[each]]
        for run in reversed(expected_runs(settings, start, now))
    }
