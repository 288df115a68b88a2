"""What a method returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bmacop.arrays import Bools, Floats, Ints
from bmacop.bma.mixture import Mixture

_COLUMNS = ("status", "training_cases", "train_loglik", "converged", "bias_shift")
_NAMED_COLUMNS = ("coefficients", "findings")


@dataclass(frozen=True)
class Margins:
    """A batch of predictive distributions, and how each was fitted."""

    mixture: Mixture
    status: Ints  # (B,) values of `Status`
    training_cases: Ints  # (B,)
    train_loglik: Floats  # (B,) for precipitation, on the cube-root scale
    converged: Bools  # (B,)
    bias_shift: Floats  # (B,) size of a recently noticed sudden shift in bias, else 0
    coefficients: dict[str, Floats]  # each (B,) or (B, K)
    findings: dict[str, NDArray[Any]] = field(default_factory=dict)
    """What was set aside before the method saw the cases. The forecaster fills this in."""

    def take(self, rows: slice | Ints | Bools) -> Self:
        columns = {name: getattr(self, name)[rows] for name in _COLUMNS}
        for group in _NAMED_COLUMNS:
            columns[group] = {name: values[rows] for name, values in getattr(self, group).items()}
        return type(self)(self.mixture.take(rows), **columns)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS
        }
        for group in _NAMED_COLUMNS:
            named = [getattr(part, group) for part in parts]
            columns[group] = {name: np.concatenate([n[name] for n in named]) for name in named[0]}
        return cls(Mixture.concatenate([part.mixture for part in parts]), **columns)
