"""Past ensemble forecasts beside their observations, from whatever form they come in."""

from typing import TYPE_CHECKING, TypeAlias

from bmacop.ingest.tables.frames import Tabular
from bmacop.ingest.tables.members import Choice
from bmacop.ingest.tables.sheet import SIMULATED_MARK

# xarray is slow to load, and every command imports this package for its station list.
if TYPE_CHECKING:
    import xarray as xr

__all__ = ["SIMULATED_MARK", "as_observed", "as_pairs", "read_pairs"]

Source: TypeAlias = "Tabular | xr.Dataset | xr.DataArray"


def read_pairs(
    path: Source, *, observations: "Source | None" = None, members: Choice = None
) -> "xr.Dataset":
    """Read past forecasts and their observations, as `fit` and `run_backtest` take them.

    Args:
        path: A CSV file or a DataFrame of `station, valid_time, lead_hours, variable, units,
            observed` and a column for each member. docs/tables.md has the other layouts.
        observations: A table of `station, valid_time, variable, units, observed`, or what
            `bmacop observations` prints, in place of the column `observed`.
        members: The members to use, as names or globs. By default, every column that can be one.

    Returns:
        `ensemble(lead_hours, variable, station, valid_time, member)` and
        `observed(variable, station, valid_time)`, in the units of `bmacop.variables`. Members keep
        the table's order and variables that of `VARIABLES`; the other dimensions are sorted.

    Example:
        >>> import pandas as pd
        >>> row = {"station": "KSEA", "valid_time": "2024-01-03", "lead_hours": 48}
        >>> row |= {"variable": "tmax", "units": "degF", "observed": 50, "m1": 41, "m2": 59}
        >>> read_pairs(pd.DataFrame([row]))["ensemble"].squeeze().values.round(3).tolist()
        [5.0, 15.0]
    """
    return as_pairs(path, observations=observations, members=members)


def as_pairs(
    table: Source, *, observations: "Source | None" = None, members: Choice = None
) -> "xr.Dataset":
    """As `read_pairs`. An xarray object is checked, converted and put into the same layout."""
    import xarray as xr

    from bmacop.ingest.tables import layout, rows

    if isinstance(table, xr.Dataset | xr.DataArray):
        pairs = layout.from_xarray(table, members, with_observed=observations is None)
    else:
        pairs = rows.read_forecasts(table, members, with_observed=observations is None)
    if observations is not None:
        pairs = layout.joined(pairs, as_observed(observations))
    return layout.in_agreed_units(pairs)


def as_observed(observations: Source) -> "xr.DataArray":
    """Observations by themselves, as (variable, station, valid_time) in the project's units."""
    import xarray as xr

    from bmacop.ingest.tables import layout, rows

    if isinstance(observations, xr.Dataset | xr.DataArray):
        return layout.checked_array(observations, "observed")
    return rows.read_observations(observations)
