"""What a stream says of single times, and of the future."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smoothing_framework.errors import UnavailableError
from smoothing_framework.interfaces.filters.marginals import Marginals, WeightedMarginals
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array


class StateLaw:
    """The law of X_t at one time: each summary is a number, or (d,) for a vector."""

    def __init__(self, t: int, particles: Array, weights: Array) -> None:
        self.t = t
        self._law = _marginals([particles], weights)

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


class Forecast:
    """The next k states and observations given the data so far; row j is j + 1 steps ahead."""

    def __init__(
        self,
        model: StateSpaceModel,
        rng: np.random.Generator,
        now: ParticleSet | None,
        n: int,
        k: int,
    ) -> None:
        first, x = (0, None) if now is None else (now.t + 1, now.particles)
        weights = np.full(n, 1 / n) if now is None else now.weights
        self.times = np.arange(first, first + k)
        states, observations = [], []
        for t in range(first, first + k):
            if x is None:
                x = checked.sample_initial(model, rng, n)
            else:
                x = checked.sample_transition(model, rng, t, x)
            states.append(x)
            if model.provides("sample_observation"):
                observations.append(checked.sample_observation(model, rng, t, x))
        self.states = _marginals(states, weights)
        self._observations = _marginals(observations, weights) if observations else None

    @property
    def observations(self) -> Marginals:
        """The forecast of the observations, noise included."""
        if self._observations is None:
            raise UnavailableError(
                "To forecast observations, define the model's sample_observation."
            )
        return self._observations


def _marginals(points: list[Array], weights: Array) -> Marginals:
    return WeightedMarginals(functools.partial(zip, points, [weights] * len(points)))
