"""`sf.Stream`."""

from typing import Any

import numpy as np

from smoothing_framework.engine import registry, runner
from smoothing_framework.engine.diagnostics import collapse_floor, warn_of_collapse
from smoothing_framework.errors import IncompatibleError, InputError, UnavailableError
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel
from smoothing_framework.interfaces.models.observations import read_one
from smoothing_framework.interfaces.smoothers.forward import advance
from smoothing_framework.interfaces.smoothers.functionals import Functionals, repack, unpack
from smoothing_framework.interfaces.smoothers.problem import Problem
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother, OnlineSmoother
from smoothing_framework.streaming.checkpoint import Checkpoint
from smoothing_framework.streaming.laws import Forecast, StateLaw
from smoothing_framework.streaming.state import StreamState
from smoothing_framework.support import memory, seeds
from smoothing_framework.support.files import PathLike
from smoothing_framework.support.seeds import Seed
from smoothing_framework.support.spelling import suggests_keywords


class Stream:
    """Smooths a series as it arrives, in constant memory.

    It gives the numbers that `sf.smooth` gives for the same smoother, seed and data.
    """

    @suggests_keywords
    def __init__(
        self,
        model: StateSpaceModel,
        functional: Functionals = None,
        *,
        filter: str | ForwardFilter = "bootstrap",
        smoother: str | BackwardSmoother = "paris",
        n_particles: int = 1000,
        seed: Seed = None,
    ) -> None:
        model = registry.resolve(StateSpaceModel, model)
        self._functional = functional
        self._problem = runner.pose(model, unpack(functional), filter, n_particles, None)
        self._smoother = online(smoother)
        runner.check_fit(self._problem, self._smoother, among=OnlineSmoother)
        self._window = self._smoother.window(self._problem)
        filter_seed, forecast_seed, smoother_seed = seeds.spawn(seed, 3)
        self._rngs = np.random.default_rng(filter_seed), np.random.default_rng(smoother_seed)
        entropy = tuple(forecast_seed.generate_state(4).tolist())
        self._state = StreamState(self._generator_states(), entropy, statistics={})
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
        return self._state.recent[-1].t + 1 if self._state.recent else 0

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
        if not state.recent:
            return repack(self._functional, [None] * len(problem.functionals))
        estimates = self._smoother.estimate(problem, state.recent, state.statistics)
        return repack(self._functional, estimates)

    @property
    def ess(self) -> float:
        """The effective sample size now."""
        return self._now().ess

    @property
    def filtered(self) -> StateLaw:
        """The current state, given the data so far."""
        now = self._now()
        return StateLaw(now.t, now.particles, now.weights, self.model)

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
        size = 2 * k * (8 * n if now is None else now.particles.nbytes)
        memory.require(size, f"A forecast of {k} steps with {n} particles")
        rng = np.random.default_rng([*state.forecast_entropy, self.n_observations])
        return Forecast(self.model, rng, now, n, k)

    def save(self, path: PathLike) -> None:
        """Write a checkpoint. If this is cut short, the file that was there stays whole."""
        Checkpoint.of(self._problem, self._smoother, self._functional, self._state).write(path)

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
        stream._state = checkpoint.state
        return stream

    def __repr__(self) -> str:
        return (
            f"Stream({self._problem.model.label}, smoother={self._smoother.label}, "
            f"n_observations={self.n_observations}, log_likelihood={self.log_likelihood:.6g})"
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
        return self._advance(self._problem, state, y)

    def _advance(self, problem: Problem, state: StreamState, y: Observation | None) -> StreamState:
        filter_rng, smoother_rng = self._rngs
        current = advance(problem, filter_rng, state.recent[-1] if state.recent else None, y)
        recent = (*state.recent, current)[-self._window :]
        statistics = self._smoother.update(smoother_rng, problem, recent, state.statistics)
        lowest_ess = min(current.ess, current.selection_ess)
        if lowest_ess < collapse_floor(problem.n_particles):
            warn_of_collapse(np.array([lowest_ess]), problem.n_particles, current.t, stacklevel=4)
        return StreamState(
            self._generator_states(),
            state.forecast_entropy,
            statistics,
            recent,
            state.log_likelihood + current.log_evidence,
            state.n_missing + (y is None),
            state.last_seen if y is None else (current.t, y),
        )

    def _generator_states(self) -> tuple[Any, Any]:
        return self._rngs[0].bit_generator.state, self._rngs[1].bit_generator.state

    def _now(self) -> ParticleSet:
        if not self._state.recent:
            raise UnavailableError("The stream has had no update yet.")
        return self._state.recent[-1]


def online(smoother: str | BackwardSmoother) -> OnlineSmoother:
    """The smoother, which must be an online one."""
    method = registry.resolve(BackwardSmoother, smoother)
    if not isinstance(method, OnlineSmoother):
        able = registry.names("smoother", lambda cls: issubclass(cls, OnlineSmoother))
        raise IncompatibleError(f"{method.label} needs the whole series. On a stream, use: {able}.")
    return method
