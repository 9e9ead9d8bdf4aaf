"""Small matrices applied to every particle. Points are (n, d), laid flat.

Products with a large square matrix are left to NumPy, which is then the quicker.
"""

import math

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array, Matrix, OutMatrix, OutVector, Vector
from smoothing_framework.numerics.compiler import Width, compiled, need, width
from smoothing_framework.numerics.draws import normals
from smoothing_framework.numerics.scans import count_non_finite

_FEW_ROWS = 16  # up to which a plain loop multiplies two matrices sooner than NumPy is called


def _floats(array: Array) -> Array:
    return np.asarray(array, np.float64, "C")


def linear_map(matrix: Array, x: Array) -> Array:
    """matrix @ x[i] for each row of `x`, in the shape of `x`; the matrix is (d, d)."""
    out, known = np.empty(x.shape), width(len(matrix))
    if x.ndim > 1 and x.shape[-1] != len(matrix):
        raise InputError(f"linear_map got points of shape {x.shape} for {len(matrix)} coordinates.")
    if known:
        _linear_map(matrix, x.ravel(), out.ravel(), known)
    else:
        np.dot(_floats(x), _floats(matrix).T, out)
    return out


@compiled
def _linear_map(matrix: Matrix, x: Vector, out: OutVector, known: Width) -> None:
    need(
        matrix.shape[1] == len(known) and not x.size % len(known),
        "linear_map needs a square matrix that fits the points.",
    )
    d = len(known)
    for i in range(x.size // d):
        for k in range(d):
            total = 0.0
            for j in range(d):
                total += matrix[k, j] * x[np.uint64(i * d + j)]
            out[np.uint64(i * d + k)] = total


def add_correlated(x: Array, root: Array, z: Array) -> int:
    """Add root @ z[:, i] to each point, in place; return how many entries are then not finite.

    `root` is (d, d), and `z` is (d, n) laid flat.
    """
    if known := width(len(root)):
        return _add_correlated(x, root, z, known)
    if not (x.shape == z.shape == (z.size,) and root.shape == (len(root),) * 2):
        raise InputError("add_correlated needs a square root, and as many normals as coordinates.")
    x += np.dot(_floats(z).reshape(len(root), -1).T, _floats(root).T).ravel()
    return count_non_finite(x)


@compiled
def _add_correlated(x: OutVector, root: Matrix, z: Vector, known: Width) -> int:
    need(
        root.shape[1] == len(known) and not x.size % len(known),
        "add_correlated needs a square root that fits the points.",
    )
    need(z.size == x.size, "add_correlated needs as many normals as coordinates.")
    d = len(known)
    n = x.size // d
    for i in range(n):
        for k in range(d):
            total = x[np.uint64(i * d + k)]
            for j in range(d):
                total += root[k, j] * z[np.uint64(j * n + i)]
            x[np.uint64(i * d + k)] = total
    return count_non_finite(x)


def add_gaussian_noise(key: float, x: Array, root: Array) -> int:
    """`add_correlated` with fresh normals."""
    if known := width(len(root)):
        return _add_gaussian_noise(key, x, root, known)
    return add_correlated(x, root, normals(key, x.size))


@compiled
def _add_gaussian_noise(key: float, x: OutVector, root: Matrix, known: Width) -> int:
    return _add_correlated(x, root, normals(key, x.size), known)


def linear_move(key: float, matrix: Array, x: Array, root: Array) -> tuple[Array, int]:
    """What `linear_map` gives for (n, d) points, with `add_gaussian_noise`; and that count."""
    if not matrix.shape == root.shape == (x.shape[1],) * 2:
        raise InputError("the matrices must have a row and a column for each coordinate")
    if known := width(len(matrix)):
        out = np.empty(x.shape)
        return out, _linear_move(key, matrix, x, root, out, known)
    out = linear_map(matrix, x)
    return out, add_gaussian_noise(key, out.ravel(), root)


@compiled
def _linear_move(
    key: float, matrix: Matrix, x: Matrix, root: Matrix, out: OutMatrix, known: Width
) -> int:
    _linear_map(matrix, x.ravel(), out.ravel(), known)
    return _add_gaussian_noise(key, out.ravel(), root, known)


@compiled
def autoregress(key: float, x: Vector, slope: float, variance: float, out: OutVector) -> int:
    """Write slope x + noise of this variance to `out`; return how many entries are not finite."""
    need(out.size == x.size, "autoregress needs an out as long as x.")
    sd, z = math.sqrt(variance), normals(key, out.size)
    for i in range(out.size):
        out[i] = slope * x[i] + sd * z[i]
    return count_non_finite(out)


def log_linear_normal(points: Array, matrix: Array, centre: Array, log_peak: float) -> Array:
    """log_peak - |matrix @ x - centre|^2 / 2 for each point x; the matrix is (p, d)."""
    d = matrix.shape[1]
    out = np.empty(points.size // d)
    _log_linear_normal(points, matrix, centre, log_peak, out, width(d))
    return out


def log_residual_normal(
    points: Array, matrix: Array, y: Array, whitener: Array, log_peak: float
) -> Array:
    """log_peak - |whitener @ (matrix @ x - y)|^2 / 2 for each point x; the matrix is (p, d)."""
    p, d = matrix.shape
    if not whitener.shape == (p, len(y)) == (p, p):
        raise InputError("the whitener and y must have an entry for each row of the matrix")
    if p > _FEW_ROWS:
        loading, centre = (_floats(whitener).dot(_floats(one)) for one in (matrix, y))
        return log_linear_normal(points, loading, centre, log_peak)
    out = np.empty(points.size // d)
    _log_residual_normal(points, matrix, y, whitener, log_peak, out, width(d))
    return out


@compiled
def _log_residual_normal(
    points: Vector,
    matrix: Matrix,
    y: Vector,
    whitener: Matrix,
    log_peak: float,
    out: OutVector,
    known: Width,
) -> None:
    loading, centre = np.zeros(matrix.shape), np.zeros(y.size)
    for i in range(y.size):
        for k in range(y.size):
            centre[i] += whitener[i, k] * y[k]
            for j in range(matrix.shape[1]):
                loading[i, j] += whitener[i, k] * matrix[k, j]
    _log_linear_normal(points, loading, centre, log_peak, out, known)


@compiled
def _log_linear_normal(
    points: Vector, matrix: Matrix, centre: Vector, log_peak: float, out: OutVector, known: Width
) -> None:
    need(
        points.size == out.size * matrix.shape[1],
        "log_linear_normal needs points with a coordinate for each column.",
    )
    need(centre.size == len(matrix), "log_linear_normal needs a centre with an entry for each row.")
    d = len(known) or matrix.shape[1]
    for i in range(out.size):
        out[i] = log_peak
    for k in range(len(matrix)):
        row, middle = matrix[k], centre[k]
        for i in range(out.size):
            gap = -middle
            for j in range(d):
                gap += row[j] * points[np.uint64(i * d + j)]
            out[i] -= 0.5 * gap * gap
