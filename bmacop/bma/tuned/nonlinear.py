"""What the linear regression leaves, learnt by a network with one hidden layer.

The hidden units are random Fourier features (Rahimi and Recht 2007), so training is one ridge
regression and is deterministic. The record is cut into blocks, and each is predicted from those
before it. The correction gets the share that those predictions earned, which may be none.
"""

from collections.abc import Sequence

import numpy as np

from bmacop.arrays import Floats
from bmacop.bma.methods import Fitted

_UNITS, _LENGTH_SCALE, _RIDGE = 128, 0.9, 10.0
# Both in standard deviations.
_LARGEST_FEATURE, _LARGEST_RESIDUAL = 4.0, 2.0
# The record must cover every season.
_BLOCKS, _LEAST_CASES, _LEAST_DAYS = 8, 300, 365
# The prior mean and sd of the share.
_SHARE_MEAN, _SHARE_SD = 0.4, 0.4


def fit(features: Floats, residual: Floats, days: int) -> Fitted:
    """From features (N, D) and standardised residuals (N,) in order of time, over so many days.

    The result is empty where the stage is of no use.
    """
    if len(residual) < _LEAST_CASES or days < _LEAST_DAYS:
        return {}
    scaling = np.array([features.mean(axis=0), features.std(axis=0) + 1e-6])
    hidden = _hidden(scaling, features)
    centre = hidden.mean(axis=0)
    hidden -= centre
    residual = np.clip(residual, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)

    # Stations share their weather, so the cases of one day count as the root of their number.
    worth = min(days / len(residual), 1) ** 0.25
    hidden, residual = worth * hidden, worth * residual
    gram, moment, weights = _RIDGE * np.eye(_UNITS), np.zeros(_UNITS), np.zeros(_UNITS)
    agreement, precision = _SHARE_MEAN / _SHARE_SD**2, _SHARE_SD**-2
    for x, y in zip(*(np.array_split(each, _BLOCKS) for each in (hidden, residual)), strict=True):
        predicted = x @ weights
        agreement, precision = agreement + predicted @ y, precision + predicted @ predicted
        gram, moment = gram + x.T @ x, moment + x.T @ y
        weights = np.linalg.solve(gram, moment)
    if agreement <= 0:
        return {}
    weights *= min(agreement / precision, 1.0)
    # Rounded, so that the order in which a BLAS library sums does not show in the forecasts.
    output = np.append(weights, -centre @ weights).astype(np.float32)
    return {"nonlinear_scaling": scaling, "nonlinear_output": output}


def correction(fitted: Fitted, features: Sequence[Floats]) -> Floats | float:
    """The residual to expect (N,), in standard deviations, for D features (N,)."""
    if "nonlinear_output" not in fitted:
        return 0.0
    hidden = _hidden(fitted["nonlinear_scaling"], np.nan_to_num(np.column_stack(features)))
    output = fitted["nonlinear_output"].astype(np.float64)
    return hidden @ output[:-1] + output[-1]


def _hidden(scaling: Floats, features: Floats) -> Floats:
    # NumPy promises that this older generator will always give the same numbers.
    random, size = np.random.RandomState(0), features.shape[1]
    frequency = random.normal(size=(size, _UNITS)) / (_LENGTH_SCALE * np.sqrt(size))
    phase = random.uniform(0, 2 * np.pi, _UNITS)
    x = np.clip((features - scaling[0]) / scaling[1], -_LARGEST_FEATURE, _LARGEST_FEATURE)
    return np.sqrt(2 / _UNITS) * np.cos(x @ frequency + phase, dtype=np.float32)
