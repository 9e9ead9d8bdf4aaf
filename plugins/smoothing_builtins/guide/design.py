"""Fixed trial points, and the least-squares fits to values at them.

The points are standard normal, so a fit describes a function over the whole width of a Gaussian
and needs no derivative. They come in pairs u and -u, which parts a slope from a curvature.
"""

import functools

import attrs
import numpy as np

from smoothing_framework import Array, numerics

_FEWEST_PAIRS = 64  # in few dimensions, so that the points still reach the tails
_DENSE_PAIRS = 400  # for each coordinate, up to 16: uneven weights waste most of them
_KEY = 0.618  # any number: it makes the guide a function of the model and the data alone


@attrs.frozen(eq=False)
class Design:
    """`points` is (2 m, d), with mean 0 and covariance I exactly."""

    points: Array
    _squares: Array
    """(m, k): 1 and the products of two coordinates, at the first of each pair."""
    _solver: Array
    _places: Array
    """(d, d): which of those columns holds each entry of a symmetric matrix."""
    _pairs: tuple[Array, Array]
    """The row and the column of each of those entries."""

    @staticmethod
    @functools.lru_cache(maxsize=4)
    def of(d: int, surplus: float) -> "Design":
        """With `surplus` times as many pairs as the even part of a quadratic has coefficients."""
        first, second = np.triu_indices(d)
        half = normal_points(max(round(surplus * (len(first) + 1)), _FEWEST_PAIRS), d)
        products = half[:, first] * half[:, second] * np.where(first == second, -0.5, -1.0)
        squares = np.column_stack([np.ones(len(half)), products])
        places = np.empty((d, d), np.intp)
        places[first, second] = places[second, first] = np.arange(1, len(first) + 1)
        solver = squares @ np.linalg.inv(squares.T @ squares)
        return Design(np.vstack([half, -half]), squares, solver, places, (first, second))

    @staticmethod
    @functools.lru_cache(maxsize=4)
    def dense_points(d: int) -> Array:
        """Many such points, for moments under uneven weights."""
        half = normal_points(min(_DENSE_PAIRS * d, _DENSE_PAIRS * 16), d)
        return np.vstack([half, -half])

    def fit(self, values: Array) -> tuple[Array, Array]:
        """(A, b) of the -u'Au / 2 + b'u + constant that is nearest to each row of `values`."""
        m = len(self._squares)
        ahead, behind = values[..., :m], values[..., m:]
        coefficients = (0.5 * (ahead + behind)) @ self._solver
        return coefficients.take(self._places, -1), (ahead - behind) @ self.points[:m] / (2 * m)

    def evaluate(self, curvatures: Array, slopes: Array) -> Array:
        """-u'Au / 2 + b'u at each point."""
        first, second = self._pairs
        even = curvatures[..., first, second] @ self._squares[:, 1:].T
        odd = slopes @ self.points[: len(self._squares)].T
        return np.concatenate([even + odd, even - odd], axis=-1)


@functools.lru_cache(maxsize=16)
def normal_points(m: int, d: int) -> Array:
    """(m, d) standard normal points whose second moments are exactly I. Do not write to them."""
    if d == 1:
        points = numerics.normal_quantiles(0.5 + (np.arange(m) + 0.5) / (2 * m))[:, None]
    else:
        points = numerics.normals(_KEY, m * d).reshape(m, d)
    return np.asarray(points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / m)).T)
