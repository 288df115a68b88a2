"""Latent scores: where each observation fell in its forecast, on the standard normal scale."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from bmacop.arrays import Bools, Floats
from bmacop.bma import Mixture

# One wild observation must not outweigh a year of ordinary ones.
_LARGEST_SCORE = 4.0


def latent_scores(mixture: Mixture, observed: Floats) -> tuple[Floats, Bools]:
    """The scores z = Φ⁻¹(F(observed)), and which of them are censored.

    A dry day, a calm or a day without a gust says only that the score was at most z. A value on
    the upper bound, which is rare, gets the mean of the scores that lead there. Without a forecast
    or an observation z is NaN. A score does not depend on the other variables' margins.
    """
    below, at = mixture.unordered().pit_bounds(observed)
    on_top = observed >= mixture.highest
    z = np.clip(ndtri(np.where(on_top, below, at)), -_LARGEST_SCORE, _LARGEST_SCORE)
    mean_above = np.exp(-(z**2) / 2) / (math.sqrt(2 * math.pi) * ndtr(-z))
    return np.where(on_top, np.minimum(mean_above, _LARGEST_SCORE), z), (below < at) & ~on_top
