"""Verifies every NetCDF file of an archive."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bmacop.errors import BmacopError, InputError
from bmacop.store import netcdf

State = Literal["sound", "without checksums", "damaged", "recomputable"]

_RECOMPUTABLE = ("copulas", "models")


@dataclass(frozen=True)
class Checked:
    path: Path
    state: State
    """`recomputable` is a damaged cache."""
    cause: str = ""


def check_archive(root: Path) -> Iterator[Checked]:
    """One result a file. Damage is noted for `status`, and no bad file stops the others."""
    for path in sorted(root.glob("*/**/*.nc")):
        try:
            has_checksums = netcdf.verify(path)
        except FileNotFoundError:
            if path.is_symlink():
                yield Checked(path, "damaged", "a link to nothing")
        except (BmacopError, OSError) as error:
            cause = error.cause if isinstance(error, InputError) else str(error)
            cache = path.relative_to(root).parts[0] in _RECOMPUTABLE
            yield Checked(path, "recomputable" if cache else "damaged", cause)
        else:
            yield Checked(path, "sound" if has_checksums else "without checksums")
