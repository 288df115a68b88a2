"""Outliers and sudden shifts in the errors of a forecast.

A two-sided cumulative sum (CUSUM, Page 1954) follows each series. Errors are capped before they
count, so it takes at least three large errors of one sign to make a shift. Later forecasts are
moved by its size, as if the old model still ran, so the past stays of use for training.

A spell of weather can begin in the same way. So a young shift is withdrawn as soon as the errors
are back, and each such false alarm makes the detector stricter at that station.
"""

import math
from typing import NamedTuple

import numpy as np

from bmacop.arrays import Floats
from bmacop.bma.tuned.filters import (
    FIRST_CASES,
    LEAST_SD,
    SD_PER_MEAN_ERROR,
    Filters,
    copy_into,
    or_zero,
)
from bmacop.compiled import compiled

# In standard deviations of the error: the most that one case counts, the part of it that is put
# down to the weather, what a false alarm adds to that, and the sum that declares a shift.
_CAP, _ALLOWANCE, _CAUTION, _ALARM = 4.0, 2.0, 0.5, 4.5
_MOST_ALLOWANCE = 3.0
# An outlier is trained on as this many. Unless it begins a shift, an absurd one teaches nothing.
_OUTLIER, _ABSURD = 6.0, 15.0
# A shift is young for this many cases, and withdrawn at this log likelihood ratio against it.
_YOUNG_CASES, _WITHDRAWAL = 12, 2.0
# The level of the errors follows about this many cases, and their scale this many.
_LEVEL_CASES, _SCALE_CASES = 20, 60
# A shift too small to see at one station shows in the median of at least this many.
_NETWORK_STATIONS = 5
_REPORTED_DAYS = 30
_STATE_SIZE = 16


class Shifts(NamedTuple):
    """Each (T, S). All but the error are as known when the run started."""

    error: Floats  # less the shifts so far, and with outliers capped
    total: Floats  # the sum of the shifts
    changed: Floats  # 1 where a shift has just been declared or withdrawn, else 0
    recent: Floats  # the size of a shift that began lately, else 0


def find_shifts(filters: Filters, error: Floats, typical_sd: float) -> Shifts:
    """Look for shifts in errors (T, S): those of the whole network, then each station's own."""
    days, stations = error.shape
    shared, own = np.zeros((4, days, 1)), np.empty((4, days, stations))
    if stations >= _NETWORK_STATIONS:
        median = _network_median(error, filters.array("station_levels", (2, stations)))
        _follow(median, typical_sd, filters.array("network_shifts", (1, _STATE_SIZE)), shared)
    state = filters.array("station_shifts", (stations, _STATE_SIZE))
    _follow(error - shared[1], typical_sd, state, own)
    total, changed, recent = (
        or_zero(filters.known(f"shifts_{name}_due", own[row] + shared[row]))
        for row, name in enumerate(Shifts._fields[1:], start=1)
    )
    return Shifts(own[0], total, np.minimum(changed, 1), recent)


def _network_median(error: Floats, state: Floats) -> Floats:
    """The median (T, 1) of the stations' errors, each less its usual distance from that median."""
    level, cases = state
    median = np.full((len(error), 1), np.nan)
    for t, today in enumerate(error):
        seen = np.isfinite(today)
        usable = seen & (cases > 0) if cases.any() else seen
        if (count := np.count_nonzero(usable)) >= _NETWORK_STATIONS:
            ordered = np.sort((today - level)[usable])
            median[t] = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
            cases += seen
            level[seen] += ((today - median[t] - level) / np.minimum(cases, _SCALE_CASES))[seen]
    return median


@compiled
def _follow(errors: Floats, typical_sd: float, state: Floats, out: Floats) -> None:
    for s in range(errors.shape[1]):
        cases, level, scale, variance, last, second_last = state[s, :6]
        evidence, caution, suspected, old_level, old_sd = state[s, 6:11]
        total, step, age, evidence_against, days_to_report = state[s, 11:]
        for t in range(len(errors)):
            error, cleaned, changed = errors[t, s] - total, np.nan, False
            days_to_report -= 1
            if not np.isnan(error):
                if cases == 0:
                    level = last = second_last = error
                cases += 1
                # While a shift is suspected, cases are judged by how things stood before it.
                if evidence == 0:
                    trust = min(max(cases - 2, 0) / FIRST_CASES, 1.0)
                    sd = trust * max(scale, math.sqrt(variance)) + (1 - trust) * typical_sd
                    old_level, old_sd, suspected = level, max(sd, LEAST_SD), 0.0
                suspected += 1
                surprise = _clip((error - old_level) / old_sd, _CAP)
                evidence += surprise
                evidence -= _clip(evidence, min(_ALLOWANCE + caution, _MOST_ALLOWANCE))

                move = 0.0
                if 0 < age < _YOUNG_CASES:
                    log_ratio = step * (surprise * old_sd + step / 2) / old_sd**2
                    evidence_against = max(evidence_against - log_ratio, 0.0)
                    age += 1
                    move = surprise * old_sd / age
                if evidence_against > _WITHDRAWAL:
                    move, age, caution, changed = -step, 0.0, caution + _CAUTION, True
                elif abs(evidence) > _ALARM:
                    median = max(min(error, last), min(max(error, last), second_last))
                    move, step, age, level, changed = median - old_level, 0.0, 2.0, old_level, True
                    # A change among the first cases says that they were bad, not the model new.
                    days_to_report = _REPORTED_DAYS - suspected if cases > FIRST_CASES else 0.0
                if changed:
                    evidence = evidence_against = 0.0
                total, step, error = total + move, step + move, error - move
                second_last, last = last - move, error

                distance = (error - old_level) / old_sd
                cleaned = old_level + old_sd * _clip(distance, _OUTLIER) * (abs(distance) < _ABSURD)
                if cases > 1:
                    miss = abs(cleaned - level)
                    scale += (SD_PER_MEAN_ERROR * miss - scale) / min(cases - 1, _SCALE_CASES)
                    variance += (miss**2 - variance) / (cases - 1)
                if not 0 < age < _YOUNG_CASES:
                    level += (cleaned - level) / min(cases, _LEVEL_CASES)
            out[0, t, s], out[1, t, s], out[2, t, s] = cleaned, total, changed
            out[3, t, s] = step if days_to_report > 0 else 0.0
        copy_into(state[s], (cases, level, scale, variance, last, second_last))
        copy_into(state[s, 6:], (evidence, caution, suspected, old_level, old_sd))
        copy_into(state[s, 11:], (total, step, age, evidence_against, days_to_report))


@compiled
def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
