"""Method `paper`: BMA fitted at each station alone, as in the paper's Section 2.2.

The forecast is the mixture p(y) = sum_k w_k g(y | f_k) over the members f_k. The kernel g is
normal for temperature and pressure (Raftery et al. 2005), gamma for wind (Sloughter et al. 2010),
and for precipitation a mass at zero and a gamma of the cube root (Sloughter et al. 2007).

>>> import bmacop
>>> pairs, _ = bmacop.simulated_pairs(stations=1, days=50, variables=["tmax"])
>>> bmacop.fit(pairs, method="paper").quantiles()["tmax_status"].item()
'ok'
"""

from bmacop.arrays import Floats
from bmacop.bma.history import Windows
from bmacop.bma.margins import Margins
from bmacop.bma.methods import rolling
from bmacop.bma.model import Model
from bmacop.bma.paper.fit import fit
from bmacop.compiled import in_threads

_BATCH = 64  # rows fitted together: few enough to stay in the processor's cache


def fit_windows(model: Model, windows: Windows, members: Floats) -> Margins:
    """Fit each row on its window by maximum likelihood, and forecast from its members (B, K)."""
    batches = [slice(first, first + _BATCH) for first in range(0, max(len(members), 1), _BATCH)]
    parts = {}

    def fit_batches(start: int, stop: int) -> None:
        for rows in batches[start:stop]:
            parts[rows.start] = fit(model, windows.take(rows), members[rows])

    in_threads(fit_batches, len(batches))
    return Margins.concatenate([parts[rows.start] for rows in batches])


METHOD = rolling(fit_windows)
