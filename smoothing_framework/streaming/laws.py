"""What a stream says of single times."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smoothing_framework.engine.summaries.forecast import Forecast, marginals_of
from smoothing_framework.interfaces.filters.circular import described
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.traits import Traits
from smoothing_framework.numerics.arrays import Array

__all__ = ["Forecast", "StateLaw"]


class StateLaw:
    """The law of X_t at one time: each summary is a number, or (d,) for a vector."""

    def __init__(
        self, t: int, particles: Array, weights: Array, model: StateSpaceModel | None = None
    ) -> None:
        self.t = t
        traits = Traits() if model is None else Traits.of(model, particles)
        self._law = described(marginals_of([particles], weights), traits)

    @classmethod
    def of(cls, t: int, law: Marginals, traits: Traits) -> "StateLaw":
        """From marginals of one time."""
        found = cls.__new__(cls)
        found.t, found._law = t, described(law, traits)
        return found

    @property
    def mean(self) -> Any:
        """The mean of each coordinate."""
        return self._law.mean[0]

    @property
    def variance(self) -> Any:
        """The variance of each coordinate."""
        return self._law.variance[0]

    def quantile(self, q: ArrayLike) -> Any:
        """The q-quantile of each coordinate; a list of levels adds a first axis."""
        return self._law.quantile(q)[0]

    def __repr__(self) -> str:
        return f"StateLaw(t={self.t}, mean={self.mean}, variance={self.variance})"

    @property
    def covariance(self) -> Array:
        """(d, d), with d = 1 for a scalar state."""
        return np.asarray(self._law.covariance[0])

    @property
    def probabilities(self) -> Array:
        """(K,): the chance of each value of a finite state."""
        return np.asarray(self._law.probabilities[0])
