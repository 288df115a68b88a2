"""Simulated tables of past forecasts and observations."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bmacop.arrays import Floats
from bmacop.simulate.domain import Domain
from bmacop.simulate.weather import Weather, error_correlation
from bmacop.stations import Stations
from bmacop.times import DAY, Time, parse_time
from bmacop.variables import PAPER_VARIABLES, VARIABLES


def member_names(count: int) -> tuple[str, ...]:
    return tuple(f"m{number:02}" for number in range(1, count + 1))


def simulated_pairs(
    stations: int = 6,
    days: int = 120,
    members: int = 8,
    lead_hours: Sequence[int] = (48,),
    variables: Sequence[str] = PAPER_VARIABLES,
    correlation: Floats | None = None,
    seed: int = 0,
    *,
    last_valid: str | Time = "2024-12-31",
) -> tuple[xr.Dataset, Stations]:
    """A table laid out as `read_pairs` gives it, and its invented stations.

    Args:
        stations, days, members: How many of each. About half of the days are dry.
        lead_hours: The leads of each run.
        variables: These may include `rh_min`, and `gust_max`, which is censored on about one day
            in eight.
        correlation: That of each station's errors, in the order of `variables`. By default the
            paper's estimate for Seattle. Errors are also correlated across stations and leads.
        seed: The same seed and date give the same weather.
        last_valid: The valid time of the last day.

    >>> pairs, stations = simulated_pairs(stations=2, days=10)
    >>> pairs["observed"].shape, stations.ids
    ((5, 2, 10), ('X001', 'X002'))
    """
    network = Domain(stations).stations
    leads = sorted(lead_hours)
    ordered = [name for name in VARIABLES if name in variables]
    rows = [list(variables).index(name) for name in ordered]
    given = error_correlation(variables) if correlation is None else np.asarray(correlation)
    weather = Weather(
        network,
        variables=ordered,
        members=members,
        longest_lead_hours=leads[-1],
        correlation=given[np.ix_(rows, rows)],
        seed=seed,
    )
    valid_time = parse_time(last_valid) - DAY * np.arange(days)[::-1]
    observed = np.empty((len(ordered), stations, days))
    ensemble = np.empty((len(leads), *observed.shape, members))
    for day, time in enumerate(valid_time):
        observed[:, :, day] = weather.observed(time)
        for row, lead in enumerate(leads):
            ensemble[row, :, :, day] = weather.forecast(time, lead)
    pairs = xr.Dataset(
        {
            "ensemble": (("lead_hours", "variable", "station", "valid_time", "member"), ensemble),
            "observed": (("variable", "station", "valid_time"), observed),
        },
        coords={
            "lead_hours": leads,
            "variable": ordered,
            "station": list(network.ids),
            "valid_time": valid_time,
            "member": list(member_names(members)),
        },
        attrs={"simulated": 1},
    )
    return pairs, network
