"""The backward information filter, and the forward passes through the posterior that it gives.

The chain is x = m + R u, with m = F x_prev + c and u standard normal. Given all the sites,

    u = S (shift - W m + n), with n standard normal.

The kernels keep W as `pulls` and R S as `pushes`. With r noises and a sparse F, a step costs
O(r d^2), and O(r d) for a particle. Entry k of their arrays is for the step into time `first` + k.
"""

import math
from typing import TypeAlias

import numpy as np

from smoothing_builtins.kalman.kernels.products import (
    add_outer,
    assign,
    at,
    combine,
    multiply,
    sandwich,
    sparse,
)
from smoothing_framework.numerics import (
    Array,
    Matrix,
    Stack,
    Vector,
    compiled,
    in_place,
    need,
)

Steps: TypeAlias = tuple[Array, Array]
"""`pulls` and `pushes`, each (k, r, d)."""


@in_place
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@compiled
def look_back(
    back_moves: Stack,
    roots: Stack,
    offsets: Matrix,
    loadings: Matrix,
    precisions: Vector,
    gradients: Vector,
    first: int,
) -> tuple[Steps, Array, Array, Array, Array]:
    """For sites exp(gradient s - precision s^2 / 2) in the signal s. The rows of `roots` are the
    columns of R. It gives the steps, each shift and inverse of S', and the curvature and the
    gradient of all the sites' log in the first state."""
    length, (r, d) = precisions.size, roots.shape[1:]
    need(
        back_moves.shape[1:] == (d, d)
        and offsets.shape[1] == loadings.shape[1] == d
        and gradients.size == length,
        "look_back needs arrays of one dimension and length.",
    )
    pulls, pushes = np.zeros((length, r, d)), np.zeros((length, r, d))
    shifts, factors = np.zeros((length, r)), np.zeros((length, r, r))
    curvature, work, entries = np.zeros((d, d)), np.empty((d, d)), sparse(back_moves[0])
    gradient, column = np.zeros((1, d)), np.empty((d, 1))
    for k in range(length - 1, -1, -1):
        t = first + k
        if precisions[k] != 0.0 or gradients[k] != 0.0:
            z = loadings[at(loadings, t)]
            add_outer(curvature, precisions[k], z, z)
            for i in range(d):
                gradient[0, i] += gradients[k] * z[i]
        if not k:
            break
        root, factor, pull, push = roots[at(roots, t - 1)], factors[k], pulls[k], pushes[k]
        for j in range(r):  # a row at a time: Cholesky's factor of I + R' curvature R, and solves
            combine(root[j], curvature, pull[j])
            left, shift = 1.0 + _dot(root[j], pull[j]), _dot(root[j], gradient[0])
            for i in range(d):
                push[j, i] = root[j, i]
            for m in range(j):
                link = _dot(root[j], pull[m])
                factor[j, m], left, shift = link, left - link * link, shift - link * shifts[k, m]
                for i in range(d):
                    pull[j, i] -= link * pull[m, i]
                    push[j, i] -= link * push[m, i]
            factor[j, j] = math.sqrt(left) if left > 0 else np.nan
            shifts[k, j] = shift / factor[j, j]
            for i in range(d):
                pull[j, i] /= factor[j, j]
                push[j, i] /= factor[j, j]
        for j in range(r):
            add_outer(curvature, -1.0, pull[j], pull[j])
            for i in range(d):
                gradient[0, i] -= shifts[k, j] * pull[j, i]
        combine(offsets[at(offsets, t - 1)], curvature, work[0])
        for i in range(d):
            column[i, 0] = gradient[0, i] - work[0, i]
        if len(back_moves) > 1:
            entries = sparse(back_moves[t - 1])
        multiply(back_moves[at(back_moves, t - 1)], entries, column, gradient.reshape(d, 1))
        sandwich(back_moves[at(back_moves, t - 1)], entries, curvature, work)
    return (pulls, pushes), shifts, factors, curvature, gradient[0]


@compiled
def posterior_means(
    start: Vector,
    moves: Stack,
    offsets: Matrix,
    steps: Steps,
    shifts: Matrix,
    factors: Stack,
    first: int,
) -> tuple[Array, Array]:
    """The mean of each state; and each step's part in the log of the sites' expectation, which is
    the log-density of the mean of u under its prior, less that under its posterior."""
    pulls, pushes = steps
    length, r, d = pulls.shape
    means, logs, noise = np.empty((length, d)), np.zeros(length), np.empty(r)
    columns, entries = means.reshape(length, d, 1), sparse(moves[0])
    for i in range(d):
        means[0, i] = start[i]
    for k in range(1, length):
        if len(moves) > 1:
            entries = sparse(moves[first + k - 1])
        multiply(moves[at(moves, first + k - 1)], entries, columns[k - 1], columns[k])
        for i in range(d):
            means[k, i] += offsets[at(offsets, first + k - 1)][i]
        for j in range(r):
            noise[j] = shifts[k, j] - _dot(pulls[k, j], means[k])
        for j in range(r):
            for i in range(d):
                means[k, i] += noise[j] * pushes[k, j, i]
        for j in range(r - 1, -1, -1):
            for m in range(j + 1, r):
                noise[j] -= factors[k, m, j] * noise[m]
            noise[j] /= factors[k, j, j]
            logs[k] -= 0.5 * noise[j] ** 2 + math.log(factors[k, j, j])
    return means, logs


@compiled
def posterior_variances(
    start: Matrix, moves: Stack, loadings: Matrix, steps: Steps, first: int, length: int
) -> tuple[Array, Array]:
    """The variances of so many signals, and the covariance of the last one's state."""
    pulls, pushes = steps
    r, d = pulls.shape[1:]
    need(length <= len(pulls) and start.shape == (d, d), "posterior_variances needs its steps.")
    cov, work, links, entries = start.copy(), np.empty((d, d)), np.empty((r, d)), sparse(moves[0])
    variances = np.empty(length)
    for k in range(length):
        if k:
            if len(moves) > 1:
                entries = sparse(moves[first + k - 1])
            sandwich(moves[at(moves, first + k - 1)], entries, cov, work)
            # One side at a time, so that the second wipes out the rounding of the first.
            for j in range(r):
                combine(pulls[k, j], cov, links[j])
            for j in range(r):
                add_outer(cov, -1.0, links[j], pushes[k, j])
            for j in range(r):
                combine(pulls[k, j], cov, links[j])
                for i in range(d):
                    links[j, i] -= pushes[k, j, i]
            for j in range(r):
                add_outer(cov, -1.0, pushes[k, j], links[j])
        combine(loadings[at(loadings, first + k)], cov, work[0])
        variances[k] = _dot(loadings[at(loadings, first + k)], work[0])
    return variances, cov


@compiled
def advance(
    x: Matrix,
    moves: Stack,
    loadings: Matrix,
    steps: Steps,
    noise: Stack,
    first: int,
    since: int,
    states: Array,
) -> tuple[Array, Array]:
    """Take (d, n) deviations from the posterior mean through a step for each (r, n) noise, from
    entry `since` on; entry 0 is no step. It gives the last ones, and those of each signal. Any
    (len(noise), n, d) `states` get them all."""
    pulls, pushes = steps
    (count, r, n), d = noise.shape, len(x)
    need(
        x.shape[1] == n and pulls.shape[1:] == (r, d) and since + count <= len(pulls),
        "advance needs a noise for each particle and step.",
    )
    x, work, entries = x.copy(), np.empty((d, n)), sparse(moves[0])
    signals, shocks = np.empty((count, n)), np.empty((r, n))
    for c in range(count):
        k = since + c
        if k:
            if len(moves) > 1:
                entries = sparse(moves[first + k - 1])
            multiply(moves[at(moves, first + k - 1)], entries, x, work)
            x, work = work, x
            for j in range(r):
                combine(pulls[k, j], x, shocks[j])
                for i in range(n):
                    shocks[j, i] = noise[c, j, i] - shocks[j, i]
            for j in range(r):
                add_outer(x, 1.0, pushes[k, j], shocks[j])
        combine(loadings[at(loadings, first + k)], x, signals[c])
        if len(states):
            assign(states[c], x.T)
    return x, signals
