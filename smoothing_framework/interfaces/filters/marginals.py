"""Summaries of the law of X_t at each time."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from smoothing_framework import numerics
from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array


class Marginals(ABC):
    """Means, variances and quantiles: (T + 1,) for a scalar state, (T + 1, d) for a vector."""

    @property
    @abstractmethod
    def mean(self) -> Array:
        """The mean of each coordinate."""

    @property
    @abstractmethod
    def variance(self) -> Array:
        """The variance of each coordinate."""

    @abstractmethod
    def _quantiles(self, levels: Array) -> Array:
        """(T + 1, len(levels), ...)."""

    def quantile(self, q: ArrayLike) -> Array:
        """The q-quantile of each coordinate. A list of k levels gives (T + 1, k[, d])."""
        levels = np.asarray(q)
        valid = levels.dtype.kind in "iuf" and levels.ndim <= 1 and levels.size
        if not (valid and ((levels >= 0) & (levels <= 1)).all()):
            raise InputError(f"q must be a number from 0 to 1, or a list of them; got {q!r}.")
        values = self._quantiles(levels.reshape(-1).astype(float))
        return values if levels.ndim else values[:, 0]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: .mean, .variance, .quantile(q)>"


class VerifiedMarginals(Marginals):
    """Laws that call the model when asked for, behind a check that it is still that of the run.

    If the moments are `ready`, they are taken now, and only quantiles need the check.
    """

    def __init__(self, laws: Marginals, verify: Callable[[], None], ready: bool = False) -> None:
        self._laws, self._verify = laws, verify
        self._moments = (laws.mean.copy(), laws.variance.copy()) if ready else None

    def _taken(self) -> tuple[Array, Array]:
        if self._moments is None:
            self._verify()
            self._moments = self._laws.mean, self._laws.variance
        return self._moments

    @property
    def mean(self) -> Array:
        return self._taken()[0]

    @property
    def variance(self) -> Array:
        return self._taken()[1]

    def _quantiles(self, levels: Array) -> Array:
        self._verify()
        return self._laws.quantile(levels)


class WeightedMarginals(Marginals):
    """Marginals of weighted points, computed when asked for.

    Each call of `source` gives (points, weights) for t = 0..T, the same every time.
    """

    def __init__(self, source: Callable[[], Iterable[tuple[Array, Array]]]) -> None:
        self.source = source

    @functools.cached_property
    def _moments(self) -> tuple[Array, Array]:
        means, variances = [], []
        for x, weights in self.source():
            columns = np.ascontiguousarray(x, np.float64).reshape(len(weights), -1)
            mean, variance = numerics.weighted_moments(weights, columns)
            means.append(mean.reshape(x.shape[1:]))
            variances.append(variance.reshape(x.shape[1:]))
        return np.array(means), np.array(variances)

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @property
    def variance(self) -> Array:
        return self._moments[1]

    def _quantiles(self, levels: Array) -> Array:
        return np.array(
            [
                np.quantile(x[w > 0], levels, axis=0, weights=w[w > 0], method="inverted_cdf")
                for x, w in self.source()
            ]
        )
