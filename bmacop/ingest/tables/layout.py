"""Checks forecasts and observations that come as xarray objects, and lays them out as pairs."""

import logging
import math
from collections.abc import Hashable, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from bmacop import limits
from bmacop.errors import InputError, LimitError
from bmacop.ingest.tables import members
from bmacop.ingest.tables.cases import (
    CASE,
    LEAD_NAMES,
    MEMBER_NAMES,
    START_NAMES,
    UNCLEAR_TIME,
    evidently_hours,
)
from bmacop.ingest.tables.values import converted, impossible_values
from bmacop.stations import id_key
from bmacop.times import HOUR, format_time
from bmacop.variables import VARIABLES, variable_named

log = logging.getLogger(__name__)

GIVEN_UNITS = "given_units"
"""An attribute, kept until the two arrays meet: the unit that each variable was said to be in."""

_DIMS = {"ensemble": (*CASE, "member"), "observed": tuple(CASE[1:])}
_VALID_TIME_DIMS = ((), ("valid_time",))
_OTHER_NAMES = {
    "init_time": START_NAMES,
    "lead_hours": LEAD_NAMES,
    "member": MEMBER_NAMES,
    "station": ("station", "station_id"),
}
_MOST = {"station": limits.MAX_STATIONS, "member": limits.MAX_MEMBERS}
_HOURS_IN = {"h": 1, "hr": 1, "hour": 1, "d": 24, "day": 24, "minute": 1 / 60, "second": 1 / 3600}


def from_xarray(
    given: xr.Dataset | xr.DataArray, choice: members.Choice, *, with_observed: bool
) -> xr.Dataset:
    """`ensemble`, and `observed` if asked, or an error that says what to change."""
    if with_observed and not (isinstance(given, xr.Dataset) and "observed" in given):
        raise InputError(
            "expected an xarray Dataset with `ensemble` and `observed`, as read_pairs gives, "
            "or forecasts and `observations=`"
        )
    ensemble = checked_array(given, "ensemble")
    labels = ensemble["member"].values.tolist()
    names, spelt_out = members.matching(labels, choice)
    for name, role in members.ruled_out_by_title(set(names) - spelt_out).items():
        log.warning("By its name, member %s %s; `members=` can leave it out", name, role)
    ensemble = ensemble if names == labels else ensemble.sel(member=names)
    attrs = {key: value for key, value in given.attrs.items() if key != "units"}
    pairs = xr.Dataset({"ensemble": ensemble}, attrs=attrs)
    if not with_observed:
        return pairs
    if "time" in given["observed"].dims and "step" in given.coords and not given["step"].ndim:
        raise InputError(UNCLEAR_TIME, place="observed")
    return joined(pairs, checked_array(given, "observed"))


def joined(pairs: xr.Dataset, observed: xr.DataArray) -> xr.Dataset:
    """`pairs` with those of the observations that verify its forecasts."""
    if all(observed.indexes[dim].equals(pairs.indexes[dim]) for dim in _DIMS["observed"]):
        return pairs.assign(observed=observed)
    ids, theirs = pairs["station"].values.tolist(), observed["station"].values.tolist()
    unmatched = {id_key(station): station for station in set(ids) - set(theirs)}
    renamed = [name if name in ids else unmatched.pop(id_key(name), name) for name in theirs]
    observed = observed.assign_coords(station=renamed)
    for dim in _DIMS["observed"]:
        wanted, there = pairs[dim].values, observed[dim].values
        absent = wanted[~np.isin(wanted, there)]
        show = format_time if dim == "valid_time" else str
        if len(absent) == len(wanted):
            raise InputError(
                f"no {dim} is among the forecasts': the first is {show(there[0])} here "
                f"and {show(wanted[0])} there",
                place="observations",
            )
        if len(absent) and dim != "valid_time":
            log.warning(
                "No observations for %d of the %ss, such as %s", len(absent), dim, absent[0]
            )
    return pairs.assign(observed=observed.reindex({dim: pairs[dim] for dim in _DIMS["observed"]}))


def in_agreed_units(pairs: xr.Dataset) -> xr.Dataset:
    """Refuse an array that states no unit if it could be in the other array's foreign one."""
    given = {name: pairs[name].attrs.pop(GIVEN_UNITS) for name in _DIMS}
    for stated, silent in (("ensemble", "observed"), ("observed", "ensemble")):
        for name in set(given[stated]).intersection(pairs["variable"].values) - set(given[silent]):
            variable, unit = VARIABLES[name], given[stated][name]
            values = pairs[silent].sel(variable=name).values
            other = converted(values, variable, unit)
            same = np.allclose(other, values, equal_nan=True)
            if not same and not impossible_values(other, variable).any():
                cause = f"{name} may be in {variable.units}, or in {unit} like `{stated}`"
                raise InputError(f"{cause}; state its `units`", place=silent)
    return pairs


def checked_array(given: xr.Dataset | xr.DataArray, name: str) -> xr.DataArray:
    """`ensemble` or `observed`, in the project's units and dimensions.

    Dimensions may come in any order, and a scalar coordinate counts as one. A Dataset holds the
    array under that name, or else one array for each variable.
    """
    array = _with_project_names(_one_array(given, name), name)
    units = _stated_units(array)
    dims = _DIMS[name]
    has_valid_time = "valid_time" in array.coords and array["valid_time"].dims in _VALID_TIME_DIMS
    if "init_time" in array.coords and not has_valid_time:
        dims = (*CASE[:-1], "init_time", *dims[dims.index("valid_time") + 1 :])
    scalars = [dim for dim in dims if dim in array.coords and not array[dim].ndim]
    array = array.expand_dims(scalars)
    if set(array.dims) != set(dims):
        found = ", ".join(map(str, array.dims))
        raise InputError(f"needs the dimensions {', '.join(dims)}, not {found}", place=name)
    if array.dtype.kind not in "fiu" or not array.size:
        raise InputError("holds no numbers", place=name)
    labels = {dim: _labels(array[dim]) for dim in dims}
    plain = xr.DataArray(array.transpose(*dims).values, labels, dims)
    if "lead_hours" in dims and 0 in labels["lead_hours"]:
        log.warning("%s: lead 0 is no forecast, and is skipped", name)
        plain = plain.drop_sel(lead_hours=0)
    if "init_time" in dims:
        plain = _by_valid_time(plain, name)
    for dim in {"lead_hours", "valid_time"}.intersection(plain.dims):
        if not plain.indexes[dim].is_monotonic_increasing:
            plain = plain.sortby(dim)
    return _in_project_units(plain, units, name)


def refuse_too_large(sizes: Mapping[str, int], file: Path | str | None = None) -> None:
    if sizes["station"] > limits.MAX_STATIONS:
        raise LimitError(f"more than the limit of {limits.MAX_STATIONS:,} stations", file=file)
    if math.prod(sizes.values()) > limits.MAX_TABLE_CELLS:
        words = {"lead_hours": "lead", "valid_time": "time"}
        *first, last = (f"{size} {words.get(dim, dim)}s" for dim, size in sizes.items())
        limit = f"the limit of {limits.MAX_TABLE_CELLS:,} cells"
        raise LimitError(f"{', '.join(first)} and {last} make more than {limit}", file=file)


def _one_array(given: xr.Dataset | xr.DataArray, name: str) -> xr.DataArray:
    if isinstance(given, xr.DataArray):
        is_one_variable = "variable" not in given.coords and given.name in VARIABLES
        return given.assign_coords(variable=given.name) if is_one_variable else given
    shared = {"units": given.attrs["units"]} if "units" in given.attrs else {}
    if name in given:
        return given[name].assign_attrs(shared | given[name].attrs)
    known = [variable for variable in VARIABLES if variable in given.data_vars]
    if not known:
        cause = f"expected an array `{name}`, or arrays named as {', '.join(VARIABLES)}"
        raise InputError(cause, place=name)
    if others := [str(each) for each in given.data_vars if each not in (*known, *_DIMS)]:
        log.warning("%s: left out %s, as no variable has such a name", name, ", ".join(others))
    units = [(shared | given[variable].attrs).get("units", "") for variable in known]
    return (
        given[known].to_dataarray().drop_attrs(deep=False).assign_coords(units=("variable", units))
    )


def _with_project_names(array: xr.DataArray, name: str) -> xr.DataArray:
    """Takes cfgrib's names and CF's. To cfgrib, `time` beside `step` is the run's start."""
    there: set[Hashable] = {*array.dims, *array.coords}
    names: dict[Hashable, str] = {}
    for ours, others in _OTHER_NAMES.items():
        found = sorted((n for n in others if n in there), key=lambda n: n not in array.dims)
        if found and found[0] != ours and (found[0] in array.dims or ours not in there):
            names[found[0]] = ours
    if "time" in there and "valid_time" not in array.dims:
        said = array["time"].attrs.get("standard_name")
        if name == "observed" and not set(LEAD_NAMES).intersection(array.dims):
            names["time"] = "valid_time"
        elif "step" in there or said == "forecast_reference_time":
            names["time"] = "init_time"
        elif there.intersection(START_NAMES) or said == "time":
            names["time"] = "valid_time"
        elif "valid_time" in there and array["valid_time"].dims == ("time",):
            array = array.swap_dims(time="valid_time")
        else:
            raise InputError(UNCLEAR_TIME, place=name)
    lead = next((old for old, new in names.items() if new == "lead_hours"), None)
    if lead is not None and (name == "ensemble" or "init_time" in (*array.dims, *names.values())):
        array = array.assign_coords({lead: _in_hours(array[lead])})
        if names.get("time") == "init_time" and "valid_time" in there:
            span = (array["valid_time"] - array["time"]) / HOUR
            if (span != array[lead]).any():
                raise InputError("is not `time` plus `step`", place="valid_time")
    return array.drop_vars(names.values(), errors="ignore").rename(names)


def _in_hours(lead: xr.DataArray) -> xr.Variable:
    unit = str(lead.attrs.get("units", "")).lower().removesuffix("s")
    if lead.dtype.kind == "m":
        hours = lead.values / HOUR
    elif lead.dtype.kind in "fiu" and (unit in _HOURS_IN or evidently_hours(lead.values)):
        hours = np.round(lead.values * _HOURS_IN.get(unit, 1), 6)
    else:
        cause = "may count hours, days or steps; make it a timedelta, or name it lead_hours"
        raise InputError(cause, place=str(lead.name))
    return xr.Variable(lead.dims, hours, {"units": "hours"})


def _labels(coordinate: xr.DataArray) -> np.ndarray:
    dim, labels = str(coordinate.name), coordinate.values
    if dim in ("valid_time", "init_time"):
        if labels.dtype.kind == "O" and hasattr(index := coordinate.to_index(), "tz_convert"):
            labels = index.tz_convert(None).to_numpy()
        if labels.dtype.kind != "M" or np.isnat(labels).any():
            raise InputError("needs a datetime64 in UTC for every entry", place=dim)
        labels = labels.astype("datetime64[s]")
    elif dim == "lead_hours":
        hours = labels / HOUR if labels.dtype.kind == "m" else labels
        if not np.isin(hours, np.arange(limits.MAX_LEAD_HOURS + 1)).all() or not hours.any():
            raise InputError(f"needs whole hours from 1 to {limits.MAX_LEAD_HOURS}", place=dim)
        labels = hours.astype(np.int64)
    else:
        labels = labels.astype(str)
    if dim in _MOST and len(labels) > _MOST[dim]:
        raise LimitError(f"more than the limit of {_MOST[dim]:,}", place=dim)
    distinct, counts = np.unique(labels, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"{distinct[counts.argmax()]} appears more than once", place=dim)
    return labels


def _by_valid_time(array: xr.DataArray, name: str) -> xr.DataArray:
    """From (lead_hours, variable, station, init_time, ...)."""
    valid = array["init_time"].values + array["lead_hours"].values[:, None] * HOUR
    times = np.unique(valid)
    labels = {str(dim): array[dim].values for dim in array.dims}
    labels = dict(("valid_time", times) if k == "init_time" else (k, v) for k, v in labels.items())
    sizes = {dim: len(label) for dim, label in labels.items()}
    refuse_too_large(sizes)
    values = np.full(tuple(sizes.values()), np.nan)
    for moved, block, lead_times in zip(values, array.values, valid, strict=True):
        moved[:, :, np.searchsorted(times, lead_times)] = block
    by_lead = xr.DataArray(values, labels, list(labels))
    if name == "ensemble":
        return by_lead
    observed = by_lead.reduce(np.fmin.reduce, "lead_hours")
    if (by_lead - observed > 1e-3).any():
        raise InputError("differs between leads that have the same valid time", place=name)
    return observed


def _stated_units(array: xr.DataArray) -> dict[str, str]:
    """From a `units` coordinate along `variable`, or the attribute, which may be a mapping."""
    names = np.atleast_1d(array.coords.get("variable", [])).astype(str).tolist()
    stated = array.coords["units"].values if "units" in array.coords else array.attrs.get("units")
    if isinstance(stated, Mapping):
        stated = [stated.get(name) for name in names]
    if np.size(stated) not in (1, len(names)):  # type: ignore[arg-type]
        raise InputError("needs one unit, or one for each variable", place="units")
    if isinstance(stated, str):
        # Joining variables keeps the first one's attribute, which then says nothing of the others.
        own = [name for name in names if name in VARIABLES and VARIABLES[name].units == stated]
        names = own or names
    each = np.broadcast_to(np.array(stated, object), len(names))
    return {name: str(unit) for name, unit in zip(names, each, strict=True) if unit}


def _in_project_units(array: xr.DataArray, units: dict[str, str], name: str) -> xr.DataArray:
    array = array.astype(np.result_type(array.dtype, np.float32), copy=bool(units))
    for variable in map(variable_named, array["variable"].values.tolist()):
        given = values = array.sel(variable=variable.name).values
        unit = units.get(variable.name)
        if unit:
            try:
                values = converted(given, variable, unit)
            except InputError as error:
                raise InputError(f"{variable.name}: {error.cause}", place=name) from None
        if (wrong := given[impossible_values(values, variable)]).size:
            cause = f"{wrong[0]:g} is impossible for {variable.name} in {unit or variable.units}"
            advice = "give the right `units` attribute, and use NaN for missing"
            raise InputError(f"{cause}; {advice}", place=name)
        if unit:
            array.loc[{"variable": variable.name}] = values
    return array.assign_attrs({GIVEN_UNITS: units})
