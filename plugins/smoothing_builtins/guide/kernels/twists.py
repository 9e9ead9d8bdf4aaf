"""The recursions of a linear Gaussian chain whose states are weighted by quadratics.

The chain is x_t = F_t x_{t-1} + o_t + R_t z_t with z_t standard normal, and F_0 = 0. State t has
the weight exp(-x'A_t x / 2 + b_t'x). Given all the weights and m = F_t x_{t-1} + o_t,

    z_t = shift_t + gain_t m + spread_t n, with n standard normal,

and the weights from t on have the mean exp(-m'bend_t m / 2 + pull_t'm), up to a constant. Nothing
inverts R_t, so it may be singular, zero or huge. Arrays have time first, and matrices are d x d.
"""

import math

import numpy as np

from smoothing_framework.numerics import Array, Matrix, Stack, compiled, need


@compiled
def _product(a: Array, b: Array, out: Array, transposed: bool) -> None:
    """Write a @ b, or a.T @ b, to `out`."""
    d = len(out)
    for i in range(d):
        for j in range(d):
            out[i, j] = 0.0
        for k in range(d):
            factor = a[k, i] if transposed else a[i, k]
            if factor != 0.0:
                for j in range(d):
                    out[i, j] += factor * b[k, j]


@compiled
def _add_product(a: Array, v: Array, out: Array, transposed: bool, sign: float) -> None:
    """Add sign times a @ v, or a.T @ v, to `out`."""
    for i in range(out.size):
        total = 0.0
        for k in range(out.size):
            total += (a[k, i] if transposed else a[i, k]) * v[k]
        out[i] += sign * total


@compiled
def _cholesky(matrix: Array, factor: Array, floor: float) -> bool:
    """Write the lower factor, with no pivot under `floor`; return whether none had to be raised."""
    whole = True
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = rest / factor[j, j]
            else:
                whole &= rest > floor
                factor[i, i] = math.sqrt(rest if rest > floor else floor)
    return whole


@compiled
def _invert_transposed(factor: Array, out: Array) -> None:
    """Write the transposed inverse of a lower triangular matrix."""
    for j in range(len(out)):
        for i in range(len(out)):
            rest = 1.0 if i == j else 0.0
            for k in range(j, i):
                rest -= factor[i, k] * out[j, k]
            out[j, i] = rest / factor[i, i]


@compiled
def twist_matrices(
    curvatures: Stack, convex: Stack, slopes: Stack, roots: Stack
) -> tuple[Array, Array, Array, Array]:
    """(spread, gain, bend, the A that were used), from A, F and R.

    An A that leaves the weights of the future without a maximum gives way to its `convex` form,
    which must be positive semi-definite.
    """
    length, d, _ = shape = roots.shape
    need(
        curvatures.shape == convex.shape == slopes.shape == shape == (length, d, d),
        "twist_matrices expected stacks of square matrices, of one shape.",
    )
    spread, gain, bend, used = np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape)
    ahead, whole, factor = np.zeros((d, d)), np.empty((d, d)), np.zeros((d, d))
    one, other = np.empty((d, d)), np.empty((d, d))
    for t in range(len(roots) - 1, -1, -1):
        for attempt in range(2):
            for i in range(d):
                for j in range(d):
                    used[t, i, j] = convex[t, i, j] if attempt else curvatures[t, i, j]
                    whole[i, j] = used[t, i, j] + 0.5 * (ahead[i, j] + ahead[j, i])
            if attempt or _cholesky(whole, factor, 0.0):
                break
        _product(roots[t], whole, one, True)
        _product(one, roots[t], other, False)
        for i in range(d):
            other[i, i] += 1.0
        _cholesky(other, factor, 1.0)  # the identity bounds it below, whatever the rounding
        _invert_transposed(factor, spread[t])
        _product(spread[t], one, other, True)
        _product(spread[t], other, gain[t], False)
        _product(other, other, one, True)
        for i in range(d):
            for j in range(d):
                gain[t, i, j] = -gain[t, i, j]
                bend[t, i, j] = whole[i, j] - one[i, j]
        _product(bend[t], slopes[t], one, False)
        _product(slopes[t], one, ahead, True)
    return spread, gain, bend, used


@compiled
def twist_vectors(
    spread: Stack, gain: Stack, bend: Stack, slopes: Stack, roots: Stack, b: Matrix, offsets: Matrix
) -> tuple[Array, Array, Array, Array]:
    """(shift, pull, the means of x, the means of z), from `twist_matrices`, F, R, b and o."""
    length, d = shape = b.shape
    need(
        spread.shape == gain.shape == bend.shape == slopes.shape == roots.shape == (length, d, d)
        and offsets.shape == shape,
        "twist_vectors expected square matrices and vectors of one size, for each time.",
    )
    shift, pull, means, noises = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape)
    one, other = np.empty(d), np.empty(d)
    for t in range(length - 1, -1, -1):
        for i in range(d):
            pull[t, i] += b[t, i]
            one[i] = other[i] = 0.0
        _add_product(roots[t], pull[t], one, True, 1.0)
        _add_product(spread[t], one, other, True, 1.0)
        _add_product(spread[t], other, shift[t], False, 1.0)
        _add_product(gain[t], one, pull[t], True, 1.0)
        if t:
            for i in range(d):
                one[i] = pull[t, i]
            _add_product(bend[t], offsets[t], one, False, -1.0)
            _add_product(slopes[t], one, pull[t - 1], True, 1.0)
    for t in range(length):
        for i in range(d):
            means[t, i], noises[t, i] = offsets[t, i], shift[t, i]
        if t:
            _add_product(slopes[t], means[t - 1], means[t], False, 1.0)
        _add_product(gain[t], means[t], noises[t], False, 1.0)
        _add_product(roots[t], noises[t], means[t], False, 1.0)
    return shift, pull, means, noises


@compiled
def twist_covariances(spread: Stack, gain: Stack, slopes: Stack, roots: Stack) -> Array:
    """The covariance of each x, given all the weights."""
    length, d, _ = roots.shape
    need(
        spread.shape == gain.shape == slopes.shape == roots.shape == (length, d, d),
        "twist_covariances expected stacks of square matrices, of one shape.",
    )
    covariances = np.empty(roots.shape)
    carry, one, other = np.empty((d, d)), np.empty((d, d)), np.empty((d, d))
    for t in range(len(roots)):
        _product(roots[t], spread[t], other, False)
        for i in range(d):
            for j in range(d):
                one[i, j] = other[j, i]
        _product(other, one, covariances[t], False)
        if t:
            _product(gain[t], slopes[t], one, False)
            _product(roots[t], one, other, False)
            for i in range(d):
                for j in range(d):
                    carry[j, i] = other[i, j] + slopes[t, i, j]
            _product(covariances[t - 1], carry, one, False)
            _product(carry, one, other, True)
            for i in range(d):
                for j in range(d):
                    covariances[t, i, j] += 0.5 * (other[i, j] + other[j, i])
    return covariances
