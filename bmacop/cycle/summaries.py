"""The observations and the scale that scores rest on, and the scores of rolling windows."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from bmacop.arrays import Bools, Floats, Times
from bmacop.config.statistics import excluded
from bmacop.cycle.site import Site
from bmacop.store.netcdf import surviving_damage
from bmacop.store.scores import Scores, Stamp, Target
from bmacop.times import DAY, Time
from bmacop.verify import Scale
from bmacop.verify.ensembles import finish_ensembles, tally_ensembles
from bmacop.verify.summary import add_tallies, finish, tally

_SCALE_PERIOD_DAYS = 365
_SETTLED_AFTER_DAYS = 30


def targets_up_to(site: Site, end: Time, days: int) -> list[Target]:
    """Every valid time and lead of a window, newest and shortest first."""
    leads = sorted(site.settings.forecast.lead_hours)
    return [Target(time, lead) for time in site.days_up_to(end, days)[::-1] for lead in leads]


def is_withdrawn(site: Site, target: Target) -> bool:
    """Whether its run has no edition because of a withdrawal, and not of retention."""
    forecasts, run = site.archive.forecasts, target.init_time
    withdrawn = set() if forecasts.revisions(run) else set(forecasts.withdrawn(run))
    return bool(withdrawn) and withdrawn.issuperset(forecasts.register.revisions(run))


def usable_observations(
    site: Site, variables: Sequence[str], stations: Sequence[str], times: Times
) -> Floats:
    """(station, variable, time), NaN where absent, rejected or in `[[exclusions]]`."""
    observed = site.archive.observations.read(variables, stations, times)
    observed[_excluded(site, variables, stations, times)] = np.nan
    return observed


def stored_cases(site: Site, targets: Iterable[Target], scale: xr.Dataset) -> Iterator[xr.Dataset]:
    """Batches of stored scores, without those of excluded observations.

    An exclusion can cover a forecast that is too old to be scored again.
    """
    for cases in Scores(site.archive).read(targets, scale, list(site.settings.ensembles)):
        stations, rows = np.unique(cases["station"].values, return_inverse=True)
        times, columns = np.unique(cases["valid_time"].values, return_inverse=True)
        variables = cases["variable"].values.tolist()
        barred = _excluded(site, variables, stations.tolist(), times)[rows, :, columns]
        barred &= np.isfinite(cases["observed"].values)
        for each in cases.values():
            if "variable" in each.dims:
                np.moveaxis(each.values, each.dims.index("variable"), 1)[barred] = np.nan
            else:
                each.values[barred.any(axis=1)] = np.nan if each.dtype.kind == "f" else 0
        yield cases


def _excluded(site: Site, variables: Sequence[str], stations: Sequence[str], times: Times) -> Bools:
    exclusions = site.settings.exclusions
    return np.stack([excluded(exclusions, name, stations, times) for name in variables], axis=1)


def fingerprint(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else str(part).encode())
    return digest.hexdigest()[:32]


def settle_scale(site: Site, end: Time) -> None:
    """Take each variable's scale from the past year, until it rests on enough days to stay."""
    scores = Scores(site.archive)
    stored = None
    with surviving_damage("The scale is settled again"):
        stored = scores.load(scores.scale)
    days = {} if stored is None else stored["days"].to_series().to_dict()
    variables = site.settings.forecast.variables
    names = [name for name in variables if days.get(name, 0) < _SETTLED_AFTER_DAYS]
    if not names:
        return
    times = site.days_up_to(end, _SCALE_PERIOD_DAYS)
    observed = usable_observations(site, names, site.stations.ids, times)
    scale = Scale.of(observed.swapaxes(1, 2))
    columns = {
        "scale_mean": scale.mean,
        "scale_sd": scale.sd,
        "days": np.isfinite(observed).any(axis=0).sum(axis=1),
    }
    fresh = xr.Dataset(
        {key: ("variable", value) for key, value in columns.items()}, {"variable": names}
    )
    if stored is not None:
        fresh = xr.concat([stored.drop_sel(variable=names, errors="ignore"), fresh], "variable")
    scores.save(scores.scale, fresh, "Scale of the joint scores")


def current_scale(site: Site) -> xr.Dataset:
    """`scale_mean` and `scale_sd` of the forecast variables, with the settings' overrides."""
    scores, variables = Scores(site.archive), list(site.settings.forecast.variables)
    scale = scores.load(scores.scale)
    if scale is None:
        scale = xr.Dataset(
            {name: ("variable", []) for name in ("variable", "scale_mean", "scale_sd")}
        )
    scale = scale.reindex(variable=variables)
    chosen = np.array([site.settings.verification.scale.get(name, np.nan) for name in variables])
    estimated = scale["scale_sd"]
    return scale.assign(scale_sd=estimated.where(np.isnan(chosen) | estimated.isnull(), chosen))


def rolling_summaries(
    site: Site, end: Time, stamps: Mapping[Target, Stamp], scale: xr.Dataset
) -> tuple[xr.Dataset, xr.Dataset]:
    """Summaries by window and lead, for the network and for each station."""
    windows = sorted(site.settings.verification.window_days)
    rank_bins = max(stamp.largest_ensemble for stamp in stamps.values()) + 1
    network, stations = {}, {}
    by_station = by_day = by_ensemble = None
    # Each window is the one before it and the older days, so each file is read once.
    for shorter, days in zip([0, *windows], windows, strict=False):
        older = [each for each in stamps if shorter <= (end - each.valid_time) // DAY < days]
        for cases in stored_cases(site, older, scale):
            sums = tally(cases, by=["lead_hours", "station"], rank_bins=rank_bins)
            by_station = add_tallies(by_station, sums)
            sums = tally(cases, by=["lead_hours", "valid_time"], rank_bins=rank_bins)
            by_day = add_tallies(by_day, sums)
            by_ensemble = add_tallies(by_ensemble, tally_ensembles(cases))
        if by_station is not None and by_day is not None and by_ensemble is not None:
            stations[days] = finish(by_station).drop_dims(["rank", "pit_bin"])
            network[days] = finish(by_day.sum("valid_time", skipna=False)).assign(
                {"days": (by_day["cases"] > 0).sum("valid_time"), **finish_ensembles(by_ensemble)}
            )
    return _by_window(network, end), _by_window(stations, end)


def _by_window(summaries: dict[int, xr.Dataset], end: Time) -> xr.Dataset:
    windows = xr.Variable("window_days", list(summaries))
    counts = {
        name: 0
        for name, values in next(iter(summaries.values())).items()
        if values.dtype.kind == "i"
    }
    joined = xr.concat(list(summaries.values()), windows, join="outer", fill_value=counts)
    return joined.assign_coords(window_end=end)
