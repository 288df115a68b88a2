"""What the regressions are given, and what they predict."""

from dataclasses import dataclass
from typing import NamedTuple

from bmacop.arrays import Bools, Floats
from bmacop.bma.model import Model
from bmacop.bma.tuned.ensemble import Consensus
from bmacop.bma.tuned.neighbours import Neighbours


@dataclass(frozen=True)
class NetworkDays:
    """The cases of consecutive days. Precipitation is given as cube roots."""

    model: Model
    members: Floats  # (S, T, K)
    ensemble: Consensus
    observed: Floats  # (T, S) NaN also where there is no member
    harmonics: dict[str, Floats]  # (T, 1) the annual and the half-yearly wave
    neighbours: Neighbours
    typical_sd: float  # a first guess at that of the errors


class Prediction(NamedTuple):
    """Each (T, S). For precipitation, `mean` and `sd` are those of a wet day's cube root."""

    mean: Floats
    sd: Floats
    asymmetry: Floats  # how much larger the residuals are above the mean than below it
    p_dry: Floats
    bias_shift: Floats
    beyond_experience: Bools
    features: tuple[Floats, ...] = ()  # the inputs of the nonlinear stage
    residual: Floats | None = None  # and its target, in standard deviations
