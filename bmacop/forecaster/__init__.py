"""The one path from past cases to joint samples, which the daemon, backtests and `fit` all take."""

from bmacop.forecaster.cases import Cases
from bmacop.forecaster.forecaster import Forecaster, RunMargins
from bmacop.forecaster.options import DEFAULTS, Options

__all__ = ["DEFAULTS", "Cases", "Forecaster", "Options", "RunMargins"]
