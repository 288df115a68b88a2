"""The verified probabilities of named events: a file for each valid time and lead."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bmacop.store import netcdf
from bmacop.store.archive import Archive
from bmacop.store.scores import Target
from bmacop.verify.events import FORECASTS, EventCases


@dataclass(frozen=True)
class StoredEventCases:
    """Events are stored under their expression, so a name can change but not its meaning."""

    archive: Archive

    def inputs(self, target: Target) -> str | None:
        """A hash of what the stored cases were computed from, if there are any."""
        if not self.path(target).exists():
            return None
        with netcdf.opening(self.path(target)) as file:
            return str(file.inputs)

    def write(
        self, target: Target, stations: Sequence[str], cases: Mapping[str, EventCases], inputs: str
    ) -> None:
        title, simulated = "Probabilities and outcomes of events", self.archive.simulated
        with netcdf.creating(self.path(target), title=title, simulated=simulated) as file:
            file.setncattr("inputs", inputs)
            netcdf.put_labels(file, "station", stations)
            netcdf.put_labels(file, "forecast", FORECASTS)
            netcdf.put_labels(file, "event", list(cases))
            for number, (probability, outcome) in enumerate(cases.values()):
                place = "station" if len(outcome) == len(stations) else "network"
                for name, dimensions, values in (
                    ("probability", ["forecast", place], probability),
                    ("outcome", [place], outcome),
                ):
                    attributes = {"long_name": f"{name} of event {number}", "units": "1"}
                    netcdf.put(file, f"{name}_{number}", dimensions, values, attributes)

    def read(self, target: Target) -> tuple[tuple[str, ...], dict[str, EventCases]]:
        """The stations, and the cases by expression."""
        if not self.path(target).exists():
            return (), {}
        with netcdf.opening(self.path(target)) as file:
            return netcdf.get_labels(file, "station_id"), {
                expression: EventCases(
                    *(np.asarray(file[f"{name}_{number}"][...]) for name in EventCases._fields)
                )
                for number, expression in enumerate(netcdf.get_labels(file, "event_id"))
            }

    def path(self, target: Target) -> Path:
        return self.archive.root / "scores" / "events" / target.file_name
