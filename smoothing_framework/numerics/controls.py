"""The derivatives of a log-density under a shift and a stretch of a scalar path.

Each `less_` kernel returns (width, n) values, less these two times their (2, width) coefficients.
Slopes are central differences, of a function's values at `either_side(x, step)`.
"""

import numpy as np

from smoothing_framework.numerics.arrays import Array, Matrix, Vector
from smoothing_framework.numerics.compiler import compiled, need


@compiled
def either_side(x: Vector, step: float) -> Array:
    """x + step, and then x - step."""
    out = np.empty(2 * x.size)
    for i in range(x.size):
        out[i], out[x.size + i] = x[i] + step, x[i] - step
    return out


@compiled
def less_move_controls(
    values: Matrix,
    coefficients: Matrix,
    x_prev: Vector,
    x: Vector,
    means: Vector,
    step: float,
    sd: float,
) -> Array:
    """For a Gaussian move from `x_prev` to `x`; the stretch has its Jacobian."""
    need(
        coefficients.shape == (2, len(values)),
        "less_move_controls needs two coefficients for each row of values.",
    )
    need(
        2 * values.shape[1] == 2 * x_prev.size == 2 * x.size == means.size,
        "less_move_controls needs a column, an x_prev and two means for each x.",
    )
    n, out = x.size, np.empty(values.shape)
    for k in range(len(out)):
        for i in range(n):
            pull = (2 * x[i] - means[i] - means[n + i]) * (0.5 / sd**2)
            passed = (means[i] - means[n + i]) * (0.5 / step) * pull
            shift, stretch = passed - pull, passed * x_prev[i] - pull * x[i] + 1
            out[k, i] = values[k, i] - coefficients[0, k] * shift - coefficients[1, k] * stretch
    return out


@compiled
def less_observation_controls(
    values: Matrix, coefficients: Matrix, x: Vector, logs: Vector, step: float
) -> Array:
    """For an observation's log-density."""
    need(
        coefficients.shape == (2, len(values)),
        "less_observation_controls needs two coefficients for each row of values.",
    )
    need(
        2 * values.shape[1] == 2 * x.size == logs.size,
        "less_observation_controls needs a column and two logs for each x.",
    )
    n, out = x.size, np.empty(values.shape)
    for k in range(len(out)):
        for i in range(n):
            slope = (logs[i] - logs[n + i]) * (0.5 / step)
            out[k, i] = values[k, i] - slope * (coefficients[0, k] + coefficients[1, k] * x[i])
    return out
