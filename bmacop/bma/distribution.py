"""The compiled functions behind the methods of `Mixture`.

Each fills rows `start` to `stop` of `out` from the parameters (B, 4, K), and leaves alone a row
that has no forecast.
"""

import math

import numpy as np

from bmacop.arrays import Floats
from bmacop.bma.components import Family, exact_cdf, exact_mean, unpack
from bmacop.bma.table import CdfTable, hermite, tabulate
from bmacop.compiled import compiled, compiled_inline

_GAUSS_NODE = math.sqrt(0.15)  # of the three-point rule, from the middle of a unit interval


@compiled
def cdf(start: int, stop: int, family: Family, parameters: Floats, out: Floats, y: Floats) -> None:
    for row in range(start, stop):
        components = unpack(family, parameters[row])
        if not math.isnan(components.dry) and not math.isnan(y[row]):
            out[row] = exact_cdf(components, y[row])


@compiled
def expectation(start: int, stop: int, family: Family, parameters: Floats, out: Floats) -> None:
    for row in range(start, stop):
        out[row] = exact_mean(unpack(family, parameters[row]))


@compiled
def quantiles(
    start: int, stop: int, family: Family, parameters: Floats, out: Floats, levels: Floats
) -> None:
    """Interpolate in the table, then correct by one Newton step on the exact CDF."""
    for row in range(start, stop):
        components = unpack(family, parameters[row])
        if math.isnan(components.dry):
            continue
        table = tabulate(components)
        for column in range(len(levels)):
            level = levels[column]
            if level <= components.dry:
                out[row, column] = 0.0 if components.root else -np.inf
            elif level == 1:
                out[row, column] = np.inf
            elif level <= table.level[0]:
                out[row, column] = table.value[0]
            else:
                cell = 0
                while table.level[cell + 1] < level:
                    cell += 1
                low, high = table.value[cell], table.value[cell + 1]
                mass = table.level[cell + 1] - table.level[cell]
                a, b, c = _inverse_cubic(table, cell)
                s = (level - table.level[cell]) / mass
                guess = low + s * (a + s * (b + s * c))
                miss = (exact_cdf(components, guess) - level) / mass
                better = guess - miss * (a + s * (2 * b + 3 * s * c))
                out[row, column] = min(max(better, low), high)


@compiled
def spaced_quantiles(
    start: int, stop: int, family: Family, parameters: Floats, out: Floats
) -> None:
    """Walk the table once; the levels that fall in one cell share a cubic."""
    n = out.shape[1]
    for row in range(start, stop):
        components = unpack(family, parameters[row])
        if math.isnan(components.dry):
            continue
        table = tabulate(components)
        dry, done = _levels_up_to(components.dry, n), _levels_up_to(table.level[0], n)
        for i in range(done):
            out[row, i] = 0.0 if i < dry else table.value[0]
        for cell in range(len(table.value) - 1):
            piece = out[row, done : _levels_up_to(table.level[cell + 1], n)]
            mass = table.level[cell + 1] - table.level[cell]
            first, stride = ((done + 0.5) / n - table.level[cell]) / mass, 1 / (n * mass)
            low = table.value[cell]
            a, b, c = _inverse_cubic(table, cell)
            for i in range(len(piece)):
                s = first + np.int32(i) * stride  # AVX2 converts only 32-bit integers
                piece[i] = low + s * (a + s * (b + s * c))
            done += len(piece)


@compiled
def crps(start: int, stop: int, family: Family, parameters: Floats, out: Floats, y: Floats) -> None:
    """Integrate F^2 below the observation and (1 - F)^2 above it, cell by cell."""
    for row in range(start, stop):
        components = unpack(family, parameters[row])
        if math.isnan(components.dry) or math.isnan(y[row]):
            continue
        table = tabulate(components)
        value, observed = table.value, y[row]
        total = max(observed - value[-1], 0.0)
        if components.root:
            flat = min(max(observed, 0.0), value[0])  # from 0 to the table, F is P(dry)
            total += max(-observed, 0.0) + flat * components.dry**2
            total += (value[0] - flat) * (1 - components.dry) ** 2
        else:
            total += max(value[0] - observed, 0.0)
        for cell in range(len(value) - 1):
            level, width = table.level[cell], value[cell + 1] - value[cell]
            slopes = width * table.density[cell], width * table.density[cell + 1]
            cubic = hermite(table.level[cell + 1] - level, slopes[0], slopes[1])
            split = min(max((observed - value[cell]) / width, 0.0), 1.0)
            total += width * _integral_of_square(level, cubic, 0.0, split)
            total += width * _integral_of_square(level - 1, cubic, split, 1.0)
        out[row] = total


@compiled_inline
def _levels_up_to(level: float, n: int) -> int:
    return int(level * n + 0.5)


@compiled_inline
def _inverse_cubic(table: CdfTable, cell: int) -> tuple[float, float, float]:
    """How far into a cell the quantile lies, by the share of the cell's mass below it."""
    mass = table.level[cell + 1] - table.level[cell]
    rise = table.value[cell + 1] - table.value[cell]
    return hermite(rise, mass / table.density[cell], mass / table.density[cell + 1])


@compiled_inline
def _integral_of_square(
    constant: float, cubic: tuple[float, float, float], low: float, high: float
) -> float:
    a, b, c = cubic
    total = 0.0
    for node, weight in ((-_GAUSS_NODE, 5 / 18), (0.0, 8 / 18), (_GAUSS_NODE, 5 / 18)):
        s = low + (high - low) * (0.5 + node)
        total += weight * (constant + s * (a + s * (b + s * c))) ** 2
    return (high - low) * total
