"""Summaries of the law of X_t at each time."""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from smoothing_framework import numerics
from smoothing_framework.errors import InputError, UnavailableError
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import memory


class Marginals(ABC):
    """Means, variances and quantiles: (T + 1,) for a scalar state, (T + 1, d) for a vector."""

    n_states: int | None = None
    """How many values a finite state has, if the model says."""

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

    def weighted_points(self, first: int = 0) -> Iterator[tuple[Array, Array]]:
        """(points, weights) for each time from `first` on. Further summaries come from these."""
        raise UnavailableError(
            f"{type(self).__name__} gives only moments and quantiles, as it does not define "
            "weighted_points. Use a smoother that gives paths."
        )

    def combined(self, loadings: Array) -> "Marginals":
        """The laws of z_t'X_t. `loadings` has a row z_t for each time, or one for all."""
        return WeightedMarginals(functools.partial(_combinations, self, loadings))

    @functools.cached_property
    def covariance(self) -> Array:
        """(T + 1, d, d), with d = 1 for a scalar state."""
        if self.variance[0].size == 1:
            return self.variance.reshape(-1, 1, 1)
        return _covariances(self.weighted_points())

    @functools.cached_property
    def probabilities(self) -> Array:
        """(T + 1, K): the chance of each value 0..K-1 of a finite state."""
        rows: list[Array] = []
        for x, weights in self.weighted_points():
            if x.dtype.kind == "f" or x[0].size > 1 or x[weights > 0].min() < 0:
                raise UnavailableError(
                    ".probabilities is for one whole number from 0 up, and these values are not. "
                    "For the chance of an event, use result.expect(lambda t, x: x > 0).mean."
                )
            values = x[weights > 0].ravel().astype(np.intp)
            memory.require(
                8 * (len(rows) + 1) * (int(values.max()) + 1), "A table of probabilities"
            )
            rows.append(np.bincount(values, weights[weights > 0], 2 * (x.dtype == bool)))
        width = max(self.n_states or 0, *map(len, rows))
        return np.array([np.pad(row / row.sum(), (0, width - len(row))) for row in rows])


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

    def weighted_points(self, first: int = 0) -> Iterator[tuple[Array, Array]]:
        self._verify()
        return self._laws.weighted_points(first)

    def combined(self, loadings: Array) -> Marginals:
        self._verify()
        return self._laws.combined(loadings)

    @functools.cached_property
    def covariance(self) -> Array:
        if self.variance[0].size == 1:
            return self.variance.reshape(-1, 1, 1)
        self._verify()
        return self._laws.covariance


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

    def weighted_points(self, first: int = 0) -> Iterator[tuple[Array, Array]]:
        return itertools.islice(self.source(), first, None)

    @functools.cached_property
    def covariance(self) -> Array:
        return _covariances(self.source())


def _combinations(laws: Marginals, loadings: Array) -> Iterator[tuple[Array, Array]]:
    for t, (x, weights) in enumerate(laws.weighted_points()):
        yield x.reshape(len(x), -1) @ loadings[t % len(loadings)], weights


def _covariances(laws: Iterable[tuple[Array, Array]]) -> Array:
    found = []
    for x, weights in laws:
        columns = x.reshape(len(x), -1)[weights > 0].astype(float)
        scaled = (columns - weights[weights > 0] @ columns) * np.sqrt(weights[weights > 0])[:, None]
        found.append(scaled.T @ scaled)
    return np.array(found)
