"""The fields of a NetCDF file."""

from collections.abc import Iterator
from pathlib import Path

import netCDF4

from bmacop.errors import InputError, UnsupportedError
from bmacop.ingest.fields.field import Field, Finding
from bmacop.ingest.fields.grids.stencil import Locator
from bmacop.ingest.fields.members import names_mean_or_spread
from bmacop.ingest.fields.netcdf.cf.reader import read_cf
from bmacop.ingest.fields.netcdf.classic import check_complete
from bmacop.ingest.fields.netcdf.wrf import is_wrfout, read_wrfout
from bmacop.ingest.fields.request import Request


def read_netcdf(plain: Path, path: Path, stations: Locator, request: Request) -> Iterator[Finding]:
    """Read `plain`, which is the user's `path` uncompressed."""
    check_complete(plain)
    try:
        with netCDF4.Dataset(plain) as dataset:
            read = read_wrfout if is_wrfout(dataset) else read_cf
            for finding in read(dataset, path, stations, request):
                # Converters drop the header that marks a mean, which leaves only the name.
                unlabelled = isinstance(finding, Field) and finding.header.member is None
                if unlabelled and names_mean_or_spread(path.name):
                    raise UnsupportedError("by its name an ensemble mean or spread, not a member")
                yield finding
    except (OSError, RuntimeError, UnicodeDecodeError):
        raise InputError("the NetCDF file is truncated or damaged") from None
