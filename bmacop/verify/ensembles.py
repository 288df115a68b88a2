"""What each of several ensembles contributes to a forecast, and how good it is alone."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bmacop.arrays import Floats, Ints
from bmacop.bma.model import LONE_ENSEMBLE
from bmacop.variables import VARIABLES
from bmacop.verify.margins import as_reported, ensemble_crps


def ensemble_weights(weights: Floats, ensembles: Mapping[str, Ints]) -> Floats:
    """Each ensemble's share (..., E) of the members' kernel weights, or NaN with no forecast.

    Columns of `weights` beyond the members', which belong to no ensemble, are left out.
    """
    sums = np.stack([np.nansum(weights[..., each], axis=-1) for each in ensembles.values()], -1)
    total = sums.sum(axis=-1, keepdims=True)
    return sums / np.where(total > 0, total, np.nan)


def score_ensembles(
    cases: xr.Dataset, members: Floats, weights: Sequence[Floats], ensembles: Mapping[str, Ints]
) -> xr.Dataset:
    """`ensemble_crps` and `ensemble_weight`, to be assigned to `cases`, a result of `score_cases`.

    Takes its members (B, V, K), and kernel weights (B, K or more) for each variable.
    """
    compared = [
        [as_reported(VARIABLES[name], each[:, v]) for each in (members, cases["observed"].values)]
        for v, name in enumerate(cases["variable"].values)
    ]
    crps = [
        [ensemble_crps(raw[:, columns], observed) for raw, observed in compared]
        for columns in ensembles.values()
    ]
    dims = ("case", "ensemble", "variable")
    shares = np.stack([ensemble_weights(each, ensembles) for each in weights], axis=2)
    return xr.Dataset(
        {"ensemble_crps": (dims, np.transpose(crps, (2, 0, 1))), "ensemble_weight": (dims, shares)},
        {"ensemble": list(ensembles)},
    )


def tally_ensembles(cases: xr.Dataset) -> xr.Dataset:
    """Sums by lead, ensemble and variable, which `add_tallies` can add up.

    Cases without `score_ensembles` come from a lone ensemble, whose score is that of `raw`.
    """
    raw, bma = (cases["crps"].sel(margin=name, drop=True) for name in ("raw", "bma"))
    if "ensemble_crps" in cases:
        raw, weight = cases["ensemble_crps"], cases["ensemble_weight"]
    else:
        raw = raw.expand_dims(ensemble=[LONE_ENSEMBLE], axis=1)
        weight = xr.ones_like(raw)
    scored = np.isfinite(raw.values + bma.values[:, None])
    columns = {
        "ensemble_cases": scored,
        "ensemble_crps": raw.values,
        "ensemble_weight": weight.values,
        "ensemble_bma_crps": bma.values[:, None],
    }
    leads, lead_of = np.unique(cases["lead_hours"].values, return_inverse=True)
    at_lead = np.equal.outer(np.arange(len(leads)), lead_of).astype(float)
    dims = ("lead_hours", "ensemble", "variable")
    return xr.Dataset(
        {
            name: (dims, np.tensordot(at_lead, np.where(scored, values, 0), 1))
            for name, values in columns.items()
        },
        {
            "lead_hours": leads,
            "ensemble": raw["ensemble"].values,
            "variable": raw["variable"].values,
        },
    )


def finish_ensembles(sums: xr.Dataset) -> xr.Dataset:
    """Means, and `ensemble_crps_skill`: BMA's skill over each ensemble on the cases that it had."""
    cases, crps = sums["ensemble_cases"], sums["ensemble_crps"]
    means = sums[["ensemble_crps", "ensemble_weight"]] / cases.where(cases > 0)
    skill = 1 - sums["ensemble_bma_crps"] / crps.where(crps > 0)
    return means.assign(ensemble_cases=cases.astype(np.int64), ensemble_crps_skill=skill)
