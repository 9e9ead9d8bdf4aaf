"""Parts the start into what the filter carries and what is left to delta."""

import math

import numpy as np

from smoothing_builtins.kalman.kernels.products import assign, at, combine, multiply, sparse
from smoothing_framework.numerics import Array, Matrix, Stack, Vector, compiled, need
from smoothing_framework.numerics import covariance_roots as roots_of

UNSEEN = 1e-10
"""A loading on a diffuse direction, over the size of its terms, that counts as rounding."""
_VAGUE = 1e4  # a variance of the start, over that of a step, from which it goes to delta
# Of a coordinate's natural variance. Delta's share of the start keeps this much in the filter, so
# that no innovation has a variance of zero, and a moving average need not be invertible.
_TRACE = 1e-6


@compiled
def natural_variances(
    move: Matrix, move_cov: Matrix, loadings: Stack, variances: Matrix
) -> tuple[Array, Array]:
    """For each coordinate, roughly: the variance that noise soon gives it, which may be zero; and
    that with which an observation measures it."""
    d = len(move)
    noises, precisions = np.empty(d), np.zeros(d)
    for i in range(d):
        noises[i] = move_cov[i, i]
    _spread(move, noises, False)
    for t in range(max(len(loadings), len(variances))):
        for k in range(loadings.shape[1]):
            z, variance = loadings[at(loadings, t)][k], variances[at(variances, t)][k]
            for i in range(d):
                variance += z[i] * z[i] * noises[i]
            for i in range(d):
                precision = z[i] * z[i] / (variance if variance != 0 else 1.0)
                if precision > precisions[i]:  # false for NaN
                    precisions[i] = precision
    _spread(move, precisions, True)
    for i in range(d):
        precisions[i] = 1 / precisions[i] if 1e-300 < precisions[i] < 1e300 else 1.0
    return noises, precisions


@compiled
def _spread(move: Array, values: Array, backward: bool) -> None:
    """Give each zero the largest value that reaches it through the transition."""
    changed = True
    while changed:
        changed = False
        for i in range(values.size):
            if values[i] == 0:
                for k in range(values.size):
                    link = move[k, i] if backward else move[i, k]
                    values[i] = max(values[i], link * link * values[k])
                changed |= values[i] > 0


@compiled
def split_start(cov: Matrix, noises: Vector, natural: Vector) -> tuple[Array, Array, Array]:
    """The covariance for the filter; and the columns of A that are vague, and diffuse."""
    d = len(cov)
    need(cov.shape[1] == noises.size == natural.size == d, "split_start needs one size.")
    proper, flat, n_flat, any_vague = np.zeros((1, d, d)), np.zeros((d, d)), 0, False
    for i in range(d):
        if cov[i, i] < math.inf:
            any_vague |= cov[i, i] > _VAGUE * noises[i]
            for j in range(d):
                proper[0, i, j] = cov[i, j]
    carried, vague, n_vague = proper[0], np.zeros((d, d)), 0
    if any_vague:
        root, carried = roots_of(proper)[0][0], np.zeros((d, d))
        for k in range(d):
            share, large = 1.0, False
            for i in range(d):
                large |= root[i, k] ** 2 > _VAGUE * noises[i]
                share = min(share, _TRACE * natural[i] / root[i, k] ** 2)
            share = share if large else 1.0
            for i in range(d):
                vague[i, n_vague] = root[i, k] * math.sqrt(1 - share)
                for j in range(d if root[i, k] else 0):
                    carried[i, j] += share * (root[i, k] * root[j, k])
            n_vague += share < 1
    for i in range(d):
        if cov[i, i] == math.inf:
            carried[i, i], flat[i, n_flat] = _TRACE * natural[i], 1.0
            n_flat += 1
    return carried, vague[:, :n_vague].copy(), flat[:, :n_flat].copy()


@compiled
def order_diffuse(
    flat: Matrix, moves: Stack, loadings: Stack, y: Matrix, units: Vector
) -> tuple[Array, Array]:
    """Turn the diffuse columns so that each number of the data shows at most one new one. It gives
    them in that order, with the flat index of that number; `y.size` if there is none."""
    (d, q), (length, p) = flat.shape, y.shape
    need(units.size == d == loadings.shape[2] and loadings.shape[1] == p, "order_diffuse: sizes.")
    turned, firsts, known = flat.copy(), np.full(q, y.size), 0
    x, work, e, entries = flat.copy(), np.empty((d, q)), np.empty(q), sparse(moves[0])
    for t in range(length):
        if t:
            if len(moves) > 1:
                entries = sparse(moves[t - 1])
            multiply(moves[at(moves, t - 1)], entries, x, work)
            x, work = work, x
        for k in range(p):
            if known == q:
                return turned, firsts
            if y[t, k] == y[t, k] and _shown(loadings[at(loadings, t)][k], x, units, e):
                _reflect(e, x, turned[:, known:])
                firsts[known], known = t * p + k, known + 1
                x, work, e = x[:, 1:].copy(), np.empty((d, q - known)), np.empty(q - known)
    return turned, firsts


@compiled
def _shown(z: Array, x: Array, units: Array, e: Array) -> bool:
    """Write z @ x to `e`; return whether that is more than rounding."""
    combine(z, x, e)
    reach, shown = 0.0, False
    for i in range(z.size):
        reach += abs(z[i]) * units[i]
    for j in range(e.size):
        size = 0.0
        for i in range(z.size if e[j] else 0):
            size = max(size, abs(x[i, j]) / units[i])
        shown |= abs(e[j]) > UNSEEN * reach * size
    return shown


@compiled
def _reflect(e: Array, x: Array, turned: Array) -> None:
    """Householder's reflection of both sets of columns, which leaves only e[0]. The largest entry
    goes first, so that a column with no loading stays as it is."""
    best, norm = 0, 0.0
    for j in range(e.size):
        best, norm = j if abs(e[j]) > abs(e[best]) else best, math.hypot(norm, e[j])
    e[0], e[best] = e[best], e[0]
    for j in range(e.size):
        e[j] /= norm
    e[0] += math.copysign(1.0, e[0])
    for i in range(2 * len(x)):
        row = x[i] if i < len(x) else turned[i - len(x)]
        row[0], row[best] = row[best], row[0]
        along = 0.0
        for j in range(e.size):
            along += row[j] * e[j]
        for j in range(e.size):
            row[j] -= along * e[j] / abs(e[0])


@compiled
def propagate(columns: Matrix, moves: Stack, length: int, units: Vector, scaled: bool) -> Array:
    """The columns at each time; if `scaled`, each has a largest entry of 1 in these units, or 0."""
    d, q = columns.shape
    need(moves.shape[1:] == (d, d) and units.size == d, "propagate needs one dimension.")
    found, entries = np.empty((length, d, q)), sparse(moves[0])
    for t in range(length if q else 0):
        if not t:
            assign(found[0], columns)
        else:
            if len(moves) > 1:
                entries = sparse(moves[t - 1])
            multiply(moves[at(moves, t - 1)], entries, found[t - 1], found[t])
        for j in range(q if scaled else 0):
            size = 0.0
            for i in range(d):
                size = max(size, abs(found[t, i, j]) / units[i])
            for i in range(d if size else 0):
                found[t, i, j] /= size
    return found
