"""Scores a batch of cases, a case being one station, valid time and lead."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bmacop.arrays import Floats, Ints, Times
from bmacop.bma import Mixture
from bmacop.bma.mixture import in_order
from bmacop.variables import VARIABLES, Kernel
from bmacop.verify.joint import score_joint
from bmacop.verify.margins import MARGINS, as_reported, score_margin
from bmacop.verify.ranks import rank_joint
from bmacop.verify.scale import Scale

ScoresByName = dict[str, Floats]


def score_cases(
    observed: Floats,
    members: Floats,
    mixtures: Sequence[Mixture],
    samples: Mapping[str, Floats],
    *,
    variables: Sequence[str],
    station: ArrayLike,
    valid_time: ArrayLike,
    lead_hours: ArrayLike,
    scale: Scale,
    seed: int,
) -> xr.Dataset:
    """Every score of B cases: observations (B, V), members (B, V, K), and a mixture a variable.

    `samples` names joint forecasts (B, V, N). Shuffling each variable of "copula" on its own gives
    "independence". Joint scores cover the variables that have a scale, and are NaN for a case that
    lacks any of them. Random choices depend on the seed and on the case, never on its batch.
    """
    size = len(observed)
    labels = {
        "station": np.broadcast_to(np.asarray(station, str), size),
        "valid_time": np.broadcast_to(np.asarray(valid_time, "datetime64[s]"), size),
        "lead_hours": np.broadcast_to(np.asarray(lead_hours, np.int64), size),
    }
    thinning, ties, *jumps = _uniforms(seed, *labels.values(), count=2 + len(VARIABLES)).T
    jump_of = dict(zip(VARIABLES, jumps, strict=True))
    limited = (
        each.limited(VARIABLES[name]) for each, name in zip(mixtures, variables, strict=True)
    )
    mixtures = in_order(list(limited), variables)
    each = [
        score_margin(observed[:, v], members[:, v], mixtures[v], jump_of[name])
        for v, name in enumerate(variables)
    ]
    margins = {name: np.stack([scores[name] for scores in each], axis=2) for name in each[0]}

    members = _as_reported(variables, members)
    samples = {name: _as_reported(variables, values) for name, values in samples.items()}
    # With nothing observed at all, keeping every variable makes every joint score NaN.
    joined = np.flatnonzero(np.isfinite(scale.sd) | np.isnan(scale.sd).all())
    if len(joined) < len(variables):
        samples = {name: values[:, joined] for name, values in samples.items()}
    members, sizes = _whole_members_first(members[:, joined])
    sizes[np.isnan(margins["crps"][:, :, joined]).any(axis=(1, 2))] = 0
    for values in samples.values():
        sizes[np.isnan(values[:, :, 0]).any(axis=1)] = 0
    calms = [each.calm_below if each.kernel == Kernel.GAMMA else -np.inf for each in mixtures]
    scorer = _JointScorer(
        observed=_as_reported(variables, observed)[:, joined],
        sizes=sizes,
        margins={name: values[:, :, joined] for name, values in margins.items()},
        scale=Scale(scale.mean[joined], scale.sd[joined]),
        floor=np.array(calms)[joined],
        thinning=thinning,
        ties=ties,
    )
    joint = scorer.score_all(members, samples, seed)
    by_forecast = {
        name: np.stack([scores[name] for scores in joint.values()], axis=1) for name in joint["raw"]
    }
    return xr.Dataset(
        {"observed": (("case", "variable"), observed), "ensemble_size": ("case", sizes)}
        | {name: (("case", "margin", "variable"), values) for name, values in margins.items()}
        | {name: (("case", "forecast"), values) for name, values in by_forecast.items()},
        coords={name: ("case", values) for name, values in labels.items()}
        | {"variable": list(variables), "margin": list(MARGINS), "forecast": list(joint)},
    )


def concat_cases(batches: Iterable[xr.Dataset]) -> xr.Dataset:
    """Join results of `score_cases`."""
    return xr.concat(
        list(batches), "case", data_vars="all", coords="minimal", compat="override", join="exact"
    )


@dataclass(frozen=True)
class _JointScorer:
    """What is the same for every joint forecast of a batch."""

    observed: Floats  # (B, V)
    sizes: Ints  # (B,) members of the raw ensemble; 0 for a case that is left out
    margins: ScoresByName  # each (B, margin, V)
    scale: Scale
    floor: Floats  # (V,)
    thinning: Floats  # (B,) uniform
    ties: Floats  # (B,) uniform

    def score_all(
        self, members: Floats, samples: Mapping[str, Floats], seed: int
    ) -> dict[str, ScoresByName]:
        unshuffled = np.broadcast_to(np.arange(members.shape[2]), members.shape[1:])
        raw = self._scores(members, self.sizes, unshuffled, "raw") | self._ranks(members)
        joint = {"raw": raw, "independence": {}}
        for name, values in samples.items():
            apart = _shuffles(seed, *values.shape[1:])
            joint[name] = self._sampled(values, np.broadcast_to(apart[0], apart.shape))
            if name == "copula":
                alone = len(apart) == 1
                joint["independence"] = joint[name] if alone else self._sampled(values, apart)
        return joint

    def _sampled(self, samples: Floats, order: Ints) -> ScoresByName:
        """Ranks use as many consecutive points as there are members, from a random place."""
        count = samples.shape[2]
        steps = np.arange(self.sizes.max(initial=0))[:count]
        places = ((self.thinning * count).astype(int)[:, None] + steps) % count  # (B, K)
        thinned = np.take_along_axis(samples, order[:, places].swapaxes(0, 1), axis=2)
        sizes = np.where(self.sizes > 0, count, 0)
        return self._scores(samples, sizes, order, "bma") | self._ranks(thinned)

    def _ranks(self, ensembles: Floats) -> ScoresByName:
        sizes = np.minimum(self.sizes, ensembles.shape[2])
        return rank_joint(self.observed, ensembles, sizes, self.ties, self.floor)

    def _scores(self, ensembles: Floats, sizes: Ints, order: Ints, margin: str) -> ScoresByName:
        if ensembles.shape[1] > 1:
            return score_joint(self.observed, ensembles, sizes, order, self.scale)
        # In one dimension the joint scores are those of the margin, which are known exactly.
        rows = zip(ensembles[:, 0], sizes, strict=True)
        sd = np.array([row[:size].std(ddof=1) if size > 1 else 0.0 for row, size in rows])
        unit = np.where(sizes > 0, self.scale.sd, np.nan)
        return {
            "energy_score": self.margins["crps"][:, MARGINS.index(margin), 0] / unit,
            "euclidean_error": self.margins["mae"][:, MARGINS.index(margin), 0] / unit,
            "sharpness": sd / unit,
            "variogram_score": np.full(len(sizes), np.nan),
        }


def _as_reported(variables: Sequence[str], values: Floats) -> Floats:
    """`as_reported` for (B, V, ...). Samples are large, so they are copied only if need be."""
    records = [VARIABLES[name] for name in variables]
    if not any(each.bounded or each.censored_below is not None for each in records):
        return values
    return np.stack([as_reported(each, values[:, v]) for v, each in enumerate(records)], axis=1)


def _whole_members_first(members: Floats) -> tuple[Floats, Ints]:
    """Members (B, V, K) with those that have every variable in front, and how many they are."""
    whole = ~np.isnan(members).any(axis=1)
    order = np.argsort(~whole, axis=1, kind="stable")[:, None]
    return np.take_along_axis(members, order, axis=2).astype(np.float64), whole.sum(axis=1)


@lru_cache(maxsize=2)
def _shuffles(seed: int, dimensions: int, count: int) -> Ints:
    generator = np.random.default_rng(seed)
    return np.stack([generator.permutation(count) for _ in range(dimensions)])


def _uniforms(
    seed: int, station: np.ndarray, valid_time: Times, lead_hours: Ints, *, count: int
) -> Floats:
    """(B, count) numbers in (0, 1) that are a function of the seed and the case."""
    keys = zip(
        station.tolist(), valid_time.astype(np.int64).tolist(), lead_hours.tolist(), strict=True
    )
    noise = b"".join(
        hashlib.shake_128(f"{seed} {time} {lead} {name}".encode()).digest(4 * count)
        for name, time, lead in keys
    )
    return (np.frombuffer(noise, "<u4").reshape(-1, count) + 0.5) / 2**32
