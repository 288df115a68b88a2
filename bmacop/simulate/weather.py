"""Daily weather, and an ensemble that forecasts it with known errors.

Each variable is an increasing function of a latent Gaussian value. That value is a signal which
every run knows, plus one surprise for each of the last days before the valid time. A run knows the
surprises up to its start; those after it are its error. So errors are independent of the
forecasts, grow with the lead, and have exactly the correlations that this module states.

Random numbers are keyed by seed and date, so any two periods agree where they overlap.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache

import numpy as np

from bmacop.arrays import Floats
from bmacop.stations import EARTH_RADIUS_KM, Stations
from bmacop.times import DAY, Time
from bmacop.variables import VARIABLES

# The first five are the paper's estimate for Seattle-Tacoma Airport. The rest is invented: t2m is
# uncorrelated, gusts follow the wind, and a day that turns out windier or hotter is also drier.
_CORRELATED = ("wind_max", "precip", "tmin", "tmax", "mslp", "t2m", "gust_max", "rh_min")
_CORRELATION = np.array([
    [ 1.000, -0.016,  0.032,  0.139, -0.123, 0,  0.8, -0.5],
    [-0.016,  1.000, -0.001, -0.174, -0.015, 0,  0,    0.2],
    [ 0.032, -0.001,  1.000,  0.239, -0.110, 0,  0,    0  ],
    [ 0.139, -0.174,  0.239,  1.000, -0.203, 0,  0.1, -0.4],
    [-0.123, -0.015, -0.110, -0.203,  1.000, 0, -0.1,  0  ],
    [ 0,      0,      0,      0,      0,     1,  0,    0  ],
    [ 0.8,    0,      0,      0.1,   -0.1,   0,  1,   -0.6],
    [-0.5,    0.2,    0,     -0.4,    0,     0, -0.6,  1  ],
])  # fmt: skip

# The annual mean, the seasonal amplitude (warm season positive), the error's standard deviation
# at a lead of one day, and the share of the signal that follows the air mass's temperature.
# Wind and gusts are on the square-root scale and precipitation on the cube-root scale.
_CLIMATE = {
    "tmax": (17.0, 8.0, 1.4, 0.9),
    "tmin": (5.0, 6.0, 1.3, 0.9),
    "t2m": (13.0, 7.0, 1.3, 0.9),
    "wind_max": (2.6, -0.1, 0.17, 0.0),
    "precip": (0.0, -0.2, 0.45, 0.0),
    "mslp": (1016.0, -1.0, 1.6, -0.3),
    "gust_max": (3.3, -0.12, 0.22, 0.0),
    "rh_min": (40.0, -8.0, 6.0, -0.3),
}
_POWER = {"wind_max": 2, "gust_max": 2, "precip": 3}

# In units of the one-day error.
_SIGNAL = 2.2
_LATER_SURPRISE = 0.6
_MEMBER_SPREAD = 0.45
_BIAS = 0.6

_SURPRISE_PERSISTENCE = 0.7
_SIGNAL_DAYS = 3


class _Draw(IntEnum):
    SIGNAL, SURPRISE, SPREAD, BIAS = range(4)


def error_correlation(variables: Sequence[str]) -> Floats:
    """The default correlation (V, V) of one station's errors: the paper's matrix for KSEA."""
    rows = [_CORRELATED.index(name) for name in variables]
    return _CORRELATION[np.ix_(rows, rows)]


def station_correlation(stations: Stations) -> Floats:
    """Of one variable's errors (S, S): 0.2 everywhere, 0.6 that fades over 150 km, 0.2 local."""
    latitude, longitude = np.radians(stations.latitude), np.radians(stations.longitude)
    points = np.column_stack(
        [
            np.cos(latitude) * np.cos(longitude),
            np.cos(latitude) * np.sin(longitude),
            np.sin(latitude),
        ]
    )
    kilometres = EARTH_RADIUS_KM * np.sqrt(np.maximum(2 - 2 * points @ points.T, 0))
    correlation = 0.2 + 0.6 * np.exp(-kilometres / 150)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def lead_correlation(lead_hours: Sequence[int]) -> Floats:
    """Of one run's errors (L, L), for one station and variable."""
    days = [lead_days(lead) for lead in lead_hours]
    size = _surprise_sizes(max(days))
    covariance = np.array([
        [size[: min(a, b)] @ size[abs(a - b) : max(a, b)] * _SURPRISE_PERSISTENCE ** abs(a - b)
         for b in days]
        for a in days
    ])  # fmt: skip
    sd = np.sqrt(np.diag(covariance))
    return covariance / np.outer(sd, sd)


def lead_days(lead_hours: int) -> int:
    return math.ceil(lead_hours / 24)


def _surprise_sizes(horizon: int) -> Floats:
    return np.array([1.0] + [_LATER_SURPRISE] * (horizon - 1))


class Weather:
    def __init__(
        self,
        stations: Stations,
        *,
        variables: Sequence[str],
        members: int,
        longest_lead_hours: int,
        correlation: Floats,
        seed: int,
    ) -> None:
        self._variables = tuple(variables)
        both = ("gust_max", "wind_max")
        has_both = set(both) <= set(variables)
        self._gust_and_wind = [self._variables.index(name) for name in both if has_both]
        self._seed = seed
        self._shape = (len(variables), len(stations))
        self._sizes = _surprise_sizes(lead_days(longest_lead_hours))
        self._across_variables = np.linalg.cholesky(correlation)
        self._across_stations = np.linalg.cholesky(station_correlation(stations))
        self._climate = np.array([_CLIMATE[name] for name in variables]).T[..., None]  # (4, V, 1)
        # The model is wrong in its own way at each station, and so is each member everywhere.
        random = self._random(_Draw.BIAS)
        at_station = random.standard_normal((*self._shape, 1))
        of_member = random.standard_normal((len(variables), 1, members))
        self._bias = _BIAS * (0.5 + at_station + 0.5 * of_member)  # (V, S, K)
        # Successive days share most of their surprises and signal.
        self._surprises = lru_cache(len(self._sizes) + 1)(self._draw_surprises)
        self._impulse = lru_cache(_SIGNAL_DAYS + 1)(self._draw_impulse)

    def observed(self, valid_time: Time) -> Floats:
        """What stations report, (V, S). A censored value is given as its upper bound."""
        day = _day_number(valid_time)
        values = self._physical(day, self._known(day, days_before=0)[..., None])[..., 0]
        least = [VARIABLES[name].censored_below or -np.inf for name in self._variables]
        return np.maximum(values, np.array(least)[:, None])

    def forecast(self, valid_time: Time, lead_hours: int) -> Floats:
        """The biased, underdispersed members, (V, S, K)."""
        day, days_before = _day_number(valid_time), lead_days(lead_hours)
        spread = _MEMBER_SPREAD * np.linalg.norm(self._sizes[:days_before])
        noise = self._random(_Draw.SPREAD, day, lead_hours).standard_normal(self._bias.shape)
        known = self._known(day, days_before=days_before)
        return self._physical(day, known[..., None] + self._bias + spread * noise)

    def _known(self, day: int, *, days_before: int) -> Floats:
        impulses = sum(self._impulse(day - back) for back in reversed(range(_SIGNAL_DAYS)))
        latent = np.asarray(impulses) * _SIGNAL / math.sqrt(_SIGNAL_DAYS)
        for back in reversed(range(days_before, len(self._sizes))):
            latent += self._sizes[back] * self._surprises(day - back)[back]
        return latent

    def _draw_impulse(self, day: int) -> Floats:
        variables, stations = self._shape
        noise = self._random(_Draw.SIGNAL, day).standard_normal((variables + 1, stations))
        fields = noise @ self._across_stations.T
        if self._gust_and_wind:
            gust, wind = self._gust_and_wind
            fields[1 + gust] = fields[1 + wind]
        share = self._climate[3]
        return share * fields[0] + np.sqrt(1 - share**2) * fields[1:]

    def _draw_surprises(self, day: int) -> Floats:
        """What comes to light on this day, about itself and the days after it: (days, V, S)."""
        noise = self._random(_Draw.SURPRISE, day).standard_normal((len(self._sizes), *self._shape))
        fresh = math.sqrt(1 - _SURPRISE_PERSISTENCE**2)
        for ahead in range(1, len(noise)):
            noise[ahead] = _SURPRISE_PERSISTENCE * noise[ahead - 1] + fresh * noise[ahead]
        fields = noise.reshape(-1, self._shape[1]) @ self._across_stations.T
        return self._across_variables @ fields.reshape(noise.shape)

    def _physical(self, day: int, latent: Floats) -> Floats:
        mean, amplitude, scale, _ = self._climate[..., None]
        season = -math.cos(2 * math.pi * (day - 20) / 365.2425)
        values = mean + amplitude * season + scale * latent
        for row, name in enumerate(self._variables):
            if power := _POWER.get(name):
                values[row] = np.maximum(values[row], 0) ** power
            if (variable := VARIABLES[name]).bounded:
                values[row] = np.clip(values[row], variable.lowest, variable.highest)
        if self._gust_and_wind:
            values[self._gust_and_wind[0]] = values[self._gust_and_wind].max(axis=0)
        return values

    def _random(self, draw: _Draw, *key: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, draw, *(part % 2**32 for part in key)])


def _day_number(time: Time) -> int:
    return int((time - np.datetime64(0, "s")) // DAY)
