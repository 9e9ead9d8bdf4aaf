"""Selection weights that favour the tails of a cloud of particles."""

import math

import numpy as np

from smoothing_framework.numerics import Array, Matrix, OutVector, Vector, compiled, dot, need

_FARTHEST = 4.5  # standard deviations; else heavy tails would take all the particles
_HEAVIEST = 8.0  # times 1 / n; else a lone particle in the tail would be most of the next set


def log_widening(x: Array, weights: Array, log_weights: Array, strength: float) -> Array:
    """strength z^2 / 2 for (n,) or (n, d) points, where z^2 is the mean over the coordinates of the
    squared distance from the weighted mean, in weighted standard deviations.

    It stops growing at z = 4.5, and where it would lift a weight above 8 / n.
    """
    out = np.zeros(len(x))
    columns = np.ascontiguousarray(x.reshape(len(x), -1).T, np.float64)
    _log_widening(columns, weights, log_weights, strength, out)
    return out


@compiled
def _log_widening(
    columns: Matrix, weights: Vector, log_weights: Vector, strength: float, out: OutVector
) -> None:
    need(
        out.size == weights.size == log_weights.size,
        "log_widening needs a weight and its log for each point.",
    )
    squares = np.empty(out.size)
    for k in range(len(columns)):
        column = columns[k]
        mean = dot(weights, column)
        for i in range(out.size):
            squares[i] = (column[i] - mean) ** 2
        variance = dot(weights, squares)
        if max(1e-24 * mean * mean, 1e-300) < variance < np.inf:  # else it is constant
            scale = 1.0 / (variance * len(columns))
            for i in range(out.size):
                out[i] += scale * squares[i]
    ceiling = math.log(_HEAVIEST / out.size)
    for i in range(out.size):
        room = max(ceiling - log_weights[i], 0.0)
        out[i] = min(strength / 2 * min(out[i], _FARTHEST**2), room)
