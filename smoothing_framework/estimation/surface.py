"""The noisy log-likelihood surface that a fit explores, and the record of where it has been."""

import functools
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from smoothing_framework.engine.diagnostics import lasting_collapse
from smoothing_framework.engine.runner import Job
from smoothing_framework.errors import ComponentError, ImpossibleObservationError, InputError
from smoothing_framework.estimation import panel
from smoothing_framework.estimation.controls import Controlled
from smoothing_framework.estimation.gradients import score_terms
from smoothing_framework.estimation.terms import Terms
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.support.parallel import Executor, run_all

_LONGEST_STEP = 1.5  # on a log scale
_WARM_UP = 800  # observations
UNUSABLE = (ImpossibleObservationError, ComponentError, InputError, OverflowError)
"""What a model raises at parameter values that are of no use."""
WILD = (*UNUSABLE, ArithmeticError, ValueError)
"""And what a simulator does, as when NumPy refuses a rate."""


class Iteration(NamedTuple):
    """One row of a fit's trace."""

    stage: str
    """One of warm-up (on the start of a long series), newton, em, if2 and refine."""
    n_particles: int
    """Zero for a likelihood that has none."""
    log_likelihood: float
    """NaN in the warm-up, which sees only part of the data."""
    parameters: dict[str, Any]
    seconds: float


class Point(NamedTuple):
    """An estimate of the log-likelihood at u, and of the smoothed terms: by default, the score."""

    u: Array
    log_likelihood: float
    sums: Array


class Stop(Exception):
    """The fit cannot go on; the text says why."""


@attrs.define(eq=False)
class Surface:
    """Evaluates points, on all the series at once."""

    parameters: Parameters
    jobs: Sequence[Job]
    root_seed: np.random.SeedSequence
    executor: Executor
    max_iterations: int
    tick: Callable[[], object]
    trace: list[Iteration] = attrs.Factory(list)
    visited: list[Array] = attrs.Factory(list)
    warming_up: bool = False
    control_coefficients: Array | None = None
    began: float = attrs.Factory(time.perf_counter)
    longest_journey: float = 25.0
    """On a log scale."""

    @property
    def length(self) -> int:
        """The number of observations in all the series."""
        return sum(len(job.observations) for job in self.jobs)

    @property
    def is_long(self) -> bool:
        """Whether evaluations are dear enough for a warm-up to pay."""
        return self.length > 2.5 * _WARM_UP

    def warm_up(self, length: int = _WARM_UP) -> Self:
        """The surface of the first observations, which shares this one's trace."""
        jobs, left = [], length
        for job in self.jobs:
            if left > 0:
                jobs.append(job.truncated(min(left, len(job.observations))))
                left -= len(job.observations)
        return attrs.evolve(self, jobs=jobs, warming_up=True)

    def new_seed(self) -> np.random.SeedSequence:
        """A seed that no other evaluation has had."""
        return self.root_seed.spawn(1)[0]

    def evaluate(
        self,
        points: Sequence[tuple[Array, np.random.SeedSequence]],
        n_particles: int,
        terms: Terms | None = None,
    ) -> list[Point]:
        """The surface at each (u, seed), with the sums of `terms` or else the score."""
        calls = []
        for u, seed in points:
            model = self.parameters.model(u)
            calls += panel.calls(
                self.jobs, model, terms or self._score(model, u), n_particles, seed
            )
        runs = iter(run_all(calls, self.executor, None))
        found = []
        for u, _ in points:
            each = [next(runs) for _ in self.jobs]
            sums = np.sum([run.sums for run in each], axis=0)
            found.append(Point(u, sum(run.log_likelihood for run in each), sums))
        return found

    def attempt(self, u: Array, seed: np.random.SeedSequence, n_particles: int) -> Point:
        """`evaluate` at a trial point, with a log-likelihood of -inf if the model fails there."""
        try:
            return self.evaluate([(u, seed)], n_particles)[0]
        except UNUSABLE:
            return Point(u, -np.inf, np.zeros(0))

    def records(self, u: Array, n: int, seed: np.random.SeedSequence) -> list[Array]:
        """Those of a plain forward pass over each series."""
        model = self.parameters.model(u)
        calls = [
            functools.partial(panel.records, job, model, n, panel.child(seed, k))
            for k, job in enumerate(self.jobs)
        ]
        return run_all(calls, self.executor, None)

    @np.errstate(all="ignore")
    def level(self, n: int, seed: np.random.SeedSequence, u: Array) -> float:
        """The log-likelihood by those passes, or -inf where the model fails."""
        try:
            return float(sum(records[0].sum() for records in self.records(u, n, seed)))
        except WILD:
            return -np.inf

    def levels(self, points: Iterable[Array], n: int) -> Array:
        """`level` at each point, independently."""
        alone = Surface(self.parameters, self.jobs, self.root_seed, None, 0, tuple)
        calls = [functools.partial(alone.level, n, self.new_seed(), u) for u in points]
        return np.array(run_all(calls, self.executor if len(calls) > 1 else None, None))

    def require_working_filter(self, u: Array, n: int) -> None:
        """Raise `Stop` if the weights collapse at u."""
        for records in self.records(u, n, self.new_seed()):
            if doubts := lasting_collapse(records[1:].min(axis=0), n):
                raise Stop(f"the filter fails at the best point. {doubts['collapse'].rstrip('.')}")

    def iteration(self, stage: str, n_particles: int, u: Array, log_likelihood: float) -> Iteration:
        """A row like those of the trace."""
        seconds, values = time.perf_counter() - self.began, self.parameters.values(u)
        return Iteration(stage, n_particles, log_likelihood, values, seconds)

    def limited(self, step: Array, longest: float = _LONGEST_STEP) -> Array:
        """The step, shortened so that no scale or odds changes too much at once."""
        return step / max(1.0, np.abs(step[self.parameters.logarithmic]).max(initial=0) / longest)

    def record(self, stage: str, n_particles: int, u: Array, log_likelihood: float) -> None:
        """Add a point to the trace; raise `Stop` if that was the last one allowed."""
        if self.warming_up:
            stage, log_likelihood = "warm-up", np.nan
        self.visited.append(u)
        self.trace.append(self.iteration(stage, n_particles, u, log_likelihood))
        self.tick()
        travelled = np.abs(u - self.parameters.start) * self.parameters.logarithmic
        if travelled.max(initial=0) > self.longest_journey:
            raise Stop(f"{self.parameters.owners[travelled.argmax()]} ran to a bound")
        if len(self.trace) > self.max_iterations:
            raise Stop(f"it reached max_iterations={self.max_iterations}")

    def _score(self, model: Any, u: Array) -> Terms:
        terms, coefficients = score_terms(self.parameters, u), self.control_coefficients
        return terms if coefficients is None else Controlled(terms, model, coefficients).as_terms()
