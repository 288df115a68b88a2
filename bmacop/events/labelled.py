"""The probability of an event, from samples in xarray."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from bmacop.arrays import Ints
from bmacop.events import Event, event_probability, parse_event

_STATION, _DAY = "station", "lead_hours"


def probability(forecast: xr.Dataset, event: str) -> xr.DataArray:
    """The probability of a compound event: the share of the joint samples in which it holds.

    Args:
        forecast: Samples from `Forecast.sample` or `Reader.read`, or any selection of them. The
            event can use each variable that has the dimension `sample`.
        event: A condition such as `"tmin < 32F and precip > 0"` or
            `"any_station(total(precip) > 2in)"`. docs/events.md gives the grammar. A number
            without a unit is in the forecast's units.

    Returns:
        A probability for each station and lead, without `lead_hours` for an event over days and
        without `station` for one over stations. It is NaN where a needed forecast is missing.

    >>> tmin = [[-1.0, 2.0, 3.0, 1.0], [-2.0, -1.0, 4.0, 2.0]]
    >>> forecast = xr.Dataset({"tmin": (("lead_hours", "sample"), tmin)})
    >>> probability(forecast, "tmin < 32F").values.tolist()
    [0.25, 0.5]
    >>> probability(forecast, "every_day(tmin < 0)").item()
    0.25
    """
    sampled = {
        str(name): variable
        for name, variable in forecast.variables.items()
        if "sample" in variable.dims and name not in forecast.coords
    }
    parsed = parse_event(event, {name: each.attrs.get("units") for name, each in sampled.items()})
    dims = [*dict.fromkeys(dim for name in parsed.variables for dim in sampled[name].dims)]
    order = _order_of_days(forecast, parsed) if parsed.spans_days and _DAY in dims else None

    # A station or lead that has been selected away counts as the only one.
    axes = [_STATION, _DAY, *(dim for dim in dims if dim not in (_STATION, _DAY, "sample"))]
    sizes = {dim: forecast.sizes[dim] if dim in dims else 1 for dim in (*axes, "sample")}
    arrays = {name: sampled[name].set_dims(sizes).values for name in parsed.variables}
    if order is None:
        shares = event_probability(parsed, arrays)
    else:
        shares = event_probability(parsed, {name: each[:, order] for name, each in arrays.items()})
        shares = shares[:, np.argsort(order)] if parsed.by_day else shares

    reduced = {_STATION: not parsed.by_station, _DAY: not parsed.by_day, "sample": True}
    kept = [dim for dim in dims if not reduced.get(str(dim))]
    shares = shares[tuple(slice(None) if dim in kept else 0 for dim in axes)]
    values = xr.Variable([dim for dim in axes if dim in kept], shares).transpose(*kept)
    return xr.DataArray(
        values, _coordinates(forecast, kept), name="probability", attrs={"event": event}
    )


def _order_of_days(forecast: xr.Dataset, event: Event) -> Ints | None:
    """None if they are in order already, or have no leads to go by."""
    if _DAY not in forecast.variables:
        return None
    leads = forecast.variables[_DAY].values
    leads = leads / np.timedelta64(1, "h") if leads.dtype.kind == "m" else leads
    event.check_leads(leads.tolist())
    return np.argsort(leads) if (np.diff(leads) < 0).any() else None


def _coordinates(forecast: xr.Dataset, dims: list[Hashable]) -> xr.Coordinates:
    """Those along `dims`, without attributes. `drop_attrs` would take as long as the counting."""
    variables = {
        name: forecast.variables[name].copy(deep=False)
        for name in forecast.coords
        if set(forecast.variables[name].dims) <= set(dims)
    }
    for variable in variables.values():
        variable.attrs = {}
    indexes = forecast.xindexes
    return xr.Coordinates(variables, {name: indexes[name] for name in indexes if name in variables})
