"""Scores of joint forecasts, in time and memory linear in the number of samples.

The compiled functions take one case: points (V, N) and an observation (V,), both standardised.
Their loops keep the precision of the points, so a float32 sample takes half the instructions.
"""

import numpy as np

from bmacop.arrays import Floats, Ints
from bmacop.compiled import compiled, compiled_simd, in_threads
from bmacop.verify.scale import Scale

JOINT_SCORES = ("energy_score", "euclidean_error", "sharpness", "variogram_score")

# Up to this size an ensemble is scored exactly. Beyond, it is a sample whose own noise is far
# larger than what the shortcuts add.
EXACT_SIZE = 500
_SAMPLED_PAIRS = 40_000
_MEDIAN_STEPS = 2_000


def score_joint(
    observed: Floats, ensembles: Floats, sizes: Ints, order: Ints, scale: Scale
) -> dict[str, Floats]:
    """`JOINT_SCORES`, each (B,), of observations (B, V) and ensembles (B, V, N).

    Point i of case b takes variable v from `ensembles[b, v, order[v, i]]`, for i < sizes[b].
    Beyond `EXACT_SIZE` that order must be random. A case of size 0 gives NaN.
    """
    scores = np.full((len(observed), len(JOINT_SCORES)), np.nan)
    precision = np.float32 if ensembles.shape[2] > EXACT_SIZE else np.float64
    in_threads(
        _score_rows,
        len(observed),
        np.ascontiguousarray((observed - scale.mean) / scale.sd, np.float64),
        np.ascontiguousarray(ensembles, precision),
        np.ascontiguousarray(sizes, np.int64),
        np.ascontiguousarray(order, np.uint32),
        np.ascontiguousarray(scale.mean, precision),
        np.ascontiguousarray(scale.sd, precision),
        scores,
    )
    return dict(zip(JOINT_SCORES, scores.T, strict=True))


@compiled_simd
def _score_rows(
    start: int,
    stop: int,
    observed: Floats,
    ensembles: Floats,
    sizes: Ints,
    order: Ints,
    mean: Floats,
    sd: Floats,
    scores: Floats,
) -> None:
    points = np.empty((len(mean), 0), ensembles.dtype)
    for row in range(start, stop):
        if sizes[row] == 0:
            continue
        if sizes[row] != points.shape[1]:
            points = np.empty((len(mean), sizes[row]), ensembles.dtype)
        for v in range(len(mean)):
            source, index, target = ensembles[row, v], order[v], points[v]
            centre, unit = mean[v], sd[v]
            for i in range(len(target)):
                target[i] = (source[index[i]] - centre) / unit
        scores[row, 0] = _energy_score(points, observed[row])
        scores[row, 1] = _distance(_geometric_median(points), observed[row])
        scores[row, 2] = _determinant_sharpness(points)
        scores[row, 3] = _variogram_score(points, observed[row])


@compiled_simd
def _energy_score(points: Floats, observed: Floats) -> float:
    """E|X - y| - E|X - X'| / 2, over all pairs or else over each point and a few after it."""
    size = points.shape[1]
    squares = np.empty(size, points.dtype)
    _square_distances(points, observed, squares)
    error = _sum_of_roots(squares) / size

    lags = size - 1 if size <= EXACT_SIZE else max(2, _SAMPLED_PAIRS // size)
    spread, pairs = 0.0, 0
    for lag in range(1, lags + 1):
        gaps = squares[lag:]
        gaps.fill(0.0)
        for v in range(len(points)):
            first, second = points[v], points[v, lag:]
            for i in range(len(gaps)):
                gap = first[i] - second[i]
                gaps[i] += gap * gap
        spread += _sum_of_roots(gaps)
        pairs += len(gaps)
    # One pair in `size` is a point with itself.
    return error - 0.5 * spread / max(pairs, 1) * (size - 1) / size


@compiled_simd
def _geometric_median(points: Floats) -> Floats:
    """Weiszfeld's iteration, with Vardi and Zhang's (2000) step for landing on a point.

    In a cloud of V dimensions its step falls short by about 1 / V, which a sample's makes up for.
    """
    size = points.shape[1]
    tolerance = 1e-9 if size <= EXACT_SIZE else 1e-2  # before a last step, which leaves far less
    stride = 1.0 if size <= EXACT_SIZE else min(len(points) / (len(points) - 1), 1.8)
    median = _means(points).astype(np.float64)
    pull = np.empty(len(points))
    weights = np.empty(size, points.dtype)
    real = points.dtype.type
    for _ in range(_MEDIAN_STEPS):
        _square_distances(points, median, weights)
        total = coincident = real(0)
        for i in range(size):
            apart = weights[i] > real(1e-24)
            weights[i] = real(1) / np.sqrt(weights[i]) if apart else real(0)
            total += weights[i]
            coincident += real(0) if apart else real(1)
        force = 0.0
        for v in range(len(points)):
            row, centre, towards = points[v], real(median[v]), real(0)
            for i in range(size):
                towards += weights[i] * (row[i] - centre)
            pull[v] = towards
            force += pull[v] ** 2
        force = np.sqrt(force)
        if force <= coincident:
            break
        for v in range(len(points)):
            median[v] += stride * pull[v] * (1.0 - coincident / force) / total
        if force - coincident <= tolerance * size:
            break
    return median


@compiled_simd
def _determinant_sharpness(points: Floats) -> float:
    """det(covariance) ** (1 / 2V), by a Cholesky factor. Zero if the points lie in a plane."""
    dimensions, size = points.shape
    if size <= dimensions:
        return 0.0
    means = _means(points)
    factor = np.empty((dimensions, dimensions))
    product = 1.0
    for v in range(dimensions):
        for w in range(v + 1):
            first, second, first_mean, second_mean = points[v], points[w], means[v], means[w]
            products = points.dtype.type(0)
            for i in range(size):
                products += (first[i] - first_mean) * (second[i] - second_mean)
            rest = covariance = products / (size - 1)
            for u in range(w):
                rest -= factor[v, u] * factor[w, u]
            if w < v:
                factor[v, w] = rest / factor[w, w]
            elif rest > 1e-12 * covariance + 1e-20:
                factor[v, v] = np.sqrt(rest)
                product *= factor[v, v]
            else:
                return 0.0  # the root would blow what rounding left up to a visible number
    return product ** (1.0 / dimensions)


@compiled
def _variogram_score(points: Floats, observed: Floats) -> float:
    """The sum of `variogram_term` over all ordered pairs of variables."""
    score = 0.0
    for v in range(len(points)):
        for w in range(v):
            score += 2.0 * variogram_term(points[v], points[w], observed[v] - observed[w])
    return score


@compiled_simd
def variogram_term(first: Floats, second: Floats, observed_difference: float) -> float:
    """(|y - y'| ** 0.5 - E|X - X'| ** 0.5) ** 2 for two components (N,) of a forecast."""
    expected = first.dtype.type(0)
    for i in range(len(first)):
        expected += np.sqrt(abs(first[i] - second[i]))
    return (np.sqrt(abs(observed_difference)) - expected / len(first)) ** 2


@compiled_simd
def _square_distances(points: Floats, origin: Floats, squares: Floats) -> None:
    squares.fill(0.0)
    for v in range(len(points)):
        row, centre = points[v], points.dtype.type(origin[v])
        for i in range(len(squares)):
            gap = row[i] - centre
            squares[i] += gap * gap


@compiled_simd
def _sum_of_roots(squares: Floats) -> float:
    total = squares.dtype.type(0)
    for i in range(len(squares)):
        total += np.sqrt(squares[i])
    return float(total)


@compiled_simd
def _means(points: Floats) -> Floats:
    """Summed from the first point, so that the mean of equal values is exactly that value."""
    means = np.empty(len(points), points.dtype)
    for v in range(len(points)):
        row, first, total = points[v], points[v, 0], points.dtype.type(0)
        for i in range(len(row)):
            total += row[i] - first
        means[v] = first + total / len(row)
    return means


@compiled
def _distance(first: Floats, second: Floats) -> float:
    square = 0.0
    for v in range(len(first)):
        square += (first[v] - second[v]) ** 2
    return np.sqrt(square)
