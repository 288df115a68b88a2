"""Metrics that tell an operator whether forecasts are flowing."""

import logging
from collections.abc import Iterator
from concurrent.futures import Future
from threading import Thread

import numpy as np
from prometheus_client import Metric

from bmacop.bma import Status
from bmacop.broker import QueueState, connect, queue_state
from bmacop.config import Settings
from bmacop.config.schedule import deadline, expected_runs, last_due_run
from bmacop.errors import BmacopError
from bmacop.ingest.reports.flags import FLAGS, REJECTIONS
from bmacop.ingest.tables import read_stations
from bmacop.monitor.gauges import gauge, single
from bmacop.monitor.shortfall_metrics import member_metrics, screening_metrics
from bmacop.store.archive import Archive
from bmacop.store.forecasts import ForecastFile
from bmacop.times import DAY, HOUR, Time, epoch_seconds, now

log = logging.getLogger(__name__)

_OBSERVATION_DAYS = 31
_REJECTION_DAYS = 7
_REDIS_PATIENCE_SECONDS = 3


def station_metrics(settings: Settings, archive: Archive) -> Iterator[Metric]:
    yield single("stations", "Stations in the station list.", len(read_stations(settings.stations)))


def run_metrics(settings: Settings, archive: Archive) -> Iterator[Metric]:
    newest = archive.forecasts.latest()
    if newest is None:
        awaited = last_due_run(settings, now())
    else:
        awaited = expected_runs(settings, newest + HOUR, newest + DAY + HOUR)[0]
    yield single(
        "run_overdue_seconds",
        "How long the run after the newest forecast is past its deadline, or 0.",
        max(_age(deadline(settings, awaited)), 0),
    )
    if newest is not None:
        yield single("run_age_seconds", "Time since the start of the newest run.", _age(newest))
        with archive.forecasts.open(newest) as forecast:
            yield from _forecast_metrics(forecast)
            yield from member_metrics(settings, forecast, now())
            yield from screening_metrics(settings, forecast)


def _forecast_metrics(forecast: ForecastFile) -> Iterator[Metric]:
    header = forecast.header
    status, shift = forecast.values("status"), forecast.values("bias_shift")  # (S, L, V)
    issued = status != Status.NO_FORECAST
    shift = np.nan_to_num(shift)
    flat = shift.reshape(-1, len(header.variables))
    yield single("run_members_expected", "Members of a complete run.", len(header.members))
    yield single("run_members_present", "Members in the newest run.", len(header.members_present))
    yield single(
        "run_stations_present",
        "Stations that have a forecast in the newest run.",
        issued.any(axis=(1, 2)).sum(),
    )
    yield gauge(
        "run_forecasts",
        "Forecasts of the newest run, one a station and lead. Any status but ok is a fallback.",
        [(status == each).sum(axis=(0, 1)) for each in Status],
        status=[each.label for each in Status],
        variable=header.variables,
    )
    yield gauge(
        "run_unconverged_fits",
        "Fits of the newest run that did not converge.",
        (issued & (forecast.values("converged") == 0)).sum(axis=(0, 1)),
        variable=header.variables,
    )
    yield gauge(
        "run_bias_shift_stations",
        "Stations at which a sudden shift in the model's bias was recently noticed.",
        (shift != 0).any(axis=1).sum(axis=0),
        variable=header.variables,
    )
    yield gauge(
        "run_bias_shift",
        "The largest such shift in the variable's units (cube root for precip), or 0.",
        np.take_along_axis(flat, np.abs(flat).argmax(axis=0)[None], axis=0),
        variable=header.variables,
    )


def observation_metrics(settings: Settings, archive: Archive) -> Iterator[Metric]:
    variables, stations = settings.forecast.variables, read_stations(settings.stations).ids
    newest = archive.observations.newest()
    # Days on which every observation was rejected come after the newest accepted one.
    today = now().astype("datetime64[D]") + settings.forecast.day_ends_at * HOUR
    anchor = today if newest is None else newest
    times = anchor + DAY * np.arange(1 - _OBSERVATION_DAYS, _REJECTION_DAYS + 1)
    flags = archive.observations.read_flags(variables, stations, times)  # (S, V, T)

    rejections = [FLAGS.index(reason) for reason in REJECTIONS]
    accepted = ((flags >= 0) & ~np.isin(flags, rejections)).sum(axis=0)  # (V, T)
    last = [np.flatnonzero(counts).max(initial=-1) for counts in accepted]
    yield gauge(
        "observation_age_seconds",
        "Time since the valid time of the newest accepted observation.",
        [_age(times[day]) if day >= 0 else np.nan for day in last],
        variable=variables,
    )
    yield gauge(
        "observation_stations",
        "Stations with an accepted observation at that valid time.",
        accepted[np.arange(len(variables)), last],
        variable=variables,
    )
    reported = np.flatnonzero((flags >= 0).any(axis=(0, 1))).max(initial=0)
    recent = flags[..., : reported + 1][..., -_REJECTION_DAYS:]
    yield gauge(
        "observations_rejected",
        f"Daily values rejected in the last {_REJECTION_DAYS} days that have reports.",
        [(recent == code).sum(axis=(0, 2)) for code in rejections],
        reason=REJECTIONS,
        variable=variables,
    )


def copula_metrics(settings: Settings, archive: Archive) -> Iterator[Metric]:
    if ends := archive.copulas.ends():
        meaning = "Time since the end of the period from which the newest copula was estimated."
        yield single("copula_age_seconds", meaning, _age(ends[-1]))


def step_metrics(settings: Settings, archive: Archive) -> Iterator[Metric]:
    timings = archive.timings.read()
    yield gauge(
        "step_duration_seconds",
        "How long the step took when it last succeeded.",
        [timing.seconds for timing in timings.values()],
        step=timings,
    )
    yield gauge(
        "step_last_success_timestamp_seconds",
        "When the step last succeeded.",
        [timing.finished for timing in timings.values()],
        step=timings,
    )


def queue_metrics(settings: Settings, archive: Archive) -> Iterator[Metric]:
    try:
        states = _queue_states(settings)
    except (BmacopError, TimeoutError) as error:
        log.warning("%s", str(error) or "Redis did not answer in time")
        states = []
    yield single("redis_up", "1 if Redis answered.", bool(states))
    queues = [state.queue for state in states]
    yield gauge(
        "queue_messages",
        "Messages that are unread, or received but not yet acknowledged.",
        [(state.unread, state.pending) for state in states],
        queue=queues,
        state=["unread", "pending"],
    )
    yield gauge(
        "queue_lag_seconds",
        "Age of the oldest unacknowledged message, or 0.",
        [state.oldest_age_seconds for state in states],
        queue=queues,
    )
    yield gauge(
        "dead_letters",
        "Messages that could not be handled and wait for an operator.",
        [state.dead_letters for state in states],
        queue=queues,
    )


def _queue_states(settings: Settings) -> list[QueueState]:
    """Asked on a thread, since a Redis that hangs would outlast the scrape's own timeout."""
    answer: Future[list[QueueState]] = Future()

    def ask() -> None:
        try:
            with connect(settings, start_embedded=False) as client:
                answer.set_result(queue_state(client, settings))
        except Exception as error:
            answer.set_exception(error)

    Thread(target=ask, daemon=True).start()
    return answer.result(_REDIS_PATIENCE_SECONDS)


def _age(time: Time) -> int:
    return epoch_seconds(now()) - epoch_seconds(time)
