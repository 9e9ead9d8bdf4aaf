"""The results of one run."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import attrs
import numpy as np

from smoothing_framework.engine import diagnostics, identities
from smoothing_framework.engine.forward_summaries import FILTERING, FORECAST, PATHS, TERMS
from smoothing_framework.engine.results import FilterResult, SmoothingResult
from smoothing_framework.errors import UnavailableError
from smoothing_framework.interfaces.filters.circular import described
from smoothing_framework.interfaces.filters.marginals import (
    Marginals,
    VerifiedMarginals,
    WeightedMarginals,
)
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.smoothers.forward import ForwardPass
from smoothing_framework.interfaces.smoothers.smoother import (
    BackwardSmoother,
    OnlineSmoother,
    Smoothing,
)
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
        self._asked_for(FILTERING)
        return self._predicted

    @property
    def filtered(self) -> Marginals:
        self._asked_for(FILTERING)
        return self._filtered

    def _own_terms(self) -> Array | None:
        """A filter that looks ahead shares out the likelihood by its filtering pass."""
        if self._own_pass is None:
            return super()._own_terms()
        return np.array([term for _, _, term, _ in self._own_pass.steps])

    def _doubts_of(self, group: str) -> diagnostics.Doubts:
        n, solved, found = self.n_particles, self.forward.solved, dict[str, str]()
        if group == FORECAST and not solved:
            ess = self._filtering_ess() if self._ends_on_own_pass else self.ess
            return diagnostics.thin_ending(ess[-1], n)
        if group == TERMS and self._own_pass:
            return diagnostics.noisy_terms(self._filtering_ess(), n)
        if group != FILTERING:
            return {}
        if solved:
            found |= solved.filtering_doubts()
        else:
            found |= diagnostics.thin_filtering(self._filtering_ess(), n, bool(self._own_pass))
        if (terms := self._own_terms()) is not None:
            found |= identities.terms_add_up(terms, self.log_likelihood)
        return found

    @property
    def _ends_on_own_pass(self) -> bool:
        return bool(self._own_pass) and self.forward.problem.filter.misses_last_law()

    def _last_law(self) -> tuple[Array, Array]:
        if not self._ends_on_own_pass:
            return super()._last_law()
        self.forward.verify()
        return next(self._filtered.weighted_points(len(self.forward) - 1))

    def _filtering_ess(self) -> Array:
        if self._own_pass is None:
            return self.lowest_ess
        return np.array([ess for *_, ess in self._own_pass.steps])


class _FilteringPass:
    """A filter's own pass for the filtering laws. It runs when they are first asked for."""

    def __init__(self, forward: ForwardPass, seed: np.random.SeedSequence) -> None:
        self._problem, self._seed = attrs.evolve(forward.problem, functionals=()), seed
        self._size = len(forward) * self._problem.n_particles * (forward.state_bytes + 8)
        self._verify = forward.verify

    @functools.cached_property
    def steps(self) -> list[tuple[Array, Array, float, float]]:
        """The particles, the weights, the log-evidence and the ESS of each time."""
        memory.require(self._size, "Keeping the filtering laws", "Use fewer particles.")
        self._verify()
        problem, rng = self._problem, np.random.default_rng(self._seed.generate_state(4))
        sets = problem.filter.filtering_sets(rng, problem.model, problem.n_particles)
        return [(one.particles, one.weights, one.log_evidence, one.ess) for one in sets]

    def __call__(self) -> Iterator[tuple[Array, Array]]:
        return ((x, weights) for x, weights, *_ in self.steps)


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

    def _doubts_of(self, group: str) -> diagnostics.Doubts:
        if group == PATHS:
            return self._smoothing.path_doubts
        found = super()._doubts_of(group)
        # An online smoother's last law is the filter's own, and its others take a further pass.
        if group == FILTERING and self._smoothed and not isinstance(self.smoother, OnlineSmoother):
            return {**found, **self._last_laws_agree(self._smoothed)}
        return found

    def _last_laws_agree(self, smoothed: Marginals) -> diagnostics.Doubts:
        filter, ess, noise = self.forward.problem.filter, self._smoothing.ess, 0.0
        if ess is not None or not self.forward.solved or filter.provides("sample_series"):
            least = self._filtering_ess()[-1]
            noise = 1 / least + 1 / (least if ess is None else ess[-1])
            with contextlib.suppress(UnavailableError):  # the user may have asked for few paths
                noise += np.square(next(smoothed.weighted_points(len(self.forward) - 1))[1]).sum()
        one, other = ((laws.mean[-1], laws.variance[-1]) for laws in (self._filtered, smoothed))
        # Draws from one set of particles may miss its rare values, and so most of its spread.
        spreads = bool(self._own_pass or self.forward.solved)
        return identities.same_last_law(one, other, noise, self._traits.angles, spreads)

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
        self._states_asked_for()
        self._asked_for(PATHS)
        return self._smoothing.paths()

    def _states(self) -> Marginals:
        if self._smoothed is None:
            raise self._unavailable("smoothed")
        return self._smoothed
