"""Bayesian model averaging: from an ensemble and its past errors to one distribution a forecast.

Arrays in, arrays out. Shapes are written with B forecasts, S stations, T times, W training cases
and K members; NaN is missing. Nothing here loads Numba until a number is asked for.
"""

from bmacop.bma.margins import Margins
from bmacop.bma.methods import METHODS, Fitted
from bmacop.bma.mixture import Mixture
from bmacop.bma.model import Model, member_groups
from bmacop.bma.replay import replay
from bmacop.bma.schedule import Period, forecast
from bmacop.bma.status import Status
from bmacop.bma.steps import digest, predict, survey
from bmacop.bma.windows import History, Windows, select_windows

__all__ = [
    "METHODS",
    "Fitted",
    "History",
    "Margins",
    "Mixture",
    "Model",
    "Period",
    "Status",
    "Windows",
    "digest",
    "forecast",
    "member_groups",
    "predict",
    "replay",
    "select_windows",
    "survey",
]
