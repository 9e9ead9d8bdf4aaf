"""Gaussian laws for each time, which may be flat in some directions."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman import kernels
from smoothing_builtins.kalman.diffuse import Flat
from smoothing_framework import Array, numerics

_PAIRS = 2048  # of points for a function's law: the chance of an event is right to about 0.003


class GaussianLaws(sf.Marginals):
    """`covariances` gives the finite part of each, and is called only when that is needed.

    A coordinate that moves along a `flat` direction has an infinite variance.
    """

    def __init__(
        self,
        means: Array,
        covariances: Callable[[], Array],
        shape: tuple[int, ...],
        flat: Flat | None = None,
        variances: Array | None = None,
    ) -> None:
        self.means, self.flat, self._shape = means, flat, shape
        self._covariances, self._variances = covariances, variances

    @functools.cached_property
    def finite(self) -> Array:
        """(T + 1, d, d): the covariances with no flat direction."""
        return self._covariances()

    @functools.cached_property
    def mean(self) -> Array:
        return self.means.reshape(-1, *self._shape).copy()

    @functools.cached_property
    def variance(self) -> Array:
        given = self._variances
        variances = np.maximum(self.finite.diagonal(0, 1, 2) if given is None else given, 0.0)
        if self.flat:
            variances[: len(self.flat.directions)][self.flat.coordinates] = np.inf
        return variances.reshape(-1, *self._shape)

    @functools.cached_property
    def covariance(self) -> Array:
        return self.flat.marked(self.finite.copy()) if self.flat else self.finite.copy()

    def _quantiles(self, levels: Array) -> Array:
        from scipy.special import ndtri

        mean, sd = self.means.reshape(-1, *self._shape), np.sqrt(self.variance)
        gaps = [np.where(sd > 0, z, 0.0) * sd if z else np.zeros_like(sd) for z in ndtri(levels)]
        return np.stack([mean + gap for gap in gaps], axis=1)

    def combined(self, loadings: Array) -> "GaussianLaws":
        return self.observed(loadings[:, None], None, None, ())

    def observed(
        self, loadings: Array, offsets: Array | None, noises: Array | None, shape: tuple[int, ...]
    ) -> "GaussianLaws":
        """The laws of loadings @ X_t + offsets + noise, each for every time or for all."""
        means = (loadings @ self.means[:, :, None])[:, :, 0] + (0.0 if offsets is None else offsets)
        noises = np.zeros((1, 1, 1)) if noises is None else noises
        variances = np.einsum("...ij,...ij->...i", loadings @ self.finite, loadings)
        covariances = functools.partial(_sandwiched, loadings, self.finite, noises)
        flat = self.flat and self.flat.combined(loadings)
        return GaussianLaws(means, covariances, shape, flat, variances + noises.diagonal(0, 1, 2))

    def weighted_points(self, first: int = 0) -> Iterator[tuple[Array, Array]]:
        """They have the law's two moments exactly. None moves along a flat direction."""
        d = self.means.shape[1]
        base = _even_points(d)
        weights = np.full(len(base), 1 / len(base))
        for mean, cov in zip(self.means[first:], self.finite[first:], strict=True):
            root = kernels.square_root(cov)
            yield (mean + base[:, : root.shape[1]] @ root.T).reshape(-1, *self._shape), weights


def _sandwiched(loadings: Array, covariances: Array, noises: Array) -> Array:
    return np.asarray(loadings @ covariances @ loadings.mT + noises)


def matched(half: Array) -> Array:
    """These points and their mirror images, with a covariance of exactly I."""
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.vstack([half, -half])


def matched_normals(rng: np.random.Generator, n: int, d: int) -> Array:
    """About n `matched` draws in d dimensions, or more if that takes more."""
    pairs = max((n + 1) // 2, 2 * d)
    return matched(numerics.normals(rng.random(), pairs * d).reshape(pairs, d))


@functools.lru_cache(maxsize=4)
def _even_points(d: int) -> Array:
    count = max(_PAIRS, 4 * d)
    if d == 1:
        return matched(numerics.normal_quantiles((np.arange(count) + 0.5) / (2 * count))[:, None])
    from scipy.stats import qmc

    u = qmc.Sobol(d, seed=0).random_base2((count - 1).bit_length())
    return matched(numerics.normal_quantiles(u.clip(1e-9).ravel()).reshape(u.shape))
