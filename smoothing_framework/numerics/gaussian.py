"""The kernel exp(-|a - b|^2 / 2) between whitened points.

Point sets are (d, n), a coordinate to a row, so that loops over points vectorise.
"""

import math

import numpy as np

from smoothing_framework.numerics.arrays import Array, Matrix, OutIndices, Vector
from smoothing_framework.numerics.compiler import Width, compiled, inlined, need, width
from smoothing_framework.numerics.draws import uniform
from smoothing_framework.numerics.elementary import exp, largest
from smoothing_framework.numerics.resampling import guide_table, independent_indices, look_up
from smoothing_framework.numerics.rows import metropolis_accept
from smoothing_framework.numerics.scans import count_out_of_range
from smoothing_framework.numerics.weights import add_up

_LEAST_SUM = 1e-13  # of a row scaled by the bound; a smaller one is scaled by its own peak


@compiled
def whiten(points: Vector, matrix: Matrix) -> Array:
    """matrix @ points.T, for a (p, d) matrix and (n, d) points laid flat."""
    need(
        matrix.shape[1] > 0 and not points.size % matrix.shape[1],
        "whiten needs points with a coordinate for each column.",
    )
    p, d = matrix.shape
    n = points.size // d
    if p == d == 1:
        out, factor = np.empty((1, n)), matrix[0, 0]
        for i in range(n):
            out[0, i] = factor * points[i]
        return out
    out, column = np.zeros((p, n)), np.empty(n)
    for j in range(d):
        for i in range(n):
            column[i] = points[np.uint64(i * d + j)]
        for k in range(p):
            factor, coordinate = matrix[k, j], out[k]
            if factor != 0.0:
                for i in range(n):
                    coordinate[i] += factor * column[i]
    return out


@inlined
def _check_points(sources: Array, weights: Array, targets: Array) -> None:
    need(0 < len(sources) == len(targets), "Sources and targets need the same coordinates.")
    need(sources.shape[1] == weights.size, "Each source needs a weight.")


@compiled
def kernel_rows(sources: Matrix, log_weights: Vector, targets: Matrix) -> tuple[Array, Array]:
    """The (m, n) matrix w_j exp(-|sources[:, j] - targets[:, i]|^2 / 2), with its rows normalised.

    Also returns the log of each row's sum.
    """
    _check_points(sources, log_weights, targets)
    rows, log_totals = np.empty((targets.shape[1], log_weights.size)), np.empty(targets.shape[1])
    bound, scratch = largest(log_weights), np.empty(log_weights.size)
    for i in range(len(rows)):
        row = rows[i]
        shift, total = _kernel_row(sources, log_weights, bound, targets, i, scratch, row)
        log_totals[i], scale = shift + math.log(total), 1.0 / total
        for j in range(row.size):
            row[j] *= scale
    return rows, log_totals


@compiled
def mix_kernel_rows(sources: Matrix, log_weights: Vector, targets: Matrix, shares: Vector) -> Array:
    """shares @ the matrix of `kernel_rows`, a row at a time; NaN if a row has nothing in it."""
    _check_points(sources, log_weights, targets)
    need(targets.shape[1] == shares.size, "mix_kernel_rows needs a share for each target.")
    n = log_weights.size
    bound, mixed, scratch, row = largest(log_weights), np.zeros(n), np.empty(n), np.empty(n)
    for i in range(shares.size):
        scale = shares[i] / _kernel_row(sources, log_weights, bound, targets, i, scratch, row)[1]
        for j in range(n):
            mixed[j] += scale * row[j]
    return mixed


@compiled
def _kernel_row(
    sources: Array,
    log_weights: Array,
    bound: float,
    targets: Array,
    i: int,
    scratch: Array,
    row: Array,
) -> tuple[float, float]:
    """Write row i over exp(shift) to `row`, and return the shift and the sum."""
    logs = log_weights
    for k in range(1, len(sources)):
        source, target = sources[k], targets[k, i]
        if k == 1:
            for j in range(row.size):
                scratch[j] = log_weights[j] - 0.5 * (source[j] - target) ** 2
        else:
            for j in range(row.size):
                scratch[j] -= 0.5 * (source[j] - target) ** 2
        logs = scratch
    source, target = sources[0], targets[0, i]
    for j in range(row.size):
        row[j] = exp((logs[j] - bound) - 0.5 * (source[j] - target) ** 2)
    total = add_up(row)
    if total > _LEAST_SUM:
        return bound, total
    for j in range(row.size):  # rare, so only now is the row's own peak sought
        row[j] = logs[j] - 0.5 * (source[j] - target) ** 2
    peak = largest(row)
    for j in range(row.size):
        row[j] = exp(row[j] - peak)
    return peak, add_up(row)


def metropolis_step(
    key: float, means: Array, weights: Array, x: Array, inverse_root: Array, indices: Array
) -> int:
    """Offer each index a move drawn from the weights, in place; see `metropolis_accept`.

    `means` and `x` are laid flat and not whitened, and `inverse_root` is lower triangular: this is
    a whole backward step in one call.
    """
    return _metropolis_step(key, means, weights, x, inverse_root, indices, width(len(inverse_root)))


@compiled
def _metropolis_step(
    key: float,
    means: Vector,
    weights: Vector,
    x: Vector,
    inverse_root: Matrix,
    indices: OutIndices,
    known: Width,
) -> int:
    need(
        0 < len(inverse_root) == inverse_root.shape[1],
        "metropolis_step needs a square inverse_root.",
    )
    need(
        means.size == weights.size * len(inverse_root),
        "metropolis_step needs a mean for each weight.",
    )
    if indices.size * len(inverse_root) != x.size or count_out_of_range(indices, weights.size):
        raise IndexError("each target needs the index of one source")
    proposed = independent_indices(uniform(key, 0), weights, indices.size)
    log_current = _log_transitions(means, indices, x, inverse_root, known)
    log_proposed = _log_transitions(means, proposed, x, inverse_root, known)
    return metropolis_accept(uniform(key, 1), indices, log_current, proposed, log_proposed)


@compiled
def _log_transitions(
    means: Array, indices: Array, x: Array, inverse_root: Array, known: Width
) -> Array:
    """-|inverse_root @ (means[indices[i]] - x[i])|^2 / 2 for each i."""
    d, out = len(known) or len(inverse_root), np.empty(indices.size)
    for i in range(out.size):
        start, square = indices[i] * d, 0.0
        for k in range(d):
            gap = 0.0
            for j in range(k + 1):
                gap += inverse_root[k, j] * (means[np.uint64(start + j)] - x[np.uint64(i * d + j)])
            square += gap * gap
        out[i] = -0.5 * square
    return out


@compiled
def rejection_draws(
    key: float, sources: Matrix, weights: Vector, targets: Matrix, max_trials: int
) -> Array:
    """For each target, an index drawn in proportion to weight times kernel, or -1.

    Each round gives every waiting target one proposal from the weights; -1 marks those that
    `max_trials` rounds did not serve.
    """
    _check_points(sources, weights, targets)
    shares, guide = guide_table(weights)
    n_waiting = targets.shape[1]
    indices, waiting = np.empty(n_waiting, np.intp), np.arange(n_waiting)
    margins = np.empty(n_waiting)
    used = 0
    for _ in range(max_trials):
        for i in range(n_waiting):
            target = np.uint64(waiting[i])
            source = look_up(shares, guide, uniform(key, used + i))
            distance = 0.0
            for k in range(len(sources)):
                distance += (sources[k, np.uint64(source)] - targets[k, target]) ** 2
            indices[target], margins[i] = source, distance
        used += n_waiting
        for i in range(n_waiting):
            margins[i] = exp(-0.5 * margins[i]) - uniform(key, used + i)
        used += n_waiting
        n_rejected = 0
        for i in range(n_waiting):
            waiting[np.uint64(n_rejected)] = waiting[i]
            n_rejected += not margins[i] > 0.0
        n_waiting = n_rejected
        if n_waiting == 0:
            break
    for i in range(n_waiting):
        indices[waiting[i]] = -1
    return indices
