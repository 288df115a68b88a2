"""Which values of an archive the stations' days need, and how they become daily values."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bmacop.arrays import Floats
from bmacop.config.feeds import EnsembleSettings
from bmacop.errors import InputError, UnavailableError
from bmacop.ingest.feeds.steps import read_as, steps_of, window_hours
from bmacop.ingest.fields import reduce_to_days, with_derived
from bmacop.ingest.fields.grids.rectilinear import on_sphere
from bmacop.ingest.fields.grids.stencil import SLACK
from bmacop.stations import Stations
from bmacop.units import convert
from bmacop.variables import DAY_HOURS, QUANTITIES, VARIABLES, choose_codes

if TYPE_CHECKING:
    from bmacop.ingest.feeds.zarr_archive.repository import ChunkPart, Repository

# Bounds the memory that a large network takes.
_STATIONS_AT_ONCE = 100


class Selection:
    """The steps of each array and the grid points around each station.

    Attributes:
        held: (V,) whether the archive has the arrays for each variable.
    """

    def __init__(
        self,
        repository: "Repository",
        ensemble: EnsembleSettings,
        stations: Stations,
        lead_hours: Sequence[int],
        variables: Sequence[str],
    ) -> None:
        self._repository, self._leads, self._variables = repository, lead_hours, variables
        stencil = on_sphere(
            repository.longitudes, repository.latitudes, stations.longitude, stations.latitude
        )
        # A station on a grid line needs no chunk for the corners that have no weight.
        counts = stencil.weights > 0
        width = len(repository.longitudes)
        points, slots = np.unique(
            (stencil.rows * width + stencil.columns)[counts], return_inverse=True
        )
        self._rows, self._columns = np.divmod(points, width)
        self._weights = stencil.weights  # (S, 4)
        self._corners = np.zeros(counts.shape, int)  # (S, 4), among the points
        self._corners[counts] = slots

        self._quantities: dict[str, str] = {}  # by array
        hours = repository.step_hours
        previous = dict(zip(hours[1:].tolist(), hours[:-1].tolist(), strict=True))
        windows: dict[str, dict[float, float]] = defaultdict(dict)  # the start, by array and end
        codes = [
            choose_codes(read_as(ensemble, variable), "zarr", repository) for variable in variables
        ]
        for variable, chosen in zip(variables, codes, strict=True):
            for quantity, array in chosen.items():
                self._quantities[array] = quantity
                step_type = repository.attributes(array).get("step_type", "instant")
                for lead in lead_hours:
                    ends: Iterable[float] = steps_of(ensemble, variable, lead)
                    if quantity == "precip":  # A mean rate since the previous step.
                        ends = hours[(hours > lead - DAY_HOURS) & (hours <= lead)].tolist()
                    for end in filter(previous.__contains__, ends):
                        if step_type == "instant" and not QUANTITIES[quantity].needs_window:
                            windows[array][end] = end
                        elif quantity == "precip":
                            windows[array][end] = previous[end]
                        else:  # GEFS's extremes keep the windows of their GRIB messages.
                            windows[array][end] = min(
                                previous[end], end - window_hours(ensemble, variable)
                            )
        self._windows = {
            array: [(start, end) for end, start in sorted(starts.items())]
            for array, starts in windows.items()
        }
        self.held = np.array([bool(chosen) for chosen in codes])

    def parts(self, run: int) -> list["ChunkPart"]:
        """One for each chunk that is needed of the run at this position."""
        return [
            part
            for array, windows in self._windows.items()
            for part in self._repository.parts(
                array,
                run,
                np.searchsorted(self._repository.step_hours, [end for _, end in windows]),
                self._rows,
                self._columns,
            )
        ]

    def daily_values(self, blocks: Iterable[tuple["ChunkPart", Floats]]) -> Floats:
        """(L, V, K, S) for all the archive's members, from each part and its values."""
        members, stations = len(self._repository.member_numbers), len(self._weights)
        at_points = {
            array: np.full((len(windows), members, max(len(self._rows), 1)), np.nan, np.float32)
            for array, windows in self._windows.items()
        }
        for part, block in blocks:
            cells = np.ix_(part.step_slots, np.arange(members), part.point_slots)
            at_points[part.array][cells] = block
        days = []
        for first in range(0, stations, _STATIONS_AT_ONCE):
            some = slice(first, first + _STATIONS_AT_ONCE)
            at_corners = {
                self._quantities[array]: self._by_window(array, values[..., self._corners[some]])
                for array, values in at_points.items()
            }
            wanted = {each for name in self._variables for each in VARIABLES[name].quantities}
            series = {
                quantity: {
                    key: _interpolate(corners, self._weights[some])
                    for key, corners in by_window.items()
                }
                for quantity, by_window in with_derived(at_corners).items()
                if quantity in wanted
            }
            shape = (members, len(self._weights[some]))
            days.append(reduce_to_days(series, self._leads, self._variables, shape))
        return np.concatenate(days, axis=-1)

    def _by_window(self, array: str, stored: Floats) -> dict[tuple[float, float], Floats]:
        """In the project's units, and NaN where impossible."""
        quantity, windows = QUANTITIES[self._quantities[array]], self._windows[array]
        values, units = stored.astype(float), str(self._repository.attributes(array).get("units"))
        if quantity.name == "precip":
            if not units.endswith(" s-1"):
                raise UnavailableError(
                    f"{self._repository.address}: {array} is not a rate: {units}"
                )
            values *= 3600 * np.diff(windows).reshape(-1, 1, 1, 1)
            units = units.removesuffix(" s-1")
        try:
            values = convert(values, units, quantity.units)
        except InputError as error:
            raise UnavailableError(f"{self._repository.address}: {array}: {error}") from None
        clipped = np.clip(values, quantity.lowest, quantity.highest)
        below, above = quantity.overshoot
        clipped[(values < clipped - below) | (values > clipped + above)] = np.nan
        return dict(zip(windows, clipped, strict=True))


def _interpolate(corners: Floats, weights: Floats) -> Floats:
    """(K, S, 4) -> (K, S), by the rule of `Stencil.interpolate`."""
    known = ~np.isnan(corners)
    weight = np.einsum("sc,ksc->ks", weights, known)
    total = np.einsum("sc,ksc->ks", weights, np.where(known, corners, 0))
    return total / np.where(weight >= 1 - SLACK, weight, np.nan)
