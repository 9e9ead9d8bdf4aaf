"""Laws of weighted points, which may be flat in some directions."""

import functools
from collections.abc import Sequence

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman.diffuse import Flat
from smoothing_framework import Array


class PointLaws(sf.WeightedMarginals):
    """(T + 1, n, ...) points. A coordinate that moves along `flat` has an infinite variance."""

    def __init__(self, points: Array, weights: Sequence[Array] | Array, flat: Flat | None) -> None:
        super().__init__(functools.partial(zip, points, weights))
        self.points, self.weights, self.flat = points, weights, flat

    @functools.cached_property
    def _unknown(self) -> Array:
        found = np.zeros((len(self.points), self.points[0, 0].size), bool)
        if self.flat:
            found[: len(self.flat.directions)] = self.flat.coordinates
        return found.reshape(len(found), *self.points.shape[2:])

    @property
    def variance(self) -> Array:
        return np.where(self._unknown, np.inf, super().variance)

    @functools.cached_property
    def covariance(self) -> Array:
        found = super().covariance
        return self.flat.marked(found) if self.flat else found

    def _quantiles(self, levels: Array) -> Array:
        sides = (levels - 0.5).reshape(-1, *[1] * (self.points.ndim - 2))
        infinite = self._unknown[:, None] & (sides != 0)
        return np.where(infinite, np.copysign(np.inf, sides), super()._quantiles(levels))

    def combined(self, loadings: Array) -> "PointLaws":
        points = (self.points.reshape(*self.points.shape[:2], -1) @ loadings[:, :, None])[:, :, 0]
        return PointLaws(points, self.weights, self.flat and self.flat.combined(loadings[:, None]))
