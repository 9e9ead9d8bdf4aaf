"""The Kalman filter and smoother, on square roots and by rotations alone.

Given the data up to t, X_t = mean_t + root_t z_t with z_t standard normal. One step lays the
observation, the new state and z_{t-1} out as rows, in terms of independent standard normals, and
rotates the columns until the first two are triangular (Kailath, Sayed and Hassibi, 2000, ch. 12):

        [ sqrt R   H F root   H sqrt Q ]        [ spread     0      0   ]
        [   0       F root     sqrt Q  ]   ->   [  gain   root_t    0   ]
        [   0         I          0     ]        [  pull    link    rest ]

The last rows say that z_{t-1} = pull e + link z_t + rest r, where e is the known innovation and r
is independent of all data, which is the backward pass. No covariance is inverted or subtracted
from another, so a vague start and singular noise need no special case.

A stack of matrices has one for each time, or a single one for all.
"""

import math

import numpy as np

from smoothing_framework.numerics.arrays import Array, Matrix, Stack, Vector
from smoothing_framework.numerics.compiler import compiled, inlined, need

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_NO_VARIANCE = 1e-14  # as a share of the coordinate's own variance: what rounding can leave
_NO_SPREAD = 1e-14  # likewise of an innovation's standard deviation
_UNEXPLAINED = 1e-8  # of a correlation: if a root leaves more, the matrix is no covariance


@compiled
def covariance_roots(matrices: Stack) -> tuple[Array, int]:
    """A square root of each, and the index of the first that is no covariance, or -1.

    This is Cholesky's method, which takes next the coordinate with most of its variance left.
    """
    need(matrices.shape[1] == matrices.shape[2], "covariance_roots needs square matrices.")
    count, d, _ = matrices.shape
    roots, left = np.zeros((count, d, d)), np.empty((d, d))
    for t in range(count):
        matrix = matrices[t]
        for i in range(d):
            for j in range(d):
                left[i, j] = matrix[i, j]
        for k in range(d):
            best, share = -1, _NO_VARIANCE
            for i in range(d):
                if left[i, i] > share * matrix[i, i] > 0:
                    best, share = i, left[i, i] / matrix[i, i]
            if best < 0:
                break
            pivot = math.sqrt(left[best, best])
            for i in range(d):
                roots[t, i, k] = left[i, best] / pivot
            for i in range(d):
                for j in range(d):
                    left[i, j] -= roots[t, i, k] * roots[t, j, k]
        for i in range(d):
            for j in range(d):
                size = math.sqrt(matrix[i, i]) * math.sqrt(matrix[j, j])
                if not abs(left[i, j]) <= _UNEXPLAINED * size < math.inf:
                    return roots, t
    return roots, -1


@inlined
def _triangulate(array: Array, n_leading: int, n_rows: int) -> None:
    """Rotate the columns until the leading rows are zero to the right of the diagonal."""
    for i in range(n_leading):
        for j in range(array.shape[1] - 1, i, -1):
            a, b = array[i, i], array[i, j]
            if b == 0.0:
                continue
            length = math.sqrt(a * a + b * b)
            if not 1e-150 < length < 1e150:
                length = math.hypot(a, b)
            cosine, sine = a / length, b / length
            array[i, i], array[i, j] = length, 0.0
            for k in range(i + 1, n_rows):
                a, b = array[k, i], array[k, j]
                array[k, i], array[k, j] = cosine * a + sine * b, cosine * b - sine * a


@compiled
def _check_stack(stack: Array, count: int, height: int, length: int) -> None:
    need(
        stack.shape[1:] == (height, length) and (len(stack) == 1 or len(stack) == count),
        "kalman_forward needs stacks of one matrix, or one for each time, that fit start and y.",
    )


@compiled
def kalman_forward(
    start: Vector,
    start_root: Matrix,
    moves: Stack,
    move_roots: Stack,
    sights: Stack,
    sight_roots: Stack,
    y: Matrix,
    keep: bool,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Filter (T + 1, p) data, with NaN for what is missing. Entry t - 1 of `moves` leads to t.

    It gives log p(y_t | the past), which is NaN where y_t has no density. With `keep` it also gives
    the predicted means and covariances, the filtered means and roots, and [pull e, link, rest].
    """
    (length, p), d = y.shape, start.size
    need(start_root.shape == (d, d), "kalman_forward needs a start_root that fits the start.")
    _check_stack(moves, length - 1, d, d)
    _check_stack(move_roots, length - 1, d, d)
    _check_stack(sights, length, p, d)
    _check_stack(sight_roots, length, p, p)
    kept = length if keep else 0
    terms, array = np.zeros(length), np.zeros((p + 2 * d, p + 2 * d))
    ahead_means, means = np.empty((kept, d)), np.empty((kept, d))
    ahead_covariances, roots = np.empty((kept, d, d)), np.empty((kept, d, d))
    backward = np.zeros((kept, d, 1 + 2 * d + p))
    mean, ahead, root = start.copy(), start.copy(), start_root.copy()
    errors, sizes = np.empty(p), np.empty(p)
    for t in range(length):
        m = 0
        for i in range(p):
            m += y[t, i] == y[t, i]
        for i in range(len(array)):
            for j in range(len(array)):
                array[i, j] = 0.0
        at, noise_at = min(t, len(moves)) - 1, min(t, len(move_roots)) - 1
        for i in range(d):
            array[m + d + i, p + i] = 1.0
            if t:
                ahead[i] = 0.0
            for j in range(d):
                if t:
                    ahead[i] += moves[at, i, j] * mean[j]
                    array[m + i, p + d + j] = move_roots[noise_at, i, j]
                    for k in range(d):
                        array[m + i, p + k] += moves[at, i, j] * root[j, k]
                else:
                    array[m + i, p + j] = root[i, j]
        if keep:
            for i in range(d):
                ahead_means[t, i] = ahead[i]
                for j in range(i + 1):
                    total = 0.0
                    for k in range(p, p + 2 * d):
                        total += array[m + i, k] * array[m + j, k]
                    ahead_covariances[t, i, j] = ahead_covariances[t, j, i] = total
        row, at, noise_at = 0, min(t, len(sights) - 1), min(t, len(sight_roots) - 1)
        for i in range(p):
            if y[t, i] == y[t, i]:
                errors[row], sizes[row] = y[t, i], 0.0
                for j in range(p):
                    array[row, j] = sight_roots[noise_at, i, j]
                for j in range(d):
                    errors[row] -= sights[at, i, j] * ahead[j]
                    for k in range(p, p + 2 * d):
                        array[row, k] += sights[at, i, j] * array[m + j, k]
                for k in range(p + 2 * d):
                    sizes[row] += abs(array[row, k])
                row += 1
        _triangulate(array, m + d, m + d + d * keep)
        for i in range(m):
            for j in range(i):
                errors[i] -= array[i, j] * errors[j]
            spread = abs(array[i, i])
            errors[i] /= array[i, i]
            terms[t] -= 0.5 * errors[i] ** 2 + math.log(spread) + _LOG_ROOT_TWO_PI
            if not spread > _NO_SPREAD * sizes[i]:
                terms[t] = np.nan
        for i in range(d):
            mean[i] = ahead[i]
            for j in range(m):
                mean[i] += array[m + i, j] * errors[j]
            for j in range(d):
                root[i, j] = array[m + i, m + j]
            if keep:
                means[t, i] = mean[i]
                for j in range(d):
                    roots[t, i, j] = root[i, j]
                for j in range(m):
                    backward[t, i, 0] += array[m + d + i, j] * errors[j]
                for j in range(m, p + 2 * d):
                    backward[t, i, 1 + j - m] = array[m + d + i, j]
    return terms, ahead_means, ahead_covariances, means, roots, backward


@compiled
def kalman_backward(backward: Stack) -> tuple[Array, Array]:
    """The mean of each z_t given all the data, and a square root of its covariance."""
    need(
        len(backward) > 0 and backward.shape[2] > 2 * backward.shape[1],
        "kalman_backward needs what kalman_forward kept.",
    )
    length, d, width = backward.shape
    means, roots = np.zeros((length, d)), np.zeros((length, d, d))
    array = np.empty((d, width - 1))
    for i in range(d):
        roots[-1, i, i] = 1.0
    for t in range(length - 1, 0, -1):
        for i in range(d):
            means[t - 1, i] = backward[t, i, 0]
            for j in range(width - 1):
                array[i, j] = 0.0 if j < d else backward[t, i, 1 + j]
            for j in range(d):
                means[t - 1, i] += backward[t, i, 1 + j] * means[t, j]
                for k in range(j + 1):
                    array[i, k] += backward[t, i, 1 + j] * roots[t, j, k]
        _triangulate(array, d, d)
        for i in range(d):
            for j in range(i + 1):
                roots[t - 1, i, j] = array[i, j]
    return means, roots
