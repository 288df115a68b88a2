"""Each station's usual error, and what is expected where there are few observations or none."""

import numpy as np

from bmacop.arrays import Floats
from bmacop.bma.tuned.filters import SD_PER_MEAN_ERROR, or_zero
from bmacop.bma.tuned.neighbours import Neighbours, mean_of_others

# The prior mean and sd of three slopes. A station's bias follows that of its neighbours, its height
# above them (in standard deviations of the error a kilometre), and its usual forecast less theirs.
_SLOPE_MEAN, _SLOPE_SD = np.array([0.7, 0.0, 0.0]), np.array([0.3, 1.5, 0.2])


def shrunk_bias(
    neighbours: Neighbours, own: Floats, cases: Floats, noise: Floats, level: Floats
) -> tuple[Floats, Floats]:
    """The mean errors `own` (T, S), shrunk toward what the others suggest, and their variance.

    How much stations differ is estimated each day. A station's own difference has a part in that
    estimate, so a real outlier is left alone. A lone station is shrunk toward no bias, by much if
    its bias could be chance and hardly at all otherwise. `level` is the usual forecast.
    """
    expected = or_zero(mean_of_others(own))
    if neighbours.any:
        height = neighbours.elevation / 1000 + 0 * level
        above, beyond = (each - neighbours.mean(each + 0 * own) for each in (height, level))
        x = or_zero(np.stack([neighbours.mean(own) - expected, above * noise, beyond], axis=1))
        weighted = x / (noise**2 * (0.5 + 1 / cases))[:, None]
        gram = weighted @ x.mT + np.diag(_SLOPE_SD**-2)
        moment = weighted @ or_zero(own - expected)[..., None]
        slopes = np.linalg.solve(gram, moment + (_SLOPE_MEAN / _SLOPE_SD**2)[:, None])
        expected = expected + (slopes * x).sum(axis=1)

    difference = or_zero(own - expected)
    stations = np.maximum(np.count_nonzero(cases, axis=1, keepdims=True), 1)
    typical = (SD_PER_MEAN_ERROR * np.abs(difference).sum(axis=1, keepdims=True) / stations) ** 2
    variance = np.where(cases > 0, (2 * typical + difference**2) / 3, typical)
    trust = variance * cases / (variance * cases + noise**2)
    return expected + trust * difference, (1 - trust) * variance
