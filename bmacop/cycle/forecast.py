"""From stored members to an archived forecast: fit the margins, sample each shard, assemble."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bmacop.arrays import Floats, Ints
from bmacop.cycle.ensembles import edition_members, has_unissued_values, partial_members
from bmacop.cycle.forecaster import SiteForecaster
from bmacop.cycle.observations import catch_up_observations
from bmacop.cycle.plan import Plan
from bmacop.cycle.site import Site
from bmacop.errors import UnavailableError
from bmacop.ingest.feeds import report_files
from bmacop.publish.contributions import ensembles_in, recent_raw_crps
from bmacop.store.copulas import as_arrays, as_dependence
from bmacop.store.damage import damaged_files
from bmacop.store.forecast_writer import write_forecast
from bmacop.store.forecasts import Header, Provenance
from bmacop.store.margins import margin_arrays, mixture_of
from bmacop.store.monthly import Values
from bmacop.times import Time, format_time, now

log = logging.getLogger(__name__)


def plan_forecast(site: Site, init_time: Time, *, force: bool = False) -> Plan | None:
    """Do the part that needs the whole network. None if the run has nothing new."""
    archive, leads = site.archive, site.leads_of(init_time)
    if not force and archive.forecasts.withheld(init_time):
        log.info("Run %s was withdrawn, and only --force issues it again", format_time(init_time))
        return None
    if not force and not has_unissued_values(site, init_time):
        return None
    present, members = edition_members(site, init_time), site.members_of(init_time)
    forecaster = SiteForecaster(site, members)
    raw = archive.ensembles.read_run(
        init_time, leads, forecaster.cases.variables, site.stations.ids, members
    )
    raw[..., ~np.isin(members, present)] = np.nan
    # What is stored from now on belongs to the next revision.
    forecaster.cases.pin(init_time, leads, raw)
    plan = Plan.of(
        site,
        init_time,
        revision=archive.forecasts.next_revision(init_time),
        members_present=present,
        members_partial=partial_members(site, init_time),
        values=raw,
    )

    catch_up_observations(site, init_time)
    dependence = forecaster.dependence(forecaster.copula_period(init_time))
    # Dashboards know the fitting of the margins as the step `survey`.
    with archive.timings.measuring("survey"), _unless_overtaken(site, plan):
        margins = forecaster.run_margins(init_time, leads)
        arrays = margin_arrays(forecaster.cases.variables, raw, margins)
        archive.work.save(plan.job, "copula", as_arrays(dependence))
        for index in range(plan.shards):
            shard = {name: values[_rows(site, index)] for name, values in arrays.items()}
            archive.work.save(plan.job, f"margins-{index}", shard)
    return plan


def forecast_shard(site: Site, plan: Plan, index: int) -> None:
    """Draw the joint samples of one shard of the stations."""
    plan.check_settings(site)
    work, leads = site.archive.work, site.leads_of(plan.init_time)
    forecaster = SiteForecaster(site, plan.members)
    options, variables = forecaster.options, forecaster.cases.variables
    with site.archive.timings.measuring("forecast"), _unless_overtaken(site, plan):
        margins = work.load(plan.job, f"margins-{index}")
        dependence, rows = as_dependence(work.load(plan.job, "copula")), _rows(site, index)
        mixtures = [
            [mixture_of(margins, name, lead, options.calm_below) for name in variables]
            for lead in range(len(leads))
        ]
        raw = np.stack([margins[f"{name}_raw"] for name in variables], axis=2)
        (samples,) = forecaster.draw(
            plan.init_time, leads, mixtures, raw, dependence, rows, [options.coherence], options
        ).values()
        arrays: Values = {name: samples[:, :, v] for v, name in enumerate(variables)}
        arrays["correlation"] = dependence.correlation[rows]
        arrays["copula_days"] = dependence.days[rows]
        work.save(plan.job, f"samples-{index}", arrays)


def archive_forecast(site: Site, plan: Plan) -> None:
    """Join the shards into the forecast's file."""
    plan.check_settings(site)
    archive = site.archive
    with archive.lock("forecasts"):
        if not (overtaken := _is_archived(site, plan)):
            with archive.timings.measuring("archive"):
                path = archive.forecasts.path(plan.init_time, plan.revision)
                shards = (
                    archive.work.load(plan.job, f"samples-{index}")
                    | archive.work.load(plan.job, f"margins-{index}")
                    for index in range(plan.shards)
                )
                header = _header(site, plan)
                unused, crps = _unused_files(site), _raw_crps(site, header)
                write_forecast(path, header, site.stations, shards, set_aside=unused, raw_crps=crps)
                archive.forecasts.note_archived(plan.init_time, plan.revision)
            log.info("Archived %s", path)
        archive.work.remove_jobs(f"{plan.edition}.*")
    if overtaken and has_unissued_values(site, plan.init_time):
        raise UnavailableError(f"another cycle issued {plan.edition} from fewer members; run again")


def _rows(site: Site, index: int) -> Ints:
    size = site.settings.forecast.shard_size
    return np.arange(len(site.stations))[index * size : (index + 1) * size]


def _unused_files(site: Site) -> dict[str, list[str]]:
    damaged = damaged_files(site.archive.root)
    return {
        "damaged_history": [each.name for each in damaged if each.part != "forecasts"],
        "refused_reports": [Path(path).name for path in report_files.refused(site.settings)],
    }


def _raw_crps(site: Site, header: Header) -> dict[str, Floats]:
    if not site.settings.ensembles:
        return {}
    names = list(ensembles_in(site.settings, header))
    return dict(zip(names, recent_raw_crps(site.archive, header, names), strict=True))


def _header(site: Site, plan: Plan) -> Header:
    settings, forecaster = site.settings, SiteForecaster(site, plan.members)
    options, period = forecaster.options, forecaster.copula_period(plan.init_time)
    ensembles = [each for each in settings.all_ensembles if each.among(plan.members_present)]
    credits = [each.settings.attribution or _OWN[each.settings.source] for each in ensembles]
    return Header(
        init_time=plan.init_time,
        revision=plan.revision,
        lead_hours=site.leads_of(plan.init_time),
        variables=settings.forecast.variables,
        members=plan.members,
        members_present=plan.members_present,
        members_partial=plan.members_partial,
        samples=options.samples,
        created=now(),
        simulated=settings.simulated,
        provenance=Provenance(
            source=" | ".join(
                f"{each.name}: {credit}" if each.name else credit
                for each, credit in zip(ensembles, credits, strict=True)
            ),
            method=options.method,
            window=options.window,
            history_days=options.history_days,
            calm_below=options.calm_below,
            exchangeable=" ".join(options.exchangeable),
            coherence=options.coherence,
            seed=options.seed,
            copula_start=format_time(period.start),
            copula_end=format_time(period.end),
        ),
    )


_OWN = {"none": "an imported table of ensemble forecasts", "files": "the site's own ensemble files"}


def _is_archived(site: Site, plan: Plan) -> bool:
    return plan.revision < site.archive.forecasts.next_revision(plan.init_time)


@contextmanager
def _unless_overtaken(site: Site, plan: Plan) -> Iterator[None]:
    """Another cycle that finishes the same revision first clears the work folder under us."""
    try:
        yield
    except FileNotFoundError:
        if not _is_archived(site, plan):
            raise
