"""Verifies the site's named events as their observations arrive."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from bmacop.bma import Status
from bmacop.cycle.site import Site
from bmacop.cycle.summaries import fingerprint, usable_observations
from bmacop.events import Event
from bmacop.publish.chances import can_forecast, site_events
from bmacop.store.event_scores import StoredEventCases
from bmacop.store.forecasts import ForecastFile
from bmacop.store.netcdf import surviving_damage
from bmacop.store.scores import Scores, Target
from bmacop.times import DAY, HOUR, Time, to_datetime
from bmacop.verify.events import REFERENCES, EventTally, ObservedRun, event_cases


def event_inputs(site: Site, end: Time, revisions: Mapping[Target, int]) -> dict[Target, str]:
    """For each archived forecast, a hash of all that decides its events' cases."""
    events, forecast = site_events(site.settings).values(), site.settings.forecast
    if not events:
        return {}
    variables = sorted({name for event in events for name in event.variables})
    days = max(site.settings.verification.window_days) + max(forecast.lead_hours) // 24
    times = site.days_up_to(end, days)
    observed = usable_observations(site, variables, site.stations.ids, times)
    by_time = {time: fingerprint(observed[..., day]) for day, time in enumerate(times)}
    common = fingerprint(sorted(event.text for event in events), site.stations.ids)

    inputs = {}
    for target, revision in revisions.items():
        leads = forecast.leads_of(to_datetime(target.init_time).hour)
        due = [each for each in events if each.by_day or leads[-1:] == (target.lead_hours,)]
        if not any(event.spans_days for event in due):
            leads = (target.lead_hours,)
        if due:
            seen = [by_time.get(target.init_time + lead * HOUR) for lead in leads]
            inputs[target] = fingerprint(common, revision, seen)
    return inputs


def verify_events(
    site: Site, end: Time, inputs: Mapping[Target, str], targets: Iterable[Target]
) -> None:
    """Bring the stored cases up to date with `inputs`, and summarise those of `targets`."""
    stored, scores = StoredEventCases(site.archive), Scores(site.archive)
    events = site_events(site.settings)
    if not events:
        scores.event_summary.unlink(missing_ok=True)
        return
    for target, wanted in inputs.items():
        found = None
        with surviving_damage("Its events are verified again"):
            found = stored.inputs(target)
        if found != wanted:
            with surviving_damage("Its events are not verified"):
                _store_cases(site, target, events.values(), wanted)
    summary = _rolling_summary(site, end, event_tallies(site, targets))
    scores.save(scores.event_summary, summary, "Rolling scores of the named events")


def event_tallies(site: Site, targets: Iterable[Target]) -> dict[str, EventTally]:
    """The stored cases of each named event."""
    stored, events = StoredEventCases(site.archive), site.settings.events
    tallies = {name: EventTally(expression) for name, expression in events.items()}
    for target in targets if events else ():
        with surviving_damage("Its events are left out"):
            stations, cases = stored.read(target)
            for name, expression in events.items():
                if expression in cases:
                    tallies[name].add(cases[expression], stations, *target)
    return tallies


def _store_cases(site: Site, target: Target, events: Iterable[Event], inputs: str) -> None:
    stored, cases = StoredEventCases(site.archive), {}
    with site.archive.forecasts.open(target.init_time) as forecast:
        header, stations = forecast.header, forecast.stations.ids
        if target.lead_hours in header.lead_hours:
            run, day = _observed_run(site, forecast), header.lead_hours.index(target.lead_hours)
            cases = {
                event.text: found
                for event in events
                if can_forecast(event, header) and (found := event_cases(event, run, day))
            }
    if cases:
        stored.write(target, stations, cases, inputs)
    else:
        stored.path(target).unlink(missing_ok=True)


def _observed_run(site: Site, forecast: ForecastFile) -> ObservedRun:
    header = forecast.header
    times = header.init_time + np.array(header.lead_hours) * HOUR
    observed = usable_observations(site, header.variables, forecast.stations.ids, times)
    observed[forecast.values("status").swapaxes(1, 2) == Status.NO_FORECAST] = np.nan
    return ObservedRun(
        list(times),
        dict(zip(header.variables, observed.swapaxes(0, 1), strict=True)),
        lambda name, rows, days: forecast.array(name, (rows, days)),
        header.samples,
    )


def _rolling_summary(site: Site, end: Time, tallies: Mapping[str, EventTally]) -> xr.Dataset:
    windows = sorted(site.settings.verification.window_days)
    table = [[each.scores(after=end - days * DAY) for each in tallies.values()] for days in windows]
    forecasts, dims = ["copula", *REFERENCES], ("window_days", "event")
    brier = [[[each.brier[name] for name in forecasts] for each in row] for row in table]
    skill = [[[each.skill[name].value for name in REFERENCES] for each in row] for row in table]
    return xr.Dataset(
        {
            "cases": (dims, [[each.cases for each in row] for row in table]),
            "frequency": (dims, [[each.frequency for each in row] for row in table]),
            "brier": ((*dims, "forecast"), brier),
            "brier_skill": ((*dims, "reference"), skill),
        },
        {
            "window_days": windows,
            "event": list(tallies),
            "forecast": forecasts,
            "reference": list(REFERENCES),
        },
    )
