"""How forecasts and variables are named and coloured, and how a figure becomes an image."""

import io
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmacop.variables import VARIABLES

Arguments = ParamSpec("Arguments")

PAGE_INCHES = 10.0
INK, MUTED = "#1d2733", "#66717e"
# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {"raw": "#e69f00", "independence": "#009e73", "copula": "#0072b2", "bma": "#0072b2"}
ENSEMBLE_COLOURS = ("#0072b2", "#d55e00", "#56b4e9", "#cc79a7", "#009e73")
OBSERVED = "#d5281b"

_FORECAST_NAMES = {"raw": "Raw ensemble", "bma": "BMA", "ecc": "ECC", "schaake": "Schaake shuffle"}
_UNITS = {"degC": "°C", "m s-1": "m/s"}
_RC: dict[Any, Any] = {
    "text.parse_math": False,  # A name may hold dollar signs.
    "text.usetex": False,
    "font.size": 9.5,
    "text.color": INK,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titley": 1.0,
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "legend.frameon": False,
    "legend.loc": "upper right",
    "legend.borderaxespad": 0.1,
}


def forecast_name(name: str) -> str:
    return _FORECAST_NAMES.get(name, name.capitalize())


def units_of(variable: str) -> str:
    units = VARIABLES[variable].units
    return _UNITS.get(units, units)


def with_units(variable: str) -> str:
    return f"{variable} ({units_of(variable)})"


def panels(
    count: int, *, columns: int, height: float, below: float = 0.5, right: float = 0.15
) -> tuple[Figure, Sequence[Axes]]:
    """Equal panels in rows, under a strip for the legend. Lengths are in inches.

    The margins are fixed because an automatic layout would draw everything twice.
    """
    left, above, legend = 0.7, 0.35, 0.2
    used, rows = min(count, columns), -(-count // columns)
    wide = PAGE_INCHES * max(used / columns, 0.55)
    tall = rows * (above + height + below) + legend
    width = (wide - right + 0.1) / used - left - 0.1
    figure = Figure(figsize=(wide, tall))
    grid = figure.add_gridspec(
        rows,
        used,
        left=left / wide,
        right=1 - right / wide,
        bottom=below / tall,
        top=1 - (above + legend) / tall,
        wspace=(left + 0.1) / width,
        hspace=(above + below) / height,
    )
    return figure, [figure.add_subplot(grid[panel]) for panel in range(count)]


def as_png(draw: Callable[Arguments, Figure]) -> Callable[Arguments, bytes]:
    """Make a function draw in the report's style and return the image."""

    @wraps(draw)
    def render(*arguments: Arguments.args, **options: Arguments.kwargs) -> bytes:
        image = io.BytesIO()
        with mpl.rc_context(_RC), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            draw(*arguments, **options).savefig(
                image, format="png", dpi=150, metadata={"Software": None}
            )
        return image.getvalue()

    return render
