"""Joint samples: equally spaced quantiles of each margin, put in the order of random scores.

Only the order is random, so the margins are exact at any sample size.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np

from bmacop.arrays import Floats
from bmacop.bma import Mixture
from bmacop.bma.mixture import in_order, ordered_pairs
from bmacop.compiled import compiled, in_threads
from bmacop.copula.dependence import Dependence, matrix_root
from bmacop.copula.field import PARAMETERS, draw_fields
from bmacop.copula.noise import Noise
from bmacop.copula.ranking import replace_by_rank
from bmacop.copula.templates import follow_template
from bmacop.stations import Stations
from bmacop.times import Time

Coherence: TypeAlias = Literal["field", "none", "ecc", "schaake"]
COHERENCES: tuple[Coherence, ...] = get_args(Coherence)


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

    No sample has a variable below its `never_below`: margins that cross are put `in_order`, and
    values are then exchanged between samples. A station's samples do not depend on which other
    stations are drawn with it.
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
    """`draw` for each coherence in `templates`, computing the quantiles only once.

    One mixture may hold several leads, one after the other.
    """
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

    # The leads are joined, because a call costs more than one station's quantiles.
    margins = in_order(
        [Mixture.concatenate(leads) for leads in zip(*mixtures, strict=True)], variables
    )
    floors = dict(ordered_pairs(variables))
    for variable in sorted(range(len(variables)), key=floors.__contains__):
        quantiles = margins[variable].spaced_quantiles(samples)
        for scores in drawn.values():
            floor = floors.get(variable, -1)
            in_threads(replace_by_rank, len(quantiles), scores, variable, floor, quantiles)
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
