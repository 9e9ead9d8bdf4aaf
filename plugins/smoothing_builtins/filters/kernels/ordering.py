"""Puts particles in a line, so that neighbours in the line are neighbours in space."""

import numpy as np

from smoothing_framework import InputError
from smoothing_framework.numerics import (
    Array,
    OutIndexRows,
    compiled,
    count_non_finite,
    need,
    weighted_moments,
)

_KEY_BITS = 62  # of a place on the curve, which must fit in a signed integer
_SPARE_BITS = 4  # a coordinate, beyond a cell for each point; no more, since each bit costs a pass
_BUCKETS = 4  # for each point, so that few points of a smooth cloud share one
_MOST_SHIFTS = 16  # for each point, in the insertion sort: beyond that, the cloud is lumpy


def sort_order(x: Array) -> Array:
    """Indices that sort (n,) states, or that follow the Hilbert curve through (n, d) states."""
    if not np.size(x):
        raise InputError(f"sort_order needs a state or more; got shape {np.shape(x)}.")
    x = np.ascontiguousarray(x, np.float64).reshape(len(x), -1)
    if x.shape[1] == 1:
        order = np.empty(len(x), np.intp)
        return order if _bucket_sort(x.ravel(), order) else np.argsort(x.ravel(), kind="stable")
    x = np.ascontiguousarray(x[:, :_KEY_BITS])
    mean, variance = weighted_moments(np.full(len(x), 1 / len(x)), x)
    bits = min(_KEY_BITS // x.shape[1], len(x).bit_length() // x.shape[1] + _SPARE_BITS)
    return sort_order(hilbert_keys(_cells(x, mean, variance, bits), bits))


@compiled
def _bucket_sort(x: Array, order: Array) -> bool:
    """A stable sort in O(n) for a smooth cloud. It gives up, with False, on a lumpy one."""
    n, lowest, highest = x.size, x[0], x[0]
    for i in range(n):
        lowest, highest = min(lowest, x[i]), max(highest, x[i])
    scale = _BUCKETS * n / (highest - lowest)
    if not 0.0 < scale < np.inf or count_non_finite(x):
        return False
    buckets, starts = np.empty(n, np.uint64), np.zeros(_BUCKETS * n + 2, np.intp)
    for i in range(n):
        buckets[i] = int((x[i] - lowest) * scale)
    for i in range(n):
        starts[buckets[i] + np.uint64(1)] += 1
    total = 0
    for b in range(starts.size):
        total += starts[b]
        starts[b] = total
    values = np.empty(n)
    for i in range(n):
        place = np.uint64(starts[buckets[i]])
        order[place], values[place] = i, x[i]
        starts[buckets[i]] += 1
    shifts_left = _MOST_SHIFTS * n
    for i in range(1, n):
        value, index, j = values[i], order[i], i
        while j > 0 and values[j - 1] > value:
            values[j], order[j] = values[j - 1], order[j - 1]
            j -= 1
        values[j], order[j] = value, index
        shifts_left -= i - j
        if shifts_left < 0:
            return False
    return True


@compiled
def _cells(x: Array, mean: Array, variance: Array, bits: int) -> Array:
    """(d, n) integer coordinates, by a smooth map that spreads a Gaussian cloud about evenly."""
    cells = np.empty((x.shape[1], len(x)), np.int64)
    for k in range(len(cells)):
        scale = 1 / np.sqrt(variance[k]) if 0.0 < variance[k] < np.inf else 0.0
        for i in range(len(x)):
            z = (x[i, k] - mean[k]) * scale
            share = 0.5 + 0.5 * z / np.sqrt(1.0 + z * z)
            cells[k, i] = min(int(share * (1 << bits)), (1 << bits) - 1)
    return cells


@compiled
def hilbert_keys(cells: OutIndexRows, bits: int) -> Array:
    """The place on the Hilbert curve of each column of (d, n) cells, which it overwrites.

    The method is Skilling's (2004), with masks in place of branches.
    """
    need(
        len(cells) > 0 and 0 <= bits <= 63 // len(cells),
        "hilbert_keys needs a coordinate or more, and at most 63 bits in all.",
    )
    d, n = cells.shape
    first = cells[0]
    for level in range(bits - 1, 0, -1):
        low = (1 << level) - 1
        for i in range(n):
            first[i] ^= low & -((first[i] >> level) & 1)
        for k in range(1, d):
            other = cells[k]
            for i in range(n):
                reflect = -((other[i] >> level) & 1)
                swapped = (first[i] ^ other[i]) & low & ~reflect
                first[i] ^= (low & reflect) | swapped
                other[i] ^= swapped
    keys = np.zeros(n, np.int64)
    for level in range(bits - 1, -1, -1):  # interleave the bits, undoing their Gray code on the way
        for k in range(d):
            other = cells[k]
            for i in range(n):
                keys[i] = (keys[i] << 1) | (((other[i] >> level) ^ keys[i]) & 1)
    return keys
