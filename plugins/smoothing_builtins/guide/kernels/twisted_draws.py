"""Draws from a twisted chain, for every particle; `twists.py` has the notation.

Points are (n, d). The kernels turn a block of them to (d, block), so that the loops run over
particles and vectorise in any dimension.
"""

import numpy as np

from smoothing_framework.numerics import (
    Array,
    Matrix,
    Stack,
    Vector,
    compiled,
    need,
    normals,
    uniforms,
)

_BLOCK = 128  # particles: three blocks of ten coordinates stay in the first cache


@compiled
def _add_mapped(matrix: Array, points: Array, out: Array, count: int) -> None:
    """Add matrix @ points to `out`, in the first `count` columns; zeros of the matrix are free."""
    d = len(matrix)
    for k in range(d):
        row = out[k]
        for j in range(0, d - 3, 4):
            a, b, c, e = matrix[k, j], matrix[k, j + 1], matrix[k, j + 2], matrix[k, j + 3]
            if a != 0.0 or b != 0.0 or c != 0.0 or e != 0.0:
                p, q, r, s = points[j], points[j + 1], points[j + 2], points[j + 3]
                for i in range(count):
                    row[i] += a * p[i] + b * q[i] + c * r[i] + e * s[i]
        for j in range(d - d % 4, d):
            a, p = matrix[k, j], points[j]
            if a != 0.0:
                for i in range(count):
                    row[i] += a * p[i]


@compiled
def _turn(points: Array, start: int, count: int, centre: Array, out: Array) -> None:
    """Write (points - centre).T for one block."""
    for k in range(centre.size):
        row, middle = out[k], centre[k]
        for i in range(count):
            row[i] = points[np.uint64(start + i), k] - middle


@compiled
def twisted_noise(key: float, n: int, spread: Matrix) -> tuple[Array, Array]:
    """(d, n) draws of spread @ normals, and the log of the normals' density less its peak."""
    d = len(spread)
    need(spread.shape[1] == d and n >= 0, "twisted_noise expected a square matrix, and n >= 0.")
    noise, logs = np.zeros((d, n)), np.zeros(n)
    standard = normals(key, d * n).reshape(d, n)
    _add_mapped(spread, standard, noise, n)
    for k in range(d):
        row = standard[k]
        for i in range(n):
            logs[i] -= 0.5 * row[i] * row[i]
    return noise, logs


@compiled
def twisted_move(
    means: Matrix, centre: Vector, shift: Vector, gain: Matrix, root: Matrix, noise: Matrix
) -> tuple[Array, Array]:
    """means + root @ z and -|z|^2 / 2, for z = shift + gain @ (means - centre) + noise."""
    n, d = means.shape
    need(noise.shape == (d, n), "twisted_move expected (n, d) means and (d, n) noise.")
    need(
        gain.shape == root.shape == (d, d) and centre.size == shift.size == d,
        "twisted_move expected matrices and vectors of the size of a mean.",
    )
    x, logs = np.empty((n, d)), np.zeros(n)
    gaps, z = np.empty((d, _BLOCK)), np.empty((d, _BLOCK))
    for start in range(0, n, _BLOCK):
        count = min(_BLOCK, n - start)
        _turn(means, start, count, centre, gaps)
        for k in range(d):
            row, source, constant = z[k], noise[k, start:], shift[k]
            for i in range(count):
                row[i] = source[i] + constant
        _add_mapped(gain, gaps, z, count)
        some = logs[start:]
        for k in range(d):
            row, moved = z[k], gaps[k]
            for i in range(count):
                some[i] -= 0.5 * row[i] * row[i]
                moved[i] = 0.0
        _add_mapped(root, z, gaps, count)
        for k in range(d):
            row = gaps[k]
            for i in range(count):
                x[np.uint64(start + i), k] = means[np.uint64(start + i), k] + row[i]
    return x, logs


@compiled
def twisted_paths(
    key: float,
    first: Matrix,
    spread: Stack,
    gain: Stack,
    slopes: Stack,
    roots: Stack,
    shift: Matrix,
    offsets: Matrix,
) -> tuple[Array, Array]:
    """(T + 1, n, d) paths, and at each time -|z|^2 / 2 less the same for the normals.

    The (n, d) points `first` stand for F_0 x_{-1}. The second half of the paths have the normals of
    the first with their signs changed, which cancels much of a guide's error.
    """
    length, (n, d) = len(shift), first.shape
    need(
        spread.shape == gain.shape == slopes.shape == roots.shape == (length, d, d)
        and shift.shape == offsets.shape == (length, d),
        "twisted_paths expected matrices and vectors of the size of a point, for each time.",
    )
    x, logs, before = np.empty((length, n, d)), np.zeros((length, n)), np.empty((d, n))
    _turn(first, 0, n, np.zeros(d), before)
    now, z = np.empty((d, n)), np.empty((d, n))
    keys, standard, half = uniforms(key, length), np.empty((d, n)), (n + 1) // 2
    for t in range(length):
        fresh, some = normals(keys[t], d * half).reshape(d, half), logs[t]
        for k in range(d):
            for i in range(half):
                standard[k, i] = fresh[k, i]
            for i in range(n - half):
                standard[k, half + i] = -fresh[k, i]
            now[k], z[k] = offsets[t, k], shift[t, k]
        _add_mapped(slopes[t] if t else np.eye(d), before, now, n)
        _add_mapped(gain[t], now, z, n)
        _add_mapped(spread[t], standard, z, n)
        _add_mapped(roots[t], z, now, n)
        for k in range(d):
            drawn, row = standard[k], z[k]
            for i in range(n):
                some[i] += 0.5 * (drawn[i] * drawn[i] - row[i] * row[i])
            for i in range(n):
                x[t, i, k] = now[k, i]
        before, now = now, before
    return x, logs


@compiled
def log_quadratic(points: Matrix, centre: Vector, bend: Matrix, pull: Vector) -> Array:
    """-g'bend g / 2 + pull'g for each g = points[i] - centre; `bend` is symmetric."""
    n, d = points.shape
    need(
        bend.shape == (d, d) and centre.size == pull.size == d,
        "log_quadratic expected a matrix and vectors of the size of a point.",
    )
    logs = np.zeros(n)
    gaps, slopes, half = np.empty((d, _BLOCK)), np.empty((d, _BLOCK)), np.zeros((d, d))
    for k in range(d):
        for j in range(k):
            half[k, j] = -bend[k, j]
        half[k, k] = -0.5 * bend[k, k]
    for start in range(0, n, _BLOCK):
        count, some = min(_BLOCK, n - start), logs[start:]
        _turn(points, start, count, centre, gaps)
        for k in range(d):
            row, constant = slopes[k], pull[k]
            for i in range(count):
                row[i] = constant
        _add_mapped(half, gaps, slopes, count)
        for k in range(d):
            row, gap = slopes[k], gaps[k]
            for i in range(count):
                some[i] += row[i] * gap[i]
    return logs


@compiled
def shifted_copies(points: Matrix, shifts: Matrix) -> Array:
    """(k n, d): all the (n, d) points moved by the first of the (k, d) shifts, then by the next."""
    n, d = points.shape
    need(shifts.shape[1] == d, "The shifts and the points differ in dimension.")
    out, flat = np.empty((len(shifts), n * d)), points.ravel()
    tile = np.empty(16 * d)  # long enough for the loop over it to vectorise
    for k in range(len(shifts)):
        for j in range(tile.size):
            tile[j] = shifts[k, j % d]
        for start in range(0, n * d, tile.size):
            row, source = out[k, start:], flat[start:]
            for j in range(min(tile.size, n * d - start)):
                row[j] = source[j] + tile[j]
    return out.reshape(len(shifts) * n, d)
