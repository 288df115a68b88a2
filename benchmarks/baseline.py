"""Method `paper` for one station, in plain NumPy and SciPy.

The benchmark measures the compiled code against it, and the tests use it as their oracle. It
shares no code with `bmacop.bma`, runs unaccelerated EM, and has no fallbacks.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from bmacop.arrays import Floats, Ints
from bmacop.variables import Kernel

TOLERANCE = 1.5e-8
TABLE_SIZE = 256


@dataclass(frozen=True)
class Distribution:
    kernel: Kernel
    weights: Floats  # (K,)
    mean: Floats
    sd: Floats
    p_dry: Floats

    def cdf(self, y: Floats | float) -> Floats:
        column = np.asarray(y, dtype=float)[..., None]
        if self.kernel == Kernel.NORMAL:
            return special.ndtr((column - self.mean) / self.sd) @ self.weights
        amount = _rooted(self.kernel, np.maximum(column, 0))
        wet = special.gammainc((self.mean / self.sd) ** 2, amount * self.mean / self.sd**2)
        return np.where(column < 0, 0, self.p_dry + (1 - self.p_dry) * wet) @ self.weights

    def quantiles(self, levels: Floats) -> Floats:
        """Interpolated in a table of the CDF: good to about 1e-4, but less for light rain."""
        low, high = (self.mean - 5 * self.sd).min(), (self.mean + 5 * self.sd).max()
        if self.kernel != Kernel.NORMAL:
            low, high = max(low, 0), (self.mean + 5 * self.sd + 6 * self.sd**2 / self.mean).max()
        nodes = np.linspace(low, high, TABLE_SIZE)
        if self.kernel != Kernel.PRECIPITATION:
            return np.interp(levels, self.cdf(nodes), nodes)
        roots = np.interp(levels, self.cdf(nodes**3), nodes)
        return roots * roots * roots


@dataclass(frozen=True)
class Fit:
    kernel: Kernel
    a: Floats  # (3, K)
    b: Floats  # (2, K)
    c: Floats  # (2,)
    weights: Floats  # (K,)
    loglik: float = -np.inf

    def components(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Mean, standard deviation and probability of a dry day."""
        rooted, spread = _rooted(self.kernel, x), self.c[0] + self.c[1] * x
        p_dry = special.expit(self.a[0] + self.a[1] * rooted + self.a[2] * (x == 0))
        return (
            self.b[0] + self.b[1] * rooted,
            spread if self.kernel == Kernel.GAMMA else np.sqrt(spread),
            p_dry if self.kernel == Kernel.PRECIPITATION else np.zeros(x.shape),
        )

    def forecast(self, x: Floats) -> Distribution:
        present = ~np.isnan(x)
        weights = self.weights[present] + (0 if present.all() else 1e-4)
        mean, sd, p_dry = (values[present] for values in self.components(x))
        return Distribution(self.kernel, weights / weights.sum(), mean, sd, p_dry)


def fit(kernel: Kernel, x: Floats, y: Floats, groups: Ints, calm_below: float = 1.0) -> Fit:
    """From forecasts (W, K), which may be missing, and observations (W,)."""
    a, b = _regressions(kernel, x, y, groups)
    c = np.array([y.var(ddof=1), 0.0] if kernel == Kernel.NORMAL else [1.0, 1.0])
    model = Fit(kernel, a, b, c, np.full(len(groups), 1 / len(groups)))
    mean, _, p_dry = model.components(x)
    zero = np.broadcast_to((y == 0)[:, None], x.shape)
    rooted = _rooted(kernel, np.where(y == 0, 1.0, y))[:, None]

    def log_densities(c: Floats) -> Floats:
        if kernel == Kernel.NORMAL:
            return -((y[:, None] - mean) ** 2 / c[0] + np.log(2 * np.pi * c[0])) / 2
        variance = (c[0] + c[1] * x) ** (2 if kernel == Kernel.GAMMA else 1)
        shape, rate = mean**2 / variance, mean / variance
        values = shape * np.log(rate * rooted) - rate * rooted - special.gammaln(shape)
        values += np.log1p(-p_dry) - np.log(rooted)
        calm = kernel == Kernel.GAMMA
        mass = special.gammainc(shape[zero], rate[zero] * calm_below) if calm else p_dry[zero]
        values[zero] = np.log(mass + 1e-300)
        return values

    def best_spread(shares: Floats, c: Floats) -> Floats:
        if kernel == Kernel.NORMAL:
            return np.array([np.nansum(shares * (y[:, None] - mean) ** 2) / len(y), 0.0])
        # Searching over square roots keeps both coefficients positive.
        found = optimize.minimize(
            lambda root: -np.nansum(shares * log_densities(root**2)), np.sqrt(c) + 1e-3
        )
        return found.x**2

    while True:
        joint = np.nan_to_num(model.weights * np.exp(log_densities(model.c)))
        total = joint.sum(axis=1, keepdims=True)
        loglik = float(np.log(total).sum())
        if abs(loglik - model.loglik) < TOLERANCE * (1 + abs(loglik)):
            return replace(model, loglik=loglik)
        shares = joint / total
        weights = (np.bincount(groups, shares.mean(axis=0)) / np.bincount(groups))[groups]
        model = replace(model, weights=weights, c=best_spread(shares, model.c), loglik=loglik)


def _regressions(kernel: Kernel, x: Floats, y: Floats, groups: Ints) -> tuple[Floats, Floats]:
    a, b = np.zeros((3, len(groups))), np.zeros((2, len(groups)))
    shared = np.zeros_like(groups) if kernel == Kernel.GAMMA else groups
    for group in np.unique(shared):
        members = shared == group
        xs, ys = _rooted(kernel, x[:, members]).ravel(), _rooted(kernel, y).repeat(members.sum())
        xs, ys = xs[~np.isnan(xs)], ys[~np.isnan(xs)]
        if kernel == Kernel.PRECIPITATION:
            a[:, members] = _dry_curve(xs, ys == 0)[:, None]
            xs, ys = xs[ys > 0], ys[ys > 0]
        slope, intercept = np.polyfit(xs, ys, 1) if np.ptp(xs) > 0 else (0.0, ys.mean())
        if kernel != Kernel.NORMAL and intercept <= 0:
            intercept = ys.min()
            slope = xs @ (ys - intercept) / (xs @ xs)
        b[:, members] = [[intercept], [slope]]
    return a, b


def _dry_curve(x: Floats, dry: Floats) -> Floats:
    design = np.column_stack([np.ones(len(x)), x, x == 0])
    kept = np.array([True, np.ptp(x) > 0, np.ptp(design[:, 2]) > 0])
    while True:
        a = np.zeros(3)
        a[kept] = _logistic(design[:, kept], dry.astype(float))
        unphysical = np.array([False, a[1] > 0, a[2] < 0])
        if not unphysical.any():
            return a
        kept &= ~unphysical


def _logistic(design: Floats, y: Floats) -> Floats:
    log_odds, last_deviance = special.logit((y + 0.5) / 2), np.inf
    for _ in range(25):
        p = special.expit(np.clip(log_odds, -30, 30))
        root = np.sqrt(p * (1 - p))
        a = np.linalg.lstsq(design * root[:, None], log_odds * root + (y - p) / root)[0]
        log_odds = design @ a
        deviance = -2 * special.log_expit((2 * y - 1) * log_odds).sum()
        if abs(deviance - last_deviance) < 1e-8 * (deviance + 0.1):
            break
        last_deviance = deviance
    return a


def _rooted(kernel: Kernel, values: Floats) -> Floats:
    return np.cbrt(values) if kernel == Kernel.PRECIPITATION else values
