"""A forward pass on one mesh that keeps only the likelihood, and takes no logs of the weights."""

import math

import numpy as np

from smoothing_builtins.grid.kernels.sums import _SMALL, _banded, _products
from smoothing_framework.numerics import (
    Array,
    Matrix,
    Vector,
    add_up,
    compiled,
    exponentiate_into,
    largest,
    need,
)

_LEAST_TOTAL = 1e-40  # of a step: under it, the products that were dropped as small may matter


@compiled
def evidence_sweep(log_matrix: Matrix, start: Vector, table: Matrix) -> tuple[Array, float, float]:
    """The c_k of `log_matrix_sweep`, where the first row is start + table[0].

    It also gives the most weight that an end node had, and the most by which the odd nodes' weight
    differed from the even ones'. Both are infinite if an observation was too unlikely to follow.
    """
    need(
        0 < len(log_matrix) == log_matrix.shape[1] == start.size == table.shape[1],
        "evidence_sweep needs a square matrix, and rows of its size.",
    )
    n, top = start.size, max(largest(log_matrix.ravel()), -1e300)
    matrix, spans = _banded(log_matrix, top)
    totals, sums, weights = np.zeros(len(table)), np.empty(n), np.empty(n)
    padded, shift, end, ragged = np.zeros(len(matrix)), max(largest(start), -1e300), 0.0, 0.0
    exponentiate_into(start, shift, sums)
    for k in range(len(table)):
        peak = max(largest(table[k]), -1e300)
        exponentiate_into(table[k], peak, weights)
        for i in range(n):
            weights[i] *= sums[i]
        total = add_up(weights)
        if not total > _LEAST_TOTAL:
            return totals, np.inf, np.inf
        totals[k], shift, scale, even = shift + peak + math.log(total), top, 1 / total, 0.0
        for i in range(n):
            padded[i] = weights[i] * scale if weights[i] * scale > _SMALL else 0.0
        for i in range(0, n, 2):
            even += padded[i]
        end, ragged = max(end, padded[0], padded[n - 1]), max(ragged, abs(2 * even - 1))
        _products(matrix, spans, padded, sums)
    return totals, end, ragged
