"""The log-likelihood of all the series as a function of u, and the record of a fit's points."""

import contextlib
import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import attrs
import numpy as np

from smoothing_framework.accuracy.errorbar import log_mean_exp
from smoothing_framework.engine.diagnostics import lasting_collapse
from smoothing_framework.errors import ComponentError, ImpossibleObservationError
from smoothing_framework.estimation.selection import FAILURES, bind, name_of
from smoothing_framework.interfaces.likelihood import Likelihood, LikelihoodMethod
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters, magnitudes
from smoothing_framework.support.parallel import Executor, run_all
from smoothing_framework.support.seeds import child

Estimator: TypeAlias = Callable[[Array, np.random.SeedSequence], float]
_UNKNOWN = np.zeros(0)
_LONGEST_STEP = 1.5  # on a log scale
_WARM_UP, _LONG = 800, 2000  # observations: in a warm-up, and from which one pays
_QUICK_SHARE = 4  # a quick evaluation has this many times fewer particles
# Steps of differences, in standard errors: forward; and the range of a central one.
_FORWARD_STEP, CENTRAL_STEP, _WIDEST_STEP = 1e-5, 0.01, 0.5
_TOO_NOISY = 1.5  # the sd of one run's log: past it, a few runs seldom show their mean's true error
_WRONG_SCALE = 2.0, 0.7  # decades from its scale at which a step is taken again: smooth, rough


class Evaluation(NamedTuple):
    """A point in the free coordinates, and as much as is known there."""

    u: Array
    log_likelihood: float = math.nan
    covariance: Array = _UNKNOWN
    """Of the estimate, if u is at or near a maximum."""
    noise: Array = _UNKNOWN
    """The covariance of u's Monte Carlo error."""
    standard_error: float = 0.0
    """The Monte Carlo error of `log_likelihood`."""
    n_particles: int = 0
    active: Array = _UNKNOWN
    """Which coordinates are on a bound."""
    score: Array = _UNKNOWN
    term_scores: Array = _UNKNOWN
    """(coordinates, all times): the derivative of each term."""
    scales: Array = _UNKNOWN
    """Roughly, each coordinate's standard error if the others were known; at most 1 for a log."""
    parts: Sequence[Likelihood] = ()
    """The likelihood of each series, which can also be had near u."""

    @property
    def free(self) -> Array:
        """Which coordinates are not on a bound."""
        return ~self.active if self.active.size else np.ones(len(self.u), bool)

    @property
    def exact(self) -> bool:
        """Whether the likelihood is right to rounding, even when it is quick."""
        return all(part.exact for part in self.parts)

    @property
    def roughness(self) -> float:
        """See `Likelihood`."""
        return sum(part.roughness for part in self.parts)

    @property
    def misgivings(self) -> list[str]:
        """See `Likelihood`."""
        return [doubt for part in self.parts for doubt in part.misgivings]

    @property
    def central_step(self) -> float:
        """In standard errors. It balances a second difference's roughness and its truncation."""
        return min(max(3 * self.roughness**0.25, CENTRAL_STEP), _WIDEST_STEP)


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


class Stop(Exception):
    """The fit cannot go on; the text says why."""


@attrs.define(eq=False, slots=False)
class Objective:
    """Evaluates points, on all the series at once. Its copies share its trace."""

    parameters: Parameters
    series: Sequence[Observations]
    method: LikelihoodMethod
    n_particles: int
    root_seed: np.random.SeedSequence
    executor: Executor = None
    max_iterations: int = 200
    tick: Callable[[], object] = tuple
    farthest: float = math.inf
    """How far from its start a coordinate may go, on a log scale."""
    final: bool = False
    """Whether no other likelihood is left to try."""
    warming_up: bool = False
    trace: list[Iteration] = attrs.Factory(list)
    visited: list[Evaluation] = attrs.Factory(list)
    failed: list[Array] = attrs.Factory(list)
    """The trial points that had no likelihood."""
    began: float = attrs.Factory(time.perf_counter)
    latest: Evaluation | None = attrs.field(init=False, default=None)
    """The last evaluation that succeeded."""

    @property
    def name(self) -> str:
        """Of the likelihood."""
        return name_of(self.method, self.latest and self.latest.parts[0])

    @property
    def length(self) -> int:
        """The number of observations in all the series."""
        return sum(map(len, self.series))

    @property
    def is_long(self) -> bool:
        """Whether evaluations are dear enough for a warm-up to pay."""
        return self.length > _LONG

    def warm_up(self, length: int = _WARM_UP) -> Self:
        """The objective of the first observations."""
        series = []
        for one in self.series:
            if length > 0:
                series.append(attrs.evolve(one, values=one.values[:length]))
            length -= len(one)
        return attrs.evolve(self, series=series, warming_up=True)

    def new_seed(self) -> np.random.SeedSequence:
        """A seed that no other evaluation has had."""
        return self.root_seed.spawn(1)[0]

    @functools.cached_property
    def _common_seeds(self) -> list[np.random.SeedSequence]:
        return self._for_each_series(self.new_seed())

    def _for_each_series(self, seed: np.random.SeedSequence) -> list[np.random.SeedSequence]:
        return [child(seed, k) for k in range(len(self.series))]

    def at(
        self,
        u: Array,
        near: Evaluation | None = None,
        *,
        quick: bool = True,
        seed: np.random.SeedSequence | None = None,
        n: int | None = None,
    ) -> Evaluation:
        """On common random numbers, unless there is a `seed`. It keeps the bounds of `near`."""
        n = n or max(self.n_particles // (_QUICK_SHARE if quick else 1), 2)
        seeds = self._common_seeds if seed is None else self._for_each_series(seed)
        model, near = self.parameters.model(u), near or Evaluation(u)
        parts = bind(self.method, model, self.series, seeds, n, near.parts, quick, self.executor)
        if not math.isfinite(total := float(sum(np.add.reduce(part.terms) for part in parts))):
            raise self._not_finite(np.concatenate([part.terms for part in parts]))
        n = max(part.n_particles for part in parts)
        active = near.active if near.active.size else np.zeros(len(u), bool)
        self.latest = Evaluation(
            u, total, n_particles=n, active=active, scales=near.scales, parts=parts
        )
        return self.latest

    @np.errstate(all="ignore")
    def trial(self, u: Array, near: Evaluation | None = None, **options: Any) -> Evaluation:
        """`at`, with a log-likelihood of -inf where there is none."""
        # A simulator may fail in any way, as when NumPy refuses a rate.
        with contextlib.suppress(*FAILURES, *[ValueError] * (not self.method.smooth)):
            return self.at(u, near, **options)
        self.failed.append(u)
        return Evaluation(u, -math.inf)

    def independent(
        self, points: Sequence[Array] | Array, n: int, near: Evaluation | None = None
    ) -> Array:
        """An independent estimate of the log-likelihood at each point, or -inf."""
        estimate = self.estimator(n, near)
        calls = [functools.partial(estimate, u, self.new_seed()) for u in points]
        values = np.array(run_all(calls, self.executor if len(calls) > 1 else None, None))
        self.failed += [u for u, value in zip(points, values, strict=True) if value == -math.inf]
        return values

    def estimator(self, n: int, near: Evaluation | None = None) -> Estimator:
        """What `independent` runs at each point, in a form that can go to a worker."""
        alone = Objective(self.parameters, self.series, self.method, n, self.root_seed)
        return functools.partial(alone._estimate, near)

    def _estimate(self, near: Evaluation | None, u: Array, seed: np.random.SeedSequence) -> float:
        return self.trial(u, near, seed=seed, n=self.n_particles).log_likelihood

    def require_working_filter(self, u: Array, n: int) -> None:
        """Raise `Stop` if the weights collapse at u."""
        for part in self.at(u, quick=False, seed=self.new_seed(), n=n).parts:
            if part.ess is not None and (doubts := lasting_collapse(part.ess, n)):
                raise Stop(f"the filter fails at the best point. {doubts['collapse'].rstrip('.')}")

    def changes(self, point: Evaluation, steps: Array) -> Array:
        """(steps, all times): by how much each of these small steps changes the terms."""
        models = [self.parameters.model(point.u + step) for step in steps]
        calls = [functools.partial(part.at, model) for model in models for part in point.parts]
        terms = np.concatenate(run_all(calls, self.executor, None)).reshape(len(steps), -1)
        if not math.isfinite(terms.sum()):
            raise self._not_finite(terms.sum(axis=0))
        return np.asarray(terms - np.concatenate([part.terms for part in point.parts]))

    def _not_finite(self, terms: Array) -> Exception:
        times = np.concatenate([np.arange(len(y)) for y in self.series])
        k = int(np.isfinite(np.cumsum(terms)).argmin())
        kind = ImpossibleObservationError if terms[k] == -math.inf else ComponentError
        return kind(f"The log-likelihood of {self.method.label} is {terms[k]} at t={times[k]}.")

    def differentiated(self, point: Evaluation) -> Evaluation:
        """The point with its scores, by differences, and the scales that those show."""
        logarithmic, sizes = self.parameters.logarithmic, np.abs(point.u)
        rough = point.roughness > 0
        widest = np.where(logarithmic, 1.0, 1e3 * np.maximum(sizes, 1.0))
        scales = point.scales if point.scales.size else 0.1 * magnitudes(point.u, logarithmic)
        scores, due = np.empty((len(sizes), self.length)), np.ones(len(sizes), bool)
        share = point.central_step if rough else _FORWARD_STEP
        for _ in range(4):
            steps = np.diag(point.u + np.maximum(share * scales, 1e-10 * sizes) - point.u)[due]
            found = self.changes(point, steps)
            if rough:
                found = (found - self.changes(point, -steps)) / 2
            scores[due] = found / steps.sum(axis=1, keepdims=True)
            before, scales = (
                scales,
                np.minimum((np.vecdot(scores, scores) + 1e-300) ** -0.5, widest),
            )
            if not (due := np.abs(np.log10(scales / before)) > _WRONG_SCALE[rough]).any():
                break
        return point._replace(score=scores.sum(axis=1), term_scores=scores, scales=scales)

    def scored(
        self, points: Sequence[tuple[Array, np.random.SeedSequence]], n: int, near: Any = None
    ) -> list[Evaluation]:
        """The log-likelihood and the score at each (u, seed), with n particles."""
        return [self.differentiated(self.at(u, near, seed=seed, n=n)) for u, seed in points]

    def limited(self, step: Array, longest: float = _LONGEST_STEP) -> Array:
        """The step, shortened so that no scale or odds changes too much at once."""
        return step / max(1.0, np.abs(step[self.parameters.logarithmic]).max(initial=0) / longest)

    def rebased(self, point: Evaluation) -> Evaluation:
        """The point in coordinates that suit it, which this then keeps; see `Parameters`."""
        old, new = self.parameters, self.parameters.rebased(point.u)
        if new is old:
            return point
        self.visited[:] = [
            one._replace(u=new.coordinates(old.model(one.u)), active=_UNKNOWN)
            for one in self.visited
        ]
        self.parameters = new
        return self.at(new.start)

    def row(self, stage: str, point: Evaluation) -> Iteration:
        """Like those of the trace."""
        seconds, values = time.perf_counter() - self.began, self.parameters.values(point.u)
        return Iteration(stage, point.n_particles, point.log_likelihood, values, seconds)

    def add_row(self, stage: str, point: Evaluation) -> None:
        """Add a point to the trace."""
        if self.warming_up:
            stage, point = "warm-up", point._replace(log_likelihood=math.nan)
        self.visited.append(point._replace(parts=(), term_scores=_UNKNOWN))
        self.trace.append(self.row(stage, point))
        self.tick()

    def note(self, stage: str, point: Evaluation) -> None:
        """`add_row`; and raise `Stop` if that was the last point allowed."""
        self.add_row(stage, point)
        travelled = np.abs(point.u - self.parameters.start) * self.parameters.logarithmic
        if travelled.max(initial=0) > self.farthest:
            raise Stop(f"{self.parameters.owners[travelled.argmax()]} ran to a bound")
        if len(self.trace) > self.max_iterations:
            raise Stop(f"it reached max_iterations={self.max_iterations}")


def pooled(estimates: Sequence[float] | Array) -> tuple[float, float]:
    """The log of the mean of independent unbiased likelihoods, and its standard error."""
    with np.errstate(over="ignore"):  # the estimates are taken to be log-normal
        error = math.sqrt(np.expm1(variance_of(estimates)) / len(estimates))
    return log_mean_exp(list(estimates)), error


def variance_of(estimates: Sequence[float] | Array) -> float:
    """That of one log-likelihood: infinite if a run failed, and NaN if there is only one."""
    if len(estimates) < 2:
        return math.nan
    return float(np.var(estimates, ddof=1)) if np.isfinite(estimates).all() else math.inf


def unsteady(estimates: Sequence[float] | Array) -> list[str]:
    """A sentence, if independent log-likelihoods differ too much for any of them to be trusted."""
    if not (sd := math.sqrt(variance_of(estimates))) > _TOO_NOISY:
        return []
    spread = f"have an sd of {sd:.2g}" if sd < math.inf else "are not all finite"
    return [f"The log-likelihoods of independent runs {spread}."]
