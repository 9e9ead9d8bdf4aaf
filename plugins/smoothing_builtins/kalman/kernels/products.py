"""Products with small matrices, which skip their zeros."""

from typing import TypeAlias

import numpy as np

from smoothing_framework.numerics import Array, compiled, inlined

Sparse: TypeAlias = tuple[Array, Array]
"""Where each row's entries end in the second array, which has their columns."""

_FEW_PRODUCTS = 600  # up to which a loop is quicker than a call to BLAS
_DENSE_SHARE = 0.15  # of entries that are not zero, over which BLAS is quicker at 50 to 200 rows


@compiled
def sparse(matrix: Array) -> Sparse:
    """The places of a matrix's entries that are not zero."""
    ends, places, count = np.empty(len(matrix), np.uint32), np.empty(matrix.size, np.uint32), 0
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            if matrix[i, j] != 0.0:
                places[count] = j
                count += 1
        ends[i] = count
    return ends, places


@compiled
def multiply(matrix: Array, entries: Sparse, x: Array, out: Array) -> None:
    """Write matrix @ x to `out`."""
    (ends, places), m = entries, x.shape[1]
    if ends[-1] * m > _FEW_PRODUCTS and ends[-1] > _DENSE_SHARE * matrix.size + 2 * len(ends):
        np.dot(matrix, x, out)
        return
    start = np.uint32(0)
    for i in range(len(ends)):
        if start == ends[i]:
            for j in range(m):
                out[i, j] = 0.0
            continue
        k = places[start]
        factor = matrix[i, k]
        for j in range(m):
            out[i, j] = factor * x[k, j]
        for entry in range(start + 1, ends[i]):
            k = places[entry]
            factor = matrix[i, k]
            for j in range(m):
                out[i, j] += factor * x[k, j]
        start = ends[i]


@compiled
def sandwich(matrix: Array, entries: Sparse, square: Array, work: Array) -> None:
    """Replace a symmetric `square` with matrix @ square @ matrix.T, which is exactly symmetric."""
    d = len(square)
    multiply(matrix, entries, square, work)
    for i in range(d):
        for j in range(d):
            square[i, j] = work[j, i]
    multiply(matrix, entries, square, work)
    for i in range(d):
        for j in range(i + 1):
            square[i, j] = square[j, i] = work[i, j]


@inlined
def combine(z: Array, x: Array, out: Array) -> None:
    """Write z @ x to `out`."""
    for j in range(out.size):
        out[j] = 0.0
    for i in range(z.size):
        factor = z[i]
        if factor != 0.0:
            for j in range(out.size):
                out[j] += factor * x[i, j]


@inlined
def add_outer(x: Array, scale: float, left: Array, right: Array) -> None:
    """Add `scale` times the outer product to x."""
    for i in range(left.size):
        factor = scale * left[i]
        if factor != 0.0:
            for j in range(right.size):
                x[i, j] += factor * right[j]


@inlined
def assign(out: Array, x: Array) -> None:
    """Copy a matrix. A slice would take longer to compile, and to run."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            out[i, j] = x[i, j]


@inlined
def at(stack: Array, t: int) -> Array:
    """The entry of time t."""
    entry: Array = stack[min(t, len(stack) - 1)]
    return entry
