"""Precipitation: whether it rains and, if so, how much. Amounts are cube roots of millimetres."""

import numpy as np
from scipy.special import expit

from bmacop.arrays import Floats
from bmacop.bma.tuned.cases import NetworkDays, Prediction
from bmacop.bma.tuned.filters import (
    LAST_MONTHS,
    LAST_WEEKS,
    SD_PER_MEAN_ERROR,
    WHOLE_RECORD,
    Filters,
)
from bmacop.bma.tuned.regression import Prior, regress

# The log odds of a wet day. The constant is their value when 1 mm is forecast.
_WET = {
    "constant": Prior(0.0, 1.2, 1.0),
    "forecast": Prior(2.3, 1.2, 0.9),
    "all_dry": Prior(-0.8, 0.7, 0.2),
    "spread": Prior(0.6, 0.5, 0.2),
    "forecast_nearby": Prior(0.1, 0.35, 0.2),
    "change_in_a_day": Prior(-0.2, 0.15, 0.1),
    "error_last_weeks": Prior(0.8, 0.6, 0.1),
    "cos": Prior(0.0, 0.3, 0.1),
    "sin": Prior(0.0, 0.25, 0.1),
}
# The amount on a wet day.
_AMOUNT = {
    "constant": Prior(1.0, 0.15, 0.2),
    "forecast": Prior(0.73, 0.2, 0.08),
    "drizzle": Prior(0.25, 0.25, 0.05),
    "heavy": Prior(0.05, 0.05, 0.05),
    "spread": Prior(0.05, 0.2, 0.05),
    "forecast_nearby": Prior(0.0, 0.05, 0.12),
    "change_in_a_day": Prior(0.02, 0.05, 0.02),
    "cos": Prior(0.0, 0.06, 0.03),
    "sin": Prior(0.0, 0.05, 0.03),
    "forecast_cos": Prior(0.0, 0.06, 0.02),
    "forecast_sin": Prior(0.0, 0.02, 0.01),
}
# The absolute residual of that amount.
_SIZE = {
    "constant": Prior(0.36, 0.1, 0.03),
    "level": Prior(0.04, 0.035, 0.02),
    "spread": Prior(0.25, 0.15, 0.05),
    "cos": Prior(0.0, 0.05, 0.02),
    "sin": Prior(0.0, 0.05, 0.02),
}

_HUBER = 1.3
# Small amounts are skewed by the gauge's least reading: by this much for each unit below this mean.
_ASYMMETRY, _SYMMETRIC_AMOUNT = 0.06, 1.8
# The size of the errors grows with the forecast up to this, which is 8 mm.
_SATURATION = 2.0
_ORDINARY_SPREAD, _LARGEST_SPREAD = 0.3, 1.2
# Below this, about 0.2 mm, even the wettest member is nearly dry.
_TRACE = 0.6
# A wet day's amount counts as no more than this above the forecast.
_LARGEST_ERROR = 4.0
# Bounds for lines that are followed beyond their data. The amount is about a gauge's 0.1 mm.
_LEAST_AMOUNT, _LEAST_SIZE, _LARGEST_SIZE = 0.45, 0.08, 0.72
# Experience reaches so many standard deviations above the mean forecast, and at least to 27 mm.
_EXPERIENCE_SDS, _LEAST_EXPERIENCE = 3.2, 3.0
# What lies beyond is added to the mean, and this part of it to the standard deviation. The forecast
# is labelled from this excess, which is about a quarter more rain.
_EXTRAPOLATION_SD, _LABELLED_EXCESS = 0.4, 0.3


def predict(filters: Filters, cases: NetworkDays) -> Prediction:
    observed, ensemble, waves = cases.observed, cases.ensemble, cases.harmonics
    raw = np.maximum(ensemble.mean, 0)
    forecast = np.minimum(raw, _experience(filters, raw))
    excess = raw - forecast
    error = np.minimum(observed - raw, _LARGEST_ERROR)
    usual_error = filters.mean("error", error, LAST_MONTHS)
    predictors = waves | {
        "constant": 1.0,
        "forecast": forecast - 1,
        "level": np.minimum(forecast, _SATURATION) - 1,
        "all_dry": np.maximum(1 - np.fmax.reduce(cases.members, axis=2).T / _TRACE, 0),
        "drizzle": np.maximum(1 - forecast, 0),
        "heavy": np.maximum(forecast - 1.5, 0),
        "forecast_nearby": cases.neighbours.mean(forecast) - forecast,
        "change_in_a_day": forecast - filters.known("last_forecast", forecast, days=1),
        "error_last_weeks": filters.mean("error_weeks", error, LAST_WEEKS, usual_error)
        - usual_error,
        "spread": np.minimum(ensemble.spread, _LARGEST_SPREAD) - _ORDINARY_SPREAD,
        **{f"forecast_{name}": (forecast - 1) * waves[name] for name in ("cos", "sin")},
    }

    prior_size = sum(prior.mean * predictors[name] for name, prior in _SIZE.items())
    variance = (SD_PER_MEAN_ERROR * prior_size) ** 2
    widening = np.sqrt(1 + ensemble.missing_variance / 2 / variance)
    # An error of the cube root costs more millimetres on a wet day, so wet forecasts count more.
    emphasis = (0.5 + forecast) / 1.7
    amount = np.where(observed > 0, forecast + error, np.nan)
    mean = regress(
        filters, "amount", _AMOUNT, predictors, amount, variance * widening**2 / emphasis, _HUBER
    )
    size = regress(
        filters, "sd", _SIZE, predictors, abs(amount - mean) / widening, 0.7 * prior_size**2
    )
    sd = SD_PER_MEAN_ERROR * np.clip(size, _LEAST_SIZE, _LARGEST_SIZE) * widening

    log_odds = regress(filters, "wet", _WET, predictors, np.sign(observed), None)
    # Averaged over what the missing members might have said, by the probit approximation.
    log_odds /= np.sqrt(1 + np.pi / 8 * _WET["forecast"].mean ** 2 * ensemble.missing_variance)
    return Prediction(
        mean=np.maximum(mean + excess, _LEAST_AMOUNT),
        sd=np.hypot(sd, _EXTRAPOLATION_SD * excess),
        asymmetry=np.clip(_ASYMMETRY * (_SYMMETRIC_AMOUNT - mean), -0.02, 0.06),
        p_dry=expit(-log_odds),
        bias_shift=np.zeros_like(sd),
        beyond_experience=excess > _LABELLED_EXCESS,
    )


def _experience(filters: Filters, forecast: Floats) -> Floats:
    """The wettest forecast that the regressions are trusted with."""
    mean = filters.mean("level", forecast, WHOLE_RECORD)
    variance = np.maximum(filters.mean("square", forecast**2, WHOLE_RECORD) - mean**2, 0)
    return np.maximum(mean + _EXPERIENCE_SDS * np.sqrt(variance), _LEAST_EXPERIENCE)
