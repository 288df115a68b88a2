"""Gridded forecasts in GRIB and NetCDF, interpolated to stations.

The readers in `grib` and `netcdf` turn files into `Field`s. `extract` interpolates those and
settles which to keep, and `daily_values` reduces one member's fields to the daily variables.
"""

from bmacop.ingest.fields.daily import daily_values, read_days
from bmacop.ingest.fields.extraction import Extraction, extract
from bmacop.ingest.fields.field import StationField
from bmacop.ingest.fields.reduction import reduce_to_days, with_derived
from bmacop.ingest.fields.request import Hints

__all__ = [
    "Extraction",
    "Hints",
    "StationField",
    "daily_values",
    "extract",
    "read_days",
    "reduce_to_days",
    "with_derived",
]
