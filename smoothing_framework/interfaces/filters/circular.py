"""Summaries of coordinates that are angles, in radians."""

import contextlib
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from smoothing_framework.interfaces.filters.marginals import Marginals, WeightedMarginals
from smoothing_framework.interfaces.models.traits import Traits
from smoothing_framework.numerics.arrays import Array


def near(values: Array, centre: Array, angles: Sequence[int]) -> Array:
    """The values, (n,) or (n, d), with each angle moved by whole turns to lie nearest `centre`."""
    columns = np.array(values, float).reshape(len(values), -1)
    centre = np.reshape(centre, (-1, columns.shape[1]))
    for k in angles:
        columns[:, k] -= 2 * np.pi * np.rint((columns[:, k] - centre[:, k]) / (2 * np.pi))
    return columns.reshape(values.shape)


def direction(x: Array, weights: Array) -> Array:
    """The circular mean of each coordinate, from -pi to pi."""
    return np.asarray(np.arctan2(weights @ np.sin(x), weights @ np.cos(x)))


class CircularMarginals(WeightedMarginals):
    """An angle's mean is its mean direction; the rest is of its values within half a turn."""

    def __init__(self, laws: Marginals, angles: Sequence[int]) -> None:
        super().__init__(self._unwound)
        self._laws, self._angles = laws, list(angles)

    def _unwound(self) -> Iterator[tuple[Array, Array]]:
        for x, weights in self._laws.weighted_points():
            yield near(x, direction(x, weights), self._angles), weights

    def weighted_points(self, first: int = 0) -> Iterator[tuple[Array, Array]]:
        return self._laws.weighted_points(first)  # as the model has them

    def _merged(self, own: Array, plain: Array) -> Array:
        """The other coordinates keep whatever formulas their laws have."""
        is_angle = np.isin(np.arange(self.mean[0].size), self._angles)
        return np.where(is_angle.reshape(self.mean.shape[1:]), own, plain)

    @property
    def variance(self) -> Array:
        return self._merged(super().variance, self._laws.variance)

    def _quantiles(self, levels: Array) -> Array:
        return self._merged(super()._quantiles(levels), self._laws.quantile(levels))

    @functools.cached_property
    def mean(self) -> Array:
        means = np.array(self._laws.mean, float)
        directions = np.array([direction(*law) for law in self._laws.weighted_points()])
        columns = means.reshape(len(means), -1)
        columns[:, self._angles] = directions.reshape(columns.shape)[:, self._angles]
        return means


def described(laws: Marginals, traits: Traits) -> Marginals:
    """The laws of a state that has these traits."""
    if traits.n_states:
        with contextlib.suppress(AttributeError):  # a plugin's laws may be frozen
            laws.n_states = traits.n_states
    return CircularMarginals(laws, traits.angles) if traits.angles else laws
