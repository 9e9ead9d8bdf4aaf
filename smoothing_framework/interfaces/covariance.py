"""A covariance matrix with its factors, computed once for each distinct value."""

import functools
import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from smoothing_framework import numerics
from smoothing_framework.errors import IncompatibleError, InputError
from smoothing_framework.numerics.arrays import Array

_SINGULAR_BELOW = 1e-13  # on the correlation matrix, so that units do not matter


@attrs.frozen(eq=False)
class Covariance:
    """`matrix` = `root` @ `root`.T, both (d, d). Instances are shared: do not write to them."""

    matrix: Array
    root: Array
    inverse_root: Array | None
    log_peak: float
    """The log-density of the Gaussian at its mean."""

    @staticmethod
    def of(value: ArrayLike, name: str = "The covariance") -> "Covariance":
        """Factorise a variance or a matrix; `name` is for the error if it is neither."""
        try:
            if isinstance(value, float):
                return _factorize_variance(value)
            matrix = np.asarray(value)
            if matrix.dtype.kind != "f":
                matrix = matrix.astype(float)
            return _factorize(matrix.tobytes(), matrix.shape, matrix.dtype)
        except (TypeError, ValueError) as fault:
            raise InputError(f"{name} is not a covariance: {fault}.") from None

    @property
    def singular(self) -> bool:
        """Whether some direction has no noise, so that the Gaussian has no density."""
        return self.inverse_root is None

    @property
    def whitener(self) -> Array:
        """`inverse_root`, which must exist."""
        if self.inverse_root is None:
            raise IncompatibleError(
                f"The covariance {self.matrix.tolist()} is singular, so there is no density."
            )
        return self.inverse_root

    def whiten(self, points: Array) -> Array:
        """(n,) or (n, d) points in units of the noise, as a (d, n) array."""
        return numerics.whiten(self.flat(points), self.whitener)

    def log_density(self, deviations: Array) -> Array:
        """The Gaussian log-density at (n,) or (n, d) deviations from the mean."""
        origin = np.zeros(len(self.root))
        return numerics.log_linear_normal(
            self.flat(deviations), self.whitener, origin, self.log_peak
        )

    def from_uniforms(self, mean: Array, u: Array) -> Array:
        """One draw around each row of `mean`, as a map from uniforms of the same size."""
        if u.size != mean.size:
            raise InputError(f"Means of shape {mean.shape} need as many uniforms; got {u.shape}.")
        x = np.array(mean, np.float64, order="C")
        normals = numerics.normal_quantiles(np.asarray(u, np.float64).T.ravel())
        numerics.add_correlated(self.flat(x), self.root, normals)
        return x

    def sample(self, rng: np.random.Generator, mean: Array) -> Array:
        """One draw around each row of `mean`."""
        x = np.array(mean, np.float64, order="C")
        numerics.add_gaussian_noise(rng.random(), self.flat(x), self.root)
        return x

    def flat(self, points: Array) -> Array:
        """(n,) or (n, d) points as one vector of floats, which is how the kernels take them."""
        if points.size != len(points) * len(self.root):
            raise InputError(
                f"A covariance of shape {self.matrix.shape} does not fit values of shape "
                f"{points.shape[1:]}."
            )
        return np.asarray(points, np.float64).ravel()


def is_diffuse(value: Any) -> bool:
    """Whether a variance or a covariance holds `np.inf`."""
    if isinstance(value, float):
        return value == math.inf
    try:
        return bool((np.asarray(value, float) == math.inf).any())
    except (TypeError, ValueError):  # whoever factorises it says what is wrong
        return False


def split_diffuse(value: ArrayLike, name: str) -> tuple[Array, Array]:
    """The covariance with zeros for the coordinates of infinite variance, and a mask of those."""
    matrix = np.array(value, float, ndmin=2)
    square = matrix.ndim == 2 and len(matrix) == matrix.shape[1]
    if not (square and np.isfinite(matrix[~np.eye(len(matrix), dtype=bool)]).all()):
        raise InputError(
            f"{name} must be a square matrix that has np.inf only on its diagonal, as from "
            "np.diag([np.inf, 1.0])."
        )
    diffuse = matrix.diagonal() == math.inf
    matrix[diffuse] = matrix[:, diffuse] = 0.0
    return matrix, diffuse


def widened(given: Array) -> Array:
    """In float64. A covariance of less precision loses the flaws that its rounding explains."""
    matrix = np.asarray(given, float)
    square = matrix.ndim == 2 and 1 < len(matrix) == matrix.shape[1]
    if not (square and given.dtype.kind == "f" and given.itemsize < 8):
        return matrix
    slack = 2 * len(matrix) * float(np.finfo(given.dtype).eps)
    sds = np.sqrt(np.abs(matrix.diagonal()))
    units = np.outer(*[np.where(sds > 0, sds, 1.0)] * 2)
    if not (np.isfinite(matrix).all() and (np.abs(matrix - matrix.T) <= slack * units).all()):
        return matrix
    matrix = (matrix + matrix.T) / 2
    spectrum, axes = np.linalg.eigh(matrix / units)
    if abs(spectrum[0]) > slack:
        return np.asarray(matrix)
    return np.asarray(
        axes * np.where(spectrum > slack, spectrum, 0.0) @ axes.T * np.outer(sds, sds)
    )


@functools.lru_cache(maxsize=256)
def _factorize_variance(variance: float) -> Covariance:
    if not 0 <= variance < math.inf:
        raise ValueError(f"a variance must be finite and not negative, and this is {variance}")
    sd = math.sqrt(variance)
    inverse = np.array([[1 / sd]]) if sd else None
    log_peak = -math.log(sd * math.sqrt(2 * math.pi)) if sd else math.inf
    return Covariance(np.array([[variance]]), np.array([[sd]]), inverse, log_peak)


@functools.lru_cache(maxsize=256)
def _factorize(data: bytes, shape: tuple[int, ...], dtype: np.dtype[np.floating]) -> Covariance:
    matrix = widened(np.frombuffer(data, dtype).reshape(shape))
    matrix.flags.writeable = False
    if matrix.size == 1:
        return _factorize_variance(matrix.item())
    if len(shape) != 2 or shape[0] != shape[1] or matrix.size == 0:
        raise ValueError(f"it must be a number or a square matrix, and has shape {shape}")
    if not np.isfinite(matrix).all() or (matrix.diagonal() < 0).any():
        raise ValueError("it has a negative variance or an entry that is not finite")
    sds = np.sqrt(matrix.diagonal())
    units = np.where(sds > 0, sds, 1.0)
    correlation = matrix / np.outer(units, units)
    if np.abs(correlation - correlation.T).max() > 1e-8:
        raise ValueError("it is not symmetric")
    spectrum, axes = np.linalg.eigh(correlation)
    if spectrum[0] < -1e-10:
        raise ValueError("it is not positive semi-definite")
    if spectrum[0] < _SINGULAR_BELOW:
        spreads = np.sqrt(np.where(spectrum < _SINGULAR_BELOW, 0.0, spectrum))
        root = np.ascontiguousarray((sds[:, None] * axes * spreads)[:, ::-1])
        return Covariance(matrix, root, None, math.inf)
    factor = np.linalg.cholesky(correlation)
    root, inverse_root = sds[:, None] * factor, np.tril(np.linalg.inv(factor)) / sds
    log_peak = -float(np.log(root.diagonal() * math.sqrt(2 * math.pi)).sum())
    return Covariance(matrix, root, inverse_root, log_peak)
