"""exp, log, sine and max without branches or library calls, so that loops over them vectorise."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from smoothing_framework.numerics.arrays import Vector
from smoothing_framework.numerics.compiler import compiled, inlined

_LOG2_HIGH = 0.6931471803691238  # log 2 in two parts; multiples of the first are exact
_LOG2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_MAGNITUDE_BITS = 2**63 - 1


def _economized(series: Iterable[float], start: float, end: float, n: int) -> tuple[float, ...]:
    """The n coefficients, highest power first, that best stand for a longer series on a range."""
    chebyshev = Polynomial(list(series)).convert(kind=Chebyshev, domain=(start, end))
    return tuple(chebyshev.truncate(n).convert(kind=Polynomial).coef[::-1].tolist())


# Series for (exp(r) - 1) / r and, in powers of r^2, for 2 atanh(r) / r, sin(r) / r and cos(r).
_EXPM1 = _economized((1 / math.factorial(k + 1) for k in range(16)), -0.3466, 0.3466, 10)
_ATANH = _economized((2 / (2 * k + 1) for k in range(14)), 0.0, 0.0295, 8)
_SIN = _economized(((-1) ** k / math.factorial(2 * k + 1) for k in range(10)), 0.0, 0.617, 6)
_COS = _economized(((-1) ** k / math.factorial(2 * k) for k in range(10)), 0.0, 0.617, 8)


@inlined
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """An even number of coefficients, highest power first; two Horner chains halve the latency."""
    odd, even, square = coefficients[0], coefficients[1], x * x
    for k in range(2, len(coefficients), 2):
        odd = odd * square + coefficients[k]
        even = even * square + coefficients[k + 1]
    return even + odd * x


@inlined
def exp(x: float) -> float:
    """exp(x) for x <= 709, to 1e-15 relative; exactly 0 below -708, where it would be subnormal."""
    shifted = x * 1.4426950408889634 + _ROUNDER
    power = shifted - _ROUNDER
    rest = (x - power * _LOG2_HIGH) - power * _LOG2_LOW
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    value = (1.0 + rest * polynomial(_EXPM1, rest)) * scale
    return 0.0 if x < -708.0 else value


@inlined
def log(x: float) -> float:
    """log(x) for a positive, finite x that is not subnormal."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = float(np.int64(bits - (power << 52)).view(np.float64))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return float(np.int32(power)) * math.log(2.0) + ratio * polynomial(_ATANH, ratio * ratio)


@inlined
def sin_cos(angle: float) -> tuple[float, float]:
    """The sine and cosine of an angle within pi / 4 of zero, to 1e-14."""
    return angle * polynomial(_SIN, angle * angle), polynomial(_COS, angle * angle)


@inlined
def _ordered(bits: np.int64) -> np.int64:
    """Map a float's bits to an integer that sorts as the float does, and back."""
    return bits ^ ((bits >> 63) & _MAGNITUDE_BITS)


@compiled
def largest(values: Vector) -> float:
    """The maximum of a vector. Integer comparisons vectorise where float ones do not."""
    best = _ordered(np.float64(-np.inf).view(np.int64))
    for i in range(values.size):
        best = max(best, _ordered(np.float64(values[i]).view(np.int64)))
    return float(np.int64(_ordered(best)).view(np.float64))
