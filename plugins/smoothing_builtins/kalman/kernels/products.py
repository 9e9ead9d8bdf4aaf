"""Products with small matrices, which skip their zeros."""

from typing import TypeAlias

import numpy as np

from smoothing_framework.numerics import Array, compiled, in_place

Sparse: TypeAlias = Array
"""A row (i, k, count, first) for each run of equal entries at [i, k], [i + 1, k + 1] and so on.

`first` is 1 if no earlier run is in those rows. A row of zeros has a run too. Runs are long in
shifts, which is most of a seasonal's matrix. There are none if BLAS would be quicker.
"""

_FEW_ENTRIES = 64  # up to which loops are quicker than a call to BLAS
_DENSE_SHARE = 0.15  # of entries that are not zero, over which BLAS is quicker at 50 to 200 rows


@compiled
def sparse(matrix: Array) -> Sparse:
    """The runs of a square matrix."""
    d = len(matrix)
    most = max(_FEW_ENTRIES, int(_DENSE_SHARE * d * d) + 3 * d)
    runs, count = np.empty((most, 4), np.uint32), 0
    for i in range(d):
        first = 1
        for k in range(d):
            if matrix[i, k] != 0.0 or (first and k == d - 1):
                last = runs[max(count - 1, 0)]
                follows = count > 0 and i == last[0] + last[2] and k == last[1] + last[2]
                if first and follows and last[3] and matrix[i, k] == matrix[last[0], last[1]]:
                    last[2] += 1
                elif count == most:
                    return runs[:0]
                else:
                    runs[count, 0], runs[count, 1], runs[count, 2], runs[count, 3] = i, k, 1, first
                    count += 1
                first = 0
    return runs[:count]


@in_place
def multiply(matrix: Array, runs: Sparse, x: Array, out: Array) -> None:
    """Write matrix @ x to `out`. Both are in C order, so that a run is one loop."""
    if not len(runs):
        _dense(matrix, x, out)
    m, given, written = np.uint64(x.shape[1]), x.flat, out.flat
    for e in range(len(runs)):
        factor, i, k = matrix[runs[e, 0], runs[e, 1]], runs[e, 0] * m, runs[e, 1] * m
        if runs[e, 3]:
            for j in range(runs[e, 2] * m):
                written[i + j] = factor * given[k + j]
        else:
            for j in range(runs[e, 2] * m):
                written[i + j] += factor * given[k + j]


@compiled
def _dense(matrix: Array, x: Array, out: Array) -> None:
    np.dot(matrix, x, out)


@in_place
def sandwich(matrix: Array, runs: Sparse, square: Array, work: Array) -> None:
    """Replace a symmetric `square` with matrix @ square @ matrix.T, which is exactly symmetric."""
    d = len(square)
    multiply(matrix, runs, square, work)
    if not len(runs):
        _dense_transposed(matrix, work, square)
    for e in range(len(runs)):  # only the lower triangle
        factor = matrix[runs[e, 0], runs[e, 1]]
        for step in range(runs[e, 2]):
            j, k = np.uint64(runs[e, 0] + step), np.uint64(runs[e, 1] + step)
            if runs[e, 3]:
                for i in range(j, np.uint64(d)):
                    square[i, j] = square[j, i] = factor * work[i, k]
            else:
                for i in range(j, np.uint64(d)):
                    square[i, j] = square[j, i] = square[j, i] + factor * work[i, k]


@compiled
def _dense_transposed(matrix: Array, x: Array, out: Array) -> None:
    np.dot(matrix, x.T, out)
    for i in range(len(out)):
        for j in range(i):
            out[j, i] = out[i, j]


@in_place
def combine(z: Array, x: Array, out: Array) -> None:
    """Write z @ x to `out`."""
    for j in range(out.size):
        out[j] = 0.0
    for i in range(z.size):
        factor = z[i]
        if factor != 0.0:
            for j in range(out.size):
                out[j] += factor * x[i, j]


@in_place
def add_outer(x: Array, scale: float, left: Array, right: Array) -> None:
    """Add `scale` times the outer product to x."""
    for i in range(left.size):
        factor = scale * left[i]
        if factor != 0.0:
            for j in range(right.size):
                x[i, j] += factor * right[j]


@in_place
def assign(out: Array, x: Array) -> None:
    """Copy a matrix. A slice would take longer to compile, and to run."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            out[i, j] = x[i, j]


@in_place
def at(stack: Array, t: int) -> int:
    """Which of its entries is that of time t."""
    return min(t, len(stack) - 1)
