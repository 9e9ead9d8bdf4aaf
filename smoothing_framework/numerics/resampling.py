"""Indices drawn from weights.

The weights are non-negative, with any positive sum. An index of weight zero is never returned.
"""

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array, Indices, Matrix, Vector
from smoothing_framework.numerics.compiler import compiled, inlined, need
from smoothing_framework.numerics.draws import uniform, uniforms
from smoothing_framework.numerics.scans import count_out_of_range


@compiled
def cumulative_shares(weights: Vector) -> Array:
    """The distribution function. It is exactly 1 from the last positive weight on."""
    shares = np.empty(weights.size)
    total, whole = 0.0, weights.size // 4 * 4
    for block in range(weights.size // 4):  # in fours, an addition seldom waits for the last
        i = 4 * block
        two = weights[i] + weights[i + 1]
        three = two + weights[i + 2]
        shares[i], shares[i + 1], shares[i + 2] = total + weights[i], total + two, total + three
        total += three + weights[i + 3]
        shares[i + 3] = total
    for i in range(whole, weights.size):
        total += weights[i]
        shares[i] = total
    n_negative = 0
    for i in range(weights.size):
        shares[i] /= total
        n_negative += weights[i] < 0.0
    if n_negative or not 0.0 < total < np.inf:
        raise InputError("weights must not be negative, and must have a positive, finite sum")
    return shares


@compiled
def _owners(ends: Array, n: int) -> Array:
    """For each slot in 0..n-1, the first i with ends[i] > slot. `ends` rises to n."""
    owners = np.zeros(n + 1, np.intp)
    for i in range(ends.size):
        owners[min(np.uint64(ends[i]), np.uint64(n))] += 1
    owner = 0
    for slot in range(n):
        owner += owners[slot]
        owners[slot] = owner
    return owners[:n]


@compiled
def _evenly_spaced(shares: Array, offset: float, n: int) -> Array:
    ends = np.empty(shares.size, np.intp)
    for i in range(shares.size):
        position = shares[i] * n
        whole = np.floor(position)
        ends[i] = int(whole) + (offset < position - whole)
    return _owners(ends, n)


@compiled
def systematic_indices(offset: float, weights: Vector, n: int) -> Array:
    """The inverse distribution function at (k + offset) / n for k = 0..n-1; 0 <= offset < 1."""
    need(n >= 0 and 0.0 <= offset < 1.0, "systematic_indices needs n >= 0 and 0 <= offset < 1.")
    return _evenly_spaced(cumulative_shares(weights), offset, n)


@compiled
def stratified_indices(key: float, weights: Vector, n: int) -> Array:
    """The inverse distribution function at (k + U_k) / n, with independent uniforms U_k."""
    need(n >= 0, "stratified_indices needs a count that is not negative.")
    shares = cumulative_shares(weights)
    ends = np.empty(shares.size, np.intp)
    for i in range(shares.size):
        position = shares[i] * n
        stratum = int(position)
        ends[i] = stratum + (uniform(key, stratum) < position - stratum)
    return _owners(ends, n)


@compiled
def guide_table(weights: Array) -> tuple[Array, Array]:
    """The distribution function, and its inverse on an even grid (Chen and Asau, 1974)."""
    shares = cumulative_shares(weights)
    size = 2
    while size < weights.size:  # a power of two makes u * size exact
        size *= 2
    return shares, _evenly_spaced(shares, 0.0, size)


@inlined
def look_up(shares: Array, guide: Array, u: float) -> int:
    """The first index whose share exceeds u."""
    index = np.uint64(guide[np.uint64(int(u * guide.size))])
    index += np.uint64(shares[index] <= u)  # most searches end here, with no branch to mispredict
    index += np.uint64(shares[index] <= u)
    while shares[index] <= u:
        index += np.uint64(1)
    return int(np.intp(index))


@compiled
def independent_indices(key: float, weights: Vector, n: int) -> Array:
    """n independent draws, in the order drawn."""
    shares, guide = guide_table(weights)
    indices = np.empty(n, np.intp)
    points = uniforms(key, n)
    for i in range(n):
        indices[i] = look_up(shares, guide, points[i])
    return indices


@compiled
def pivotal_counts(key: float, fractions: Vector, n: int) -> Array:
    """Round fractions that sum to n into n ones, each 1 with its fraction as probability.

    Two open fractions at a time trade mass, without bias, until one is 0 or 1.
    """
    need(fractions.size > 0 and n >= 0, "pivotal_counts needs a fraction or more, and n >= 0.")
    counts = np.zeros(fractions.size, np.intp)
    holder, held, left = 0, 0.0, n
    for i in range(fractions.size):
        if fractions[i] <= 0.0 or left == 0:
            continue
        total, u = held + fractions[i], uniform(key, i)
        if total < 1.0:
            holder, held = (holder if u * total < held else i), total
            continue
        if u * (2.0 - total) < 1.0 - fractions[i]:
            counts[holder], holder = 1, i
        else:
            counts[i] = 1
        held, left = total - 1.0, left - 1
    counts[holder] += left  # rounding can leave the last fraction just short of 1
    return counts


@compiled
def invert_rows(table: Matrix, rows: Indices, u: Vector) -> Array:
    """For each i, the first column at which row rows[i] of the table has summed past u[i]."""
    if rows.size != u.size or count_out_of_range(rows, len(table)):
        raise IndexError("each uniform needs the index of one row")
    shares = np.empty(table.shape)
    for k in range(len(table)):
        for j, share in enumerate(cumulative_shares(table[k])):
            shares[k, j] = share
    columns = np.zeros(u.size, np.intp)
    for i in range(u.size):
        for j in range(table.shape[1] - 1):
            columns[i] += shares[np.uint64(rows[i]), j] <= u[i]
    return columns
