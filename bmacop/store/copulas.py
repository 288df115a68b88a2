"""The cached copulas, and the latent scores they are estimated from. Both can be recomputed."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np

from bmacop.arrays import Ints, Times
from bmacop.bma import Period
from bmacop.copula import Dependence
from bmacop.copula.field import PARAMETERS
from bmacop.store import netcdf
from bmacop.store.cache import CacheFile
from bmacop.store.monthly import Values
from bmacop.times import Time, format_time, parse_time, run_id

_PAIR = ("variable", "other_variable")
_DIMENSIONS: dict[str, Sequence[str]] = {
    "correlation": ("station", *_PAIR),
    "copula_days": ("station",),
    "pooled_correlation": _PAIR,
    **{f"field_{name}": ("variable",) for name in PARAMETERS},
}
LATENT_PARTS = ("score", "censored", "observed")


def as_arrays(dependence: Dependence) -> Values:
    return {
        "correlation": dependence.correlation,
        "copula_days": dependence.days.astype(np.int16),
        "pooled_correlation": dependence.pooled,
        **{f"field_{name}": values for name, values in dependence.field.items()},
    }


def as_dependence(arrays: Values) -> Dependence:
    field = {name: arrays[f"field_{name}"] for name in PARAMETERS}
    matrices, pooled = arrays["correlation"], arrays["pooled_correlation"]
    return Dependence(matrices, arrays["copula_days"], pooled, field)


@dataclass(frozen=True)
class Copulas:
    folder: Path
    simulated: bool

    def ends(self) -> list[Time]:
        """The ends of the periods for which a copula is cached, oldest first."""
        return [parse_time(path.stem) for path in sorted(self.folder.glob("[0-9]*Z.nc"))]

    def read(self, end: Time) -> Dependence:
        with netcdf.opening(self._path(end)) as file:
            return as_dependence({name: file[name][...] for name in _DIMENSIONS})

    def file(
        self, period: Period, stations: Sequence[str], variables: Sequence[str], lead_hours: Ints
    ) -> CacheFile:
        def label(file: netCDF4.Dataset) -> None:
            file.setncattr("copula_start", format_time(period.start))
            file.setncattr("copula_end", format_time(period.end))
            netcdf.put_labels(file, "station", stations)
            netcdf.put_labels(file, "variable", variables)
            leads = lead_hours.astype(np.int32)
            netcdf.put(file, "lead_hours", ["lead_hours"], leads, {"long_name": "lead hours"})

        path = self._path(period.end)
        return CacheFile(path, "Gaussian copula", self.simulated, _DIMENSIONS, label)

    def latents(
        self, lead_hours: int, stations: Sequence[str], variables: Sequence[str], days: Times
    ) -> CacheFile:
        """Days of one month: `<variable>_score`, `_censored`, and the `_observed` value."""

        def label(file: netCDF4.Dataset) -> None:
            netcdf.put_labels(file, "station", stations)
            netcdf.put_times(file, "valid_time", ["valid_time"], days, "time")

        month = np.datetime_as_string(days[0], unit="M")
        path = self.folder / "latents" / f"{lead_hours:03}h" / f"{month}.nc"
        names = (f"{name}_{part}" for name in variables for part in LATENT_PARTS)
        dimensions = dict.fromkeys(names, ("station", "valid_time"))
        title = f"Latent scores, {lead_hours} h ahead"
        return CacheFile(path, title, self.simulated, dimensions, label)

    def _path(self, end: Time) -> Path:
        return self.folder / f"{run_id(end)}.nc"
