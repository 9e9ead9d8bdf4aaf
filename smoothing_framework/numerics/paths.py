"""Paths through stored particles, held as a row of indices for each time."""

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array, Flags, IndexRows, Matrix, OutIndexRows, Stack
from smoothing_framework.numerics.compiler import Width, compiled, width
from smoothing_framework.numerics.gaussian import _metropolis_step
from smoothing_framework.numerics.scans import count_out_of_range
from smoothing_framework.numerics.weights import exponentiate_into


def metropolis_sweep(
    keys: Array,
    means: Array,
    log_weights: Array,
    x: Array,
    inverse_roots: Array,
    resampled: Array,
    ancestors: Array,
    indices: Array,
) -> int:
    """`metropolis_step` from the ancestors, for each row from the last back, once for each key.

    Row k of `indices` is filled from row k + 1, which points into x[k]. One inverse root may serve
    all rows. It returns the row at which a chain started where the density is zero, or -1.
    """
    (length, n), d = log_weights.shape, inverse_roots.shape[1]
    if not (
        means.shape == x.shape == (length, n * d)
        and ancestors.shape == (len(resampled), n) == (len(keys), n) == (len(indices) - 1, n)
        and inverse_roots.shape in ((1, d, d), (length, d, d))
        and keys.size >= len(keys) == length
    ):
        raise InputError("each row needs keys, means, weights, targets and ancestors")
    stored = means, log_weights, x, inverse_roots
    return _metropolis_sweep(keys, *stored, resampled, ancestors, indices, width(d))


@compiled
def _metropolis_sweep(
    keys: Matrix,
    means: Matrix,
    log_weights: Matrix,
    x: Matrix,
    inverse_roots: Stack,
    resampled: Flags,
    ancestors: IndexRows,
    indices: OutIndexRows,
    known: Width,
) -> int:
    d, m = len(known) or inverse_roots.shape[1], indices.shape[1]
    weights, targets = np.empty(log_weights.shape[1]), np.empty(m * d)
    if count_out_of_range(indices[-1], weights.size):
        raise IndexError("each path needs the index of one target")
    for k in range(len(keys) - 1, -1, -1):
        chosen, later, states, parents = indices[k], indices[k + 1], x[k], ancestors[k]
        for i in range(m):
            at = np.uint64(later[i])
            chosen[i] = np.intp(parents[at]) if resampled[k] else later[i]
            for j in range(d):
                targets[np.uint64(i * d + j)] = states[np.uint64(later[i] * d + j)]
        exponentiate_into(log_weights[k], 0.0, weights)
        inverse_root = inverse_roots[min(k, len(inverse_roots) - 1)]
        for key in keys[k]:
            if _metropolis_step(key, means[k], weights, targets, inverse_root, chosen, known):
                return k
    return -1
