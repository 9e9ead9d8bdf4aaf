"""One-pass tests of what a component returned."""

import numpy as np

from smoothing_framework.numerics.arrays import Indices, Vector
from smoothing_framework.numerics.compiler import compiled, reducing


@compiled
def count_non_finite(values: Vector) -> int:
    """How many entries of a vector are NaN or infinite."""
    count = 0
    for i in range(values.size):
        count += not abs(values[i]) < np.inf
    return count


@compiled
def count_bad_densities(log_densities: Vector) -> int:
    """How many entries of a vector are NaN or +inf."""
    count = 0
    for i in range(log_densities.size):
        count += not log_densities[i] < np.inf
    return count


@compiled
def count_out_of_range(indices: Indices, n: int) -> int:
    """How many entries of a vector are not in 0..n-1."""
    count = 0
    for i in range(indices.size):
        count += int(np.uint64(indices[i]) >= np.uint64(max(n, 0)))
    return count


@reducing
def are_weights(values: Vector) -> bool:
    """Whether no entry of a vector is negative, and their sum is positive and finite."""
    n_negative, total = 0, 0.0
    for i in range(values.size):
        n_negative += values[i] < 0.0
        total += values[i]
    return n_negative == 0 and 0.0 < total < np.inf
