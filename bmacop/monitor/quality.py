"""Metrics for a forecaster: rolling scores, each ensemble's part, and the named events."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from prometheus_client import Metric

from bmacop.config import Settings
from bmacop.monitor.gauges import gauge, single
from bmacop.publish.chances import kept_chances
from bmacop.publish.contributions import contributions
from bmacop.store.archive import Archive
from bmacop.store.scores import Scores, nearest_window, window_end
from bmacop.times import epoch_seconds

# A summary's variable, and the name and meaning of its metric.
_METRICS = {
    "cases": ("verified_cases", "Forecasts of one variable that were scored."),
    "days": ("verified_dates", "Dates with at least one such case."),
    "joint_cases": ("verified_joint_cases", "Joint forecasts that were scored."),
    "crps": ("crps", "Mean continuous ranked probability score, in the variable's units."),
    "crps_skill": ("crps_skill_ratio", "1 - CRPS of BMA / CRPS of the raw ensemble."),
    "bias": ("bias", "Mean of forecast mean minus observation, in the variable's units."),
    "mae": ("mean_absolute_error", "Of the forecast median, in the variable's units."),
    "coverage": ("interval_coverage_ratio", "Share of observations in the central 90% interval."),
    "width": ("interval_width", "Mean width of that interval, in the variable's units."),
    "brier": ("brier_score", "Mean Brier score of the probability of precipitation."),
    "energy_score": ("energy_score", "Mean energy score of the standardised variables."),
    "euclidean_error": ("euclidean_error", "Mean standardised error of the geometric median."),
    "reliability_index": ("reliability_index", "Of the multivariate rank histogram; 0 is flat."),
    "sharpness": ("determinant_sharpness", "Mean determinant sharpness, standardised."),
    "variogram_score": ("variogram_score", "Mean variogram score of order 0.5, standardised."),
}
_ENSEMBLE_METRICS = {
    "ensemble_cases": ("ensemble_verified_cases", "Scored forecasts in which it took part."),
    "ensemble_crps": ("ensemble_crps", "Mean CRPS of its raw members, in the variable's units."),
    "ensemble_crps_skill": ("ensemble_crps_skill_ratio", "1 - CRPS of BMA / CRPS of its members."),
    "ensemble_weight": ("ensemble_weight_ratio", "Its mean share of the BMA weights."),
}
_EVENT_METRICS = {
    "cases": ("event_verified_cases", "Probabilities of the event that were scored."),
    "frequency": ("event_frequency_ratio", "Share of those cases in which it happened."),
    "brier": ("event_brier_score", "Mean Brier score of its probability."),
    "brier_skill": ("event_brier_skill_ratio", "1 - Brier score / that of the reference."),
}
_RANKS = ("multivariate", "average", "band_depth")

# Every station at every window and lead would be a million series. The archive has them all.
_STATION_METRICS = ("cases", "crps", "crps_skill", "energy_score")


def network_metrics(settings: Settings, archive: Archive) -> Iterator[Metric]:
    scores = Scores(archive)
    if (summary := scores.load(scores.network_summary)) is None:
        return
    yield single(
        "verified_timestamp_seconds",
        "The newest verified valid time, at which every rolling window ends.",
        epoch_seconds(window_end(summary)),
    )
    for key, (name, meaning) in (_METRICS | _ENSEMBLE_METRICS).items():
        if key in summary:  # A summary written by release 1.0 has no ensembles.
            yield _labelled(name, meaning, summary[key])

    pit = summary["pit_histogram"] / summary["cases"].where(summary["cases"] > 0)
    yield _labelled("pit_ratio", "Share of cases in each tenth of the PIT.", _bins(pit, "pit_bin"))
    kinds = xr.Variable("kind", list(_RANKS))
    ranks = xr.concat([summary[f"{kind}_rank_histogram"] for kind in _RANKS], kinds)
    ranks = ranks / summary["joint_cases"].where(summary["joint_cases"] > 0)
    yield _labelled("rank_ratio", "Share of joint cases at each rank.", _bins(ranks, "rank"))


def station_metrics(settings: Settings, archive: Archive) -> Iterator[Metric]:
    scores = Scores(archive)
    if (summary := scores.load(scores.station_summary)) is None:
        return
    chosen = summary.isel(lead_hours=[0]).sel(window_days=[nearest_window(summary)], margin=["bma"])
    for key in _STATION_METRICS:
        name, meaning = _METRICS[key]
        yield _labelled(f"station_{name}", meaning, chosen[key])


def weight_metrics(settings: Settings, archive: Archive) -> Iterator[Metric]:
    if (run := archive.forecasts.latest()) is None:
        return
    with archive.forecasts.open(run) as forecast:
        header, parts = forecast.header, contributions(settings, archive, forecast)
    yield gauge(
        "run_ensemble_weight_ratio",
        "An ensemble's share of the BMA weights in the newest run, averaged over the stations.",
        [each.mean_weight for each in parts],
        ensemble=[each.name for each in parts],
        lead_hours=header.lead_hours,
        variable=header.variables,
    )


def event_metrics(settings: Settings, archive: Archive) -> Iterator[Metric]:
    """Every event at every station and lead would be a million series. Redis has them all."""
    if not settings.events or (run := archive.forecasts.latest()) is None:
        return
    with archive.forecasts.open(run) as forecast:
        header, stations = forecast.header, forecast.stations.ids
    if chances := kept_chances(settings, archive, header):
        yield gauge(
            "event_probability_ratio",
            "The event's highest probability at any station, in the newest run.",
            [np.fmax.reduce(each.probability, axis=0) for each in chances.values()],
            event=chances,
            lead_hours=header.lead_hours,
        )
        local = {name: each for name, each in chances.items() if each.event.by_station}
        yield gauge(
            "station_event_probability_ratio",
            "The event's highest probability at any lead, in the newest run.",
            [np.fmax.reduce(each.probability, axis=1) for each in local.values()],
            event=local,
            station=stations,
        )
    scores = Scores(archive)
    if (summary := scores.load(scores.event_summary)) is not None:
        for key, (name, meaning) in _EVENT_METRICS.items():
            yield _labelled(name, meaning, summary[key])


def _bins(histogram: xr.DataArray, dimension: str) -> xr.DataArray:
    """Numbered from 1, and padded so that the labels sort."""
    size = histogram.sizes[dimension]
    labels = [f"{number:0{len(str(size))}}" for number in range(1, size + 1)]
    return histogram.rename({dimension: "bin"}).assign_coords(bin=labels)


def _labelled(name: str, meaning: str, values: xr.DataArray) -> Metric:
    axes = {}
    for dimension in map(str, values.dims):
        labels = values[dimension].values.tolist()
        if dimension == "window_days":
            axes["window"] = [f"{days}d" for days in labels]
        else:
            axes["forecast" if dimension == "margin" else dimension] = labels
    return gauge(name, meaning, values.values, **axes)
