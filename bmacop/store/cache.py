"""Files of named arrays that can be computed again. Each says from what, by a key."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import netCDF4
import numpy as np

from bmacop.store import netcdf
from bmacop.store.monthly import Values

# The key and the arrays' types, as JSON. Unlike an attribute, a variable can be read without HDF5,
# which takes longer to open a trained model than a forecast takes to apply it.
_INDEX = "cache_index"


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
        everything = slice(None)
        try:
            with netcdf.opening_arrays(self.path) as stored:
                if _INDEX not in stored:  # Release 1.0 wrote none.
                    return None
                index = json.loads(stored[_INDEX](everything).tobytes())
                if index["key"] != key:
                    return None
                return {
                    name: np.array(stored[name](everything), dtype).reshape(shape)
                    for name, (dtype, shape) in index["arrays"].items()
                }
        except FileNotFoundError:
            return None

    def _write(self, key: str, arrays: Values) -> None:
        arrays = {name: np.asarray(values) for name, values in arrays.items()}
        types = {name: (values.dtype.name, values.shape) for name, values in arrays.items()}
        index = np.frombuffer(json.dumps({"key": key, "arrays": types}).encode(), "S1")
        with netcdf.creating(self.path, title=self.title, simulated=self.simulated) as file:
            if self.label:
                self.label(file)
            for name, values in (arrays | {_INDEX: index}).items():
                dimensions = self.dimensions.get(name, _anonymous(values.shape))
                stored = values.astype(np.int8) if values.dtype == bool else values
                netcdf.put(file, name, dimensions, stored, {"long_name": name.replace("_", " ")})


def _anonymous(shape: tuple[int, ...]) -> list[str]:
    """Arrays share their dimensions where they can, which makes the file quicker to write."""
    return [f"axis_{axis}_of_{length}" for axis, length in enumerate(shape)]
