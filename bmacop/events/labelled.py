"""The probability of an event, from samples in xarray."""

import numpy as np
import xarray as xr

from bmacop.events import event_probability, parse_event

_STATION, _DAY = "station", "lead_hours"


def probability(forecast: xr.Dataset, event: str) -> xr.DataArray:
    """The probability of a compound event: the share of the joint samples in which it holds.

    Parameters
    ----------
    forecast
        Samples from `Forecast.sample` or `Reader.read`, or any selection of them. The event can
        use each variable that has the dimension `sample`.
    event
        A condition such as `"tmin < 32F and precip > 0"` or
        `"any_station(total(precip) > 2in)"`. docs/events.md gives the grammar. A number without
        a unit is in the forecast's units.

    Returns
    -------
    A probability for each station and lead, without `lead_hours` for an event over days and
    without `station` for one over stations. It is NaN wherever a forecast that it needs is missing.

    Examples
    --------
    >>> tmin = [[-1.0, 2.0, 3.0, 1.0], [-2.0, -1.0, 4.0, 2.0]]
    >>> forecast = xr.Dataset({"tmin": (("lead_hours", "sample"), tmin)})
    >>> probability(forecast, "tmin < 32F").values.tolist()
    [0.25, 0.5]
    >>> probability(forecast, "every_day(tmin < 0)").item()
    0.25
    """
    sampled = {str(name): each for name, each in forecast.items() if "sample" in each.dims}
    parsed = parse_event(event, {name: each.attrs.get("units") for name, each in sampled.items()})
    used = xr.Dataset({name: sampled[name] for name in parsed.variables})
    dims = [*dict.fromkeys(dim for name in parsed.variables for dim in sampled[name].dims)]
    order: slice | np.ndarray = slice(None)
    if parsed.spans_days and _DAY in used.indexes:
        leads = used[_DAY].values
        leads = leads / np.timedelta64(1, "h") if leads.dtype.kind == "m" else leads
        parsed.check_leads(leads.tolist())
        if not used.indexes[_DAY].is_monotonic_increasing:
            order = np.argsort(leads)

    # A station or lead that has been selected away counts as the only one.
    axes = [_STATION, _DAY, *(dim for dim in dims if dim not in (_STATION, _DAY, "sample"))]
    sizes = {dim: used.sizes.get(dim, 1) for dim in (*axes, "sample")}
    arrays = {name: used.variables[name].set_dims(sizes).values[:, order] for name in used}
    shares = event_probability(parsed, {str(name): values for name, values in arrays.items()})
    if parsed.by_day and isinstance(order, np.ndarray):
        shares = shares[:, np.argsort(order)]

    reduced = {_STATION: not parsed.by_station, _DAY: not parsed.by_day, "sample": True}
    kept = [dim for dim in dims if not reduced.get(str(dim))]
    values = xr.Variable(axes, shares).squeeze([dim for dim in axes if dim not in kept])
    coords = used.drop_dims([dim for dim in dims if dim not in kept]).coords
    result = xr.DataArray(values.transpose(*kept), coords, name="probability")
    return result.drop_attrs().assign_attrs(event=event)
