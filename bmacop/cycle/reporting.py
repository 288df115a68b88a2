"""Makes the verification report from a site's archive."""

from pathlib import Path

import numpy as np
import xarray as xr

from bmacop.cycle.event_verification import event_tallies
from bmacop.cycle.site import Site
from bmacop.cycle.summaries import (
    current_scale,
    is_withdrawn,
    stored_cases,
    targets_up_to,
    usable_observations,
)
from bmacop.errors import NotFoundError
from bmacop.monitor.report import Example, Report, write_report
from bmacop.store.forecasts import ForecastFile
from bmacop.store.netcdf import surviving_damage
from bmacop.store.scores import Scores, Stamp, Target, window_end
from bmacop.times import HOUR


def write_site_report(
    site: Site, path: Path, *, days: int | None = None, station: str | None = None
) -> None:
    """Report on the last `days` that were verified, by default on the longest rolling window.

    `station` chooses whose joint distribution is drawn. Weights and correlations are those of the
    newest run.
    """
    archive = site.archive
    if (run := archive.forecasts.latest()) is None:
        raise NotFoundError(f"{archive.root} holds no forecast yet; `bmacop run` makes one")
    stamps = _verified(site, days or max(site.settings.verification.window_days))
    with archive.forecasts.open(run) as forecast:
        header, stations = forecast.header, forecast.stations
        correlation, weights = forecast.array("correlation"), _mean_weights(site, forecast)
    if station is not None:
        if (found := stations.find(station)) is None:
            raise NotFoundError(f"the newest forecast has no station {station!r}")
        station = found

    newest = Target(run + header.lead_hours[0] * HOUR, header.lead_hours[0])
    examples = (_example(site, target, header.variables, station) for target in [*stamps, newest])
    report = Report(
        title="Forecast verification",
        simulated=site.settings.simulated or header.simulated,
        stations=stations,
        cases=stored_cases(site, stamps, current_scale(site)),
        correlation=correlation,
        weights=weights,
        example=next(filter(None, examples), None),
        variables=header.variables,
        ensemble_size=max((stamp.largest_ensemble for stamp in stamps.values()), default=None),
        events={name: each.scores() for name, each in event_tallies(site, stamps).items()},
        attribution=header.provenance.source,
    )
    write_report(path, report)


def _verified(site: Site, days: int) -> dict[Target, Stamp]:
    scores = Scores(site.archive)
    if (summary := scores.load(scores.network_summary)) is None:
        return {}
    stamps = {}
    for target in targets_up_to(site, window_end(summary), days):
        with surviving_damage("Its scores are left out of the report"):
            if (stamp := scores.stamp(target)) and not is_withdrawn(site, target):
                stamps[target] = stamp
    return stamps


def _example(
    site: Site, target: Target, variables: tuple[str, ...], station: str | None
) -> Example | None:
    """The chosen station, or else the first with the most variables forecast and observed."""
    if not site.archive.forecasts.revisions(target.init_time):
        return None
    with site.archive.forecasts.open(target.init_time) as forecast:
        header, ids = forecast.header, forecast.stations.ids
        fits = header.variables == variables and target.lead_hours in header.lead_hours
        if not fits or station not in (None, *ids):
            return None
        lead = header.lead_hours.index(target.lead_hours)
        members = forecast.values("raw", leads=slice(lead, lead + 1))[:, 0]
        times = np.array([target.valid_time])
        observed = usable_observations(site, variables, ids, times)[..., 0]
        shown = np.isfinite(members).any(axis=2) * (1 + np.isfinite(observed))
        row = int(shown.sum(axis=1).argmax()) if station is None else ids.index(station)
        samples = forecast.samples(slice(row, row + 1), slice(lead, lead + 1))[0, 0]
    return Example(ids[row], *target, samples, members[row], observed[row])


def _mean_weights(site: Site, forecast: ForecastFile) -> xr.DataArray:
    """(variable, member). They sum to 1 or, for a variable with no forecast, to 0."""
    variables = list(forecast.header.variables)
    members = [site.settings.current_name(member) for member in forecast.header.members]
    weights = (forecast.array(f"{name}_kernel_weight")[..., : len(members)] for name in variables)
    totals = np.array([np.nansum(each, axis=(0, 1)) for each in weights])
    shares = totals / totals.sum(axis=1, keepdims=True).clip(min=1e-9)
    return xr.DataArray(shares, {"variable": variables, "member": members})
