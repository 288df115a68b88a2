"""The scores of every verified forecast, the scale they use, and their rolling summaries."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bmacop.store import netcdf
from bmacop.store.archive import Archive
from bmacop.times import HOUR, Time, run_id

_LABELLED = ("margin", "variable", "forecast")
_BATCH_CASES = 20_000


class Target(NamedTuple):
    """What one file of scores is about: all stations at one valid time and lead."""

    valid_time: Time
    lead_hours: int

    @property
    def init_time(self) -> Time:
        return self.valid_time - self.lead_hours * HOUR

    @property
    def file_name(self) -> Path:
        time = run_id(self.valid_time)
        return Path(time[:4], f"{time}.{self.lead_hours:03}h.nc")


def window_end(summary: xr.Dataset) -> Time:
    """The newest verified valid time, at which each of a summary's windows ends."""
    return np.datetime64(summary["window_end"].values.astype("datetime64[s]").item(), "s")


def nearest_window(summary: xr.Dataset) -> int:
    """The window that stands for "recent" where only one can be given: the nearest to 30 days."""
    windows = summary["window_days"].values
    return int(windows[np.abs(windows - 30).argmin()])


class Stamp(NamedTuple):
    inputs: str
    """A hash of what the scores were computed from, which tells when they are out of date."""
    largest_ensemble: int


@dataclass(frozen=True)
class Scores:
    archive: Archive

    @property
    def network_summary(self) -> Path:
        return self._folder / "network.nc"

    @property
    def station_summary(self) -> Path:
        return self._folder / "stations.nc"

    @property
    def event_summary(self) -> Path:
        return self._folder / "events.nc"

    @property
    def chances(self) -> Path:
        return self._folder / "chances.nc"

    @property
    def scale(self) -> Path:
        return self._folder / "scale.nc"

    @property
    def latest_report(self) -> Path:
        return self.archive.root / "reports" / "latest.html"

    def load(self, path: Path) -> xr.Dataset | None:
        """A summary or the scale, if it has been stored."""
        return netcdf.read_dataset(path) if path.exists() else None

    def save(self, path: Path, dataset: xr.Dataset, title: str) -> None:
        netcdf.write_dataset(path, dataset, title=title, simulated=self.archive.simulated)

    def stamp(self, target: Target) -> Stamp | None:
        if not self.path(target).exists():
            return None
        with netcdf.opening(self.path(target)) as file:
            return Stamp(file.inputs, int(file.largest_ensemble))

    def write(self, target: Target, cases: xr.Dataset, scale: xr.Dataset, stamp: Stamp) -> None:
        """Store a result of `score_cases`, with the scale that it was given."""
        path, simulated = self.path(target), self.archive.simulated
        with netcdf.creating(path, title="Scores of each station", simulated=simulated) as file:
            file.setncatts(stamp._asdict())
            netcdf.put_times(file, "valid_time", [], target.valid_time, "time")
            period = {"standard_name": "forecast_period", "units": "hours"}
            netcdf.put(file, "lead_hours", [], np.int32(target.lead_hours), period)
            for name in ("station", *_LABELLED, "ensemble"):
                if name in cases.coords:
                    netcdf.put_labels(file, name, cases[name].values.tolist())
            own_scale = scale.sel(variable=cases["variable"].values)
            for name in ("scale_mean", "scale_sd"):
                netcdf.put(file, name, ["variable"], own_scale[name].values, _described(name))
            for key, values in cases.data_vars.items():
                dimensions = ["station", *map(str, values.dims[1:])]
                dtype = np.float32 if values.dtype.kind == "f" else np.int16
                netcdf.put(file, str(key), dimensions, values.astype(dtype), _described(str(key)))

    def read(
        self, targets: Iterable[Target], scale: xr.Dataset, ensembles: Sequence[str] = ()
    ) -> Iterator[xr.Dataset]:
        """Stored cases in batches of bounded size, for these ensembles and `scale`'s variables.

        Joint scores on another scale, or of other variables, do not compare and are left out.
        """
        batch: list[_Columns] = []
        for target in targets:
            batch.append(self._read(target, scale, ensembles))
            if sum(len(each.arrays["station"][1]) for each in batch) >= _BATCH_CASES:
                yield _joined(batch)
                batch = []
        if batch:
            yield _joined(batch)

    def _read(self, target: Target, scale: xr.Dataset, ensembles: Sequence[str]) -> "_Columns":
        with netcdf.opening(self.path(target)) as file:
            labels = {name: netcdf.get_labels(file, f"{name}_id") for name in _LABELLED}
            stations = np.array(netcdf.get_labels(file, "station_id"))
            own_scale = _scale_of(labels["variable"], file["scale_mean"][:], file["scale_sd"][:])
            arrays = {
                name: (("case", *variable.dimensions[1:]), variable[...])
                for name, variable in file.variables.items()
                if variable.dimensions[:1] == ("station",) and name != "station_id"
            }
            stored = netcdf.get_labels(file, "ensemble_id") if "ensemble" in file.dimensions else ()
        for name in ("ensemble_crps", "ensemble_weight"):
            _, found = arrays.pop(name, ((), None))
            if ensembles:
                values = np.full((len(stations), len(ensembles), len(labels["variable"])), np.nan)
                for ensemble in {*ensembles} & {*stored}:
                    values[:, ensembles.index(ensemble)] = found[:, stored.index(ensemble)]
                arrays[name] = ("case", "ensemble", "variable"), values
                labels["ensemble"] = tuple(ensembles)
        wanted = tuple(scale["variable"].values.tolist())
        if own_scale != _scale_of(wanted, scale["scale_mean"].values, scale["scale_sd"].values):
            for dimensions, values in arrays.values():
                if "variable" not in dimensions:
                    values.fill(np.nan if values.dtype.kind == "f" else 0)
        if labels["variable"] != wanted:
            moved = xr.Dataset(arrays, {"variable": list(labels["variable"])})
            moved = moved.reindex(variable=list(wanted))
            arrays = {name: (arrays[name][0], moved[name].values) for name in arrays}
        arrays["station"] = ("case",), stations
        for name, value in target._asdict().items():
            arrays[name] = ("case",), np.full(len(stations), value)
        return _Columns(arrays, labels | {"variable": wanted})

    @property
    def _folder(self) -> Path:
        return self.archive.root / "scores"

    def path(self, target: Target) -> Path:
        return self._folder / target.file_name


class _Columns(NamedTuple):
    """Cases as plain arrays. Making a Dataset of each small file costs more than reading it."""

    arrays: dict[str, tuple[tuple[str, ...], Any]]
    labels: dict[str, tuple[str, ...]]


def _joined(parts: list[_Columns]) -> xr.Dataset:
    arrays = {
        name: (dimensions, np.concatenate([part.arrays[name][1] for part in parts]))
        for name, (dimensions, _) in parts[0].arrays.items()
    }
    labels = {name: list(values) for name, values in parts[0].labels.items()}
    return xr.Dataset(arrays, labels).set_coords(["station", *Target._fields])


def _scale_of(variables: Iterable[str], mean: Any, sd: Any) -> set[tuple[str, float, float]]:
    return {each for each in zip(variables, mean, sd, strict=True) if not np.isnan(each[2])}


def _described(name: str) -> dict[str, str]:
    return {"long_name": name.replace("_", " ")}
