"""Tries each thing that an installation depends on, with one small request where it can."""

import logging
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bmacop.broker import connect
from bmacop.broker.connection import address
from bmacop.config import Settings
from bmacop.config.public import PUBLIC_ENSEMBLES
from bmacop.config.schedule import expected_runs, last_due_run
from bmacop.cycle.backfill_plan import in_words
from bmacop.cycle.site import Site
from bmacop.errors import BmacopError, NotFoundError, UnavailableError
from bmacop.ingest.feeds import (
    EnsembleSource,
    ensemble_source,
    fetch_observations,
    remote_source,
    zarr_archive,
)
from bmacop.ingest.feeds.iem import STATION_ID
from bmacop.ingest.feeds.proxies import proxy_for
from bmacop.ingest.feeds.remote import RemoteSource
from bmacop.ingest.feeds.web import Web, shown
from bmacop.ingest.feeds.zarr_archive.source import ZarrSource
from bmacop.presets.sizing import DiskUse
from bmacop.times import DAY, Time, format_time, now, to_datetime
from bmacop.variables import VARIABLES

_RUNS_TRIED = 3
_LARGEST_TRIAL_BYTES = 50e6
_TRIAL_TIMEOUT_SECONDS = 20
_TRIAL_STATIONS = 5
_LEAST_FREE_BYTES = 200e6
# Beyond this, a file that is being written can pass for finished.
_CLOCK_TOLERANCE_SECONDS = 60

# What to change, by words in the error of a request.
_REMEDIES = {
    "CERTIFICATE": "If your company inspects HTTPS, name its CA bundle in SSL_CERT_FILE.",
    " 407 ": "Put the proxy's user and password in HTTPS_PROXY.",
    "through the proxy": "Check that proxy's address and kind, or exempt the host in NO_PROXY.",
    "[Errno": "Check the address. Behind a proxy, set HTTPS_PROXY.",
    "silent for": "Check the address and the firewall. Behind a proxy, set HTTPS_PROXY.",
    "a web page came": "A proxy or a login page is in the way.",
    "HTTP 5": "The server is busy or down. Try again later.",
    "HTTP 429": "Lower requests_per_minute.",
}

Verdict = Literal["ok", "warning", "failed"]


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    detail: str
    remedy: str = ""


def examine(site: Site) -> Iterator[tuple[str, Finding]]:
    """Each subject and what was found. Nothing is stored, and no failure stops the other checks."""
    with tempfile.TemporaryDirectory() as scratch, _without_logs():
        # Another state folder, so that nothing cached can stand in for a server.
        patience = min(site.settings.downloads.timeout_seconds, _TRIAL_TIMEOUT_SECONDS)
        trial = _changed(site.settings, state=Path(scratch))
        trial = _changed(trial, "downloads", retries=1, timeout_seconds=patience)
        for subject, check, remedy in _checks(site, trial):
            try:
                yield subject, check()
            except (NotFoundError, UnavailableError) as error:
                known = (text for words, text in _REMEDIES.items() if words in str(error))
                yield subject, Finding("failed", str(error), next(known, remedy))
            except (BmacopError, OSError) as error:
                yield subject, Finding("failed", str(error), remedy)


def _checks(site: Site, trial: Settings) -> Iterator[tuple[str, Callable[[], Finding], str]]:
    """The subject, the check, and the remedy for a failure that has no better one."""
    yield "Stations", partial(_check_stations, site), "Correct the station list."
    for ensemble in trial.all_ensembles:
        view, section = trial.with_only(ensemble), ensemble.section
        settings, name = view.ensemble, ensemble.name or view.ensemble.source
        if settings.source in PUBLIC_ENSEMBLES:
            # Sea level pressure at one lead is a single message, or a single chunk.
            first_leads = {view.forecast.leads_of(hour)[0] for hour in view.forecast.run_hours}
            view = _changed(view, "forecast", variables=("mslp",), lead_hours=tuple(first_leads))
            for root in (settings.url, *settings.mirrors):
                mirror = _changed(view, "ensemble", url=root, mirrors=(), route="grib")
                remedy = f"Check {section}.url and mirrors."
                yield f"{name}, GRIB", partial(_check_runs, site, mirror), remedy
            if settings.uses_zarr:
                remedy = f'Check {section}.zarr_url, or set route = "grib".'
                yield f"{name}, archive", partial(_check_archive, site, view), remedy
        elif settings.source == "files":
            remedy = f"Check {section}.{'path' if settings.path else 'url'} and members."
            yield ensemble.name or "Ensemble", partial(_check_runs, site, view), remedy
    if trial.observations.source != "none":
        remedy = "Check [observations] and the stations' ids."
        yield "Observations", partial(_check_observations, site, trial), remedy
    yield "Redis", partial(_check_redis, site), "Check redis.url or BMACOP_REDIS_URL."
    for folder in (site.settings.archive, site.settings.state):
        yield "Disk", partial(_check_disk, site, folder), "Give this user the folder."
    yield "Clock", partial(_check_clock, site, trial), ""


def _check_stations(site: Site) -> Finding:
    return Finding("ok", f"{len(site.stations)} in {site.settings.stations}")


def _check_runs(site: Site, view: Settings) -> Finding:
    url = view.ensemble.url.get_secret_value() if view.ensemble.url else None
    where = _reached(url) if url else str(view.ensemble.path)
    due = last_due_run(view, now())
    recent = expected_runs(view, due - _RUNS_TRIED * DAY, due)[: -_RUNS_TRIED - 1 : -1]
    members = _trial_members(view)
    with ensemble_source(view) as source:
        for run in recent if url else [*expected_runs(view, due, now())[:0:-1], *recent]:
            answers = (source.arrived(run, among=[each] if url else None) for each in members)
            if not (arrived := next(filter(None, answers), None)):
                continue
            is_whole_files = view.ensemble.source == "files" and isinstance(source, RemoteSource)
            if is_whole_files and _member_bytes(view, run) > _LARGEST_TRIAL_BYTES:
                found = Finding("ok", f"{where}: has {format_time(run)}, too large to try here")
            else:
                found = _decode(site, view, source, run, arrived[0], where)
            return _if_current(found, run, due)
        raise NotFoundError(f"no recent run: {source.why_absent(due, members[0])}")


def _trial_members(view: Settings) -> tuple[str, str]:
    """Two, because a sound source may lack one member of a run."""
    return view.ensemble.members[-1], view.ensemble.members[0]


def _member_bytes(view: Settings, run: Time) -> int:
    lone = _changed(view, "ensemble", members=view.ensemble.members[-1:])
    with closing(remote_source(lone)) as source:
        return source.download_bytes(run)


def _check_archive(site: Site, view: Settings) -> Finding:
    assert view.ensemble.zarr_url is not None
    if not zarr_archive.is_readable() and view.ensemble.route != "zarr":
        remedy = "Install bmacop on Python 3.12 or later for a far smaller download."
        return Finding("warning", "this Python cannot read it, so all runs come as GRIB", remedy)
    where = _reached(view.ensemble.zarr_url.get_secret_value())
    with closing(ZarrSource(view)) as source:
        runs = [run for run in source.runs if view.forecast.leads_of(to_datetime(run).hour)]
        if not runs:
            return Finding("warning", f"{where}: has no run of these hours, so they come as GRIB")
        # The newest run may be listed before it has values.
        for run, member in product(sorted(runs)[: -_RUNS_TRIED - 1 : -1], _trial_members(view)):
            with suppress(NotFoundError):
                found = _decode(site, view, source, run, member, where)
                return _if_current(found, run, last_due_run(view, now()) - DAY)
    raise NotFoundError(f"{where}: its newest runs have no values at {site.stations.ids[0]}")


def _decode(
    site: Site, view: Settings, source: EnsembleSource, run: Time, member: str, where: str
) -> Finding:
    # Another station could cost another chunk, but a limited grid may not hold the first.
    stations = site.stations if view.ensemble.source == "files" else site.stations.take([0])
    values = source.read(run, member, stations).values  # (L, V, S)
    lead, column, row = np.argwhere(np.isfinite(values))[0]
    variable = VARIABLES[view.forecast.variables[column]]
    detail = (
        f"{where}: {variable.name} = {values[lead, column, row]:.1f} {variable.units}"
        f" at {stations.ids[row]}, {view.forecast.leads_of(to_datetime(run).hour)[lead]} h"
        f" after {format_time(run)}, member {member}"
    )
    lacking = [
        *np.compress(np.isnan(values).all(axis=(0, 2)), view.forecast.variables),
        *np.compress(np.isnan(values).all(axis=(0, 1)), stations.ids)[:_TRIAL_STATIONS],
    ]
    if lacking:
        remedy = "`bmacop extract FILE` shows what a file holds."
        return Finding("warning", f"{detail}; nothing for {', '.join(lacking)}", remedy)
    return Finding("ok", detail)


def _if_current(found: Finding, run: Time, due: Time) -> Finding:
    if run >= due:
        return found
    remedy = "The source is late, or deadline_hours is too short."
    return Finding("warning", f"{found.detail}; but nothing of {format_time(due)}", remedy)


def _check_observations(site: Site, trial: Settings) -> Finding:
    observations, stations = trial.observations, site.stations
    where = str(observations.path)
    if observations.source == "iem":
        where = _reached(observations.url.get_secret_value())
        known = [row for row, name in enumerate(stations.ids) if STATION_ID.fullmatch(name)]
        if not known:
            raise NotFoundError("no station has an ASOS id such as KSEA")
        stations = stations.take(known[:_TRIAL_STATIONS])
    days = fetch_observations(trial, stations, now() - _RUNS_TRIED * DAY, now()).dropna(
        subset="value"
    )
    if days.empty:
        raise NotFoundError(f"{where}: no whole day of reports in the last {_RUNS_TRIED} days")
    newest = days.sort_values("valid_time").iloc[-1]
    units = VARIABLES[newest["variable"]].units
    return Finding(
        "ok",
        f"{where}: {newest['variable']} = {newest['value']:.1f} {units}"
        f" at {newest['station']}, day ending {newest['valid_time']:%Y-%m-%dT%H:%MZ}",
    )


def _check_redis(site: Site) -> Finding:
    with connect(site.settings) as client:
        client.set(f"{site.settings.redis.prefix}:doctor", "", px=1)
        server: Any = client.info()
        where = address(client) if site.settings.redis.url else "the embedded Valkey"
    detail = f"{where}: version {server.get('valkey_version', server['redis_version'])}"
    if server.get("maxmemory") and server.get("maxmemory_policy") != "noeviction":
        remedy = "Set maxmemory-policy noeviction."
        return Finding("warning", f"{detail}; it may evict forecasts and messages", remedy)
    return Finding("ok", detail)


def _check_disk(site: Site, folder: Path) -> Finding:
    existing = next(each for each in (folder, *folder.parents) if each.exists())
    with tempfile.TemporaryFile(dir=existing):
        free = shutil.disk_usage(existing).free
    if folder == site.settings.archive:
        use = DiskUse.of(site.settings, len(site.stations))
        needed, purpose = use.forecasts + use.history, "a year takes"
        remedy = "Free some space, or lower forecast.samples or retention.forecast_days."
    else:
        needed, purpose = site.settings.downloads.cache_gb * 1e9, "downloads take"
        remedy = "Free some space, or lower downloads.cache_gb."
    detail = f"{folder}: {in_words(free)} free; {purpose} up to about {in_words(needed)}"
    if free < max(needed, _LEAST_FREE_BYTES):
        return Finding("failed" if free < _LEAST_FREE_BYTES else "warning", detail, remedy)
    return Finding("ok", detail)


def _check_clock(site: Site, trial: Settings) -> Finding:
    remedy, detail = "Set the clock, and keep it right with NTP.", format_time(now())
    newest = site.archive.ensembles.newest_run(trial.forecast.lead_hours)
    if newest is not None and newest > now():
        return Finding("failed", f"{detail}, but the archive has {format_time(newest)}", remedy)
    ensembles = [each.settings for each in trial.all_ensembles]
    urls = [trial.observations.url] if trial.observations.source == "iem" else []
    urls += [each.zarr_url for each in ensembles if each.zarr_url and each.uses_zarr]
    for url in (each.get_secret_value() for each in [*urls, *(e.url for e in ensembles if e.url)]):
        with closing(Web(url, trial.downloads, state=trial.state, requests_per_minute=None)) as web:
            ahead = web.seconds_ahead_of_server()
        if ahead is None:
            continue
        if abs(ahead) <= _CLOCK_TOLERANCE_SECONDS:
            return Finding("ok", f"{detail}, which agrees with {shown(url)}")
        side = "ahead of" if ahead > 0 else "behind"
        return Finding("failed", f"{detail}, {abs(ahead):.0f} s {side} {shown(url)}", remedy)
    return Finding("warning" if urls else "ok", f"{detail}; no server to compare it with")


def _reached(url: str) -> str:
    proxy = proxy_for(url)
    return shown(url) + (f" through {shown(proxy)}" if proxy else "")


def _changed(settings: Settings, section: str | None = None, **changes: Any) -> Settings:
    if section:
        changes = {section: getattr(settings, section).model_copy(update=changes)}
    return settings.model_copy(update=changes)


@contextmanager
def _without_logs() -> Iterator[None]:
    """The findings say all that the warnings would."""
    log = logging.getLogger("bmacop")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
