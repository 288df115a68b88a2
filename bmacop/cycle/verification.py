"""Scores archived forecasts as their observations arrive, and again when those are corrected.

Only the longest rolling window is looked at, so the cost does not grow with the archive.
"""

import logging
from collections.abc import Mapping

import numpy as np
import xarray as xr

from bmacop.arrays import Floats, Ints
from bmacop.cycle.event_verification import event_inputs, verify_events
from bmacop.cycle.site import Site
from bmacop.cycle.summaries import (
    current_scale,
    fingerprint,
    is_withdrawn,
    rolling_summaries,
    settle_scale,
    targets_up_to,
    usable_observations,
)
from bmacop.publish.chances import site_chances
from bmacop.publish.contributions import ensembles_in
from bmacop.store.event_scores import StoredEventCases
from bmacop.store.forecasts import ForecastFile
from bmacop.store.margins import read_mixture
from bmacop.store.netcdf import surviving_damage
from bmacop.store.scores import Scores, Stamp, Target, window_end
from bmacop.times import HOUR, Time, format_time
from bmacop.verify import Scale, concat_cases, score_cases
from bmacop.verify.ensembles import score_ensembles
from bmacop.verify.summary import largest_ensemble

log = logging.getLogger(__name__)

_SAMPLES_IN_MEMORY = 2**24
# Raised when a score's definition changes, so that no window mixes the old with the new.
_DEFINITIONS = 2


def verify(site: Site) -> int:
    """Bring the scores, their summaries and the latest report up to date.

    Returns how many forecasts were scored, counting each lead of a run as one.
    """
    with site.archive.lock("scores"), site.archive.timings.measuring("verification"):
        with surviving_damage("The chances of its events are not exported"):
            _refresh_chances(site)
        end = _newest_verifiable(site)
        end = _last_verified(site) if end is None else end
        scored = 0 if end is None else _verify_up_to(site, end)
        with surviving_damage("The report is not updated"):
            _refresh_report(site)
    return scored


def _verify_up_to(site: Site, end: Time) -> int:
    scores, windows = Scores(site.archive), sorted(site.settings.verification.window_days)
    settle_scale(site, end)
    scale = current_scale(site)
    targets = targets_up_to(site, end, windows[-1])
    revisions = {
        target: found[-1]
        for target in targets
        if (found := site.archive.forecasts.revisions(target.init_time))
    }
    inputs, of_events = _inputs(site, end, scale, revisions), event_inputs(site, end, revisions)
    settings = site.settings
    choices = (windows, settings.forecast.lead_hours, settings.events, settings.exclusions)
    everything = fingerprint(*inputs.values(), *of_events.values(), *choices, end)
    with surviving_damage("The summary is made again"):
        summary = scores.load(scores.network_summary)
        whole = not settings.events or scores.load(scores.event_summary) is not None
        if whole and summary is not None and summary.inputs == everything:
            return 0

    stamps, scored = {}, 0
    for target in targets:
        if target not in revisions and is_withdrawn(site, target):
            scores.path(target).unlink(missing_ok=True)
            StoredEventCases(site.archive).path(target).unlink(missing_ok=True)
        stamp = None
        with surviving_damage("Its scores are made again"):
            stamp = scores.stamp(target)
        if target in inputs and (stamp is None or stamp.inputs != inputs[target]):
            with surviving_damage("It is not scored"):
                if (cases := _score(site, target, scale, replacing=stamp is not None)) is not None:
                    stamp = Stamp(inputs[target], largest_ensemble(cases))
                    scores.write(target, cases, scale, stamp)
                    scored += 1
        if stamp is not None:
            stamps[target] = stamp
    verify_events(site, end, of_events, targets)
    if stamps:
        network, stations = rolling_summaries(site, end, stamps, scale)
        scores.save(scores.station_summary, stations, "Rolling scores of each station")
        # Written last, because its hash says that all the rest is done.
        network = network.assign_attrs(inputs=everything)
        scores.save(scores.network_summary, network, "Rolling scores of the network")
    else:
        scores.network_summary.unlink(missing_ok=True)
        scores.station_summary.unlink(missing_ok=True)
    log.info("Scored %d forecasts, valid up to %s", scored, format_time(end))
    return scored


def _newest_verifiable(site: Site) -> Time | None:
    """The latest valid time that has both a forecast and an observation."""
    archive, forecast = site.archive, site.settings.forecast
    last_observed, newest = archive.observations.newest(), None
    if last_observed is None:
        return None
    leads = np.array(sorted(forecast.lead_hours))
    for run in archive.forecasts.newest_first():
        if newest is not None and run + leads[-1] * HOUR <= newest:
            break
        times = run + leads * HOUR
        times = times[times <= last_observed]
        observed = usable_observations(site, forecast.variables, site.stations.ids, times)
        for time in times[np.isfinite(observed).any(axis=(0, 1))]:
            newest = time if newest is None else max(newest, time)
    return newest


def _last_verified(site: Site) -> Time | None:
    """Where the windows end if every forecast that could be verified has been withdrawn."""
    scores = Scores(site.archive)
    with surviving_damage("It is made again with the next scores"):
        if (summary := scores.load(scores.network_summary)) is not None:
            return window_end(summary)
    return None


def _inputs(
    site: Site, end: Time, scale: xr.Dataset, revisions: Mapping[Target, int]
) -> dict[Target, str]:
    """For each archived forecast of the longest window, a hash of all that decides its scores."""
    variables = site.settings.forecast.variables
    times = site.days_up_to(end, max(site.settings.verification.window_days))
    observed = usable_observations(site, variables, site.stations.ids, times)
    standard = scale["scale_mean"].values, scale["scale_sd"].values
    ensembles = list(site.settings.ensembles)
    common = fingerprint(_DEFINITIONS, variables, site.stations.ids, *standard, ensembles)
    by_time = {time: fingerprint(common, observed[..., day]) for day, time in enumerate(times)}
    return {
        target: fingerprint(by_time[target.valid_time], target.init_time, revision)
        for target, revision in revisions.items()
    }


def _score(site: Site, target: Target, scale: xr.Dataset, *, replacing: bool) -> xr.Dataset | None:
    """None if the run lacks this lead, or nothing was observed and no old score needs revoking."""
    with site.archive.forecasts.open(target.init_time) as forecast:
        header = forecast.header
        variables = [name for name in scale["variable"].values if name in header.variables]
        if target.lead_hours not in header.lead_hours or not variables:
            return None
        times = np.array([target.valid_time])
        observed = usable_observations(site, variables, forecast.stations.ids, times)[..., 0]
        if np.isnan(observed).all() and not replacing:
            return None
        step = max(_SAMPLES_IN_MEMORY // (len(variables) * header.samples), 1)
        scale = scale.sel(variable=variables)
        ensembles = ensembles_in(site.settings, header) if site.settings.ensembles else {}
        return concat_cases(
            _score_rows(forecast, target, slice(start, start + step), observed, scale, ensembles)
            for start in range(0, len(observed), step)
        )


def _score_rows(
    forecast: ForecastFile,
    target: Target,
    rows: slice,
    observed: Floats,
    scale: xr.Dataset,
    ensembles: Mapping[str, Ints],
) -> xr.Dataset:
    variables = scale["variable"].values.tolist()
    lead = forecast.header.lead_hours.index(target.lead_hours)

    def stacked(suffix: str) -> Floats:
        return np.stack([forecast.array(name + suffix, (rows, lead)) for name in variables], axis=1)

    members = stacked("_raw")
    mixtures = [read_mixture(forecast, name, lead, rows) for name in variables]
    cases = score_cases(
        observed[rows],
        members,
        mixtures,
        {"copula": stacked("")},
        variables=variables,
        station=forecast.stations.ids[rows],
        valid_time=target.valid_time,
        lead_hours=target.lead_hours,
        scale=Scale(scale["scale_mean"].values, scale["scale_sd"].values),
        seed=forecast.header.provenance.seed,
    )
    if not ensembles:
        return cases
    weights = [mixture.weights for mixture in mixtures]
    return cases.assign(score_ensembles(cases, members, weights, ensembles))


def _refresh_chances(site: Site) -> None:
    """The exporter reads them from the archive, also at a site that publishes nothing."""
    forecasts = site.archive.forecasts
    if site.settings.events and (run := forecasts.latest()) is not None:
        with forecasts.open(run) as forecast:
            site_chances(site.settings, site.archive, forecast)


def _refresh_report(site: Site) -> None:
    """Redraw the archive's report if the summary is newer, or a forecast or a withdrawal."""
    scores, forecasts = Scores(site.archive), site.archive.forecasts
    if (run := forecasts.latest()) is None:
        return
    newest = forecasts.last_revision(run)
    drawn, *changed = (
        path.stat().st_mtime_ns if path.exists() else 0
        for path in (scores.latest_report, scores.network_summary, newest, newest.parent)
    )
    if drawn <= max(changed):
        from bmacop.cycle.reporting import write_site_report  # Loads Matplotlib.

        write_site_report(site, scores.latest_report)
