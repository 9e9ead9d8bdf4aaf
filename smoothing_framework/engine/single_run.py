"""The results of one run."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import attrs
import numpy as np

from smoothing_framework.engine import diagnostics
from smoothing_framework.engine.results import FilterResult, SmoothingResult
from smoothing_framework.interfaces.filters.circular import described
from smoothing_framework.interfaces.filters.marginals import (
    Marginals,
    VerifiedMarginals,
    WeightedMarginals,
)
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.smoothers.forward import ForwardPass
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother, Smoothing
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import memory

_Source: TypeAlias = Callable[[], Iterator[tuple[Array, Array]]]


class SinglePass(FilterResult):
    """One forward pass."""

    def __init__(self, forward: ForwardPass, seed: np.random.SeedSequence) -> None:
        super().__init__(forward.problem, forward.observations)
        self._forward, self._entropy = forward, tuple(seed.generate_state(4).tolist())
        self._own_pass: _FilteringPass | None = None
        source: _Source = forward.weighted_particles
        if forward.problem.filter.provides("filtering_sets"):
            source = self._own_pass = _FilteringPass(forward, seed)
        predictions = functools.partial(_predictions, forward, source, seed)
        self._filtered: Marginals = WeightedMarginals(source)
        self._predicted: Marginals = WeightedMarginals(predictions)
        if (solved := forward.solved) and not solved.calls_model:
            self._filtered, self._predicted = solved.filtered, solved.predicted
        elif solved:
            self._filtered = VerifiedMarginals(solved.filtered, forward.verify, not solved.lazy)
            self._predicted = VerifiedMarginals(solved.predicted, forward.verify)
        self._filtered = described(self._filtered, self._traits)
        self._predicted = described(self._predicted, self._traits)
        forward.seal()

    @functools.cached_property
    def doubts(self) -> diagnostics.Doubts:  # type: ignore[override]
        found = self._examine()
        return {**diagnostics.lasting_collapse(self.lowest_ess, self.n_particles), **found}

    def _examine(self) -> diagnostics.Doubts:
        return diagnostics.examine(self.forward)

    @property
    def forward(self) -> ForwardPass:
        return self._forward

    @property
    def log_likelihood(self) -> float:
        return float(self.forward.records()[0].cumsum()[-1])  # in order, as a stream adds them

    @property
    def ess(self) -> Array:
        return np.array(self.forward.records()[1])

    @property
    def lowest_ess(self) -> Array:
        return np.asarray(self.forward.records()[1:].min(axis=0))

    @property
    def predicted(self) -> Marginals:
        return self._predicted

    @property
    def filtered(self) -> Marginals:
        return self._filtered

    def _terms(self) -> Array:
        """A filter that looks ahead shares out the likelihood by its filtering pass."""
        terms, values = super()._terms(), self.observations.values
        if self._own_pass is None:
            return terms
        seen = ~np.isnan(values).reshape(len(values), -1).all(axis=1)
        shares = np.where(seen, [term for *_, term in self._own_pass.steps], 0.0)
        return np.asarray(shares + seen * (terms.sum() - shares.sum()) / max(seen.sum(), 1))


class _FilteringPass:
    """A filter's own pass for the filtering laws. It runs when they are first asked for."""

    def __init__(self, forward: ForwardPass, seed: np.random.SeedSequence) -> None:
        self._problem, self._seed = attrs.evolve(forward.problem, functionals=()), seed
        self._size = len(forward) * self._problem.n_particles * (forward.state_bytes + 8)
        self._verify = forward.verify

    @functools.cached_property
    def steps(self) -> list[tuple[Array, Array, float]]:
        """The particles, the weights and the log-evidence of each time."""
        memory.require(self._size, "Keeping the filtering laws", "Use fewer particles.")
        self._verify()
        problem, rng = self._problem, np.random.default_rng(self._seed.generate_state(4))
        sets = problem.filter.filtering_sets(rng, problem.model, problem.n_particles)
        found = [(one.particles, one.weights, one.log_evidence, one.ess) for one in sets]
        diagnostics.warn_of_filtering(np.array([row[3] for row in found]), problem.n_particles)
        return [row[:3] for row in found]

    def __call__(self) -> Iterator[tuple[Array, Array]]:
        return ((x, weights) for x, weights, _ in self.steps)


def _predictions(
    forward: ForwardPass, source: _Source, seed: np.random.SeedSequence
) -> Iterator[tuple[Array, Array]]:
    """Move the filter's particles by the model itself, since a proposal's have already seen y_t."""
    forward.verify()
    rng, model, n = np.random.default_rng(seed), forward.problem.model, forward.problem.n_particles
    yield checked.sample_initial(model, rng, n), np.full(n, 1 / n)
    for t, (x, weights) in zip(range(1, len(forward)), source(), strict=False):
        yield checked.sample_transition(model, rng, t, x), weights


class SingleRun(SinglePass, SmoothingResult):
    """One forward pass and its smoother."""

    def __init__(
        self,
        forward: ForwardPass,
        seed: np.random.SeedSequence,
        smoother: BackwardSmoother,
        smoothing: Smoothing,
        estimate: Any,
    ) -> None:
        super().__init__(forward, seed)
        self.smoother, self.estimate, self._smoothing = smoother, estimate, smoothing
        laws = smoothing.marginals
        self._smoothed = None if laws is None else described(laws, self._traits)

    def _examine(self) -> diagnostics.Doubts:
        found = self._smoothing
        doubts = diagnostics.examine(self.forward, found.ess, lagged=found.lags is not None)
        return {**found.doubts, **doubts}

    def _fitted(self, n_runs: int) -> Marginals:
        if self._smoothing.fitted is None:
            return super()._fitted(n_runs)
        self.forward.verify()
        return self._smoothing.fitted()

    def has(self, summary: str) -> bool:
        found = {"smoothed": self._smoothing.marginals, "paths": self._smoothing.paths}
        return found.get(summary) is not None

    @property
    def smoothed(self) -> Marginals:
        laws = self._states()
        self._states_asked_for()
        return laws

    @functools.cached_property
    def paths(self) -> Array:
        if self._smoothing.paths is None:
            raise self._unavailable("paths")
        self._states_asked_for(stacklevel=4)
        return self._smoothing.paths()

    def _states(self) -> Marginals:
        if self._smoothed is None:
            raise self._unavailable("smoothed")
        return self._smoothed
