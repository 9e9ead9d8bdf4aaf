"""The summaries that any result gives, whether it holds one run or replicates."""

import functools
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from smoothing_framework.engine.diagnostics import Doubts
from smoothing_framework.engine.summaries import draws, residuals, viterbi
from smoothing_framework.engine.summaries.forecast import Forecast, covariates_reaching
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.filters.solved import Filtering
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.models.traits import Traits
from smoothing_framework.interfaces.smoothers.forward import ForwardPass
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import memory

FILTERING, TERMS, FORECAST, PATHS = "filtering", "terms", "forecast", "paths"
"""The groups of summaries that have checks of their own, which run when one is first asked for."""


class ForwardSummaries(ABC):
    """What follows from the forward pass. Each summary has random numbers of its own."""

    observations: Observations
    n_particles: int
    n_replicates: int = 1
    _entropy: tuple[int, ...] = ()

    @property
    @abstractmethod
    def predicted(self) -> Marginals:
        """X_t given Y_0..Y_{t-1}; at t = 0, the initial law."""

    @property
    @abstractmethod
    def filtered(self) -> Marginals:
        """X_t given Y_0..Y_t."""

    @property
    @abstractmethod
    def forward(self) -> ForwardPass:
        """The particle sets of the run, or of the first replicate."""

    @functools.cached_property
    def _traits(self) -> Traits:
        return Traits.of((start := self._outset).problem.model, start.first.particles)

    @property
    def state_names(self) -> tuple[str, ...]:
        """What the model calls the state's coordinates, if anything."""
        return self._traits.names

    @property
    def log_likelihood_terms(self) -> Array:
        """(T + 1,): log p(y_t | y_0..y_{t-1}). They sum to `log_likelihood`."""
        self._asked_for(FILTERING)
        self._asked_for(TERMS)
        return pooled_terms([run._terms() for run in self._single_runs()])

    def forecast(self, steps: int = 1) -> Forecast:
        """The states and observations 1 to `steps` steps after the data end."""
        steps, forward, rng = as_count("steps", steps), self._outset, self._rng("forecast")
        if self._solved:
            self.forward.verify()
            model, first = forward.problem.model, len(forward)
            with covariates_reaching(model, range(first, first + steps)):
                laws = self._solved.forecast(model, steps)
            if laws:
                return Forecast.exact(model, *laws, self.observations, self._traits)
        self._asked_for(FORECAST)
        width = forward.first.particles[0].size + self.observations.values[0].size
        n = draws.count_for(steps * width, self.n_particles)
        memory.require(8 * steps * width * n, f"A forecast of {steps} steps with {n} draws")
        each = -(-n // self.n_replicates)
        x = np.concatenate(
            [draws.resampled(rng, *run._last_law(), each) for run in self._single_runs()]
        )
        now = ParticleSet.weigh(len(forward) - 1, x, np.zeros(len(x)), ancestors=None)
        return Forecast(forward.problem.model, rng, now, len(x), steps, self.observations)

    def residuals(self) -> Array:
        """The normal quantile of each value's one-step predictive probability; NaN if missing.

        Under a true model they are independent over time and standard normal, for counts too.
        One that fixes a part of a diffuse start has no prediction, and is NaN as well.
        """
        if self._solved and (exact := self._solved.residuals()) is not None:
            return exact
        self._asked_for(FILTERING)
        each = [run._predictive_cdfs(self.n_replicates) for run in self._single_runs()]
        return residuals.normal_scores(np.mean(each, axis=0), self._rng("ties"))

    def most_likely_path(self) -> Array:
        """(T + 1,): the likeliest of all the paths of a finite state, given the data."""
        return viterbi.most_likely_path(self.forward, self._traits.n_states, lambda: self.filtered)

    @abstractmethod
    def _asked_for(self, group: str) -> None:
        """Run the checks of this group of summaries, once."""

    def _doubts_of(self, group: str) -> Doubts:
        """What those checks find in a single run."""
        return {}

    def _single_runs(self) -> Iterable["ForwardSummaries"]:
        return [self]

    def _seed(self, purpose: str) -> list[int]:
        return [*self._entropy, *purpose.encode()]

    def _rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng(self._seed(purpose))

    def _terms(self) -> Array:
        """What `_own_terms` miss of the log-likelihood is shared equally among the times seen."""
        evidence, own = self.forward.records()[0], self._own_terms()
        if own is None or np.array_equal(own, evidence):
            return np.asarray(evidence)
        terms, seen = np.zeros(len(own)), self.observations.times_seen
        terms[seen] = own[seen] + (evidence.sum() - own[seen].sum()) / max(len(seen), 1)
        return terms

    def _own_terms(self) -> Array | None:
        """The terms, if the filter has others than the steps of its log-likelihood."""
        if not (solved := self._solved):
            return None
        if solved.lazy and solved.calls_model:
            self.forward.verify()
        return solved.terms()

    @property
    def _solved(self) -> Filtering | None:
        return self.forward.solved

    def _last_law(self) -> tuple[Array, Array]:
        forward = self.forward
        if forward.solved:  # `forecast` has verified the model
            return forward.solved.last_law()
        forward.verify()
        laws: Iterator[tuple[Array, Array]] = forward.weighted_particles()
        return deque(laws, maxlen=1)[0]

    def _predictive_cdfs(self, n_runs: int) -> Array:
        solved = self.forward.solved is not None
        laws = (self.predicted if solved else self.filtered).weighted_points()
        return residuals.predictive_cdfs(self.forward, laws, self._rng("residuals"), solved, n_runs)

    @property
    def _outset(self) -> ForwardPass:
        """A pass that is asked only for its model and first particles, so need not be run."""
        return self.forward


def pooled_terms(runs: list[Array]) -> Array:
    """From each run's terms, the steps in the log of the mean likelihood of the data so far."""
    totals = np.cumsum(runs, axis=1)
    return np.asarray(np.diff(np.logaddexp.reduce(totals) - np.log(len(totals)), prepend=0.0))
