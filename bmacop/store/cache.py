"""Files of named arrays that can be computed again. Each says from what, by a key."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import netCDF4
import numpy as np

from bmacop.store import netcdf
from bmacop.store.monthly import Values


@dataclass(frozen=True)
class CacheFile:
    path: Path
    title: str
    simulated: bool
    dimensions: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Of the arrays whose dimensions have names."""
    label: Callable[[netCDF4.Dataset], None] | None = None
    """Writes what a reader needs besides the arrays."""

    def remember(self, key: Callable[[], str], compute: Callable[[], Values]) -> Values:
        """The stored arrays if they have the key. Otherwise they are computed and replaced."""
        wanted = key()
        with netcdf.surviving_damage("It is computed again"):
            if (stored := self._read(wanted)) is not None:
                return stored
        arrays = compute()
        # If the inputs changed meanwhile, no key describes them.
        if arrays and key() == wanted:
            self._write(wanted, arrays)
        return arrays

    def _read(self, key: str) -> Values | None:
        try:
            with netcdf.opening(self.path) as file:
                if file.__dict__.get("key") != key:
                    return None
                arrays = {name: file[name] for name in file.arrays.split()}
                return {name: np.asarray(each[...], each.type) for name, each in arrays.items()}
        except FileNotFoundError:
            return None

    def _write(self, key: str, arrays: Values) -> None:
        with netcdf.creating(self.path, title=self.title, simulated=self.simulated) as file:
            file.setncatts({"key": key, "arrays": " ".join(arrays)})
            if self.label:
                self.label(file)
            for name, array in arrays.items():
                values = np.asarray(array)
                dimensions = self.dimensions.get(name, [f"{name}_{n}" for n in range(values.ndim)])
                attributes = {"long_name": name.replace("_", " "), "type": values.dtype.name}
                values = values.astype(np.int8) if values.dtype == bool else values
                netcdf.put(file, name, dimensions, values, attributes)
