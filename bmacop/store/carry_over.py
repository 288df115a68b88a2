"""Keeps what a later release or another program put in a file when the file is written anew."""

from collections.abc import Mapping
from typing import Any

import netCDF4
import numpy as np

from bmacop.arrays import Ints


def carry_over(
    old: netCDF4.Dataset, new: netCDF4.Dataset, moves: Mapping[str, tuple[Ints, Ints]]
) -> None:
    """Copy the variables, attributes and groups that `new` lacks.

    `moves` gives, for each labelled dimension, where the labels stand in `new` and in `old`.
    Cells of new labels are left at the variable's fill value.
    """
    _add_attributes(old, new)
    for name, variable in old.variables.items():
        if name not in new.variables:
            _copy_variable(variable, new, moves)
        _add_attributes(variable, new[name])
    for name, group in old.groups.items():
        inherited = {key: move for key, move in moves.items() if key not in group.dimensions}
        carry_over(group, new.createGroup(name), inherited)


def _add_attributes(old: Any, new: Any) -> None:
    own, stored = vars(new), vars(old)
    kept = {name: stored[name] for name in stored.keys() - own.keys() - {"_FillValue"}}
    if np.size(stored.get("flag_values", ())) > np.size(own.get("flag_values", ())):
        kept |= {name: value for name, value in stored.items() if name.startswith("flag_")}
    if kept:
        new.setncatts(dict(sorted(kept.items())))


def _copy_variable(
    variable: netCDF4.Variable, new: netCDF4.Dataset, moves: Mapping[str, tuple[Ints, Ints]]
) -> None:
    for dimension in variable.get_dims():
        if dimension.name not in moves and dimension.name not in new.dimensions:
            new.createDimension(dimension.name, dimension.size)
    fill = vars(variable).get("_FillValue")
    if fill is None and variable.dtype is not str and variable.dtype.kind == "f":
        fill = np.nan
    copy = new.createVariable(
        variable.name, _datatype(variable, new), variable.dimensions, fill_value=fill
    )
    for each in (variable, copy):
        each.set_auto_maskandscale(False)
        each.set_auto_chartostring(False)
    if not variable.dimensions:
        copy[...] = variable[...]
    elif variable.size:
        unmoved = ((np.arange(size),) * 2 for size in variable.shape)
        pairs = map(moves.get, variable.dimensions, unmoved)
        to, origin = zip(*pairs, strict=True)
        values = copy[...]
        values[np.ix_(*to)] = variable[...][np.ix_(*origin)]
        copy[...] = values


def _datatype(variable: netCDF4.Variable, new: netCDF4.Dataset) -> Any:
    """A user-defined type belongs to its file. An enumeration is kept as its numbers."""
    kind: Any = variable.datatype
    if isinstance(kind, netCDF4.CompoundType):
        return new.cmptypes.get(kind.name) or new.createCompoundType(kind.dtype, kind.name)
    if isinstance(kind, netCDF4.VLType) and kind.name:  # Strings have no name.
        return new.vltypes.get(kind.name) or new.createVLType(kind.dtype, kind.name)
    return variable.dtype
