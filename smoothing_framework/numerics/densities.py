"""Common shapes of log-density, in one pass over the particles."""

import numpy as np

from smoothing_framework.numerics.arrays import Array, OutVector, Vector
from smoothing_framework.numerics.compiler import compiled
from smoothing_framework.numerics.elementary import exp


def linear_minus_exp(x: Array, a: float, b: float, c: float, d: float) -> Array:
    """a + b x - exp(c + d x), as for a log-rate or a log-variance x; -inf where exp overflows."""
    out = np.empty(len(x))
    _linear_minus_exp(x, a, b, c, d, out)
    return out


def log_normal(x: Array, slope: float, y: float, variance: float) -> Array:
    """The log-density of y under N(slope x, variance), for each x."""
    out = np.empty(len(x))
    _log_normal(x, slope, y, variance, out)
    return out


@compiled
def _linear_minus_exp(x: Vector, a: float, b: float, c: float, d: float, out: OutVector) -> None:
    for i in range(out.size):
        power = c + d * x[i]
        value = a + b * x[i] - exp(power)
        out[i] = -np.inf if power > 709.0 else value


@compiled
def _log_normal(x: Vector, slope: float, y: float, variance: float, out: OutVector) -> None:
    peak, curvature = -0.5 * np.log(2 * np.pi * variance), 0.5 / variance
    for i in range(out.size):
        out[i] = peak - curvature * (slope * x[i] - y) ** 2
