"""Finds members' values that are no weather, by the other members and the ensemble's own past."""

from itertools import combinations

import numpy as np

from bmacop.arrays import Bools, Floats, Ints
from bmacop.bma import Model
from bmacop.compiled import compiled, in_threads
from bmacop.screen.findings import ENSEMBLE_DAYS, TOLERANCES, Reach, Tolerances
from bmacop.screen.quartiles import SD_PER_INTERQUARTILE_RANGE, trailing_quartiles

# Where the others disagree, a tolerance grows to this many standard deviations, up to this factor.
_STANDARD_DEVIATIONS, _MOST_WIDENING = 6.0, 1.6
_FEWEST_DAYS = 3


def screen_members(model: Model, members: Floats) -> Floats:
    """Overwrite the faulty values in `members` (S, T, K) with NaN. Gives the others' mean (S, T).

    Members are judged within their ensemble, since two may well differ, and then each ensemble as
    a whole. The mean is that of their means.
    """
    tolerances = TOLERANCES[model.variable.units]
    labels = np.zeros(members.shape[2], int) if model.ensembles is None else model.ensembles
    ensembles = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    summaries = [_screen_ensemble(members, columns, tolerances) for columns in ensembles]
    means, centres, pasts = np.stack(summaries, axis=1)
    if len(ensembles) > 1:
        strayed = _strayed(means, centres, pasts, tolerances.member)
        means[strayed] = np.nan
        for columns, cases in zip(ensembles, strayed, strict=True):
            stations, days = np.nonzero(cases)
            members[stations[:, None], days[:, None], columns] = np.nan
    count = np.isfinite(means).sum(axis=0, dtype=np.float32)
    return np.nansum(means, axis=0) / np.where(count > 0, count, np.nan)


def _screen_ensemble(members: Floats, columns: Ints, tolerances: Tolerances) -> Floats:
    """Gives (3, S, T): the mean of those that stay, the centre of all, and its usual value."""
    lowest, mean, highest = summary = np.empty((3, *members.shape[:2]), np.float32)
    in_threads(_summarise, len(members), members, columns, summary)
    below, above = tolerances.ensemble
    # A few members that stay far off would drag the mean along, and discredit the others.
    centre, split = mean.copy(), highest - lowest > min(below, above)
    if split.any():
        centre[split] = np.nanmedian(members[split][:, columns], axis=1)
    usual = trailing_quartiles(centre, ENSEMBLE_DAYS, _FEWEST_DAYS)[1]
    doubtful = highest - lowest > min(tolerances.member)
    doubtful |= (lowest < usual - below) | (highest > usual + above)
    if doubtful.any():
        stations, days = np.nonzero(doubtful)
        limits = np.array([*tolerances.member, below, above], float)
        in_threads(_judge, len(days), stations, days, members, columns, usual, limits, mean)
    return np.stack([mean, centre, usual])


def _strayed(means: Floats, centres: Floats, pasts: Floats, reach: Reach) -> Bools:
    """Where an ensemble (E, S, T) has left all the others, beyond their usual difference."""
    below, above = _MOST_WIDENING * reach.below, _MOST_WIDENING * reach.above
    left, stayed = np.zeros((2, *means.shape), bool)
    change = np.abs(means - pasts)
    for one, other in combinations(range(len(means)), 2):
        # The centres are unscreened, so a verdict rests on no earlier verdict.
        usual = trailing_quartiles(centres[one] - centres[other], ENSEMBLE_DAYS, _FEWEST_DAYS)[1]
        difference = means[one] - means[other] - usual
        for this, that, departure in ((one, other, difference), (other, one, -difference)):
            far = ((departure < -below) | (departure > above)) & (change[this] > change[that])
            left[this] |= far
            stayed[this] |= ~far & np.isfinite(departure)
    return left & ~stayed


@compiled
def _summarise(start: int, stop: int, members: Floats, columns: Ints, summary: Floats) -> None:
    for s in range(start, stop):
        for t in range(members.shape[1]):
            lowest, highest, total, count = np.inf, -np.inf, 0.0, 0.0
            for k in columns:
                value = members[s, t, k]
                if not np.isnan(value):
                    lowest, highest = min(lowest, value), max(highest, value)
                    total += value
                    count += 1
            summary[0, s, t], summary[1, s, t], summary[2, s, t] = lowest, total / count, highest


@compiled
def _judge(
    start: int, stop: int, stations: Ints, days: Ints, members: Floats, columns: Ints,
    usual: Floats, limits: Floats, mean: Floats,
) -> None:  # fmt: skip
    """A value is faulty if it is far from the past, or far from the others and it was what left."""
    member_below, member_above, past_below, past_above = limits[0], limits[1], limits[2], limits[3]
    ordered = np.empty(len(columns))
    for case in range(start, stop):
        s, t = stations[case], days[case]
        values, past, size = members[s, t], usual[s, t], 0
        for k in columns:
            if values[k] < past - past_below or values[k] > past + past_above:
                values[k] = np.nan
            elif not np.isnan(values[k]):
                slot = size
                while slot > 0 and ordered[slot - 1] > values[k]:
                    ordered[slot] = ordered[slot - 1]
                    slot -= 1
                ordered[slot] = values[k]
                size += 1
        total = count = 0.0
        for k in columns:
            if np.isnan(values[k]):
                continue
            if size > 1:
                # The others are the ordered values without the extreme on this one's side.
                first = int(values[k] < (ordered[(size - 1) // 2] + ordered[size // 2]) / 2)
                last, quarter = first + size - 2, (size - 1) // 4
                median = (ordered[(first + last) // 2] + ordered[(first + last + 1) // 2]) / 2
                spread = ordered[last - quarter] - ordered[first + quarter]
                departure = values[k] - median
                tolerance = member_below if departure < 0 else member_above
                widened = _STANDARD_DEVIATIONS * SD_PER_INTERQUARTILE_RANGE * spread
                far = abs(departure) > min(max(widened, tolerance), _MOST_WIDENING * tolerance)
                # Without a past, only a majority can tell which of them is wrong.
                if far and (
                    size > 2 if np.isnan(past) else abs(values[k] - past) > abs(median - past)
                ):
                    values[k] = np.nan
                    continue
            total += values[k]
            count += 1
        mean[s, t] = total / count
