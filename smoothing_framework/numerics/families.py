"""How unevenly weight is shared among families of particles."""

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array, IndexRows, Indices, Matrix, Vector
from smoothing_framework.numerics.compiler import compiled
from smoothing_framework.numerics.scans import count_out_of_range
from smoothing_framework.numerics.weights import dot


@compiled
def family_errors(
    families: Indices, clans: IndexRows, weights: Vector, values: Matrix
) -> tuple[Array, Array]:
    """Particle i is in `families[i]`, and each row of `clans` puts every family in a clan.

    All these labels are in 0..n-1. For each row, it gives

    - the sum of the squares of the clans' weights;
    - the same for their weighted deviations, over the variance, in the worst column of `values`.
    """
    n, d = values.shape
    if not families.size == clans.shape[1] == weights.size == n or count_out_of_range(families, n):
        raise InputError("each particle needs a weight, a row of values and a family")
    masses, sums, gaps = np.zeros(n), np.zeros(n), np.empty(n)
    _add_by_label(families, weights, masses)
    alive = np.flatnonzero(masses)
    shares, errors = _clan_squares(clans, alive, masses), np.zeros(len(clans))
    for k in range(d):
        for i in range(n):
            gaps[i] = values[i, k] - values[0, k]
        mean = dot(weights, gaps)
        for i in range(n):
            gaps[i] -= mean
            masses[i], sums[i] = weights[i] * gaps[i], 0.0
        variance = dot(masses, gaps)
        if variance > 0:
            _add_by_label(families, masses, sums)
            for level, total in enumerate(_clan_squares(clans, alive, sums)):
                errors[level] = max(errors[level], total / variance)
    return shares, errors


@compiled
def _add_by_label(labels: Array, terms: Array, sums: Array) -> None:
    quarter = labels.size // 4
    for i in range(quarter):  # labels come in runs, so far-apart terms do not wait for each other
        for j in (i, i + quarter, i + 2 * quarter, i + 3 * quarter):
            sums[np.uint64(labels[np.uint64(j)])] += terms[np.uint64(j)]
    for j in range(4 * quarter, labels.size):
        sums[labels[j]] += terms[j]


@compiled
def _clan_squares(clans: Array, alive: Array, sums: Array) -> Array:
    squares, totals = np.zeros(len(clans)), np.zeros(sums.size)
    for level in range(len(clans)):
        for family in alive:
            totals[min(np.uint64(clans[level, family]), np.uint64(sums.size - 1))] += sums[family]
        squares[level] = dot(totals, totals)
        totals[:] = 0.0
    return squares
