"""The predictive distribution of every method: the paper's equation (1), within physical limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bmacop.arrays import Bools, Floats, Ints
from bmacop.errors import InputError
from bmacop.variables import VARIABLES, Kernel, Variable

_PARAMETERS = ("weights", "mean", "sd", "p_dry")
_OTHER_MIXTURES = ("at_least", "at_most")

# A gamma of smaller shape has over 1e-4 of its mass at amounts too small for a sample to hold.
_LEAST_SHAPE = {Kernel.GAMMA: 0.12, Kernel.PRECIPITATION: 0.35}

# What the limits change in a mean or a CRPS is integrated over this many quantiles.
_LEVELS = (np.arange(400) + 0.5) / 400
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Mixture:
    """B distributions, each F(y) = sum_k w_k (p_k [y >= 0] + (1 - p_k) G_k(y)).

    G_k is a normal or gamma distribution with the given mean and standard deviation. For
    precipitation it is that of a root of the amount, and p_k is the probability of a dry day;
    other kernels ignore `p_dry`. A member without weight is left out. A row without any weight
    has no forecast, and everything computed from it is NaN.

    The last five fields confine the distribution; `limited` and `in_order` set them.

    >>> ones = np.ones((1, 1))
    >>> humidity = Mixture(Kernel.NORMAL, ones, 95 * ones, 5 * ones, 0 * ones)
    >>> humidity.limited(VARIABLES["rh_min"]).quantiles([0.5, 0.9]).round(3).tolist()
    [[95.0, 100.0]]
    """

    kernel: Kernel
    weights: Floats  # (B, K)
    mean: Floats  # (B, K)
    sd: Floats  # (B, K)
    p_dry: Floats  # (B, K)
    calm_below: float = 1.0
    truncated: bool = False
    """In place of each gamma, a normal truncated at 0. `mean` and `sd` are those before the cut."""
    lowest: float = -np.inf
    highest: float = np.inf
    """The probability beyond `lowest` or `highest` lies on that bound."""
    censored_below: float = -np.inf
    """Observations do not tell the values up to this apart, so scores do not either."""
    at_least: Self | None = None
    at_most: Self | None = None
    """Each quantile is at least, or at most, the same quantile of these other distributions."""

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def root(self) -> int:
        """The kernels describe Y^(1/root), which is positive. 0 if they are normal."""
        if self.kernel == Kernel.PRECIPITATION:
            return 2 if self.truncated else 3
        return int(self.kernel == Kernel.GAMMA)

    def take(self, rows: slice | Ints | Bools) -> Self:
        arrays = {name: getattr(self, name)[rows] for name in _PARAMETERS}
        others = {name: getattr(self, name).take(rows) for name in self._others()}
        return replace(self, **arrays, **others)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        def joined(name: str) -> Any:
            values = [getattr(part, name) for part in parts]
            return np.concatenate(values) if name in _PARAMETERS else cls.concatenate(values)

        names = (*_PARAMETERS, *parts[0]._others())
        return replace(parts[0], **{name: joined(name) for name in names})

    def narrowed(self) -> Self:
        """With no gamma kernel so wide, for its mean, that it could not be sampled."""
        if self.kernel == Kernel.NORMAL or self.truncated:
            return self
        return replace(self, sd=np.minimum(self.sd, self.mean / np.sqrt(_LEAST_SHAPE[self.kernel])))

    def limited(self, variable: Variable) -> Self:
        """With the variable's bounds and censoring, if it has any."""
        mixture = self
        if variable.bounded:
            mixture = replace(mixture, lowest=variable.lowest, highest=variable.highest)
        if (least := variable.censored_below) is not None:
            mixture = replace(mixture, censored_below=least, calm_below=least)
        return mixture

    def unordered(self) -> Self:
        """As it was before `in_order`."""
        return replace(self, at_least=None, at_most=None)

    def as_reported(self) -> Self:
        """The distribution of what a station reports, in which all censored values are one."""
        return replace(self, lowest=max(self.lowest, self.censored_below))

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y) for y (B,)."""
        y = self._per_row(y)
        inside = np.where(y < self.lowest, -np.inf, np.where(y >= self.highest, np.inf, y))
        level = self._fill("cdf", np.empty(len(self)), inside)
        if self.at_least is not None:
            level = np.where((other := self.at_least.cdf(y)) < level, other, level)
        if self.at_most is not None:
            level = np.where((other := self.at_most.cdf(y)) > level, other, level)
        return level

    def pit_bounds(self, y: ArrayLike) -> tuple[Floats, Floats]:
        """The interval that an observation (B,) confines F(Y) to.

        It is a single point, except that a dry day gives (0, P(dry)), a calm (0, F(calm_below)),
        and a value that is censored or on a bound the whole jump of F there.
        """
        y = self._per_row(y)
        least = max(self.lowest, self.censored_below, 0 if self.root else -np.inf)
        low, high = y <= least, y >= self.highest
        y = np.where(low, self.calm_below if self.kernel == Kernel.GAMMA else least, y)
        at = self.cdf(np.minimum(y, np.nextafter(self.highest, 0)))
        return np.where(low, 0 * at, at), np.where(high, 1 + 0 * at, at)

    def probability_dry(self) -> Floats:
        """The mass at zero, which only precipitation has."""
        return self.cdf(0.0 if self.kernel == Kernel.PRECIPITATION else -np.inf)

    def expectation(self) -> Floats:
        """The mean (B,)."""
        free = self._fill("expectation", np.empty(len(self)))
        return free + self._effect_of_limits(lambda quantiles, _: quantiles)

    def quantiles(self, levels: ArrayLike) -> Floats:
        """The smallest y with F(y) >= level: (B, Q) for levels (Q,)."""
        levels = np.array(levels, dtype=np.float64, ndmin=1)
        if levels.ndim != 1 or not ((levels >= 0) & (levels <= 1)).all():
            raise InputError("quantile levels must be a list of numbers from 0 to 1")
        free = self._fill("quantiles", np.empty((len(self), len(levels))), levels)
        return self._confine(free, lambda other: other.quantiles(levels))

    def spaced_quantiles(self, n: int) -> Floats:
        """An ascending float32 sample (B, n): the quantiles at levels (i + 1/2) / n."""
        return self._confine(self._free_quantiles(n), lambda other: other.spaced_quantiles(n))

    def crps(self, y: ArrayLike) -> Floats:
        """The integral of (F(x) - [x >= y])^2 over x, in the variable's own units, for y (B,).

        It covers only the x that can be reported: within the bounds and above `censored_below`.
        """
        reported = self.as_reported()
        y = np.clip(self._per_row(y), reported.lowest, reported.highest)

        def quantile_score(quantiles: Floats, rows: Ints) -> Floats:
            errors = quantiles - y[rows, None]
            return 2 * errors * ((errors > 0) - _LEVELS)

        free = self._fill("crps", np.empty(len(self)), y)
        return np.maximum(free + reported._effect_of_limits(quantile_score), 0)

    def _others(self) -> list[str]:
        return [name for name in _OTHER_MIXTURES if getattr(self, name) is not None]

    def _free_quantiles(self, n: int) -> Floats:
        return self._fill("spaced_quantiles", np.empty((len(self), n), dtype=np.float32))

    def _confine(self, quantiles: Floats, quantiles_of: Callable[[Self], Floats]) -> Floats:
        """Apply the limits in place. Another distribution sets none where it has no forecast."""
        if np.isfinite([self.lowest, self.highest]).any():
            np.clip(quantiles, self.lowest, self.highest, out=quantiles)
        for other, is_beyond in ((self.at_least, np.less), (self.at_most, np.greater)):
            if other is not None:
                limit = quantiles_of(other)
                np.copyto(quantiles, limit, where=is_beyond(quantiles, limit))
        return quantiles

    def _effect_of_limits(self, term: Callable[[Floats, Ints], Floats]) -> Floats:
        """How much they change the mean over all levels of `term(quantiles, rows)`."""
        effect, n = np.zeros(len(self)), len(_LEVELS)
        if self._others() or np.isfinite([self.lowest, self.highest]).any():
            for start in range(0, len(self), _ROWS_AT_ONCE):
                part = self.take(slice(start, start + _ROWS_AT_ONCE))
                free = part._free_quantiles(n)
                confined = part._confine(free.copy(), lambda other: other.spaced_quantiles(n))
                changed = (confined != free).any(axis=1)
                rows = start + np.flatnonzero(changed)
                change = term(confined[changed], rows) - term(free[changed], rows)
                effect[rows] = change.mean(axis=1)
        return effect

    def _per_row(self, y: ArrayLike) -> Floats:
        return np.broadcast_to(y, len(self)).astype(np.float64)

    def _fill(self, quantity: str, out: Floats, *arguments: Floats) -> Floats:
        """A quantity of the distribution without its limits."""
        # Imported late, so that reading an archive does not load Numba.
        from bmacop.bma import distribution
        from bmacop.compiled import in_threads

        out.fill(np.nan)
        parameters = np.stack([getattr(self, name) for name in _PARAMETERS], 1, dtype=np.float64)
        in_threads(
            getattr(distribution, quantity),
            len(self),
            (self.root, self.root > 0 and not self.truncated),
            np.ascontiguousarray(parameters),
            out,
            *arguments,
        )
        return out


def ordered_pairs(variables: Sequence[str]) -> list[tuple[int, int]]:
    """The positions of each variable that is never below another of these, and of that other."""
    below = [VARIABLES[name].never_below for name in variables]
    return [(v, variables.index(name)) for v, name in enumerate(below) if name in variables]


def in_order(mixtures: Sequence[Mixture], variables: Sequence[str]) -> list[Mixture]:
    """The mixtures of these variables, row by row for the same cases, with no two that cross.

    Joint samples can keep tmax at or above tmin only if every quantile does. Where two quantiles
    are in the wrong order they change places, which never raises the sum of the two CRPS for
    observations that are in order. A censored variable is lifted to the other instead, since its
    low quantiles rest on no observation. Margins that do not cross stay exactly as they are.
    """
    ordered = [mixture.unordered() for mixture in mixtures]
    for upper, lower in ordered_pairs(variables):
        ordered[upper] = replace(ordered[upper], at_least=mixtures[lower].unordered())
        if VARIABLES[variables[upper]].censored_below is None:
            ordered[lower] = replace(ordered[lower], at_most=mixtures[upper].unordered())
    return ordered
