"""How each forecast came about: its status, its number of cases, and their likelihood."""

import numpy as np
from scipy.special import gammainc, gammaln

from bmacop.arrays import Floats
from bmacop.bma.status import Status
from bmacop.bma.tuned.cases import NetworkDays, Prediction
from bmacop.bma.tuned.filters import FIRST_CASES, WHOLE_RECORD, Filters, Span
from bmacop.variables import Kernel


def diagnose(filters: Filters, cases: NetworkDays, prediction: Prediction) -> tuple[Floats, ...]:
    """The status, the number of cases and the log likelihood of a window of them, each (T, S)."""
    observed, window = cases.observed, cases.model.window
    _, count = filters.sums("cases", observed, WHOLE_RECORD)
    lowest = -filters.highest("lowest_observed", -observed)
    highest = filters.highest("highest_observed", observed)
    is_precipitation = cases.model.variable.kernel == Kernel.PRECIPITATION
    enough = np.minimum(count.max(axis=1, keepdims=True), min(FIRST_CASES, window))
    first_that_applies = {
        Status.NO_FORECAST: np.isnan(cases.ensemble.mean),
        Status.COLD_START: count < enough,
        Status.RAW_ENSEMBLE: count == 0,
        Status.SHORT_WINDOW: count < window,
        Status.ALL_DRY: is_precipitation & (highest == 0),
        Status.CONSTANT: lowest == highest,
        Status.BEYOND_EXPERIENCE: prediction.beyond_experience,
        Status.ALL_WET: is_precipitation & (lowest > 0),
    }
    status = np.select(list(first_that_applies.values()), list(first_that_applies), Status.OK)
    # With this half-life, the cases are as old on average as those of a window.
    span = Span(half_life_cases=window * np.log(2) / 2)
    loglik = filters.mean("loglik", _log_density(cases, prediction), span, 0.0)
    return status, count, np.where(count > 0, loglik * np.minimum(count, window), np.nan)


def _log_density(cases: NetworkDays, prediction: Prediction) -> Floats:
    """Of each observation, under one kernel with the predicted moments."""
    y, mean, sd, p_dry = cases.observed, prediction.mean, prediction.sd, prediction.p_dry
    kernel = cases.model.variable.kernel
    if kernel == Kernel.NORMAL:
        return -(((y - mean) / sd) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * sd)
    shape, rate, zero = (mean / sd) ** 2, mean / sd**2, y == 0
    terms = shape * np.log(rate * y) - rate * y - gammaln(shape)
    terms += np.log(np.maximum(1 - p_dry, 1e-300) / y)
    mass = p_dry[zero]
    if kernel == Kernel.GAMMA:
        mass = gammainc(shape[zero], rate[zero] * cases.model.calm_below)
    terms[zero] = np.log(np.maximum(mass, 1e-300))
    return terms
