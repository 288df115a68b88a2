"""Dependence copied from a template: ensemble copula coupling and the Schaake shuffle.

A template is M scenarios, raw members or past observations. Classically it orders M quantiles.
Here it orders any number: sample i follows scenario i mod M into the Mth part of the margin that
the scenario's rank selects, and falls at random within that part.
"""

import math
from collections.abc import Sequence

import numpy as np

from bmacop.arrays import Floats, Ints, Times
from bmacop.compiled import compiled, in_threads
from bmacop.copula.noise import Keys, Noise, random_uniform, random_word
from bmacop.times import DAY, HOUR, Time

SCHAAKE_DAYS = 60


def schaake_template(
    observed: Floats, valid_time: Times, init_time: Time, lead_hours: Sequence[int]
) -> Floats:
    """What was observed at these leads after each of the latest days: (S, L, V, SCHAAKE_DAYS).

    `observed` is (S, V, T) at ascending `valid_time`. The days are the latest whose last lead was
    over at `init_time`, whatever the stations. A day that `observed` lacks is NaN.
    """
    days_back = math.ceil(max(lead_hours) / 24) + np.arange(SCHAAKE_DAYS)
    wanted = init_time - days_back * DAY + np.asarray(lead_hours)[:, None] * HOUR  # (L, M)
    found = np.isin(wanted, valid_time)
    template = np.full((*observed.shape[:2], *wanted.shape), np.nan)
    template[:, :, found] = observed[:, :, np.searchsorted(valid_time, wanted[found])]
    return template.swapaxes(1, 2)


def follow_template(template: Floats, noise: Noise, samples: int) -> Floats:
    """Scores (S, L, V, N) that rank like the scenarios of `template` (S, L, V, M)."""
    scores = np.empty((*template.shape[:3], samples), np.float32)
    template = np.ascontiguousarray(template, np.float64)
    in_threads(_follow, len(template), template, noise.run, noise.streams, noise.stations, scores)
    return scores


@compiled
def _follow(
    start: int,
    stop: int,
    template: Floats,
    run_key: np.uint64,
    streams: Keys,
    station_keys: Keys,
    scores: Floats,
) -> None:
    scenarios = template.shape[3]
    below, equal = np.empty(scenarios, np.int64), np.empty(scenarios, np.int64)
    for station in range(start, stop):
        for lead in range(template.shape[1]):
            for variable in range(template.shape[2]):
                any_present = _count_ranks(template[station, lead, variable], below, equal)
                key = random_word(streams[lead, variable], station_keys[station])
                row = scores[station, lead, variable]
                for i in range(len(row)):
                    within = random_uniform(key, i)
                    if any_present:
                        scenario = _scenario_of(i, equal, run_key)
                        # The gap between two parts keeps them apart on the scale of the ranking.
                        row[i] = below[scenario] + (equal[scenario] - 0.5) * within
                    else:
                        row[i] = within


@compiled
def _count_ranks(values: Floats, below: Ints, equal: Ints) -> bool:
    """Tied scenarios, such as dry ones, share their parts. A missing one equals nothing."""
    any_present = False
    for scenario, value in enumerate(values):
        lower = same = 0
        for other in values:
            lower += other < value
            same += other == value
        below[scenario], equal[scenario] = lower, same
        any_present |= same > 0
    return any_present


@compiled
def _scenario_of(sample: int, equal: Ints, run_key: np.uint64) -> int:
    """A sample whose scenario is missing tries others, in an order that all stations share."""
    scenario, attempt = sample % len(equal), 0
    while equal[scenario] == 0:
        scenario = int(random_uniform(random_word(run_key, sample), attempt) * len(equal))
        attempt += 1
    return scenario
