"""Composes a model, a filter and a smoother. It knows no concrete algorithm."""

import contextlib
import functools
from typing import Any, cast

import attrs
import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.engine.diagnostics import stop_if_unreliable, warn_of
from smoothing_framework.engine.ranking import fallbacks
from smoothing_framework.engine.results import FilterResult
from smoothing_framework.engine.settings import Settings
from smoothing_framework.engine.single_run import SinglePass, SingleRun
from smoothing_framework.errors import IncompatibleError, LimitError, SmoothingError
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.models import checked, panel
from smoothing_framework.interfaces.models.gaussian import GaussianTransitionModel, initial_parts
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.smoothers.forward import ForwardPass, fitted_filter
from smoothing_framework.interfaces.smoothers.functionals import (
    AdditiveFunctional,
    Functionals,
    repack,
    unpack,
)
from smoothing_framework.interfaces.smoothers.problem import Problem
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import memory, seeds
from smoothing_framework.support.seeds import Seed
from smoothing_framework.support.spelling import suggests_keywords

_SCALAR_BYTES = 8  # a state's size until the first particles show it
_BYTES_A_DRAW = 96  # a simulated state and observation, as NumPy scalars in lists and in arrays
_WORKING_ARRAYS = 8  # of states and of weights, alive at once within a step


@attrs.frozen(eq=False)
class Job:
    """Everything about a run but its seed."""

    problem: Problem
    observations: Observations
    smoother: BackwardSmoother
    functional: Functionals
    fitted: ForwardFilter | None = None
    """What a whole-series filter made of this model and series, once `prepared` has asked."""
    path_smoother: BackwardSmoother | None = None
    """Draws the paths of replicates, if the library chose a smoother that gives none."""

    @property
    def method(self) -> str:
        """The names of the filter and the smoother."""
        return f"{self.problem.filter.label} + {self.smoother.label}"

    @classmethod
    def of(
        cls, model: StateSpaceModel, observations: Any, functional: Functionals, settings: Settings
    ) -> "Job":
        """From the user's arguments. The smoother has not yet been asked if it can do the job."""
        problem, series = _pose(model, observations, unpack(functional), settings)
        return cls(problem, series, settings.chosen_smoother, functional)

    @classmethod
    def unchecked(
        cls, model: StateSpaceModel, observations: Any, functional: Functionals, *method: Any
    ) -> "Job":
        """`of`, from a filter, a smoother and a number of particles."""
        return cls.of(model, observations, functional, Settings(*method))

    @classmethod
    def checked(cls, *arguments: Any) -> "Job":
        """`unchecked`, once the smoother has agreed."""
        return cls.unchecked(*arguments).agreed()

    def agreed(self) -> "Job":
        """This job, once the smoother has agreed to it."""
        check_fit(self.problem, self.smoother)
        return self

    def using(self, settings: Settings) -> "Job":
        """The same job by another method, checked."""
        return Job.of(self.problem.model, self.observations, self.functional, settings).agreed()

    def prepared(self) -> "Job":
        """The same job, with the work done that all its runs share."""
        if self.fitted is not None:
            return self
        return attrs.evolve(self, fitted=fitted_filter(self.problem, self.observations))

    def resized(self, n_particles: int) -> "Job":
        """The same job with another N, checked."""
        problem = attrs.evolve(self.problem, n_particles=n_particles)
        return attrs.evolve(self, problem=problem).agreed()

    def truncated(self, length: int) -> "Job":
        """The same job on the first `length` observations."""
        problem = attrs.evolve(self.problem, n_observations=length)
        series = attrs.evolve(self.observations, values=self.observations.values[:length])
        return attrs.evolve(self, problem=problem, observations=series, fitted=None)

    def with_functional(self, functional: Functionals) -> "Job":
        """The same job for another functional."""
        problem = attrs.evolve(self.problem, functionals=unpack(functional))
        return attrs.evolve(self, problem=problem, functional=functional)

    def start(self, seed: np.random.SeedSequence, stop_early: bool = False) -> ForwardPass:
        """The forward pass, at t = 0. Only now is the size of a state known."""
        sizes = self.problem.n_particles, len(self.observations)
        watch = functools.partial(stop_if_unreliable, *sizes) if stop_early else None
        forward = ForwardPass(self.problem, self.observations, seed, self.fitted, watch)
        if forward.state_bytes > _SCALAR_BYTES:
            check_fit(self.problem, self.smoother, forward.state_bytes)
        return forward

    def run(self, seed: "Seed | seeds.Fixed", stop_early: bool = False) -> SingleRun:
        """The forward pass depends on the seed and not on the smoother; `run_filter` repeats it.

        With `stop_early`, it raises `StoppedEarly` once it is plain that it cannot be reliable.
        """
        filter_seed, summary_seed, smoother_seed = seeds.spawn(seed, 3)
        forward = self.start(filter_seed, stop_early)
        smoothing = self.smoother.smooth(np.random.default_rng(smoother_seed), forward)
        estimate = repack(self.functional, smoothing.estimates)
        run = SingleRun(forward, summary_seed, self.smoother, smoothing, estimate)
        run.method, run.lags = self.method, smoothing.lags
        if smoothing.lag_biases is not None:
            run.lag_bias = repack(self.functional, smoothing.lag_biases)
        return run


@suggests_keywords
def run_filter(
    model: StateSpaceModel,
    observations: Any,
    *,
    filter: str | ForwardFilter | None = None,
    n_particles: int = 1000,
    seed: Seed = None,
) -> FilterResult:
    """Run the forward pass alone, keeping no past particles.

    The default is the bootstrap filter; or, where that cannot run, the first other that can.
    """
    problem, series = _pose(model, observations, (), Settings(filter, None, n_particles))
    if filter is None and Structure.of(problem.model).defeats_particles:
        problem = attrs.evolve(problem, filter=_first_able(problem.model) or problem.filter)
    filter_seed, summary_seed = seeds.spawn(seed, 2)
    result = SinglePass(ForwardPass(problem, series, filter_seed), summary_seed)
    result.method = problem.filter.label
    if not (result.forward.solved or result.forward.problem.filter.provides("filtering_sets")):
        _ = result.filtered.mean  # taking the moments is what drives the one pass
    result._checked = frozenset()
    warn_of(result.doubts)
    return result


def _first_able(model: StateSpaceModel) -> ForwardFilter | None:
    for method in fallbacks(Settings(), refused=False):
        with contextlib.suppress(IncompatibleError):
            method.chosen_filter.check(model)
            return method.chosen_filter
    return None


@suggests_keywords
def simulate(model: StateSpaceModel, n_observations: int, seed: Seed = None) -> tuple[Array, Array]:
    """Draw (states, observations) from the model, each with time first.

    A diffuse coordinate starts at its mean.
    """
    model = registry.resolve(StateSpaceModel, model)
    length = as_count("n_observations", n_observations)
    model.require("sample_observation", needed_by="simulate")
    rng = np.random.default_rng(seeds.spawn(seed, 4)[-1])  # apart from a run's, on the same seed
    memory.require(_BYTES_A_DRAW * length, f"Simulating {length} observations")
    states, observations = [], []
    if Structure.of(model).initial.diffuse:
        mean, noise, _ = initial_parts(cast(GaussianTransitionModel, model))
        x = noise.sample(rng, mean[None])
    else:
        x = checked.sample_initial(model, rng, 1)
    for t in range(length):
        if t:
            x = checked.sample_transition(model, rng, t, x)
        states.append(x[0])
        observations.append(checked.sample_observation(model, rng, t, x)[0])
    return np.array(states), np.array(observations)


def pose(
    model: StateSpaceModel,
    functionals: tuple[AdditiveFunctional, ...],
    filter: str | ForwardFilter,
    n_particles: int,
    n_observations: int | None,
) -> Problem:
    """The problem, once the filter has agreed that it can run it."""
    problem = Problem(
        model=model,
        filter=registry.resolve(ForwardFilter, filter),
        functionals=functionals,
        n_particles=as_count("n_particles", n_particles),
        n_observations=n_observations,
    )
    problem.filter.check(model)
    require_step(problem.n_particles)
    return problem


def require_step(n: int, state_size: int = 1) -> None:
    """Raise unless one step of n particles fits in memory."""
    size = _working_bytes(n, state_size * _SCALAR_BYTES)
    memory.require(size, f"A step of {n} particles", "Use fewer.")


def check_fit(
    problem: Problem,
    smoother: BackwardSmoother,
    state_bytes: int = _SCALAR_BYTES,
    among: type[BackwardSmoother] = BackwardSmoother,
) -> None:
    """Raise if the smoother cannot do the job, naming the installed ones of a class that can."""
    try:
        _check(problem, smoother, state_bytes)
    except (IncompatibleError, LimitError) as error:
        model = problem.model
        if not problem.filter.provides("for_series") and Structure.of(model).initial.diffuse:
            cast(GaussianTransitionModel, model).initial_gaussian()  # raises: no smoother helps
        able = []
        for entry in registry.entries("smoother"):
            try:
                if issubclass(entry.component, among):
                    _check(problem, registry.create("smoother", entry.name), state_bytes)
                    able.append(entry.name)
            except SmoothingError:
                continue
        advice = f" Smoothers that can run this as it is: {', '.join(able)}." if able else ""
        raise type(error)(f"{error}{advice}") from None


def _check(problem: Problem, smoother: BackwardSmoother, state_bytes: int) -> None:
    smoother.check(problem)
    problem.filter.check_smoother(problem.model, smoother)
    n = problem.n_particles
    steps = f" over {problem.n_observations} steps" if problem.n_observations else ""
    memory.require(
        smoother.memory_needed(problem, state_bytes) + _working_bytes(n, state_bytes),
        f"The history of {n} particles{steps} that {smoother.label} keeps",
        "Use fewer particles, or a smoother that keeps less.",
    )


def _working_bytes(n_particles: int, state_bytes: int) -> int:
    return _WORKING_ARRAYS * n_particles * (state_bytes + 8)


def _pose(
    model: StateSpaceModel,
    observations: Any,
    functionals: tuple[AdditiveFunctional, ...],
    settings: Settings,
) -> tuple[Problem, Observations]:
    model, (series,) = panel.matched(registry.resolve(StateSpaceModel, model), [observations])
    filter, n = settings.chosen_filter, settings.n_particles
    return pose(model, functionals, filter, n, len(series)), series
