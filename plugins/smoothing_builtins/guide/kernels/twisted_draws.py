"""Draws from a twisted chain, for every particle; `twists.py` has the notation.

Points are (n, d). The kernels turn a block of them to (d, block), so that the loops run over
particles and vectorise in any dimension.
"""

import numpy as np

from smoothing_builtins.guide.kernels.twists import alike
from smoothing_framework import InputError
from smoothing_framework.numerics import (
    Array,
    Matrix,
    OutMatrix,
    OutVector,
    Vector,
    compiled,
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


def twisted_noise(key: float, n: int, spread: Array) -> tuple[Array, Array]:
    """(d, n) draws of spread @ normals, and the log of the normals' density less its peak."""
    (spread,) = _checked(len(spread), [spread], [])
    noise, logs = np.zeros((len(spread), n)), np.zeros(n)
    _twisted_noise(key, spread, noise, logs)
    return noise, logs


@compiled
def _twisted_noise(key: float, spread: Matrix, noise: OutMatrix, logs: OutVector) -> None:
    d, n = noise.shape
    standard = normals(key, d * n).reshape(d, n)
    _add_mapped(spread, standard, noise, n)
    for k in range(d):
        row = standard[k]
        for i in range(n):
            logs[i] -= 0.5 * row[i] * row[i]


def twisted_move(
    means: Array, centre: Array, shift: Array, gain: Array, root: Array, noise: Array
) -> tuple[Array, Array]:
    """means + root @ z and -|z|^2 / 2, for z = shift + gain @ (means - centre) + noise."""
    means, noise = (np.ascontiguousarray(a, np.float64) for a in (means, noise))
    if means.ndim != 2 or noise.shape != means.shape[::-1]:
        raise InputError(
            f"expected (n, d) means and (d, n) noise; got {means.shape}, {noise.shape}"
        )
    x, logs = np.empty(means.shape), np.zeros(len(means))
    gain, root, centre, shift = _checked(len(noise), [gain, root], [centre, shift])
    _twisted_move(means, noise, gain, root, centre, shift, x, logs)
    return x, logs


@compiled
def _twisted_move(
    means: Array,
    noise: Array,
    gain: Array,
    root: Array,
    centre: Array,
    shift: Array,
    x: Array,
    logs: Array,
) -> None:
    n, d = means.shape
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


def twisted_paths(
    key: float,
    first: Array,
    spread: Array,
    gain: Array,
    slopes: Array,
    roots: Array,
    shift: Array,
    offsets: Array,
) -> tuple[Array, Array]:
    """(T + 1, n, d) paths, and at each time -|z|^2 / 2 less the same for the normals.

    The (n, d) points `first` stand for F_0 x_{-1}. The second half of the paths have the normals of
    the first with their signs changed, which cancels much of a guide's error.
    """
    spread, gain, slopes, roots, shift, offsets = alike(
        [spread, gain, slopes, roots], [shift, offsets]
    )
    if np.ndim(first) != 2 or np.shape(first)[1] != shift.shape[1]:
        raise InputError(f"expected (n, {shift.shape[1]}) first points; got {np.shape(first)}")
    x, logs = np.empty((len(shift), *first.shape)), np.zeros((len(shift), len(first)))
    _twisted_paths(
        key,
        np.array(first.T, np.float64, order="C"),
        spread,
        gain,
        slopes,
        roots,
        shift,
        offsets,
        x,
        logs,
    )
    return x, logs


@compiled
def _twisted_paths(
    key: float,
    before: Array,
    spread: Array,
    gain: Array,
    slopes: Array,
    roots: Array,
    shift: Array,
    offsets: Array,
    x: Array,
    logs: Array,
) -> None:
    length, n, d = x.shape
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


def log_quadratic(points: Array, centre: Array, bend: Array, pull: Array) -> Array:
    """-g'bend g / 2 + pull'g for each g = points[i] - centre; `bend` is symmetric."""
    points = np.ascontiguousarray(points, np.float64)
    logs = np.zeros(len(points))
    bend, centre, pull = _checked(points.shape[1], [bend], [centre, pull])
    _log_quadratic(points, bend, centre, pull, logs)
    return logs


@compiled
def _log_quadratic(
    points: Matrix, bend: Matrix, centre: Vector, pull: Vector, logs: OutVector
) -> None:
    n, d = points.shape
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


def _checked(d: int, matrices: list[Array], vectors: list[Array]) -> list[Array]:
    arrays = [np.ascontiguousarray(array, np.float64) for array in matrices + vectors]
    expected = [(d, d)] * len(matrices) + [(d,)] * len(vectors)
    if (shapes := [array.shape for array in arrays]) != expected:
        raise InputError(f"expected arrays of shapes {expected}; got {shapes}")
    return arrays


@compiled
def shifted_copies(points: Matrix, shifts: Matrix) -> Array:
    """(k n, d): all the (n, d) points moved by the first of the (k, d) shifts, then by the next."""
    n, d = points.shape
    if shifts.shape[1] != d:
        raise InputError("the shifts and the points differ in dimension")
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
