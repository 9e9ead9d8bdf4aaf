"""One run of a filter over a series."""

import functools
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import attrs
import numpy as np

from smoothing_framework.errors import ComponentError, SmoothingError
from smoothing_framework.interfaces.filters.families import Families
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.filters.solved import Filtering
from smoothing_framework.interfaces.models.model import Observation
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.smoothers.history import History
from smoothing_framework.interfaces.smoothers.problem import Problem
from smoothing_framework.interfaces.smoothers.signatures import agree, outline, rehearse
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import memory


def advance(
    problem: Problem, rng: np.random.Generator, previous: ParticleSet | None, y: Observation | None
) -> ParticleSet:
    """The filter's next particle set; the first, if there is no previous one."""
    t = 0 if previous is None else previous.t + 1
    try:
        if previous is None:
            problem.model.require("log_observation", needed_by=problem.filter.label)
            current = problem.filter.initialize(rng, problem.model, problem.n_particles, y)
        else:
            current = problem.filter.step(rng, problem.model, previous, y)
    except Exception as error:
        seen = "is missing" if y is None else f"= {y} has shape {np.shape(y)}"
        error.add_note(f"Raised while filtering at t={t}, where y {seen}.")
        raise
    if not (
        isinstance(current, ParticleSet)
        and current.t == t
        and len(current.weights) == problem.n_particles
    ):
        raise ComponentError(
            f"{problem.filter.label} must return a ParticleSet of {problem.n_particles} particles "
            f"for t={t}."
        )
    return current


def fitted_filter(problem: Problem, observations: Observations) -> ForwardFilter:
    """The filter that will step through this series."""
    filter = problem.filter
    if not filter.provides("for_series"):
        return filter
    fitted = filter.for_series(problem.model, observations.copies())
    if not isinstance(fitted, ForwardFilter):
        raise ComponentError(f"{filter.label}'s for_series must return a filter; got {fitted!r}.")
    return fitted


class ForwardPass:
    """The particle sets of times 0..T, as an iterable that holds only the first of them.

    Every iteration gives the same sets. It runs the filter again from the same seed, unless
    `store` has kept them. `problem.filter` is the one that steps: `fitted`, where that is given.
    `watch` sees the variance of the log-likelihood grow, and may raise to end a lost run.
    """

    def __init__(
        self,
        problem: Problem,
        observations: Observations,
        seed: np.random.SeedSequence,
        fitted: ForwardFilter | None = None,
        watch: Callable[[float], None] | None = None,
    ) -> None:
        fitted = fitted or fitted_filter(problem, observations)
        self.problem = problem = attrs.evolve(problem, filter=fitted)
        self._families, self._watch = Families(problem.n_particles), watch
        self.observations = observations
        self._seed = seed
        rng = np.random.default_rng(seed)
        self.first = advance(problem, rng, None, next(iter(observations)))
        self._rng_state: Any = rng.bit_generator.state
        self._records: list[tuple[float, float, float]] = []
        self._table: Array | None = None
        self._history: History | None = None
        self._has_ancestors = False
        self._ending: Array | None = None
        self._rehearsal: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the functionals: they are often lambdas, and the filter has no use for them."""
        return vars(self) | {"problem": attrs.evolve(self.problem, functionals=())}

    def __len__(self) -> int:
        return len(self.observations)

    def __iter__(self) -> Iterator[ParticleSet]:
        return iter(self._history) if self._has_ancestors and self._history else self.replay()

    @property
    def state_bytes(self) -> int:
        """The size of one particle."""
        return int(self.first.particles[0].nbytes)

    @functools.cached_property
    def solved(self) -> Filtering | None:
        """What the filter's `solve_series` or `sample_series` gives, if it has one."""
        filter, model = self.problem.filter, self.problem.model
        if filter.provides("solve_series"):
            found = filter.solve_series(np.random.default_rng(self._seed), model)
        elif filter.provides("sample_series"):
            n = self.problem.n_particles
            found = filter.sample_series(np.random.default_rng(self._seed), model, n)
        else:
            return None
        if not (isinstance(found, Filtering) and np.shape(found.log_evidence) == (len(self),)):
            raise ComponentError(
                f"{filter.label}'s solve_series must return a Filtering of {len(self)} times."
            )
        return found

    def store(self, *, ancestors: bool = True) -> History:
        """Keep every particle set. Without `ancestors`, they all come back with None for them."""
        if self._history is None or (ancestors and not self._has_ancestors):
            n, length = self.problem.n_particles, len(self)
            size = History.size(length, n, self.state_bytes, ancestors=ancestors)
            memory.require(size, f"Storing {length} steps of {n} particles", "Use fewer particles.")
            self._history = History(self.replay(), length, ancestors=ancestors)
            self._has_ancestors = ancestors
        return self._history

    def weighted_particles(self) -> Iterator[tuple[Array, Array]]:
        """(particles, weights) at each time."""
        for current in self._history or self.replay():
            yield current.particles, current.weights

    def records(self) -> Array:
        """(3, T + 1): the log-evidence, the ESS and the selection ESS of each step."""
        if self._table is None and self.solved:
            self._table = np.full((3, len(self)), float(self.problem.n_particles))
            self._table[0] = self.solved.log_evidence
            if self.solved.ess is not None:
                self._table[1] = self.solved.ess
        if self._table is None:
            if len(self._records) < len(self):
                deque(self.replay(), maxlen=0)
            flat = np.fromiter(chain.from_iterable(self._records), float, 3 * len(self))
            self._table = flat.reshape(-1, 3).T
        return self._table

    def families(self) -> Families:
        """What the ancestry of the whole run says of its noise."""
        self.records()
        return self._families

    def seal(self) -> None:
        """Note how the model behaves as the run ends. From now on `verify` does its work."""
        # A filter with its own sets for the laws may never call the model's samplers in a step.
        unseen = self.problem.filter.provides("filtering_sets")
        self._rehearsal = rehearse(self.problem.model, len(self) * unseen)

    @property
    def signature(self) -> Array:
        """A few numbers that a run from the same seed repeats, unless the model has changed."""
        log_likelihood, ess, _ = self.records().sum(axis=1)
        parts: list[Any] = [[log_likelihood - len(self), ess], outline(self.first.particles)]
        parts += [one for one in (self._ending, self._rehearsal) if one is not None]
        if self.solved and not self.solved.lazy:
            laws = self.solved.filtered
            parts += [outline(laws.mean + np.sqrt(laws.variance)), outline(laws.variance)]
        return np.concatenate(parts)

    def verify(self) -> None:
        """Raise if the model has changed since the run, at the cost of another forward pass.

        A summary that calls the model when it is asked for must call this first.
        """
        if self._rehearsal is not None:
            self._again().require_signature(self.signature)

    def require_signature(self, signature: Array) -> None:
        """Raise unless it is that of this run, or the model never repeats itself anyway."""
        if not agree(self.signature, signature) and agree(self.signature, self._again().signature):
            raise ComponentError.changed()

    def _again(self) -> "ForwardPass":
        try:
            again = ForwardPass(self.problem, self.observations, self._seed, self.problem.filter)
            again.records()
        except SmoothingError as error:
            raise ComponentError.changed() from error
        again.seal()
        return again

    def replay(self) -> Iterator[ParticleSet]:
        """The sets as the filter made them. Stored ones lose whatever a subclass adds."""
        rng = np.random.default_rng(self._seed)
        rng.bit_generator.state = self._rng_state
        previous = current = self.first
        records, families, last = self._records, self._families, len(self) - 1
        for t, y in enumerate(self.observations):
            if t:
                previous, current = current, advance(self.problem, rng, current, y)
            record = current.log_evidence, current.ess, current.selection_ess
            if t == len(records):
                records.append(record)
                counted = current.ancestors is not None and families.follow(previous, current)
                if counted and self._watch:
                    self._watch(families.variance)
                if t == last:
                    families.count(current)
                    self._ending = None if self.solved else outline(current.particles)
            elif record != records[t] or (t == last and not self._ends_as(current)):
                raise ComponentError.changed(f"at t={t} ")
            yield current

    def _ends_as(self, current: ParticleSet) -> bool:
        """The weights alone would miss a change that no observation sees."""
        return self._ending is None or np.array_equal(
            self._ending, outline(current.particles), True
        )
