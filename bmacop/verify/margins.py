"""Scores for one variable at a time."""

import numpy as np

from bmacop.arrays import Floats
from bmacop.bma import Mixture
from bmacop.variables import Kernel, Variable

MARGINS = ("raw", "bma")
MARGIN_SCORES = ("crps", "bias", "mae", "coverage", "width", "brier")
INTERVAL = 0.9
WET_DAY_MM = 0.1
"""The least that a gauge reports. The Brier score is that of this amount or more."""

_LEVELS = np.array([(1 - INTERVAL) / 2, 0.5, (1 + INTERVAL) / 2])
_DRY_UP_TO = WET_DAY_MM - 1e-4  # a stored or converted 0.1 can be slightly less


def as_reported(variable: Variable, values: Floats) -> Floats:
    """Observations or forecasts as they are compared: within bounds, and censored ones all equal.

    With gusts censored below 7 m/s, any forecast under that is right on a day without a report.
    The CRPS of such values is the threshold-weighted CRPS, which is proper.
    """
    if variable.bounded:
        values = np.clip(values, variable.lowest, variable.highest)
    least = variable.censored_below
    return values if least is None else np.maximum(values, least)


def score_margin(
    observed: Floats, members: Floats, mixture: Mixture, uniform: Floats
) -> dict[str, Floats]:
    """`MARGIN_SCORES` and `pit`, each (B, 2) in the order of `MARGINS`.

    `uniform` (B,) places the PIT within a jump of the distribution function. The mixture's bounds
    and censoring apply to the members and the observation too.
    """
    mixture = mixture.as_reported()
    observed = np.clip(observed.astype(np.float64), mixture.lowest, mixture.highest)
    members = np.clip(members, mixture.lowest, mixture.highest)
    raw = score_ensemble(observed, members)
    bma = _scores(
        observed, mixture.crps(observed), mixture.expectation(), mixture.quantiles(_LEVELS)
    )

    size = _sizes(members)
    below = (members < observed[:, None]).sum(axis=1)
    raw["pit"] = rank_position(below, (members == observed[:, None]).sum(axis=1), size, uniform)
    lower, upper = mixture.pit_bounds(observed)
    bma["pit"] = lower + uniform * (upper - lower)

    if mixture.kernel == Kernel.PRECIPITATION:
        is_wet = observed > _DRY_UP_TO
        raw["brier"] = ((members > _DRY_UP_TO).sum(axis=1) / np.maximum(size, 1) - is_wet) ** 2
        bma["brier"] = (1 - mixture.cdf(_DRY_UP_TO) - is_wet) ** 2
    else:
        raw["brier"] = bma["brier"] = np.full(len(observed), np.nan)

    scored = np.isfinite(raw["crps"] + bma["crps"])[:, None]
    return {name: np.where(scored, np.stack([raw[name], bma[name]], 1), np.nan) for name in raw}


def score_ensemble(observed: Floats, members: Floats) -> dict[str, Floats]:
    """The scores that need no randomisation, each (B,), of ensembles (B, K) with gaps."""
    members = members.astype(np.float64)
    mean = np.nansum(members, axis=1) / np.maximum(_sizes(members), 1)
    return _scores(observed, ensemble_crps(members, observed), mean, _quantiles(members))


def ensemble_crps(members: Floats, observed: Floats) -> Floats:
    """E|X - y| - E|X - X'| / 2 over the members (B, K) that are present, by sorting them."""
    errors = np.sort(members.astype(np.float64) - observed[:, None], axis=1)  # NaN sorts last
    size = _sizes(errors)[:, None].clip(min=1)
    level = (np.arange(errors.shape[1]) + 0.5) / size
    crps = np.nansum(2 * errors * ((errors > 0) - level) / size, axis=1)
    return np.where(np.isnan(errors).all(axis=1), np.nan, crps)


def rank_position(below: Floats, tied: Floats, size: Floats, uniform: Floats) -> Floats:
    """The observation's rank among `size` members, ties broken at random, as a point in (0, 1).

    Rank r of size + 1 covers the r-th of as many equal parts. A calibrated forecast gives uniform
    positions whatever the size, so that ensembles of different sizes can share a histogram.
    """
    return (below + uniform * (tied + 1)) / (size + 1)


def _scores(observed: Floats, crps: Floats, mean: Floats, quantiles: Floats) -> dict[str, Floats]:
    low, median, high = quantiles.T
    return {
        "crps": crps,
        "bias": mean - observed,
        "mae": np.abs(median - observed),
        "coverage": ((low <= observed) & (observed <= high)).astype(np.float64),
        "width": high - low,
    }


def _quantiles(members: Floats) -> Floats:
    """The k-th of m members stands at level k / (m + 1), where a calibrated ensemble has it."""
    ordered = np.sort(members, axis=1)
    size = _sizes(members)[:, None]
    position = np.clip(_LEVELS * (size + 1) - 1, 0, (size - 1).clip(min=0))  # (B, 3)
    lower = np.take_along_axis(ordered, np.floor(position).astype(int), axis=1)
    upper = np.take_along_axis(ordered, np.ceil(position).astype(int), axis=1)
    return lower + (position % 1) * (upper - lower)


def _sizes(members: Floats) -> Floats:
    return (~np.isnan(members)).sum(axis=1).astype(np.float64)
