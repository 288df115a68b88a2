"""Scores and histograms for raw ensembles, BMA margins and joint samples.

docs/verification.md gives each formula and its paper. Smaller scores are better. A score that
cannot be computed for one forecast is NaN for all, so that they are compared on the same cases.
"""

from bmacop.verify.bootstrap import Estimate, skill_interval
from bmacop.verify.cases import concat_cases, score_cases
from bmacop.verify.margins import as_reported, ensemble_crps, score_margin
from bmacop.verify.network import Network
from bmacop.verify.scale import Scale
from bmacop.verify.summary import summarise

__all__ = [
    "Estimate",
    "Network",
    "Scale",
    "as_reported",
    "concat_cases",
    "ensemble_crps",
    "score_cases",
    "score_margin",
    "skill_interval",
    "summarise",
]
