"""Joint samples: equally spaced quantiles of each margin, put in the order of random scores.

Only the order is random, so the margins are exact at any sample size.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np

from bmacop.arrays import Floats
from bmacop.bma import Mixture
from bmacop.compiled import compiled, in_threads
from bmacop.copula.dependence import Dependence, matrix_root
from bmacop.copula.field import PARAMETERS, draw_fields
from bmacop.copula.noise import Noise
from bmacop.copula.templates import follow_template
from bmacop.stations import Stations
from bmacop.times import Time

Coherence: TypeAlias = Literal["field", "none", "ecc", "schaake"]
COHERENCES: tuple[Coherence, ...] = get_args(Coherence)

# Scores are ranked on a scale of two such digits: four million steps from lowest to highest.
# A digit and the number of a sample, up to `MAX_SAMPLES`, fit in 32 bits together.
_DIGIT_BITS = 11
_DIGITS = 2**_DIGIT_BITS


def draw(
    mixtures: Sequence[Sequence[Mixture]],
    dependence: Dependence,
    *,
    stations: Stations,
    lead_hours: Sequence[int],
    variables: Sequence[str],
    init_time: Time,
    seed: int,
    samples: int,
    coherence: Coherence = "field",
    template: Floats | None = None,
) -> Floats:
    """Samples (S, L, V, N) as float32, from `mixtures[lead][variable]` with a row a station.

    Sample i is one scenario. `coherence` says what ties it together:

    - "field": each station's correlation matrix, and a Gaussian field over stations and leads;
    - "none": the matrix alone, as in the paper;
    - "ecc", "schaake": the ranks of `template` (S, L, V, M) alone, which holds the raw members
      or the result of `schaake_template`.

    A station's samples do not depend on which other stations are drawn with it.
    """
    return draw_alternatives(
        mixtures,
        dependence,
        {coherence: template},
        stations=stations,
        lead_hours=lead_hours,
        variables=variables,
        init_time=init_time,
        seed=seed,
        samples=samples,
    )[coherence]


def draw_alternatives(
    mixtures: Sequence[Sequence[Mixture]],
    dependence: Dependence,
    templates: Mapping[Coherence, Floats | None],
    *,
    stations: Stations,
    lead_hours: Sequence[int],
    variables: Sequence[str],
    init_time: Time,
    seed: int,
    samples: int,
) -> dict[Coherence, Floats]:
    """`draw` for each coherence in `templates`, computing the quantiles only once."""
    noise = Noise.of(seed, init_time, stations.ids, lead_hours, variables)
    drawn: dict[Coherence, Floats] = {}
    for coherence, template in templates.items():
        if coherence in ("field", "none"):
            unrelated = dict.fromkeys(PARAMETERS, np.zeros(len(variables)))
            field = dependence.field if coherence == "field" else unrelated
            drawn[coherence] = draw_fields(field, stations, lead_hours, noise, samples)
            roots = np.ascontiguousarray(matrix_root(dependence.correlation), np.float32)
            in_threads(_correlate_variables, len(stations), roots, drawn[coherence])
        elif template is None:
            raise ValueError(f"coherence {coherence!r} needs a template")
        else:
            drawn[coherence] = follow_template(template, noise, samples)

    for lead, row in enumerate(mixtures):
        for variable, mixture in enumerate(row):
            quantiles = mixture.spaced_quantiles(samples)
            for scores in drawn.values():
                in_threads(_replace_by_rank, len(stations), scores, lead, variable, quantiles)
    return drawn


@compiled
def _correlate_variables(start: int, stop: int, roots: Floats, fields: Floats) -> None:
    """Multiply each station's independent fields, in place, by the root of its matrix."""
    _, leads, variables, samples = fields.shape
    independent = np.empty((variables, samples), np.float32)
    for station in range(start, stop):
        for lead in range(leads):
            mixed = fields[station, lead]
            for variable in range(variables):
                for i in range(samples):
                    independent[variable, i], mixed[variable, i] = mixed[variable, i], 0
            for variable in range(variables):
                for other in range(variables):
                    weight = roots[station, variable, other]
                    for i in range(samples):
                        mixed[variable, i] += weight * independent[other, i]


@compiled
def _replace_by_rank(
    start: int, stop: int, scores: Floats, lead: int, variable: int, quantiles: Floats
) -> None:
    """Replace each score by the quantile of the same rank, with a radix sort in two passes."""
    samples = scores.shape[3]
    keys, by_low_digit = np.empty(samples, np.uint32), np.empty(samples, np.uint32)
    low_slots, high_slots = np.empty(_DIGITS, np.uint32), np.empty(_DIGITS, np.uint32)
    for station in range(start, stop):
        row, ascending = scores[station, lead, variable], quantiles[station]
        lowest = highest = row[0]
        for i in range(samples):
            lowest, highest = min(lowest, row[i]), max(highest, row[i])
        stretch = (_DIGITS**2 - 1) / max(float(highest) - float(lowest), 1e-30)
        for i in range(samples):
            keys[i] = np.int32((float(row[i]) - float(lowest)) * stretch)

        low_slots.fill(0)
        high_slots.fill(0)
        for i in range(samples):
            low_slots[keys[i] % _DIGITS] += 1
            high_slots[keys[i] // _DIGITS] += 1
        low_taken = high_taken = 0
        for digit in range(_DIGITS):
            low_slots[digit], low_taken = low_taken, low_taken + low_slots[digit]
            high_slots[digit], high_taken = high_taken, high_taken + high_slots[digit]

        # Each entry carries its high digit along, which saves the second pass a look-up.
        for i in range(samples):
            high, low = keys[i] // _DIGITS, keys[i] % _DIGITS
            by_low_digit[low_slots[low]] = i * _DIGITS + high
            low_slots[low] += 1
        for i in range(samples):
            sample, high = by_low_digit[i] // _DIGITS, by_low_digit[i] % _DIGITS
            row[sample] = ascending[high_slots[high]]
            high_slots[high] += 1
