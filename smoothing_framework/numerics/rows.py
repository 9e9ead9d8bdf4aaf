"""Blocks of rows of a backward kernel, whatever model they came from."""

import math

import numpy as np

from smoothing_framework.numerics.arrays import (
    Array,
    Indices,
    Matrix,
    OutIndices,
    OutMatrix,
    Stack,
    Vector,
)
from smoothing_framework.numerics.compiler import compiled, need, reducing
from smoothing_framework.numerics.draws import uniform, uniforms
from smoothing_framework.numerics.elementary import exp, largest
from smoothing_framework.numerics.weights import dot, weighted_sum


@reducing
def normalize_rows(rows: OutMatrix) -> Array:
    """Turn rows of logs into probabilities, in place, and return the log of each one's sum.

    A row of -inf gives NaN.
    """
    log_totals = np.empty(len(rows))
    for i in range(len(rows)):
        row = rows[i]
        peak, total = largest(row), 0.0
        for j in range(row.size):
            value = exp(row[j] - peak)
            row[j] = value
            total += value
        log_totals[i], scale = peak + math.log(total), 1.0 / total
        for j in range(row.size):
            row[j] *= scale
    return log_totals


@compiled
def draw_from_row(row: Array, position: float) -> int:
    """The first index at which the running sum passes `position`; never one of weight zero."""
    last = 0
    for j in range(row.size):
        if row[j] > 0.0:
            last = j
            position -= row[j]
            if position < 0.0:
                break
    return last


@compiled
def draw_from_rows(key: float, rows: Matrix) -> Array:
    """One index from each row of probabilities."""
    need(rows.shape[1] > 0, "draw_from_rows needs rows that are not empty.")
    indices = np.empty(len(rows), np.intp)
    for i in range(len(rows)):
        indices[i] = draw_from_row(rows[i], uniform(key, i))
    return indices


@compiled
def average_rows(rows: Matrix, values: Stack) -> Array:
    """rows[i] @ values[i] for each i. `values` is (m, n, k)."""
    need(rows.shape == values.shape[:2], "average_rows needs values for each entry of the rows.")
    averages = np.empty((len(rows), values.shape[2]))
    for i in range(len(rows)):
        average = weighted_sum(rows[i], values[i])
        for k in range(average.size):
            averages[i, k] = average[k]
    return averages


@compiled
def inner_products(rows: Matrix, others: Matrix) -> Array:
    """rows @ others.T."""
    need(rows.shape[1] == others.shape[1], "inner_products needs rows of one length.")
    products = np.empty((len(rows), len(others)))
    for i in range(len(rows)):
        for k in range(len(others)):
            products[i, k] = dot(rows[i], others[k])
    return products


@compiled
def metropolis_accept(
    key: float, indices: OutIndices, log_densities: Vector, proposed: Indices, log_proposed: Vector
) -> int:
    """Move `indices` to the accepted proposals, in place.

    Returns how many chains started where the density is zero.
    """
    need(
        indices.size == log_densities.size == proposed.size == log_proposed.size,
        "metropolis_accept needs four vectors of one length.",
    )
    margins, n_impossible = uniforms(key, indices.size), 0
    for i in range(indices.size):  # in one loop with the others, this would run out of registers
        margins[i] -= exp(min(log_proposed[i] - log_densities[i], 0.0))
    for i in range(indices.size):
        stay, move = indices[i], proposed[i]
        n_impossible += log_densities[i] == -np.inf
        indices[i] = move if margins[i] < 0.0 else stay
    return n_impossible
