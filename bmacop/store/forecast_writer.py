"""Writes a forecast file, one shard of stations at a time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from bmacop.arrays import Floats
from bmacop.bma import members_by_ensemble
from bmacop.stations import Stations
from bmacop.store import netcdf
from bmacop.store.forecasts import Header
from bmacop.store.margins import QUANTILE_LEVELS, part_attributes
from bmacop.store.monthly import Values
from bmacop.times import DAY, HOUR
from bmacop.variables import VARIABLES

_PAPER = (
    "Moeller, Lenkoski and Thorarinsdottir (2013), Multivariate probabilistic forecasting "
    "using Bayesian model averaging and copulas"
)
_COORDINATES = "station_id latitude longitude init_time valid_time"


def write_forecast(
    path: Path,
    header: Header,
    stations: Stations,
    shards: Iterable[Values],
    *,
    set_aside: Mapping[str, Sequence[str]],
    raw_crps: Mapping[str, Floats],
) -> None:
    """`shards` hold rows of the file's variables, and together cover `stations` in order.

    `set_aside` has the names of unused files, under the attribute that lists them. `raw_crps` has
    the recent score (lead, variable) of each of several ensembles.
    """
    title = "Joint sample ensemble from BMA margins and a copula"
    with netcdf.creating(path, title=title, simulated=header.simulated) as file:
        file.set_fill_off()
        file.setncatts({"revision": header.revision, "complete": np.int8(header.complete)})
        file.setncatts({**asdict(header.provenance), "references": _PAPER})
        file.setncatts({kind: " ".join(names) for kind, names in set_aside.items() if names})
        _put_stations(file, stations)
        _put_run(file, header)
        if raw_crps:
            _put_skill(file, header, raw_crps)
        start = 0
        for shard in shards:
            # HDF5 rewrites its metadata at each switch between defining and filling.
            for name in [name for name in shard if name not in file.variables]:
                _define(file, name, shard[name], header.variables)
            stop = start + len(shard["correlation"])
            for name, values in shard.items():
                file[name][start:stop] = values
            start = stop


def _put_stations(file: netCDF4.Dataset, stations: Stations) -> None:
    netcdf.put_labels(file, "station", stations.ids)
    netcdf.put_labels(file, "station", stations.names, "station_name")
    for name, standard_name, units, values in (
        ("latitude", "latitude", "degrees_north", stations.latitude),
        ("longitude", "longitude", "degrees_east", stations.longitude),
        ("elevation", "surface_altitude", "m", stations.elevation),
    ):
        netcdf.put(
            file, name, ["station"], values, {"standard_name": standard_name, "units": units}
        )


def _put_run(file: netCDF4.Dataset, header: Header) -> None:
    leads = np.array(header.lead_hours, np.int32)
    present = np.isin(header.members, header.members_present).astype(np.int8)
    period = {"standard_name": "forecast_period", "units": "hours"}
    level = {"long_name": "probability level of the quantile", "units": "1"}
    netcdf.put(file, "lead_hours", ["lead_hours"], leads, period)
    netcdf.put_times(file, "init_time", [], header.init_time, "forecast_reference_time")
    netcdf.put_times(file, "valid_time", ["lead_hours"], header.init_time + leads * HOUR, "time")
    # Units and calendar are those of `valid_time`, as CF asks.
    ends = (header.init_time + leads * HOUR).astype("datetime64[s]")
    bounds = np.stack([ends - DAY, ends], axis=1).astype(np.int64)
    netcdf.put(file, "valid_time_bounds", ["lead_hours", "bounds"], bounds, {})
    file["valid_time"].setncattr("bounds", "valid_time_bounds")
    netcdf.put(file, "quantile_level", ["quantile_level"], QUANTILE_LEVELS, level)
    netcdf.put_labels(file, "member", header.members)
    sources = np.empty(len(header.members), object)
    for name, columns in members_by_ensemble(header.members).items():
        sources[columns] = name
    netcdf.put_labels(file, "member", sources.tolist(), "member_source")
    netcdf.put(file, "member_present", ["member"], present, {"long_name": "1 if it had arrived"})
    partial = np.isin(header.members, header.members_partial).astype(np.int8)
    lacking = {"long_name": "1 if it lacked a lead or a variable"}
    netcdf.put(file, "member_partial", ["member"], partial, lacking)
    netcdf.put_labels(file, "variable", header.variables)
    file.createDimension("other_variable", len(header.variables))
    file.createDimension("sample", header.samples)


def _put_skill(file: netCDF4.Dataset, header: Header, raw_crps: Mapping[str, Floats]) -> None:
    netcdf.put_labels(file, "ensemble", list(raw_crps))
    meaning = {"long_name": "recent CRPS of each raw ensemble", "coordinates": "ensemble_id"}
    for name, crps in zip(header.variables, np.transpose(list(raw_crps.values())), strict=True):
        attributes = meaning | {"units": VARIABLES[name].units}
        dimensions = ["lead_hours", "ensemble"]
        netcdf.put(file, f"{name}_raw_crps", dimensions, crps, attributes, fill=np.nan)


def _define(
    file: netCDF4.Dataset, name: str, values: NDArray[Any], variables: Sequence[str]
) -> None:
    attributes: dict[str, Any]
    if name == "correlation":
        dimensions = ["station", "variable", "other_variable"]
        attributes = {"long_name": "correlation matrix of the Gaussian copula", "units": "1"}
    elif name == "copula_days":
        dimensions = ["station"]
        attributes = {"long_name": "days with a latent score in the copula's period", "units": "1"}
    else:
        variable = next(VARIABLES[each] for each in variables if f"{name}_".startswith(f"{each}_"))
        part = name.removeprefix(variable.name).removeprefix("_")
        last = {"": "sample", "quantile": "quantile_level"}.get(part, "member")
        if part.startswith("tail_"):
            last = "tail_kernel"
            if last not in file.dimensions:
                file.createDimension(last, values.shape[-1])
        dimensions = ["station", "lead_hours", last][: values.ndim]
        attributes = part_attributes(variable, part) if part else dict(variable.cf_attributes)
        attributes["coordinates"] = _COORDINATES + (" member_id" if "member" in dimensions else "")
        if not part:
            attributes["ancillary_variables"] = f"{name}_status"
            attributes["cell_methods"] = f"valid_time: {variable.reduction}"
    fill = np.nan if values.dtype.kind == "f" else None
    file.createVariable(name, values.dtype, tuple(dimensions), fill_value=fill).setncatts(
        attributes
    )
