"""What the filters share that see the whole series before their first step."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

import smoothing_framework as sf
from smoothing_framework import Array


class WholeSeriesFilter(sf.ForwardFilter):
    """It takes no step itself: the filter that its `for_series` returns does."""

    def initialize(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, n: int, y: sf.Observation | None
    ) -> sf.ParticleSet:
        raise sf.IncompatibleError(f"{self.label} steps by the filter that its for_series returns.")

    def step(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        previous: sf.ParticleSet,
        y: sf.Observation | None,
    ) -> sf.ParticleSet:
        return self.initialize(rng, model, len(previous.weights), y)


def as_series(
    rows: Sequence[sf.Observation | None], shape: tuple[int, ...] = ()
) -> sf.Observations:
    """The rows as one array. `shape` is that of a row, in case they are all missing."""
    blank = np.full(next((np.shape(y) for y in rows if y is not None), shape), np.nan)[()]
    return sf.Observations(np.array([blank if y is None else y for y in rows], float), False)


class Deferred(sf.Marginals):
    """The laws that `owner` works out when it is first asked for this attribute."""

    def __init__(self, owner: object, name: str) -> None:
        self._owner, self._name = owner, name

    @property
    def _laws(self) -> sf.Marginals:
        laws: sf.Marginals = getattr(self._owner, self._name)
        return laws

    @property
    def mean(self) -> Array:
        return self._laws.mean

    @property
    def variance(self) -> Array:
        return self._laws.variance

    @functools.cached_property
    def covariance(self) -> Array:
        return self._laws.covariance

    def _quantiles(self, levels: Array) -> Array:
        return self._laws.quantile(levels)

    def combined(self, loadings: Array) -> sf.Marginals:
        return self._laws.combined(loadings)

    def weighted_points(self, first: int = 0) -> Iterator[tuple[Array, Array]]:
        return self._laws.weighted_points(first)
