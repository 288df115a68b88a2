"""Marginal methods: from an ensemble and its past errors to one distribution a forecast.

Arrays in, arrays out. Shapes are written with B forecasts, S stations, T times, W training cases
and K members; NaN is missing. Nothing here loads Numba until a number is asked for.
"""

from bmacop.bma.history import History, Windows
from bmacop.bma.margins import Margins
from bmacop.bma.methods import METHODS, Fitted, method_named
from bmacop.bma.mixture import Mixture
from bmacop.bma.model import Model, member_groups, members_by_ensemble
from bmacop.bma.schedule import Period, forecast, train, training_period
from bmacop.bma.status import Status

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
    "forecast",
    "member_groups",
    "members_by_ensemble",
    "method_named",
    "train",
    "training_period",
]
