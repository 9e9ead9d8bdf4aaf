"""Weights from log-weights, and sums under them."""

import math

import numpy as np

from smoothing_framework.numerics.arrays import Array, Matrix, OutVector, Vector
from smoothing_framework.numerics.compiler import compiled, need, reducing
from smoothing_framework.numerics.elementary import exp, largest

_FEW_COLUMNS = 8  # a loop over no more than these would not vectorise


@compiled
def exponentiate_into(log_values: Vector, shift: float, out: OutVector) -> None:
    """Write exp(log_values - shift) to `out`."""
    need(out.size <= log_values.size, "exponentiate_into needs a value for each place in `out`.")
    for i in range(out.size):
        out[i] = exp(log_values[i] - shift)


@reducing
def add_up(values: Vector) -> float:
    """The sum of a vector."""
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


def exponentiate(log_values: Array) -> Array:
    """exp of a vector of numbers that are at most 709."""
    values = np.empty(len(log_values))
    exponentiate_into(log_values, 0.0, values)
    return values


def normalize(
    log_values: Array, log_carried: Array | None = None
) -> tuple[Array, Array, float, float]:
    """Return (log-weights, weights, log of the sum, ESS) of log_values + log_carried.

    The log of the sum is -inf if every weight is zero, and NaN if any is NaN or +inf.
    """
    log_weights, weights = np.empty(len(log_values)), np.empty(len(log_values))
    log_total, ess = _normalize_into(log_values, log_carried, log_weights, weights)
    return log_weights, weights, log_total, ess


@compiled
def _normalize_into(
    log_values: Vector, log_carried: Vector | None, log_weights: OutVector, weights: OutVector
) -> tuple[float, float]:
    need(
        log_carried is None or log_carried.size == log_values.size,
        "normalize_into needs two vectors of one length.",
    )
    for i in range(weights.size):
        log_weights[i] = log_values[i] if log_carried is None else log_values[i] + log_carried[i]
    peak = largest(log_weights)
    exponentiate_into(log_weights, peak if peak > -np.inf else 0.0, weights)
    total = add_up(weights)
    log_total, scale = math.log(total), 1.0 / total
    for i in range(weights.size):
        log_weights[i] = (log_weights[i] - peak) - log_total
        weights[i] *= scale
    return peak + log_total, 1.0 / dot(weights, weights)


@reducing
def dot(a: Vector, b: Vector) -> float:
    """The inner product of two vectors."""
    need(a.size == b.size, "dot needs two vectors of one length.")
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@compiled
def _dot_column(weights: Array, values: Array, k: int, stride: int) -> float:
    a = b = c = d = 0.0
    whole = weights.size // 4 * 4
    for block in range(weights.size // 4):
        i = 4 * block
        at = i * stride + k
        a += weights[np.uint64(i)] * values[np.uint64(at)]
        b += weights[np.uint64(i + 1)] * values[np.uint64(at + stride)]
        c += weights[np.uint64(i + 2)] * values[np.uint64(at + 2 * stride)]
        d += weights[np.uint64(i + 3)] * values[np.uint64(at + 3 * stride)]
    for i in range(whole, weights.size):
        a += weights[i] * values[i * stride + k]
    return (a + b) + (c + d)


@compiled
def weighted_sum(weights: Vector, values: Matrix) -> Array:
    """weights @ values for (n, k) values. Unlike BLAS, its rounding ignores the thread count."""
    need(weights.size == len(values), "weighted_sum needs a weight for each row.")
    total = np.zeros(values.shape[1])
    if total.size == 1:
        total[0] = dot(weights, values.ravel())
        return total
    if total.size <= _FEW_COLUMNS:
        for k in range(total.size):
            total[k] = _dot_column(weights, values.ravel(), k, total.size)
        return total
    for i in range(weights.size):
        weight, row = weights[i], values[i]
        for k in range(total.size):
            total[k] += weight * row[k]
    return total


@compiled
def weighted_moments(weights: Vector, values: Matrix) -> tuple[Array, Array]:
    """The mean and variance of each column of (n, k) values, under weights that sum to one."""
    mean = weighted_sum(weights, values)
    squares = np.empty(values.shape)
    for k in range(mean.size):
        for i in range(weights.size):
            squares[i, k] = (values[i, k] - mean[k]) ** 2
    return mean, weighted_sum(weights, squares)
