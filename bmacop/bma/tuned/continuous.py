"""All variables but precipitation: the ensemble mean's error, and the size of what then remains.

Every predictor is an anomaly in the units of its target, so the coefficients are pure numbers and
one set of priors serves all variables and climates.
"""

import numpy as np

from bmacop.arrays import Bools, Floats
from bmacop.bma.tuned.bias import shrunk_bias
from bmacop.bma.tuned.calms import fill_calms
from bmacop.bma.tuned.cases import NetworkDays, Prediction
from bmacop.bma.tuned.experience import Experience, experience
from bmacop.bma.tuned.filters import (
    FIRST_CASES,
    LAST_CASE,
    LAST_DAYS,
    LAST_MONTHS,
    LAST_WEEKS,
    LEAST_SD,
    SD_PER_MEAN_ERROR,
    WHOLE_RECORD,
    Filters,
    Span,
    or_zero,
)
from bmacop.bma.tuned.regression import Prior, regress
from bmacop.bma.tuned.shifts import Shifts, find_shifts
from bmacop.variables import Kernel

# Observation minus ensemble mean, beyond the station's bias.
_ERROR = {
    "constant": Prior(0.0, 0.05, 0.02),
    "error_whole_record": Prior(0.3, 0.25, 0.1),
    "error_last_weeks": Prior(0.3, 0.15, 0.05),
    "error_last_days": Prior(0.1, 0.06, 0.03),
    "last_error": Prior(0.05, 0.08, 0.03),
    "reweighting": Prior(0.0, 0.15, 0.05),
    "reweighting_cos": Prior(0.0, 0.2, 0.05),
    "error_nearby": Prior(0.05, 0.1, 0.03),
    "climate_anomaly": Prior(0.0, 0.1, 0.03),
    "change_in_months": Prior(-0.02, 0.08, 0.07),
    "change_in_weeks": Prior(-0.05, 0.08, 0.05),
    "change_in_days": Prior(0.0, 0.08, 0.03),
    "change_in_a_day": Prior(-0.1, 0.1, 0.07),
    "change_nearby": Prior(0.05, 0.2, 0.12),
    "size_of_change": Prior(0.0, 0.09, 0.06),
    "uncertain_change": Prior(-0.05, 0.1, 0.05),
    "spread": Prior(-0.1, 0.4, 0.25),
    "spread_in_a_day": Prior(0.0, 0.15, 0.03),
    "cos": Prior(0.0, 0.3, 0.1),
    "sin": Prior(0.0, 0.25, 0.1),
    "cos2": Prior(0.0, 0.08, 0.04),
    "sin2": Prior(0.0, 0.08, 0.04),
    "change_cos": Prior(0.0, 0.05, 0.015),
    "change_sin": Prior(0.0, 0.05, 0.015),
    "climate_anomaly_cos": Prior(0.0, 0.07, 0.015),
    "size_of_change_cos": Prior(0.0, 0.07, 0.03),
    "spread_sin": Prior(0.0, 0.15, 0.05),
}
# Wind at an anemometer follows the model's much less closely than temperature or pressure does.
_WIND_ERROR = {
    "change_in_months": Prior(-0.2, 0.2, 0.12),
    "change_in_a_day": Prior(-0.16, 0.1, 0.07),
    "spread": Prior(-0.2, 0.25, 0.15),
    "spread_in_a_day": Prior(-0.15, 0.3, 0.03),
}
# With the lead, the forecast fades into the climate: this much of its anomaly is taken back in the
# end, and half of that at this many days.
_FADE, _FADE_DAYS = Prior(-0.7, 0.2, 0.0), 13.0
# The absolute residual, relative to what is usual at the station, minus one.
_SIZE = {
    "constant": Prior(0.0, 0.07, 0.03),
    "spread": Prior(0.25, 0.15, 0.05),
    "size_whole_record": Prior(0.3, 0.2, 0.05),
    "size_last_weeks": Prior(0.2, 0.15, 0.05),
    "correction": Prior(0.08, 0.1, 0.03),
    "level": Prior(0.0, 0.12, 0.07),
    "cos": Prior(0.0, 0.12, 0.05),
    "sin": Prior(0.0, 0.12, 0.05),
}
# Errors of wind grow with its speed.
_WIND_SIZE = {"level": Prior(0.3, 0.2, 0.1)}
# The part of z |z| that is not linear in the standardised residual z.
_ASYMMETRY = {
    "constant": Prior(0.0, 0.1, 0.05),
    "level": Prior(0.0, 0.05, 0.03),
    "cos": Prior(0.0, 0.05, 0.03),
    "sin": Prior(0.0, 0.05, 0.03),
}
_FEATURES = (
    "climate_anomaly", "change_in_weeks", "change_in_days", "change_in_a_day", "error_last_weeks",
    "error_last_days", "spread",
)  # fmt: skip

_HUBER = 1.5
# Predictors that look back are noisy at a new station. This, over its cases plus two, adds to the
# relative variance.
_YOUNG_VARIANCE = 0.6
# The errors of successive runs overlap, so each day of lead beyond two makes a case teach less.
_OVERLAP = 0.3
# The variance of an absolute residual over its squared mean: 0.57 if normal, 1 if Laplace.
_SIZE_VARIANCE = 0.7
# No day is taken to be more certain than this, relative to the usual.
_LEAST_RELATIVE_SIZE = 0.4
# The mixture's 90% interval spans this many standard deviations on each side.
_INTERVAL_SDS = 1.58
# A drift is followed by half once its tracking signal is this many standard errors.
_DRIFT_DAYS, _DRIFT_SIGNAL = 5.0, 3.4
# The standard deviation that is added for each unit that the forecast lies beyond experience.
_EXTRAPOLATION_SD = 0.4
# The least mean wind, as a part of the anemometer's start-up speed.
_LEAST_WIND = 0.2


def predict(filters: Filters, cases: NetworkDays) -> Prediction:
    model, ensemble, typical = cases.model, cases.ensemble, cases.typical_sd
    is_wind = model.variable.kernel == Kernel.GAMMA
    observed = fill_calms(filters, cases) if is_wind else cases.observed
    shifts = find_shifts(filters, observed - ensemble.mean, typical)
    forecast = ensemble.mean + shifts.total
    known = experience(filters, cases, forecast)

    total, count = filters.sums("error", shifts.error, LAST_MONTHS)
    own_bias = total / count
    noise = filters.sd("noise", (shifts.error - own_bias) / np.sqrt(1 + 1 / count), 60, typical)
    bias, bias_variance = shrunk_bias(cases.neighbours, own_bias, count, noise, known.level)
    predictors = _predictors(filters, cases, shifts, known, bias, noise, count > 0)
    priors = _ERROR | (_WIND_ERROR if is_wind else {})
    fade = 1 / (1 + (24 * _FADE_DAYS / model.lead_hours) ** 3)
    priors["climate_anomaly"] = Prior(*np.add(priors["climate_anomaly"], fade * np.array(_FADE)))

    # Residuals are judged as if the bias had always been known and no member missing.
    added = (bias_variance + ensemble.missing_variance) / noise**2 + _YOUNG_VARIANCE / (count + 2)
    widening = np.sqrt(1 + added)
    error = np.where(count > 0, shifts.error - bias, np.nan)
    overlap = 1 + _OVERLAP * max(filters.lag - 2, 0)
    variance = overlap * (widening * noise) ** 2
    correction = regress(
        filters, "mean", priors, predictors, error, variance, _HUBER / overlap**0.5
    )
    residual = (error - correction) / widening
    mean = forecast + bias + correction

    change = predictors["change_in_weeks"]
    level = _contrast(mean, known.climate + bias) if is_wind else np.tanh(change / (3 * noise))
    sd = _standard_deviation(filters, cases, residual, correction, level)
    z = np.clip(residual / sd, -3.5, 3.5)
    shape = cases.harmonics | {"constant": 1.0, "level": level}
    asymmetry = regress(filters, "asymmetry", _ASYMMETRY, shape, z * (np.abs(z) - 1.6), 0.6)

    drift, drift_variance = _drift(filters, z - or_zero(cases.neighbours.mean(z)), shifts)
    mean += drift * sd
    excess = forecast - known.forecast
    sd = np.hypot(sd * np.sqrt(widening**2 + drift_variance), _EXTRAPOLATION_SD * excess)
    if is_wind:
        mean = np.maximum(mean, _LEAST_WIND * min(model.calm_below, 1.0))
    features = (
        *(predictors[name] / typical for name in _FEATURES),
        correction / typical,
        *(cases.harmonics[name] + 0 * sd for name in ("cos", "sin")),
    )
    return Prediction(mean, sd, asymmetry, 0 * sd, 0 - shifts.recent, abs(excess) > 0, features, z)


def _predictors(
    filters: Filters, cases: NetworkDays, shifts: Shifts, known: Experience, bias: Floats,
    noise: Floats, has_cases: Bools,
) -> dict[str, Floats]:  # fmt: skip
    """Those of `_ERROR`. As the bias is a running mean, most are anomalies from the same mean."""
    ensemble, waves, nearby, error = (
        cases.ensemble,
        cases.harmonics,
        cases.neighbours.mean,
        shifts.error,
    )

    def lately(name: str, values: Floats, usual: Floats, span: Span) -> Floats:
        total, count = filters.sums(name, values + 0 * error, span, forget=shifts.changed)
        return (total - count * usual) / (count + span.prior_cases)

    def in_a_day(name: str, values: Floats) -> Floats:
        """Since the run of a day before, which is known long before it can be verified."""
        limit = 3 * known.weather_sd
        return np.clip(values - filters.known(name, values, days=1), -limit, limit)

    usual = filters.mean("forecast", known.forecast + 0 * error, LAST_MONTHS, known.level)
    anomaly, climate_anomaly = known.forecast - usual, known.forecast - known.climate
    change = anomaly - lately("forecast_weeks", known.forecast, usual, LAST_WEEKS)
    size_of_change = filters.anomaly("size_of_change", np.abs(change), error)
    weeks = lately("error_weeks", error, bias, LAST_WEEKS)
    days = lately("error_days", error, bias, LAST_DAYS)
    spread = ensemble.spread - ensemble.usual_spread
    return {
        "constant": noise,
        "error_whole_record": (filters.mean("error_ever", error, WHOLE_RECORD) - bias) * has_cases,
        "error_last_weeks": weeks,
        "error_last_days": days - weeks,
        "last_error": lately("last_error", error, bias, LAST_CASE) - days,
        "reweighting": ensemble.reweighting,
        "reweighting_cos": ensemble.reweighting * waves["cos"],
        "error_nearby": nearby(np.where(has_cases, days, np.nan)) - days,
        "climate_anomaly": climate_anomaly,
        "change_in_months": anomaly,
        "change_in_weeks": change,
        "change_in_days": anomaly - lately("forecast_days", known.forecast, usual, LAST_DAYS),
        "change_in_a_day": in_a_day("last_mean", ensemble.mean),
        "change_nearby": nearby(anomaly) - anomaly,
        "size_of_change": size_of_change,
        "uncertain_change": change * _contrast(ensemble.spread, ensemble.usual_spread) / 2,
        "spread": spread,
        "spread_in_a_day": in_a_day("last_spread", ensemble.spread),
        **{name: noise * filters.anomaly(name, wave, error) for name, wave in waves.items()},
        "change_cos": change * waves["cos"],
        "change_sin": change * waves["sin"],
        "climate_anomaly_cos": climate_anomaly * waves["cos"],
        "size_of_change_cos": size_of_change * waves["cos"],
        "spread_sin": spread * waves["sin"],
    }


def _standard_deviation(
    filters: Filters, cases: NetworkDays, residual: Floats, correction: Floats, level: Floats
) -> Floats:
    """By a regression of the absolute residual, scaled so that the 90% interval was right."""
    usual = filters.sd("residual", residual, 90, cases.typical_sd)
    size = SD_PER_MEAN_ERROR * np.abs(residual)
    predictors: dict[str, Floats | float] = {
        "constant": 1.0,
        "spread": _contrast(cases.ensemble.spread, cases.ensemble.usual_spread),
        "size_whole_record": filters.mean("size_ever", size, Span(prior_cases=12), usual) / usual
        - 1,
        "size_last_weeks": filters.mean("size_weeks", size, LAST_WEEKS, usual) / usual - 1,
        "correction": filters.anomaly("correction", np.abs(correction) / usual, residual),
        "level": level,
        **{
            name: filters.anomaly(f"size_{name}", cases.harmonics[name], residual)
            for name in ("cos", "sin")
        },
    }
    priors = _SIZE | (_WIND_SIZE if cases.model.variable.kernel == Kernel.GAMMA else {})
    # While the usual size is still a guess, what lies beyond it would teach the wrong lesson.
    _, count = filters.network_sums("residuals", residual)
    size = np.where(count >= FIRST_CASES, size, np.nan)
    relative = regress(filters, "sd", priors, predictors, size / usual - 1, _SIZE_VARIANCE)
    sd = usual * np.maximum(1 + relative, _LEAST_RELATIVE_SIZE)

    # Near 10%, each further point outside the interval calls for 3% more width. The interval's
    # edge is blurred, which halves the noise, and 100 cases are taken to have been right.
    outside = np.clip((size / (SD_PER_MEAN_ERROR * sd) - _INTERVAL_SDS) / 0.6 + 0.5, 0, 1)
    surplus, count = filters.network_sums("outside", outside - 0.103)
    return sd * (1 + 3 * surplus / (count + 100))


def _drift(filters: Filters, z: Floats, shifts: Shifts) -> tuple[Floats, Floats]:
    """The mean and variance to add, in standard deviations, after a run of one-sided residuals.

    This tracking signal (Trigg and Leach 1967) follows a shift too small or too young to declare.
    """
    span = Span(half_life_days=_DRIFT_DAYS)
    total, count = filters.sums("drift", np.clip(z, -3, 3), span, forget=shifts.changed)
    variance_of_total = (count / 2 + 0.3) * (0.75 + 0.25 * filters.lag)
    odds = total**2 / (_DRIFT_SIGNAL**2 * variance_of_total)
    odds *= odds * odds
    chance, size = odds / (1 + odds), total / (count + 0.3)
    return chance * size, chance * size**2 / 2


def _contrast(value: Floats, usual: Floats) -> Floats:
    """Like log(value / usual) near zero, but never beyond ±2."""
    return 2 * (value - usual) / (np.abs(value) + np.abs(usual) + LEAST_SD)
