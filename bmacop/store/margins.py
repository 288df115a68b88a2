"""Predictive margins as the variables of a forecast file, and back."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from bmacop.arrays import Floats
from bmacop.bma import Margins, Mixture, Status
from bmacop.screen import Suspect
from bmacop.store.forecasts import EVERYTHING, ForecastFile
from bmacop.store.monthly import Values
from bmacop.variables import VARIABLES, Kernel, Variable

QUANTILE_LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])


_KERNEL_PARTS = ("weight", "mean", "sd", "p_dry")


def margin_arrays(
    variables: Sequence[str],
    members: Floats,  # (station, lead, variable, member)
    margins: Sequence[Sequence[Margins]],  # [lead][variable]
) -> Values:
    """The file's variables `<variable>_<part>`, each as (station, lead, ...)."""
    arrays: Values = {}
    for index, name in enumerate(variables):
        by_lead = [_parts_of(row[index], members[:, i, index]) for i, row in enumerate(margins)]
        arrays |= {f"{name}_{p}": np.stack([each[p] for each in by_lead], 1) for p in by_lead[0]}
    return arrays


def mixture_of(arrays: Values, variable: str, lead_index: int, calm_below: float) -> Mixture:
    """From `margin_arrays`, with a row a station."""

    def part(name: str) -> Any:
        found = arrays.get(f"{variable}_{name}")
        return None if found is None else found[:, lead_index]

    return _mixture(VARIABLES[variable], part, calm_below)


def read_mixture(
    forecast: ForecastFile, variable: str, lead_index: int, rows: slice = EVERYTHING
) -> Mixture:
    """The distribution as it was issued, before `in_order`, with a row a station."""

    def part(name: str) -> Any:
        name = f"{variable}_{name}"
        return forecast.array(name, (rows, lead_index)) if name in forecast else None

    return _mixture(VARIABLES[variable], part, forecast.header.provenance.calm_below)


def _mixture(variable: Variable, part: Callable[[str], Any], calm_below: float) -> Mixture:
    columns = [part(f"kernel_{name}") for name in _KERNEL_PARTS]
    if (tail_weight := part("tail_weight")) is not None:
        columns[0] = columns[0] * (1 - tail_weight.sum(axis=1, keepdims=True))
        columns = [
            None if values is None else np.hstack([values, part(f"tail_{name}")])
            for name, values in zip(_KERNEL_PARTS, columns, strict=True)
        ]
    weights, mean, sd, p_dry = columns
    p_dry = np.zeros_like(weights) if p_dry is None else p_dry
    truncated = part("truncated") is not None
    mixture = Mixture(variable.kernel, weights, mean, sd, p_dry, calm_below, truncated)
    return mixture.limited(variable)


def part_attributes(variable: Variable, part: str) -> dict[str, Any]:
    """The CF attributes of `<variable>_<part>`."""
    if part in ("quantile", "raw"):
        what = "predictive quantiles" if part == "quantile" else "raw ensemble"
        return variable.cf_attributes | {"long_name": f"{variable.long_name}: {what}"}
    description = _DESCRIPTIONS.get(part, f"fitted coefficient {part.removeprefix('fit_')}")
    attributes: dict[str, Any] = {"long_name": f"{variable.long_name}: {description}"}
    if part in ("status", "suspect"):
        flags: list[IntEnum] = list(Status if part == "status" else Suspect)
        attributes["flag_values"] = np.array(flags, np.int8)
        attributes["flag_meanings"] = " ".join(flag.name.lower() for flag in flags)
    elif part in ("kernel_mean", "kernel_sd", "tail_mean", "tail_sd", "bias_shift"):
        if variable.kernel is Kernel.PRECIPITATION:
            scale = f"On the scale of the cube root of {variable.units}"
            attributes["comment"] = f"{scale}, or of the square root if the kernels are truncated"
        else:
            attributes["units"] = variable.units
    return attributes


_DESCRIPTIONS = {
    "status": "ok, or the fallback that was used",
    "training_cases": "cases in the training window",
    "train_loglik": "log-likelihood of the training window",
    "converged": "1 if the fit converged",
    "bias_shift": "size of a recent sudden shift in the model's bias, or 0",
    "kernel_weight": "weight of each member's kernel",
    "kernel_mean": "mean of each member's kernel",
    "kernel_sd": "standard deviation of each member's kernel",
    "kernel_p_dry": "probability of a dry day under each member's kernel",
    "tail_weight": "weight of each wide kernel; the members' kernels share the rest",
    "tail_mean": "mean of each wide kernel",
    "tail_sd": "standard deviation of each wide kernel",
    "tail_p_dry": "probability of a dry day under each wide kernel",
    "truncated": "1, as the kernels are normal ones truncated at 0, with moments before the cut",
    "set_aside": "1 if the member's value was screened out",
    "observations_set_aside": "observations of the last 30 days that were screened out or excluded",
    "suspect": "what seems to be wrong with the station",
}


def _parts_of(margins: Margins, members: Floats) -> Values:
    mixture, findings, size = margins.mixture, margins.findings, members.shape[1]
    parts = {
        "raw": members,
        "quantile": mixture.quantiles(QUANTILE_LEVELS).astype(np.float32),
        "status": margins.status.astype(np.int8),
        "training_cases": margins.training_cases.astype(np.int16),
        "train_loglik": margins.train_loglik.astype(np.float32),
        "converged": margins.converged.astype(np.int8),
        "bias_shift": margins.bias_shift.astype(np.float32),
        "set_aside": (np.isfinite(members) & ~findings["members_used"]).astype(np.int8),
        "observations_set_aside": findings["observations_set_aside"].astype(np.int16),
        "suspect": findings["suspect"],
        **{f"fit_{name}": value.astype(np.float32) for name, value in margins.coefficients.items()},
    }
    columns = {"weight": mixture.weights, "mean": mixture.mean, "sd": mixture.sd}
    if mixture.kernel is Kernel.PRECIPITATION:
        columns["p_dry"] = mixture.p_dry
    parts |= {f"kernel_{name}": values[:, :size] for name, values in columns.items()}
    if mixture.weights.shape[1] > size:
        parts |= {f"tail_{name}": values[:, size:] for name, values in columns.items()}
        # The members' weights still sum to 1, as programs that know no wide kernels expect.
        rest = 1 - parts["tail_weight"].sum(axis=1, keepdims=True)
        parts["kernel_weight"] = parts["kernel_weight"] / np.where(rest > 0, rest, 1)
    if mixture.truncated:
        parts["truncated"] = np.ones(len(members), np.int8)
    return parts
