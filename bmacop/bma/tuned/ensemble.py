"""The consensus of the members: its mean and spread, and the weight that each member deserves.

Members are pooled in three steps: equally within an exchangeable group, by learnt weights among
the groups of an ensemble, and likewise among the ensembles. A group's usual offset from the others
is taken out first. Without that, the mean would jump whenever a biased one went missing.
"""

import math
from typing import NamedTuple

import numpy as np

from bmacop.arrays import Floats, Ints
from bmacop.bma.model import Model
from bmacop.bma.tuned.filters import LAST_MONTHS, Filters, Span, copy_into, or_zero, station_worth
from bmacop.bma.tuned.regression import CASES_PER_INDEPENDENT
from bmacop.compiled import compiled_simd

# A group's offset from the consensus follows about this many runs.
_OFFSET_RUNS = 40
# A newcomer's share grows with the square of its record, up to this many runs.
_PROBATION_RUNS = 90
# The prior sd of a weight, as a share of what it would be if all were equal.
_GROUP_SD, _ENSEMBLE_SD = 0.5, 0.6
# The prior odds that one group is far better than the rest, and the weight that it then gains.
_LEADER_ODDS = 0.08
_LEADER_GAIN, _LEADER_SD = 0.5, 0.3
# Models are upgraded, so the evidence for the weights fades with this half-life in days.
_WEIGHT_HALF_LIFE = 500.0
# No group falls below this part of its prior share.
_LEAST_WEIGHT = 0.02
# An ensemble of this many members has half the prior share of a very large one.
_HALF_SHARE_MEMBERS = 3
_LARGEST_ERROR = 3.0  # in standard deviations
_ROUNDING = 1e-5


class Pool(NamedTuple):
    mean: Floats  # (T, S)
    reweighting: Floats  # (T, S) how far the learnt weights move the mean
    variance: Floats  # (T, S) of the parts about the mean
    missing_variance: Floats  # (T, S) of the mean about what it would be with no part missing
    weights: Floats  # (T, S, G)
    offsets: Floats  # (T, S, G)


class Consensus(NamedTuple):
    mean: Floats  # (T, S)
    reweighting: Floats  # (T, S) how far the learnt weights move the mean
    spread: Floats  # (T, S) as it would be with no member missing
    usual_spread: Floats  # (T, S)
    missing_variance: Floats  # (T, S) of the mean about what it would be with no member missing
    weights: Floats  # (targets, S, K)
    offsets: Floats  # (targets, S, K)


def consensus(
    filters: Filters, model: Model, members: Floats, observed: Floats, typical: float, targets: Ints
) -> Consensus:
    """Pool members (S, T, K), learning their weights from the observations (T, S).

    `typical` is a first guess at the standard deviation of the errors.
    """
    ensembles = np.zeros_like(model.groups) if model.ensembles is None else model.ensembles
    keys, groups = np.unique(ensembles * len(members.T) + model.groups, return_inverse=True)
    _, first, ensemble_of = np.unique(keys // len(members.T), True, True)
    means, sizes = np.empty((2, *observed.shape, len(keys)), np.float32)
    squares = np.empty(observed.shape)
    _summarise(members, groups, means, sizes, squares)
    parts = [slice(*ends) for ends in zip(first, [*first[1:], None], strict=True)]
    pools = [
        _pool(
            filters,
            f"ensemble{e}",
            means[..., part],
            sizes[..., part],
            observed,
            typical,
            _GROUP_SD,
        )
        for e, part in enumerate(parts)
    ]
    counts = np.stack([sizes[..., part].sum(axis=2) for part in parts], axis=2)
    centres = np.stack([pool.mean for pool in pools], axis=2)
    shares = counts / (counts + _HALF_SHARE_MEMBERS)
    blend = _pool(filters, "blend", centres, shares, observed, typical, _ENSEMBLE_SD)

    count = np.where(np.isnan(blend.mean), np.nan, counts.sum(axis=2, dtype=np.float64))
    within = squares / count
    usual_within = filters.mean("within_groups", within, LAST_MONTHS)
    full = _full_sizes(filters, "groups", sizes)
    variance, missing = blend.variance + within, blend.missing_variance
    reweighting = blend.reweighting
    for e, (part, pool) in enumerate(zip(parts, pools, strict=True)):
        weight, lacking = blend.weights[..., e], pool.missing_variance
        if (full[:, part] > 1).any():
            shortfall = 1 / np.maximum(sizes[..., part], 1) - 1 / np.maximum(full[:, None, part], 1)
            lacking = lacking + usual_within * np.einsum("tsg,tsg->ts", pool.weights**2, shortfall)
        variance = variance + weight * or_zero(pool.variance)
        reweighting = reweighting + weight * or_zero(pool.reweighting)
        missing = missing + weight**2 * lacking

    # The spread of a few members says little, so it is shrunk toward the usual.
    spread = np.sqrt(variance + missing)
    usual_spread = filters.mean("spread", spread, LAST_MONTHS, spread)
    trust = np.sqrt(np.minimum(count / filters.mean("members", count, LAST_MONTHS, count), 1))
    spread = usual_spread + trust * (spread - usual_spread)

    weights = np.concatenate([pool.weights[targets] for pool in pools], axis=2)
    weights = weights * blend.weights[targets][..., ensemble_of] / np.maximum(sizes[targets], 1)
    offsets = np.concatenate([pool.offsets[targets] for pool in pools], axis=2)
    offsets = offsets + blend.offsets[targets][..., ensemble_of]
    weights, offsets = weights.take(groups, axis=2), offsets.take(groups, axis=2)
    return Consensus(blend.mean, reweighting, spread, usual_spread, missing, weights, offsets)


def _pool(
    filters: Filters,
    name: str,
    values: Floats,
    sizes: Floats,
    observed: Floats,
    typical_sd: float,
    prior_sd: float,
) -> Pool:
    """A group gains weight if the truth tends to lie on its side of the mean.

    Groups differ too little for one station to tell, so the network shares one set of weights.
    """
    days, stations, size = values.shape
    if size == 1:
        nothing, present = np.zeros((days, stations)), np.sign(sizes)
        return Pool(
            values[..., 0].astype(np.float64), nothing, nothing, nothing, present, 0 * present
        )
    # The prior shares: by size, and less for a newcomer.
    runs = filters.array(f"{name}_runs", (size,))
    record = np.minimum(runs + np.cumsum(sizes.max(axis=1) > 0, axis=0), _PROBATION_RUNS)
    runs[:] = record[-1]
    maturity = (record / np.maximum(record.max(axis=1, keepdims=True), 1)) ** 2
    shares = sizes * maturity[:, None].astype(np.float32)
    deviations, offsets = np.empty((2, *values.shape), np.float32)
    mean, variance, missing = np.empty((3, days, stations))
    state = filters.array(f"{name}_offsets", (2, stations, size))
    _centre(np.array(values, np.float32, order="C"), shares, state, mean, deviations, offsets)

    plain, error = mean.copy(), observed - mean
    error -= filters.mean(f"{name}_bias", error, Span(half_life_cases=20), error)
    error[error == 0] = np.nan  # the first case has no bias to be judged by
    sd = filters.sd(f"{name}_sd", error, LAST_MONTHS.half_life_cases, typical_sd)
    error = np.clip(error / sd, -_LARGEST_ERROR, _LARGEST_ERROR)
    _weigh(
        filters.extended(f"{name}_deviations_due", deviations),
        filters.known(f"{name}_errors_due", np.stack([error, sd], axis=1)),
        maturity, maturity * _full_sizes(filters, name, sizes), prior_sd,
        filters.array(f"{name}_gram", (size, size)), filters.array(f"{name}_gains", (3, size)),
        shares, mean, variance, missing,
    )  # fmt: skip
    return Pool(mean, mean - plain, variance, missing * sd**2, shares, offsets)


def _full_sizes(filters: Filters, name: str, sizes: Floats) -> Floats:
    """The largest size (T, G) that each group has had."""
    largest = filters.array(f"{name}_sizes", sizes.shape[2:])
    running = np.maximum(np.maximum.accumulate(sizes.max(axis=1)), largest)
    largest[:] = running[-1]
    return running.astype(np.float32)


@compiled_simd
def _summarise(
    members: Floats, groups: Ints, means: Floats, sizes: Floats, squares: Floats
) -> None:
    """Each group's mean and number of members, and the sum of squares within the groups."""
    stations, days, size = members.shape
    total, count = np.empty(means.shape[2]), np.empty(means.shape[2])
    for s in range(stations):
        for t in range(days):
            total[:] = count[:] = square = group_total = group_count = 0.0
            for k in range(size):
                if not np.isnan(members[s, t, k]):
                    value = np.float64(members[s, t, k])
                    square += value * value
                    group_total, group_count = group_total + value, group_count + 1
                if k + 1 == size or groups[k + 1] != groups[k]:
                    total[groups[k]] += group_total
                    count[groups[k]] += group_count
                    group_total = group_count = 0.0
            for g in range(len(total)):
                means[t, s, g], sizes[t, s, g] = total[g] / count[g], count[g]
                square -= total[g] ** 2 / max(count[g], 1.0)
            squares[t, s] = max(square, 0.0)


@compiled_simd
def _centre(
    values: Floats, shares: Floats, state: Floats, means: Floats, deviations: Floats,
    offsets: Floats,
) -> None:  # fmt: skip
    """The mean under the prior shares, and each group's deviation from it beyond its offset."""
    days, stations, size = values.shape
    offset, runs, deviation = state[0], state[1], np.empty(size)
    for t in range(days):
        for s in range(stations):
            total = present = 0.0
            for g in range(size):
                deviation[g] = values[t, s, g] - offset[s, g]
                total += shares[t, s, g] * deviation[g] if shares[t, s, g] > 0 else 0.0
                present += shares[t, s, g]
            means[t, s] = mean = total / present
            for g in range(size):
                deviation[g] = deviation[g] - mean if shares[t, s, g] > 0 else 0.0
            for g in range(size):  # a first deviation is all offset
                offsets[t, s, g] = offset[s, g]
                deviations[t, s, g] = deviation[g] * min(runs[s, g], 1.0)
            for g in range(size):
                runs[s, g] = min(runs[s, g] + (shares[t, s, g] > 0), _OFFSET_RUNS)
                offset[s, g] += deviation[g] / max(runs[s, g], 1.0)


@compiled_simd
def _weigh(
    deviations: Floats, errors: Floats, maturity: Floats, full_shares: Floats, prior_sd: float,
    gram: Floats, state: Floats, weights: Floats, means: Floats, variances: Floats, missing: Floats,
) -> None:  # fmt: skip
    """Turn the prior shares into weights, by a regression of the error on the deviations.

    The regression's Gram matrix also says how far the mean strays when groups are missing.
    """
    days, stations, size = weights.shape
    lag = len(deviations) - days
    moment, cases, gain = state[0], state[1], state[2]
    x, full, last = np.empty(size), np.empty(size), np.empty(size)
    for t in range(days):
        seen = np.isfinite(errors[t, 0]).sum()
        worth = station_worth(seen) / CASES_PER_INDEPENDENT
        kept = 0.5 ** (min(seen, 1) / _WEIGHT_HALF_LIFE)
        gram *= kept
        moment *= kept
        cases *= kept
        for s in range(stations):
            if not np.isnan(errors[t, 0, s]):
                for g in range(size):
                    x[g] = deviations[t, s, g] / errors[t, 1, s]
                    cases[g] += worth * (abs(x[g]) > _ROUNDING)
                    moment[g] += worth * x[g] * errors[t, 0, s]
                for g in range(size):
                    scaled = worth * x[g]
                    for h in range(size):
                        gram[g, h] += scaled * x[h]
        _update_gains(gram, moment, cases, prior_sd, gain)

        earned = gain * maturity[t]
        copy_into(full, full_shares[t])
        _reweight(full, earned)
        copy_into(last, full)
        stray = 0.0
        for s in range(stations):
            for g in range(size):
                x[g] = weights[t, s, g]
            _reweight(x, earned)
            shift = square = change = 0.0
            for g in range(size):
                weights[t, s, g] = x[g]
                shift += x[g] * deviations[t + lag, s, g]
                square += x[g] * deviations[t + lag, s, g] ** 2
                change += abs(x[g] - last[g])
            if change > _ROUNDING:  # stations mostly lack the same groups, or none
                copy_into(last, x)
                stray = 0.0
                for g in range(size):
                    x[g] = (x[g] - full[g]) / math.sqrt(cases[g] + 1)
                for g in range(size):
                    stray += x[g] ** 2  # the prior: one case, with a deviation of one sd
                    for h in range(size):
                        stray += x[g] * gram[g, h] * x[h]
            means[t, s] += shift
            variances[t, s], missing[t, s] = max(square - shift**2, 0.0), stray


@compiled_simd
def _update_gains(
    gram: Floats, moment: Floats, cases: Floats, prior_sd: float, gain: Floats
) -> None:
    """One sweep of variational Bayes. Each gain in weight is small, unless its group is a leader.

    The prior is a mixture of two normals, as in Carbonetto and Stephens (2012).
    """
    groups = max(int(np.count_nonzero(cases)), 1)
    small, large = (prior_sd / groups) ** 2, _LEADER_SD**2
    for g in range(len(gain)):
        if cases[g] == 0:
            continue
        score = moment[g] + gram[g, g] * gain[g]
        for h in range(len(gain)):
            score -= gram[g, h] * gain[h]
        a, b = 1 + small * gram[g, g], 1 + large * gram[g, g]
        if_small, if_leader = small * score / a, (_LEADER_GAIN + large * score) / b
        log_factor = (b * if_leader**2 - _LEADER_GAIN**2) / large - if_small * score
        leads = 1 / (1 + groups / _LEADER_ODDS * math.sqrt(b / a) * math.exp(-log_factor / 2))
        gain[g] = if_small + leads * (if_leader - if_small)


@compiled_simd
def _reweight(shares: Floats, gain: Floats) -> None:
    """Turn shares of any scale into weights, with each gain taken from all who are present."""
    present = gained = total = 0.0
    for g in range(len(shares)):
        present += shares[g]
        gained += gain[g] * (shares[g] > 0)
    for g in range(len(shares)):
        share = shares[g] / max(present, 1e-300)
        shares[g] = max(share * (1 - gained) + gain[g] * (share > 0), _LEAST_WEIGHT * share)
        total += shares[g]
    for g in range(len(shares)):
        shares[g] /= max(total, 1e-300)
