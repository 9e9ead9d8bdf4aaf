"""`sf.Stream`."""

import functools
from typing import Any, cast

import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.engine.diagnostics import Doubts, thin_ending, warn_of
from smoothing_framework.engine.settings import Settings
from smoothing_framework.engine.summaries import draws
from smoothing_framework.engine.summaries.forecast import covariates_reaching
from smoothing_framework.errors import InputError, UnavailableError
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.interfaces.filters.families import Families
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel
from smoothing_framework.interfaces.models.observations import read_one
from smoothing_framework.interfaces.models.traits import Traits
from smoothing_framework.interfaces.smoothers.forward import advance
from smoothing_framework.interfaces.smoothers.functionals import Functionals, repack, unpack
from smoothing_framework.interfaces.smoothers.problem import Problem
from smoothing_framework.interfaces.smoothers.smoother import (
    BackwardSmoother,
    OnlineSmoother,
    Statistics,
)
from smoothing_framework.interfaces.smoothers.solver import OnlineSolver
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.streaming.checkpoint import Checkpoint
from smoothing_framework.streaming.checks import Checks
from smoothing_framework.streaming.choice import choose
from smoothing_framework.streaming.choice import online as online
from smoothing_framework.streaming.laws import Forecast, StateLaw
from smoothing_framework.streaming.state import StreamState
from smoothing_framework.support import memory, seeds
from smoothing_framework.support.files import PathLike
from smoothing_framework.support.seeds import Seed
from smoothing_framework.support.spelling import suggests_keywords

_START = "start"  # the kind of doubt that later data should remove


class Stream:
    """Smooths a series as it arrives, in constant memory.

    With neither `filter` nor `smoother`, a linear Gaussian vector and a finite state get their
    exact answer, unless the call gives `n_particles`. Any other vector with a Gaussian transition
    gets an adapted proposal, and the rest the bootstrap filter. `.method` names what runs, and
    `.reliable` says how it is going.

    With particles it gives the numbers that `sf.smooth` gives for the same method, seed and data.
    """

    @suggests_keywords
    def __init__(
        self,
        model: StateSpaceModel,
        functional: Functionals = None,
        *,
        filter: str | ForwardFilter | None = None,
        smoother: str | BackwardSmoother | None = None,
        n_particles: int | None = None,
        seed: Seed = None,
    ) -> None:
        model = registry.resolve(StateSpaceModel, model)
        sizes = {} if n_particles is None else {"n_particles": n_particles}
        settings = Settings(filter, smoother, sized=bool(sizes), **sizes)
        self._functional = functional
        self._problem, smoother, self._solver = choose(model, unpack(functional), settings)
        self._smoother = cast(OnlineSmoother, smoother)  # as it is, where there is no solver
        self._window = 0 if self._solver else self._smoother.window(self._problem)
        filter_seed, forecast_seed, smoother_seed = seeds.spawn(seed, 3)
        self._rngs = np.random.default_rng(filter_seed), np.random.default_rng(smoother_seed)
        entropy = tuple(forecast_seed.generate_state(4).tolist())
        checks = Checks(families=None if self._solver else Families(self.n_particles))
        self._state = StreamState(self._generator_states(), entropy, statistics={}, checks=checks)
        self._generators_match: StreamState | None = self._state

    def update(self, y: Any) -> StateLaw | None:
        """Take in the next observation; None or NaN is a missing one.

        If it raises, for any reason, the stream is as it was. Returns `lagged` for a smoother that
        emits states, once there is one, and otherwise None.
        """
        before = self._state
        try:
            if self._generators_match is not before:
                for rng, state in zip(self._rngs, before.generators, strict=True):
                    rng.bit_generator.state = state
            self._generators_match = None
            self._state = self._generators_match = self._next(before, self._read(y))
            return self.lagged if self._smoother.provides("emit") else None
        except BaseException:
            self._state = before
            raise

    @property
    def model(self) -> StateSpaceModel:
        """The model that the next update will use."""
        return self._problem.model

    @property
    def n_observations(self) -> int:
        """How many updates it has taken, missing ones included."""
        return self._state.n_observations

    @property
    def n_particles(self) -> int:
        """N: by default 1000, or 4000 for most vector states, if the library chose the filter."""
        return self._problem.n_particles

    @property
    def method(self) -> str:
        """The names of the filter and the smoother, as in "bootstrap + paris"."""
        return f"{self._problem.filter.label} + {self._smoother.label}"

    @property
    def doubts(self) -> Doubts:
        """What the checks have found wrong so far: a sentence for each kind of trouble."""
        state = self._state
        if self._solver and state.n_observations:
            return {**self._solver.doubts(self._last_t(), state.statistics), **state.checks.doubts}
        return dict(state.checks.doubts)

    @property
    def reliable(self) -> bool:
        """False if there are `doubts`."""
        return not self.doubts

    @property
    def n_missing(self) -> int:
        """How many of them were wholly missing."""
        return self._state.n_missing

    @property
    def log_likelihood(self) -> float:
        """The estimate of log p(the data so far)."""
        return self._state.log_likelihood

    @property
    def estimate(self) -> Any:
        """The smoothed functional, given the data so far."""
        state, problem = self._state, self._problem
        if not state.n_observations:
            return repack(self._functional, [None] * len(problem.functionals))
        if self._solver:
            estimates = self._solver.estimate(self._last_t(), state.statistics)
        else:
            if self._smoother.follows_ancestry:
                self._doubt(state.checks.of_paths(state.recent[-1]))
            estimates = self._smoother.estimate(problem, state.recent, state.statistics)
        return repack(self._functional, estimates)

    @property
    def ess(self) -> float:
        """The effective sample size now; N for an exact method."""
        self._last_t()
        return float(self.n_particles) if self._solver else self._state.recent[-1].ess

    @property
    def filtered(self) -> StateLaw:
        """The current state, given the data so far."""
        t, state = self._last_t(), self._state
        if self._solver:
            return StateLaw.of(t, self._solver.filtered(t, state.statistics), self._traits)
        return StateLaw(t, state.recent[-1].particles, state.recent[-1].weights, self.model)

    @property
    def lagged(self) -> StateLaw | None:
        """An earlier state given the data so far, from a smoother that emits one; None at first."""
        if not self._smoother.provides("emit"):
            able = registry.names("smoother", lambda cls: cls.defines("emit"))
            raise UnavailableError(f"{self._smoother.label} emits no states; these do: {able}.")
        emitted = self._smoother.emit(self._state.recent) if self._state.recent else None
        return None if emitted is None else StateLaw(*emitted, self.model)

    def forecast(self, k: int = 1) -> Forecast:
        """The states and observations 1 to k steps ahead. The stream itself is not disturbed."""
        k, n, state = as_count("k", k), self._problem.n_particles, self._state
        now = state.recent[-1] if state.recent else None
        rng = np.random.default_rng([*state.forecast_entropy, first := self.n_observations])
        if now:
            self._doubt(thin_ending(now.ess, n))
        elif self._solver and first:
            with covariates_reaching(self.model, range(first, first + k), explain=False):
                laws = self._solver.forecast(first - 1, state.statistics, k)
            if laws:
                return Forecast.exact(self.model, *laws, None, self._traits, first)
            law = next(self._solver.filtered(first - 1, state.statistics).weighted_points())
            x = draws.resampled(rng, *law, n := draws.count_for(k, n))
            now = ParticleSet.weigh(first - 1, x, np.zeros(n), ancestors=None)
        size = 2 * k * (8 * n if now is None else now.particles.nbytes)
        memory.require(size, f"A forecast of {k} steps with {n} particles")
        return Forecast(self.model, rng, now, n, k)

    def save(self, path: PathLike) -> None:
        """Write a checkpoint. If this is cut short, the file that was there stays whole."""
        parts = self._problem, self._smoother, self._functional, self._state, self._solver
        Checkpoint.of(*parts).write(path)

    @classmethod
    def load(
        cls,
        path: PathLike,
        model: StateSpaceModel,
        functional: Functionals = None,
        *,
        filter: ForwardFilter | None = None,
        smoother: BackwardSmoother | None = None,
    ) -> "Stream":
        """Continue from a checkpoint, bit for bit.

        The file holds no code, so pass the same model and functional; and the filter or smoother
        too, if it is not a registered one.
        """
        checkpoint = Checkpoint.read(path)
        functional = checkpoint.match(registry.resolve(StateSpaceModel, model), functional)
        stream = cls(model, functional, **checkpoint.options(filter, smoother))
        checkpoint.match_solver(stream._solver)
        stream._state = checkpoint.state
        return stream

    def __repr__(self) -> str:
        return (
            f"Stream({self._problem.model.label}, smoother={self._smoother.label}, "
            f"n_observations={self.n_observations}, log_likelihood={self.log_likelihood:.6g}, "
            f"method={self.method!r}, reliable={self.reliable})"
        )

    def _read(self, y: Any) -> Observation | None:
        t, last_seen = self.n_observations, self._state.last_seen
        y = read_one(y, self._problem.model, t)
        if y is not None and last_seen is not None and y.shape != last_seen[1].shape:
            raise InputError(
                f"The observation at t={t} has shape {y.shape}; earlier ones had "
                f"{last_seen[1].shape}."
            )
        return y

    def _next(self, state: StreamState, y: Observation | None) -> StreamState:
        if self._solver:
            return self._solve(self._solver, state, y)
        return self._advance(self._problem, state, y)

    def _advance(self, problem: Problem, state: StreamState, y: Observation | None) -> StreamState:
        (filter_rng, smoother_rng), previous = (
            self._rngs,
            state.recent[-1] if state.recent else None,
        )
        current = advance(problem, filter_rng, previous, y)
        recent = (*state.recent, current)[-self._window :]
        statistics = self._smoother.update(smoother_rng, problem, recent, state.statistics)
        checks, new = state.checks.after(previous, current)
        warn_of(new)
        return self._moved(state, y, current.log_evidence, statistics, checks, recent)

    def _solve(
        self, solver: OnlineSolver, state: StreamState, y: Observation | None
    ) -> StreamState:
        t = state.n_observations
        statistics, log_evidence = solver.update(self._rngs[1], t, state.statistics, y)
        lasting = {k: text for k, text in solver.doubts(t, statistics).items() if k != _START}
        checks, new = state.checks.adding(lasting, t)
        warn_of(new)
        return self._moved(state, y, log_evidence, statistics, checks)

    def _moved(
        self,
        state: StreamState,
        y: Observation | None,
        log_evidence: float,
        statistics: Statistics,
        checks: Checks,
        recent: tuple[ParticleSet, ...] = (),
    ) -> StreamState:
        return StreamState(
            self._generator_states(),
            state.forecast_entropy,
            statistics,
            recent,
            state.log_likelihood + log_evidence,
            state.n_missing + (y is None),
            state.last_seen if y is None else (state.n_observations, y),
            state.n_observations + 1,
            checks,
        )

    def _doubt(self, found: Doubts) -> None:
        """Take on what the checks of one summary have found."""
        checks, new = self._state.checks.adding(found, self._last_t())
        if checks is not self._state.checks:
            self._state = self._state._replace(checks=checks)
            warn_of(new)

    def _generator_states(self) -> tuple[Any, Any]:
        return self._rngs[0].bit_generator.state, self._rngs[1].bit_generator.state

    def _last_t(self) -> int:
        if not self._state.n_observations:
            raise UnavailableError("The stream has had no update yet.")
        return self._state.n_observations - 1

    @functools.cached_property
    def _traits(self) -> Traits:
        structure = Structure.of(self.model)
        like = np.zeros((1, *structure.state_shape), int if structure.finite else float)
        return Traits.of(self.model, like)
