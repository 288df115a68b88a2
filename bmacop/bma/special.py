"""Special functions for compiled code.

`exp`, `log` and `gamma_density` have no branches and call no library, so a loop over them becomes
vector instructions and runs several times faster than one over `math`.
"""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic
from numpy import floor

from bmacop.compiled import compiled, compiled_inline

ROOT_2PI = math.sqrt(2 * math.pi)

_LN2 = math.log(2)
_ROUNDER = 2.0**52  # adding it leaves a whole number in the lowest bits of a float
_ROUNDER_BITS = 0x4330 << 48
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


def _reinterpreter(source: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda _context, _value: (target(source), emit))


_bits_of = _reinterpreter(types.float64, types.int64)
_float_of = _reinterpreter(types.int64, types.float64)


@compiled_inline
def exp(x: float) -> float:
    """e^x to 13 digits. x is clipped to +-600, so the result can be divided by and multiplied."""
    x = -600.0 if x < -600.0 else x
    x = 600.0 if x > 600.0 else x
    twos = floor(x * (1 / _LN2) + 0.5)
    r = x - twos * _LN2
    r2 = r * r
    even = 1 + r2 * (1 / 2 + r2 * (1 / 24 + r2 * (1 / 720 + r2 * (1 / 40320 + r2 * (1 / 3628800)))))
    odd = 1 + r2 * (1 / 6 + r2 * (1 / 120 + r2 * (1 / 5040 + r2 * (1 / 362880 + r2 / 39916800))))
    return (even + r * odd) * _float_of(_bits_of(twos + (_ROUNDER + 1023)) << 52)


@compiled_inline
def log(x: float) -> float:
    """ln x to 13 digits, for x that is positive and finite."""
    bits = _bits_of(x)
    exponent = ((bits - _ROOT_HALF_BITS + (1023 << 52)) >> 52) & 0x7FF
    mantissa = _float_of(bits - ((exponent - 1023) << 52))  # from sqrt(1/2) to sqrt(2)
    s = (mantissa - 1) / (mantissa + 1)
    s2 = s * s
    tail = 1 / 9 + s2 * (1 / 11 + s2 * (1 / 13 + s2 * (1 / 15)))
    atanh = s * (1 + s2 * (1 / 3 + s2 * (1 / 5 + s2 * (1 / 7 + s2 * tail))))
    return 2 * atanh + (_float_of(exponent | _ROUNDER_BITS) - (_ROUNDER + 1023)) * _LN2


@compiled_inline
def gamma_deviance(ratio: float) -> float:
    """d = r - 1 - ln r: how far a value that is r times the mean lies from it."""
    return ratio - 1 - log(ratio)


@compiled_inline
def gamma_density(shape: float, deviance: float) -> tuple[float, float]:
    """The density of ln Y for a gamma variable Y, and the expected value of shape * deviance.

    With shape a these are a^a exp(-a - a d) / Gamma(a), and a (ln a - digamma(a)). The second
    falls from 1 to 1/2 as a grows. Both use Stirling's series at a + 6.
    """
    a = shape
    u = a * (a + 5)
    rising = u * (u + 4) * (u + 6)  # a (a + 1) ... (a + 5)
    rising_slope = (2 * a + 5) * (24 + u * (20 + 3 * u))
    i = 1 / (a + 6)
    i2 = i * i
    log_ratio = log(a * i)
    stirling = i * (1 / 12 - i2 * (1 / 360 - i2 * (1 / 1260 - i2 * (1 / 1680))))
    stirling_slope = i2 * (1 / 12 - i2 * (1 / 120 - i2 * (1 / 252 - i2 * (1 / 240))))
    front = rising * i2 * i2 * i * math.sqrt(i) * (1 / ROOT_2PI)
    density = front * exp(a * (log_ratio - deviance) + 6 - stirling)
    return density, a * (0.5 * i + stirling_slope + rising_slope / rising + log_ratio)


@compiled
def normal_cdf(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2))


@compiled
def gamma_cdf(shape: float, ratio: float) -> float:
    """P(Y <= ratio * E Y) for a gamma variable Y: the regularised incomplete gamma function."""
    if ratio < 1e-300:
        return 0.0
    if shape > 1e6:  # Wilson and Hilferty: the cube root is normal, here to 1e-8
        return normal_cdf(3 * math.sqrt(shape) * (ratio ** (1 / 3) - 1 + 1 / (9 * shape)))
    x = shape * ratio
    if x > shape + 9 * math.sqrt(shape) + 40:
        return 1.0
    # The series sum_n x^n / (a (a + 1) ... (a + n)) has only positive terms.
    term = total = 1 / shape
    divisor = shape
    while term > 1e-14 * total:
        divisor += 1
        term *= x / divisor
        total += term
    return min(total * gamma_density(shape, gamma_deviance(ratio))[0], 1.0)
