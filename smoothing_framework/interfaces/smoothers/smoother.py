"""From a forward pass to smoothed functionals."""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, TypeAlias

import attrs
import numpy as np

from smoothing_framework.interfaces.component import Component, optional
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.smoothers.forward import ForwardPass
from smoothing_framework.interfaces.smoothers.history import History
from smoothing_framework.interfaces.smoothers.problem import Problem
from smoothing_framework.interfaces.smoothers.solver import OnlineSolver
from smoothing_framework.numerics.arrays import Array

Statistics: TypeAlias = Mapping[str, Array]


@attrs.frozen(kw_only=True, eq=False)
class Smoothing:
    """What a smoother found."""

    estimates: Sequence[Array | None]
    """One for each functional; None is the empty sum."""
    marginals: Marginals | None = None
    paths: Callable[[], Array] | None = None
    """Builds (T + 1, n_paths[, d]) equally weighted trajectories, if the user asks for them."""
    ess: Array | None = None
    """(T + 1,): how many distinct particles, in effect, stand for each smoothed state."""
    lags: Array | None = None
    """(T + 1,): how many later observations each time has seen, if the smoother chose that."""
    lag_biases: Sequence[Array | None] | None = None
    """With `lags`: each estimate, less what it would be with lags twice as long."""
    fitted: Callable[[], Marginals] | None = None
    """Builds the laws of new observations, if there is a formula for them."""
    doubts: Mapping[str, str] = attrs.Factory(dict)
    """Reasons to distrust it, as for a `Filtering`."""
    path_doubts: Mapping[str, str] = attrs.Factory(dict)
    """Reasons to distrust `paths` alone. They count once the user asks for those."""


class BackwardSmoother(Component):
    """Estimates additive functionals from a filter's particle sets."""

    gives: ClassVar[tuple[str, ...]] = ()
    """Which of "smoothed" and "paths" it returns, for listings and choices made before a run."""

    consistent: ClassVar[bool] = True
    """Whether its error goes to zero as N grows."""

    variance_rates: ClassVar[tuple[float, float]] = (1.0, 1.0)
    """The range of the power of 1 / N at which its variance falls, behind the best of filters."""

    default_filter: ClassVar[str | None] = None
    """The name of the filter that goes with it, where the user names none."""

    fallback_rank: ClassVar[float | None] = None
    """Its turn, as for a filter, but only if the default smoother refuses the model."""

    def worth_trying(self, problem: Problem) -> bool:
        """Whether it should have that turn on this problem."""
        return True

    def work(self, problem: Problem) -> float:
        """The cost of a step, in units of one particle's share of an O(N) step."""
        return 1000.0 + problem.n_particles

    def check(self, problem: Problem) -> None:
        """Raise `IncompatibleError` or `LimitError` if it cannot do this job."""

    def memory_needed(self, problem: Problem, state_bytes: int) -> int:
        """The bytes that it will keep; by default, a whole history."""
        length = problem.n_observations or 1
        return History.size(length, problem.n_particles, state_bytes, ancestors=True)

    @optional
    def for_stream(self, problem: Problem) -> OnlineSolver:
        """A recursion that does its work and its `default_filter`'s on a stream, with no particles.

        It may raise `IncompatibleError` or `LimitError`.
        """

    @abstractmethod
    def smooth(self, rng: np.random.Generator, forward: ForwardPass) -> Smoothing:
        """Smooth `forward.problem.functionals`: iterate over `forward`, or call its `store`."""


class OnlineSmoother(BackwardSmoother):
    """A smoother that folds the particle sets into statistics of fixed size as they arrive.

    `recent` holds the last `window` particle sets, oldest first, or all of them early on.
    """

    follows_ancestry: ClassVar[bool] = False
    """Whether its sums follow the ancestral lines alone. A stream then checks how many are left."""

    def window(self, problem: Problem) -> int:
        """How many particle sets `update` and `estimate` look at."""
        return max(problem.max_lag, 1) + 1

    @abstractmethod
    def update(
        self,
        rng: np.random.Generator,
        problem: Problem,
        recent: Sequence[ParticleSet],
        statistics: Statistics,
    ) -> Statistics:
        """New statistics that take in `recent[-1]`. They start empty; leave the old ones intact."""

    @abstractmethod
    def estimate(
        self, problem: Problem, recent: Sequence[ParticleSet], statistics: Statistics
    ) -> Sequence[Array | None]:
        """The estimate of each functional on the data so far; None is the empty sum."""

    def discount(self, statistics: Statistics, factor: float) -> Statistics:
        """The statistics with every term so far multiplied by `factor`, as online EM needs.

        By default, every array of floats is taken to be a sum of terms.
        """
        return {key: a * factor if a.dtype.kind == "f" else a for key, a in statistics.items()}

    @optional
    def emit(self, recent: Sequence[ParticleSet]) -> tuple[int, Array, Array] | None:
        """(t, particles, weights) for an earlier state that is now settled, if there is one."""

    def memory_needed(self, problem: Problem, state_bytes: int) -> int:
        length = self.window(problem)
        length = min(length, problem.n_observations or length)
        return length * problem.n_particles * (state_bytes + 24)

    def smooth(self, rng: np.random.Generator, forward: ForwardPass) -> Smoothing:
        problem = forward.problem
        recent: deque[ParticleSet] = deque(maxlen=self.window(problem))
        statistics: Statistics = {}
        for current in forward:
            recent.append(current)
            statistics = self.update(rng, problem, recent, statistics)
        return Smoothing(estimates=self.estimate(problem, recent, statistics))
