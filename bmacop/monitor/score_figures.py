"""Pictures of how good the forecasts were. Each takes a summary or a tally of `bmacop.verify`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bmacop.arrays import Floats, Times
from bmacop.monitor.style import (
    COLOURS,
    INK,
    as_png,
    forecast_name,
    panels,
    units_of,
)
from bmacop.times import DAY
from bmacop.verify.events import EventScores

_PAPER_FORECASTS = ("raw", "independence", "copula")
_RANKS = {
    "multivariate_rank": "Multivariate rank",
    "average_rank": "Average rank",
    "band_depth_rank": "Band-depth rank",
}
_FLAT: dict[str, Any] = {"color": INK, "lw": 0.9, "ls": "--"}


@as_png
def rank_histograms(summary: xr.Dataset) -> Figure:
    """A row for each kind of rank. With one variable they all say the same as the first."""
    kinds = _RANKS if summary.sizes["variable"] > 1 else {"multivariate_rank": "Rank"}
    forecasts = _PAPER_FORECASTS if len(kinds) > 1 else ("raw", "copula")
    figure, every_axes = panels(len(kinds) * len(forecasts), columns=len(forecasts), height=1.5)
    grid = np.array(every_axes).reshape(len(kinds), len(forecasts))
    bins = summary.sizes["rank"]
    for row, (kind, label) in zip(grid, kinds.items(), strict=True):
        for axes, forecast in zip(row, forecasts, strict=True):
            counts = summary[f"{kind}_histogram"].sel(forecast=forecast).values
            _draw_histogram(axes, np.arange(bins + 1) + 0.5, counts, COLOURS[forecast])
            axes.xaxis.set_major_locator(MaxNLocator(min(bins + 1, 10), integer=True))
            axes.set_xlabel(label)
        top = max(axes.get_ylim()[1] for axes in row)
        for axes in row:
            axes.set_ylim(0, top)
        row[0].set_ylabel("Share of cases")
    for axes, forecast in zip(grid[0], forecasts, strict=True):
        index = float(summary["reliability_index"].sel(forecast=forecast))
        name = "bma" if len(kinds) == 1 and forecast == "copula" else forecast
        axes.set_title(f"{forecast_name(name)}, Δ = {index:.2f}")
    figure.legend([Line2D([], [], **_FLAT)], ["Calibrated"])
    return figure


@as_png
def pit_histograms(summary: xr.Dataset) -> Figure:
    variables = summary["variable"].values[summary["cases"].values > 0]
    figure, every_axes = panels(len(variables), columns=3, height=1.5)
    edges = np.linspace(0, 1, summary.sizes["pit_bin"] + 1)
    for axes, variable in zip(every_axes, variables, strict=True):
        raw, bma = summary["pit_histogram"].sel(variable=variable).values
        _draw_histogram(axes, edges, bma, COLOURS["bma"])
        axes.stairs(raw / raw.sum(), edges, baseline=None, color=COLOURS["raw"], lw=1.8, zorder=2)
        axes.set(title=variable, xlabel="PIT", ylabel="Share of cases")
    handles = [
        Line2D([], [], color=COLOURS["raw"], lw=1.8, label=forecast_name("raw")),
        Patch(color=COLOURS["bma"], label=forecast_name("bma")),
        Line2D([], [], label="Calibrated", **_FLAT),
    ]
    figure.legend(handles=handles, ncols=3)
    return figure


def _draw_histogram(axes: Axes, edges: Floats, counts: Floats, colour: str) -> None:
    axes.stairs(counts / counts.sum(), edges, fill=True, color=colour)
    axes.vlines(
        edges,
        0,
        1,
        transform=axes.get_xaxis_transform(),
        color="white",
        lw=9 / len(edges),
        zorder=1.5,
    )
    axes.axhline(1 / len(counts), zorder=3, **_FLAT)
    axes.set_xlim(edges[0], edges[-1])
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


@as_png
def reliability_diagrams(events: Mapping[str, EventScores]) -> Figure:
    figure, every_axes = panels(len(events), columns=3, height=2.3, below=0.55)
    for axes, (name, scores) in zip(every_axes, events.items(), strict=True):
        for forecast in ("independence", "copula"):
            bins = scores.reliability[forecast]
            cases, probability, frequency = bins[:, bins[0] > 0]
            colour, sizes = COLOURS[forecast], 6 + 110 * np.sqrt(cases / scores.cases)
            axes.plot(probability, frequency, color=colour, lw=1.2, label=forecast_name(forecast))
            axes.scatter(probability, frequency, sizes, colour, lw=0, zorder=3, clip_on=False)
        axes.plot([0, 1], [0, 1], label="Reliable", zorder=1, **_FLAT)
        axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="Forecast probability", ylabel="Happened")
        axes.set_title(name if len(name) <= 30 else f"{name[:29]}…", pad=10)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(handles=every_axes[0].lines, ncols=3)
    return figure


@as_png
def scores_over_time(daily: xr.Dataset) -> Figure:
    """From a tally by valid time: each variable's CRPS, and the energy score of them all."""
    series = [
        (name, f"CRPS ({units_of(name)})", each["crps"].values, each["cases"].values)
        for name in daily["variable"].values
        if (each := daily.sel(variable=name))["cases"].any()
    ]
    if len(series) > 1 and daily["joint_cases"].any():
        sums = daily["energy_score"].sel(forecast=["raw", "copula"]).values
        series.append(("All variables", "Energy score", sums, daily["joint_cases"].values))

    times = daily["valid_time"].values
    span = (times[-1] - times[0]) / DAY
    days = 1 if span <= 45 else 7 if span <= 500 else 30
    figure, every_axes = panels(len(series), columns=min(len(series), 2), height=1.3)
    for axes, (title, label, sums, counts) in zip(every_axes, series, strict=True):
        for name, column in zip(("raw", "bma"), sums.T, strict=True):
            means = _trailing_mean(times, column, counts, days)
            marker = "o" if len(times) <= 45 else ""
            axes.plot(times, means, color=COLOURS[name], lw=1.4, marker=marker, ms=2.5)
        axes.set(title=title, ylabel=label, ylim=(0, None), xlim=(times[0] - DAY, times[-1] + DAY))
        locator = AutoDateLocator(minticks=2, maxticks=8, interval_multiples=bool(span > 45))
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        axes.locator_params("y", nbins=4)
    mean = "daily mean" if days == 1 else f"{days}-day mean"
    labels = [f"{name}, {mean}" for name in (forecast_name("raw"), "bmacop")]
    figure.legend(every_axes[0].lines, labels, ncols=2)
    return figure


def _trailing_mean(times: Times, sums: Floats, counts: Floats, days: int) -> Floats:
    first = np.searchsorted(times, times - days * DAY, side="right")
    total, cases = (np.cumsum(np.append(0, values)) for values in (sums, counts))
    total, cases = total[1:] - total[first], cases[1:] - cases[first]
    return total / np.where(cases > 0, cases, np.nan)
