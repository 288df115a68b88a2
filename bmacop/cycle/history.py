"""Adds a table of past forecasts and observations to the archive."""

import logging

import numpy as np
import xarray as xr

from bmacop.cycle.forecaster import prepare
from bmacop.cycle.site import Site
from bmacop.errors import InputError
from bmacop.store.future import is_future
from bmacop.store.monthly import Axes
from bmacop.store.observations import ACCEPTED, NO_ENTRY
from bmacop.times import HOUR, format_time

log = logging.getLogger(__name__)


def import_pairs(site: Site, pairs: xr.Dataset) -> None:
    """Store all of a table, as `read_pairs` returns it, and estimate the copula for its last run.

    Where the archive already has a value, the table's replaces it.
    """
    _check_overlap(site, pairs)
    archive, leads = site.archive, site.settings.forecast.lead_hours
    stations, variables, members = (
        pairs[n].values.tolist() for n in ("station", "variable", "member")
    )
    times = pairs["valid_time"].values.astype("datetime64[s]")

    _refuse_the_future(pairs)

    observed = pairs["observed"].transpose("station", "variable", "valid_time").values
    flags = np.where(np.isnan(observed), NO_ENTRY, ACCEPTED)
    archive.observations.add(variables, Axes(stations, times), observed, flags)
    ensemble = pairs["ensemble"].transpose("lead_hours", "variable", "station", "valid_time", ...)
    for lead, block in zip(pairs["lead_hours"].values.tolist(), ensemble.values, strict=True):
        forecast = np.isfinite(block).any(axis=(0, 1, 3))
        values = dict(zip(variables, block[:, :, forecast], strict=True))
        archive.ensembles.add(lead, Axes(stations, times[forecast], members), values)
    log.info(
        "Stored %d stations and %d members, valid from %s to %s",
        *(len(stations), len(members), format_time(times[0]), format_time(times[-1])),
    )

    if (newest := archive.ensembles.newest_run(leads)) is not None:
        prepare(site, newest)


def _refuse_the_future(pairs: xr.Dataset) -> None:
    """A mistyped year would otherwise become the newest run."""
    times = pairs["valid_time"].values.astype("datetime64[s]")
    issued = pairs["ensemble"].notnull().any(["variable", "station", "member"])
    leads, columns = np.nonzero(issued.transpose("lead_hours", "valid_time").values)
    for what, moments in (
        ("a run that starts", times[columns] - pairs["lead_hours"].values[leads] * HOUR),
        ("an observation", times[pairs["observed"].notnull().any(["variable", "station"]).values]),
    ):
        if len(moments) and is_future(moments.max()):
            when = format_time(moments.max())
            raise InputError(f"has {what} at {when}, which is in the future; is the year right?")


def _check_overlap(site: Site, pairs: xr.Dataset) -> None:
    """Refuse a table of which no cycle would use anything. Warn of parts that none would."""
    forecast, times = site.settings.forecast, pairs["valid_time"].values
    hours = np.unique((times - times.astype("datetime64[D]")) / HOUR)
    members = pairs["member"].values.tolist()
    unlisted = [each for each in site.settings.all_ensembles if not each.members]
    for what, found, setting, configured in (
        ("stations", pairs["station"].values, site.settings.stations.name, site.stations.ids),
        ("variables", pairs["variable"].values, "forecast.variables", forecast.variables),
        ("leads", pairs["lead_hours"].values, "forecast.lead_hours", forecast.lead_hours),
        ("valid hours", hours, "forecast.day_ends_at", [forecast.day_ends_at]),
        (
            "members",
            np.array(members),
            "ensemble.members",
            [*site.settings.members, *(m for each in unlisted for m in each.among(members))],
        ),
    ):
        unused = found[~np.isin(found, configured)].tolist()
        listed = ", ".join(f"{x:g}" if isinstance(x, float) else str(x) for x in unused[:5])
        listed += ", ..." if len(unused) > 5 else ""
        if len(unused) == len(found):
            raise InputError(f"none of the table's {what} ({listed}) is in {setting}")
        if unused:
            log.warning(
                "These %s are stored, but unused until %s has them: %s", what, setting, listed
            )
