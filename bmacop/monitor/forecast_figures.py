"""Pictures of the forecast itself: its joint distribution, correlations and weights."""

from collections.abc import Sequence
from itertools import combinations, cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from bmacop.arrays import Floats
from bmacop.bma import members_by_ensemble
from bmacop.monitor.style import (
    COLOURS,
    ENSEMBLE_COLOURS,
    INK,
    MUTED,
    OBSERVED,
    PAGE_INCHES,
    as_png,
    panels,
    with_units,
)
from bmacop.stations import Stations
from bmacop.variables import VARIABLES

_BINS = 72
_DENSITY = LinearSegmentedColormap.from_list(
    "density", ["white", "#a9d0ea", COLOURS["copula"], "#08306b"]
)
_MEMBER: dict[str, Any] = {
    "marker": "o",
    "ms": 4.5,
    "mfc": COLOURS["raw"],
    "mec": INK,
    "mew": 0.5,
    "ls": "",
}
_OBSERVATION = _MEMBER | {"marker": "s", "ms": 6.5, "mfc": OBSERVED, "mec": "white", "mew": 0.8}
_MAPPED_PAIRS = 4
_LONGEST_LABEL = 16


@as_png
def joint_distribution(
    variables: Sequence[str], samples: Floats, members: Floats, observed: Floats, note: str
) -> Figure:
    """The paper's pairwise plot of samples (V, N), members (V, K) and an observation (V,)."""
    count = len(variables)
    wide = min(PAGE_INCHES, 4.0 + 1.3 * count)
    tall = 0.8 * wide
    figure = Figure(figsize=(wide, tall))
    margins = {"left": 0.8 / wide, "right": 0.99, "bottom": 0.55 / tall, "top": 1 - 0.3 / tall}
    grid = figure.add_gridspec(count, count, wspace=0.1, hspace=0.12, **margins)
    edges = [_edges(*each) for each in zip(variables, samples, members, observed, strict=True)]
    for row in range(count):
        for column in range(row + 1):
            axes = figure.add_subplot(grid[row, column])
            if row == column:
                _draw_margin(axes, variables[row], samples[row], edges[row])
                member_height, observed_height = np.zeros(members.shape[1]), 0.0
            else:
                _draw_pair(axes, samples[column], samples[row], edges[column], edges[row])
                member_height, observed_height = members[row], observed[row]
            axes.plot(members[column], member_height, clip_on=False, zorder=3, **_MEMBER)
            axes.plot(observed[column], observed_height, clip_on=False, zorder=4, **_OBSERVATION)
            axes.set_xlim(edges[column][0], edges[column][-1])
            axes.locator_params("x" if row == column else "both", nbins=4, steps=[1, 2, 5, 10])
            axes.tick_params(labelbottom=row == count - 1, labelleft=column == 0 < row)
            if row == count - 1:
                axes.set_xlabel(with_units(variables[column]))
            if column == 0 < row:
                axes.set_ylabel(with_units(variables[row]))

    handles: list[Artist] = [
        Patch(color=COLOURS["copula"], alpha=0.6, label=f"Forecast, {samples.shape[1]:,} samples"),
        Line2D([], [], label="Raw ensemble member", **_MEMBER),
    ]
    if np.isfinite(observed).any():
        handles.append(Line2D([], [], label="Observation", **_OBSERVATION))
    figure.legend(handles=handles, title=note, alignment="left", fontsize=10.5 if count > 2 else 9)
    return figure


def _edges(variable: str, samples: Floats, members: Floats, observed: float) -> Floats:
    shown = np.concatenate([np.quantile(samples, [0.002, 0.995]), members, [observed]])
    low, high = np.nanmin(shown), np.nanmax(shown)
    margin = 0.06 * (high - low) or 0.5
    lowest, highest = VARIABLES[variable].lowest, VARIABLES[variable].highest
    return np.linspace(max(low - margin, lowest), min(high + margin, highest), _BINS + 1)


def _draw_margin(axes: Axes, variable: str, samples: Floats, edges: Floats) -> None:
    """The density, with any mass at zero, which would dwarf it, given as a number."""
    at_zero = (samples == 0) & (VARIABLES[variable].lowest == 0)
    counts = np.histogram(samples[~at_zero], edges)[0].astype(float)
    density = gaussian_filter1d(counts, 1.0)
    centres = (edges[1:] + edges[:-1]) / 2
    axes.fill_between(centres, density, color=COLOURS["copula"], alpha=0.3, lw=0)
    axes.plot(centres, density, color=COLOURS["copula"], lw=1.3)
    axes.set(ylim=(0, 1.25 * max(density.max(), 1)), yticks=[])
    name = axes.text(0.02, 0.95, variable, transform=axes.transAxes, va="top", weight="bold")
    if at_zero.mean() >= 0.005:
        share = f"  P(0) = {at_zero.mean():.0%}"
        axes.annotate(share, (1, 0), xycoords=name, va="bottom", color=MUTED)
    axes.spines["left"].set_visible(False)


def _draw_pair(axes: Axes, x: Floats, y: Floats, x_edges: Floats, y_edges: Floats) -> None:
    counts = np.histogram2d(y, x, (y_edges, x_edges))[0]
    density = gaussian_filter(counts, 2.0 * (20_000 / len(x)) ** (1 / 6))
    extent = (x_edges[0], x_edges[-1], y_edges[0], y_edges[-1])
    axes.imshow(
        density,
        origin="lower",
        extent=extent,
        aspect="auto",
        cmap=_DENSITY,
        norm=PowerNorm(0.6, vmin=0),
        interpolation="bilinear",
    )
    axes.set_ylim(extent[2:])


@as_png
def correlation_matrix(variables: Sequence[str], correlation: Floats) -> Figure:
    figure = Figure(figsize=(6.0, 4.3))
    axes = figure.add_axes((0.14, 0.07, 0.8, 0.9))
    image = axes.imshow(correlation, cmap="RdBu_r", vmin=-1, vmax=1)
    for (row, column), value in np.ndenumerate(correlation):
        colour = "white" if abs(value) > 0.6 else INK
        axes.text(
            column,
            row,
            f"{value:z.2f}".replace("-", "\N{MINUS SIGN}"),
            ha="center",
            va="center",
            color=colour,
        )
    axes.set_xticks(range(len(variables)), variables)
    axes.set_yticks(range(len(variables)), variables)
    axes.tick_params(length=0, labelsize=9.5, labelcolor=INK)
    axes.spines[:].set_visible(False)
    figure.colorbar(image, label="Correlation of latent scores", shrink=0.9)
    return figure


@as_png
def correlation_map(variables: Sequence[str], correlation: Floats, stations: Stations) -> Figure:
    """Each station's correlation (S, V, V), for the pairs of variables where it is strongest."""
    strength = np.abs(correlation).mean(axis=0)
    pairs = sorted(combinations(range(len(variables)), 2), key=lambda pair: -strength[pair])
    pairs = pairs[:_MAPPED_PAIRS]
    limit = max(0.1, *(np.abs(correlation[:, first, second]).max() for first, second in pairs))
    longitude = _without_seam(stations.longitude)

    figure, every_axes = panels(len(pairs), columns=2, height=2.7, right=1.1)
    for axes, (first, second) in zip(every_axes, pairs, strict=True):
        dots = axes.scatter(
            longitude,
            stations.latitude,
            c=correlation[:, first, second],
            s=float(np.clip(6000 / len(stations), 8, 130)),
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
            edgecolors=MUTED,
            linewidths=0.4,
        )
        _frame(axes, longitude, stations.latitude)
        axes.locator_params(nbins=5)
        axes.grid(color="#e8ebef", lw=0.6)
        axes.set_axisbelow(True)
        axes.set_title(f"{variables[first]} and {variables[second]}")
        axes.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
    wide = figure.get_figwidth()
    bar = figure.add_axes((1 - 0.9 / wide, 0.25, 0.15 / wide, 0.5))
    figure.colorbar(dots, cax=bar, label="Correlation of latent scores")
    return figure


def _frame(axes: Axes, longitude: Floats, latitude: Floats) -> None:
    """Limits that show every station, with a kilometre as long eastwards as northwards."""
    east, north = ((values.min() + values.max()) / 2 for values in (longitude, latitude))
    shape = axes.bbox.width / axes.bbox.height / max(np.cos(np.radians(north)), 0.2)
    reach = 0.57 * max(np.ptp(latitude), np.ptp(longitude) / shape, 0.01)
    axes.set(xlim=(east - reach * shape, east + reach * shape), ylim=(north - reach, north + reach))


def _without_seam(longitude: Floats) -> Floats:
    """Counted from -180 or from 0, whichever keeps the network in one piece."""
    west, east = (longitude + 180) % 360 - 180, longitude % 360
    return east if east.std() < west.std() - 1e-6 else west


@as_png
def member_weights(weights: xr.DataArray) -> Figure:
    """Mean BMA weights (variable, member)."""
    members = [_shortened(str(member)) for member in weights["member"].values]
    variables = weights["variable"].values
    crowded = len(members) > 12
    longest = max(map(len, members))
    upright = len(members) * longest > (85 if crowded else 26)
    below = 0.2 + 0.075 * longest if upright else 0.3
    figure, every_axes = panels(
        len(variables), columns=1 if crowded else 3, height=1.2, below=below
    )
    step = -(-len(members) // 64)
    colours = np.empty(len(members), object)
    ensembles = members_by_ensemble(weights["member"].values.tolist())
    for rows, colour in zip(ensembles.values(), cycle(ENSEMBLE_COLOURS)):
        colours[rows] = colour
    for axes, variable in zip(every_axes, variables, strict=True):
        axes.bar(range(len(members)), weights.sel(variable=variable), color=colours)
        equal = axes.axhline(1 / len(members), color=INK, lw=0.9, ls="--")
        axes.set_xticks(range(0, len(members), step), members[::step], rotation=90 * upright)
        axes.margins(x=0.01, y=0.15)
        axes.locator_params("y", nbins=4)
        axes.set(title=variable, ylabel="Mean weight")
    figure.legend([equal], ["Equal weights"])
    return figure


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else f"…{name[1 - _LONGEST_LABEL :]}"
