"""Checks daily observations against the ensemble, the station's own past and its neighbours."""

import numpy as np

from bmacop.arrays import Bools, Floats, Ints
from bmacop.bma import Model
from bmacop.screen.findings import GAUGE_DAYS, RECENT_DAYS, STATION_DAYS, TOLERANCES, Suspect
from bmacop.screen.quartiles import SD_PER_INTERQUARTILE_RANGE, trailing_quartiles
from bmacop.variables import Kernel

# Where errors are large, a tolerance grows to this many standard deviations, up to this factor.
_STANDARD_DEVIATIONS, _MOST_WIDENING = 5.0, 1.3
# A lasting change is also at least this many standard deviations of the errors before it.
_LASTING_STANDARD_DEVIATIONS = 2.5
_FEWEST_DAYS = 5
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 8, 2
# A gauge is stuck once it has missed this much forecast rain, and more for each day of lead. A day
# counts from the first amount and up to the second, since drizzle and downpours both often miss.
_MISSED_MM, _MISSED_MM_A_DAY_OF_LEAD = 40.0, 3.0
_LEAST_MM, _MOST_MM = 1.0, 5.0


def screen_observations(model: Model, observed: Floats, forecast: Floats) -> tuple[Bools, Ints]:
    """Which observations (S, T) to set aside, and what each day suggests about its station."""
    tolerances, error = TOLERANCES[model.variable.units], observed - forecast
    lower, usual, upper = trailing_quartiles(error, STATION_DAYS, _FEWEST_DAYS)
    surprise, sd = error - usual, SD_PER_INTERQUARTILE_RANGE * (upper - lower)
    tolerance = np.where(surprise < 0, *tolerances.observation)
    tolerance = np.clip(_STANDARD_DEVIATIONS * sd, tolerance, _MOST_WIDENING * tolerance)
    rejected = np.abs(surprise) > tolerance
    suspect = np.zeros(observed.shape, np.int8)

    if rejected.any() or np.isfinite(tolerances.lasting_change):
        # After a model upgrade the errors jump too, but the observations stay where they were.
        anomaly = observed - trailing_quartiles(observed, STATION_DAYS, _FEWEST_DAYS)[1]
        rejected &= anomaly * np.sign(surprise) > np.abs(surprise) / 3
        rejected[rejected] = ~(_shared_part(model, surprise, rejected) > 1 / 3)

    # No siting explains errors this large on one day in four, so they never become the usual ones.
    below, above = tolerances.observation
    gross = (lower < -_MOST_WIDENING * below) | (upper > _MOST_WIDENING * above)
    if gross.any():
        gross[gross] = _shared_part(model, np.where(upper > -lower, upper, lower), gross) < 1 / 5
        rejected[gross] = (error[gross] < -below) | (error[gross] > above)

    if np.isfinite(tolerances.lasting_change):
        recent = trailing_quartiles(error, RECENT_DAYS, _FEWEST_DAYS)[1]
        change = recent - _delayed(usual, RECENT_DAYS)
        least = _LASTING_STANDARD_DEVIATIONS * _delayed(sd, RECENT_DAYS)
        moved = np.abs(change) > np.maximum(least, tolerances.lasting_change)
        # A station without neighbours cannot tell a change of its own from one in the model.
        moved[moved] = _shared_part(model, change, moved) < 1 / 5
        suspect[moved] = Suspect.MOVED_OR_SHIFTED
    if model.variable.kernel == Kernel.PRECIPITATION:
        most = _MISSED_MM + _MISSED_MM_A_DAY_OF_LEAD * model.lead_hours / 24
        stuck = _missed_rain(observed, forecast) >= most
        suspect[stuck] = Suspect.STUCK_GAUGE
        rejected |= stuck & (observed == 0)
    return rejected, suspect


def _shared_part(model: Model, values: Floats, chosen: Bools) -> Floats:
    """For each chosen value (S, T), the median of its neighbours' as a part of it, or NaN."""
    stations, days = np.nonzero(chosen)
    parts = np.full(len(days), np.nan)
    everyone = np.arange(len(values))
    for station in np.unique(stations):
        cases = np.flatnonzero(stations == station)
        distance = np.full(len(values), np.nan)
        if model.stations is not None:
            distance = model.stations.distance_km(np.full_like(everyone, station), everyone)
        nearest = np.argsort(distance, kind="stable")
        around = values[np.ix_(nearest[nearest != station], days[cases])]  # (others, cases)
        if np.isfinite(distance[station]):  # A station without a place has them all as neighbours.
            around[np.isfinite(around).cumsum(axis=0) > _NEIGHBOURS] = np.nan
        enough = np.isfinite(around).sum(axis=0) >= _FEWEST_NEIGHBOURS
        if enough.any():
            own = values[station, days[cases[enough]]]
            parts[cases[enough]] = np.nanmedian(around[:, enough], axis=0) / own
    return parts


def _missed_rain(observed: Floats, forecast: Floats) -> Floats:
    """How much rain was lately forecast in vain, since the gauge last caught any."""
    in_vain = (observed == 0) & (forecast >= _LEAST_MM)
    # Whole millimetres add up without rounding, wherever the sum starts.
    missed = np.cumsum(np.where(in_vain, np.minimum(forecast, _MOST_MM).round(), 0), axis=1)
    at_last_rain = np.maximum.accumulate(np.where(observed > 0, missed, 0), axis=1)
    return missed - np.fmax(at_last_rain, _delayed(missed, GAUGE_DAYS))


def _delayed(values: Floats, days: int) -> Floats:
    delayed = np.full(values.shape, np.nan, np.float32)
    delayed[:, days:] = values[:, :-days]
    return delayed
