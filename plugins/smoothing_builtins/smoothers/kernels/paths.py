"""Sums over paths through stored particles, held as a row of indices for each time."""

import numpy as np

from smoothing_framework import InputError
from smoothing_framework.numerics import (
    Array,
    IndexRows,
    Stack,
    Vector,
    Width,
    compiled,
    count_out_of_range,
    need,
    weighted_sum,
    width,
)


def path_sums(values: Array, indices: Array, weights: Array) -> Array:
    """The sum over t and i of weights[i] values[t, indices[t, i]]. `values` is (times, n, k)."""
    if indices.shape != (len(values), weights.size) or count_out_of_range(
        indices.ravel(), values.shape[1]
    ):
        raise InputError("each path needs a weight, and the index of a row at each time")
    return _path_sums(values, indices, weights, width(values.shape[2]))


@compiled
def _path_sums(values: Stack, indices: IndexRows, weights: Vector, known: Width) -> Array:
    """From the last time back, so that it rounds as a functional's terms do."""
    d = len(known) or values.shape[2]
    total, states = np.zeros(d), np.empty(weights.size * d)
    for t in range(len(values) - 1, -1, -1):
        rows, chosen = values[t].ravel(), indices[t]
        for i in range(chosen.size):
            for k in range(d):
                states[np.uint64(i * d + k)] = rows[np.uint64(np.intp(chosen[i]) * d + k)]
        for k, term in enumerate(weighted_sum(weights, states.reshape(-1, d))):
            total[k] += term
    return total


@compiled
def coincidences(indices: IndexRows, n: int) -> Array:
    """For each row of indices in 0..n-1, the share of its pairs of entries that are equal."""
    need(
        n > 0 and not count_out_of_range(indices.ravel(), n),
        "coincidences needs indices from 0 to n - 1.",
    )
    length, m = indices.shape
    shares, counts = np.zeros(length), np.zeros(n, np.int64)
    for t in range(length):
        row, pairs = indices[t], 0
        for i in range(m):
            index = min(np.uint64(row[i]), np.uint64(n - 1))
            pairs += counts[index]
            counts[index] += 1
        for i in range(n):
            counts[i] = 0
        shares[t] = 2 * pairs / max(m * (m - 1), 1)
    return shares
