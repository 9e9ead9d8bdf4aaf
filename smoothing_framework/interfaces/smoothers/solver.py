"""Filtering and smoothing of a stream, with no particles."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.models.model import Observation
from smoothing_framework.numerics.arrays import Array


class OnlineSolver(ABC):
    """What a smoother's `for_stream` returns: a recursion for one model and its functionals.

    All that it learns from the data is in `statistics`, arrays of bounded size that a checkpoint
    stores. They start empty, and are never changed in place. `t` is the time of the last
    observation that they include.
    """

    @abstractmethod
    def update(
        self,
        rng: np.random.Generator,
        t: int,
        statistics: Mapping[str, Array],
        y: Observation | None,
    ) -> tuple[Mapping[str, Array], float]:
        """New statistics that take in y_t, and log p(y_t | y_0..y_{t-1})."""

    @abstractmethod
    def estimate(self, t: int, statistics: Mapping[str, Array]) -> Sequence[Array | None]:
        """The estimate of each functional; None is the empty sum."""

    @abstractmethod
    def filtered(self, t: int, statistics: Mapping[str, Array]) -> Marginals:
        """The law of X_t, as marginals of one time."""

    def forecast(
        self, t: int, statistics: Mapping[str, Array], steps: int
    ) -> tuple[Marginals, Marginals] | None:
        """The laws of the next states and observations, if there is a formula."""
        return None

    def doubts(self, t: int, statistics: Mapping[str, Array]) -> Mapping[str, str]:
        """Reasons to distrust it, as for a `Filtering`. One of the kind "start" is what later data
        should remove, so a stream does not warn of it."""
        return {}
