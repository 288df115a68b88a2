"""Public ensembles from dynamical.org's Icechunk archives.

A GRIB message holds one step of one member for the whole globe. A chunk of these archives holds
many steps of all members for a small tile, which is far less to download for a few stations.
"""

import sys
from importlib.util import find_spec


def is_readable() -> bool:
    """Whether Icechunk 2, which needs Python 3.12, is installed."""
    return sys.version_info >= (3, 12) and find_spec("icechunk") is not None
