"""Works out what a backfill has to get, by which route, and how large the download is."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from tqdm import tqdm

from bmacop.arrays import Times
from bmacop.config import Settings
from bmacop.config.ensembles import Ensemble
from bmacop.config.public import PUBLIC_ENSEMBLES
from bmacop.config.schedule import expected_runs
from bmacop.cycle.site import Site
from bmacop.errors import InputError, LimitError, SettingsError, UnavailableError
from bmacop.ingest.feeds import remote_source, zarr_archive
from bmacop.ingest.feeds.routes import Costs, prefers_zarr
from bmacop.ingest.feeds.steps import has_own_extremes
from bmacop.ingest.feeds.zarr_archive.source import ZarrSource
from bmacop.store.monthly import Axes, months
from bmacop.store.observations import NO_ENTRY
from bmacop.times import DAY, HOUR, Time, format_time, now, to_datetime

Route = Literal["disk", "web", "grib", "zarr"]
Runs = dict[Time, tuple[str, ...]]
"""The members to get for each run, newest first, so that the useful part comes early."""

# The mean over 425 days of routine and special reports from New York JFK.
_REPORT_BYTES_A_DAY = 3600
# Nobody should get more than this by accident. 400 weeks of GEFS as GRIB are 1,650 GB.
LARGE_DOWNLOAD_BYTES = 50e9
_RUNS_SAMPLED_FOR_SIZE = 8
_LONGEST_PERIOD_YEARS = 100


@dataclass(frozen=True)
class Transfer:
    """The runs of one ensemble that come by one route."""

    ensemble: Ensemble
    route: Route
    runs: Runs
    download_bytes: int


@dataclass
class Backfill:
    """What is left to do. The archive is the only record of progress."""

    observation_periods: list[Times]
    observation_bytes: int
    transfers: list[Transfer] = field(default_factory=list)
    runs_stored: int = 0
    notes: list[str] = field(default_factory=list)
    """What is left out, and how the download could be smaller."""

    @property
    def download_bytes(self) -> int:
        return self.observation_bytes + sum(each.download_bytes for each in self.transfers)


def plan_backfill(
    site: Site, start: Time, end: Time, *, force: bool = False, route: str | None = None
) -> Backfill:
    """Find what the archive lacks for the runs from `start` to `end`.

    Args:
        site: The installation.
        start: The earliest run.
        end: The latest run.
        force: Also take what is stored.
        route: "grib" or "zarr" for the public ensembles, whatever their settings say.
    """
    settings = site.settings
    fed = [each for each in settings.all_ensembles if each.settings.source != "none"]
    if not fed and settings.observations.source == "none":
        raise SettingsError("no source is set; tables go in with `bmacop import`", place="ensemble")
    if end - start > _LONGEST_PERIOD_YEARS * 366 * DAY:
        raise LimitError(f"the period is longer than {_LONGEST_PERIOD_YEARS} years")
    period = expected_runs(settings, start, min(end, now()))
    if not period:
        raise InputError(f"no run has started from {format_time(start)} to {format_time(end)}")
    periods = _observation_periods(site, period[0], period[-1], force=force)
    is_remote = settings.observations.source == "iem"
    plan = Backfill(
        periods, is_remote * _REPORT_BYTES_A_DAY * len(site.stations) * sum(map(len, periods))
    )
    for ensemble in fed:
        view = settings.with_only(ensemble)
        offered = [run for run in reversed(period) if view.forecast.leads_of(_hour(run))]
        everything = dict.fromkeys(offered, ensemble.settings.members)
        runs = everything if force else _unstored(site, ensemble, offered)
        plan.runs_stored += len(offered) - len(runs)
        if runs:
            plan.transfers += [
                each for each in _transfers(site, ensemble, runs, route, plan.notes) if each.runs
            ]
    return plan


def in_words(size: float) -> str:
    return tqdm.format_sizeof(size, "B")


def _unstored(site: Site, ensemble: Ensemble, runs: list[Time]) -> Runs:
    """The members that have no value at all at one of a run's leads."""
    forecast, names = site.settings.with_only(ensemble).forecast, ensemble.settings.members
    lacks = {run: np.zeros(len(names), bool) for run in runs}
    for lead in forecast.lead_hours:
        served = sorted(run for run in runs if lead in forecast.leads_of(_hour(run)))
        inits: Times = np.array(served, "datetime64[s]")
        times = inits + lead * HOUR
        for month in months(times):
            axes = Axes(site.stations.ids, times[month], ensemble.members)
            stored = site.archive.ensembles.read(lead, forecast.variables, axes).values()
            found = np.any([np.isfinite(block).any(axis=0) for block in stored], axis=0)  # (T, K)
            for run, members in zip(inits[month], found, strict=True):
                lacks[run] |= ~members
    return {
        run: tuple(names[k] for k in np.flatnonzero(lacks[run])) for run in runs if lacks[run].any()
    }


def _transfers(
    site: Site, ensemble: Ensemble, runs: Runs, route: str | None, notes: list[str]
) -> Iterator[Transfer]:
    view = site.settings.with_only(ensemble)
    if view.ensemble.path:
        yield Transfer(ensemble, "disk", runs, 0)
        return
    if view.ensemble.source not in PUBLIC_ENSEMBLES:
        yield Transfer(ensemble, "web", runs, _file_bytes(site, view, runs))
        return
    hours = _hours_by_zarr(site, view, route)
    name = ensemble.name or view.ensemble.source
    if archived := {run: runs[run] for run in runs if _hour(run) in hours}:
        try:
            yield _from_archive(site, ensemble, archived, notes)
        except UnavailableError as error:
            grib = _file_bytes(site, view, archived)
            if "zarr" in (route, view.ensemble.route) or grib > LARGE_DOWNLOAD_BYTES:
                notes.append(
                    f"The archive of {name} cannot be read now: {error}."
                    f" With --route grib its runs would take about {in_words(grib)}."
                )
                size = _estimates(site, view, archived).zarr
                yield Transfer(ensemble, "zarr", archived, round(size))
            else:
                notes.append(f"The archive of {name} cannot be read, so GRIB stands in: {error}")
                archived = {}
    elif route is None and (advice := _advice(site, view, runs)):
        notes.append(f"The Icechunk archive of {name} {advice}")
    others = {run: runs[run] for run in runs if run not in archived}
    yield Transfer(ensemble, "grib", others, _file_bytes(site, view, others))


def _from_archive(site: Site, ensemble: Ensemble, runs: Runs, notes: list[str]) -> Transfer:
    """The runs that the archive lists. GRIB for the others would be most of the download."""
    view, size = site.settings.with_only(ensemble), 0
    with closing(ZarrSource(view)) as source:
        listed = set(source.runs)
        found = {run: runs[run] for run in runs if run in listed}
        if found:
            with suppress(UnavailableError):  # One run's index does not speak for the others.
                size = len(found) * source.download_bytes(max(found), site.stations)
    if lacking := [run for run in runs if run not in listed and ensemble.deadline(run) <= now()]:
        notes.append(
            f"The archive of {ensemble.name or view.ensemble.source} lacks {len(lacking)} of the"
            " runs, which are left out. With --route grib they would take about"
            f" {in_words(_estimates(site, view, lacking).grib)}."
        )
    return Transfer(ensemble, "zarr", found, size or round(_estimates(site, view, found).zarr))


def _estimates(site: Site, view: Settings, runs: Iterable[Time]) -> Costs:
    counts = Counter(map(_hour, runs))
    costs = [(count, Costs.of(view, site.stations, hour)) for hour, count in counts.items()]
    return Costs(
        grib=sum(count * each.grib for count, each in costs),
        zarr=sum(count * each.zarr for count, each in costs),
    )


def _hours_by_zarr(site: Site, view: Settings, route: str | None) -> list[int]:
    ensemble, hours = view.ensemble, view.forecast.run_hours
    if route is None:
        return [hour for hour in hours if prefers_zarr(view, site.stations, hour)]
    if route == "grib":
        return []
    if not ensemble.zarr_url:
        raise SettingsError("--route zarr needs a zarr_url, since url is not the default")
    if ensemble.source == "ecmwf" and has_own_extremes(ensemble):
        raise SettingsError(
            'the archive of the IFS has no temperature extremes; set route = "cheapest", so that'
            " the daily runs do without them too"
        )
    return [hour for hour in hours if hour in ensemble.public.archived_run_hours]


def _advice(site: Site, view: Settings, runs: Runs) -> str:
    """What the archive would save, and what keeps it from being used."""
    ensemble, hours = view.ensemble, view.ensemble.public.archived_run_hours
    costs = _estimates(site, view, (run for run in runs if _hour(run) in hours))
    needs = {
        "Python 3.12 or later": not zarr_archive.is_readable(),
        "a zarr_url in the settings": not ensemble.zarr_url,
        'route = "cheapest" in the settings': ensemble.route == "grib" and ensemble.zarr_url,
    }
    lacking = " and ".join(need for need, is_lacking in needs.items() if is_lacking)
    if costs.zarr >= costs.grib or not lacking:
        return ""
    if ensemble.source == "ecmwf" and has_own_extremes(ensemble):
        lacking += ", and --force, because tmax and tmin then come from the steps' temperatures"
    saving = f"{in_words(costs.zarr)} in place of {in_words(costs.grib)}"
    return f"would take about {saving}. It needs {lacking}."


def _file_bytes(site: Site, view: Settings, runs: Runs) -> int:
    """Scale up from one run that is there, of each hour, since their leads differ."""
    total = 0.0
    for hour in {_hour(run) for run in runs}:
        alike = [run for run in runs if _hour(run) == hour]
        sample = np.unique(np.geomspace(1, len(alike), _RUNS_SAMPLED_FOR_SIZE).round().astype(int))
        try:
            with closing(remote_source(view)) as source:
                sizes = (source.download_bytes(alike[n - 1]) for n in sample)
                size: float = next(filter(None, sizes), 0)
        except UnavailableError:  # The backfill itself will say so, if it lasts.
            is_public = view.ensemble.source in PUBLIC_ENSEMBLES
            size = Costs.of(view, site.stations, hour).grib if is_public else 0
        total += size * sum(len(runs[run]) for run in alike) / len(view.ensemble.members)
    return round(total)


def _hour(run: Time) -> int:
    return to_datetime(run).hour


def _observation_periods(
    site: Site, first_run: Time, last_run: Time, *, force: bool
) -> list[Times]:
    """The months, as valid times, in which some station or some day has no entry yet."""
    settings = site.settings
    if settings.observations.source == "none":
        return []
    last = min(last_run + max(settings.forecast.lead_hours) * HOUR, now())
    days = site.days_up_to(last, int((last - first_run) // DAY) + 1)

    def has_gaps(times: Times) -> bool:
        flags = site.archive.observations.read_flags(
            settings.forecast.variables, site.stations.ids, times
        )
        entered = (flags != NO_ENTRY).any(axis=1)  # (S, T)
        is_recent = times[-1] > now() - settings.observations.refetch_days * DAY
        return bool(is_recent or not (entered.any(axis=0).all() and entered.any(axis=1).all()))

    return [days[month] for month in months(days) if force or has_gaps(days[month])]
