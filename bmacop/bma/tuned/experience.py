"""The climate of the forecasts at each station, and the range that a regression has seen."""

from typing import NamedTuple

import numpy as np

from bmacop.arrays import Floats
from bmacop.bma.tuned.cases import NetworkDays
from bmacop.bma.tuned.filters import LEAST_SD, SD_PER_MEAN_ERROR, WHOLE_RECORD, Filters, Span
from bmacop.bma.tuned.regression import Prior, regress

# In typical errors. Each station has a mean of its own, and only temperature has a large season.
_CLIMATE = {
    "constant": Prior(0.0, 1.0, 1e4),
    "cos": Prior(0.0, 0.4, 0.15),
    "sin": Prior(0.0, 0.4, 0.15),
    "cos2": Prior(0.0, 0.1, 0.05),
    "sin2": Prior(0.0, 0.1, 0.05),
}
_TEMPERATURE_CLIMATE = _CLIMATE | {"cos": Prior(0.0, 2.0, 0.7), "sin": Prior(0.0, 2.0, 0.7)}
# Weather persists, so this many days teach as much about the climate as one independent day.
_DAYS_PER_INDEPENDENT = 3.0
# In standard deviations of the weather: experience ends so far from the climate, or beyond the
# highest and lowest forecast so far. Both are doubled at this many runs, and more before.
_FROM_CLIMATE, _BEYOND_RECORD, _FEW_RUNS = 4.5, 1.0, 20


class Experience(NamedTuple):
    """Each (T, S)."""

    forecast: Floats  # held within the range of experience
    climate: Floats  # the usual forecast for the time of year
    level: Floats  # the mean of all forecasts so far
    weather_sd: Floats  # of the forecasts about those of the last weeks


def experience(filters: Filters, cases: NetworkDays, forecast: Floats) -> Experience:
    typical = cases.typical_sd
    total, runs = filters.sums("level", forecast, WHOLE_RECORD)
    level = np.where(runs > 0, total / runs, forecast)
    change = np.abs(forecast - filters.mean("lately", forecast, Span(10), forecast))
    weather_sd = filters.mean("weather", change, Span(prior_cases=5), typical)
    weather_sd = SD_PER_MEAN_ERROR * weather_sd + LEAST_SD

    priors = _TEMPERATURE_CLIMATE if cases.model.variable.units == "degC" else _CLIMATE
    waves = cases.harmonics | {"constant": 1.0}
    variance = _DAYS_PER_INDEPENDENT * (weather_sd / typical) ** 2
    climate = typical * regress(filters, "climate", priors, waves, forecast / typical, variance)
    climate = np.where(runs > 0, climate, forecast)

    margin = weather_sd * (1 + _FEW_RUNS / runs)
    lowest, highest = -filters.highest("lowest", -forecast), filters.highest("highest", forecast)
    low = np.fmax(climate - _FROM_CLIMATE * margin, lowest - _BEYOND_RECORD * margin)
    high = np.fmin(climate + _FROM_CLIMATE * margin, highest + _BEYOND_RECORD * margin)
    return Experience(np.clip(forecast, low, high), climate, level, weather_sd)
