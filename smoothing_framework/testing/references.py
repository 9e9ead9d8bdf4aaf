"""Small problems with exact answers. They vary with time, so that a wrong t shows."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from smoothing_framework import exact
from smoothing_framework.engine import runner
from smoothing_framework.errors import IncompatibleError
from smoothing_framework.interfaces.models.linear import LinearGaussianModel
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters


class Scalar(LinearGaussianModel):
    """A scalar state whose coefficient changes sign."""

    noise = 1.0

    def initial_moments(self) -> tuple[float, float]:
        return 0.5, 1.5

    def linear_transition(self, t: int) -> float:
        return 0.9 if t % 2 else -0.7

    def transition_cov(self, t: int) -> float:
        return 0.4 + 0.1 * t

    def linear_observation(self, t: int) -> tuple[float, float]:
        return 1.0, 0.8 * self.noise


class Vector(LinearGaussianModel):
    """Two correlated coordinates."""

    noise = 1.0

    def initial_moments(self) -> tuple[Array, Array]:
        return np.array([0.5, -0.5]), np.eye(2)

    def linear_transition(self, t: int) -> Array:
        return np.array([[0.8, 0.3], [-0.2, 0.7]])

    def transition_cov(self, t: int) -> Array:
        return np.array([[0.6, 0.3], [0.3, 0.9]])

    def linear_observation(self, t: int) -> tuple[Array, Array]:
        return np.array([[1.0, 0.0], [0.5, 1.0]]), self.noise * np.diag([1.0, 2.0])


class Finite(StateSpaceModel):
    """An integer state that stays or moves on, round a circle of three."""

    n_states, noise = 3, 1.0

    def sample_initial(self, rng: np.random.Generator, n: int) -> Array:
        return rng.integers(3, size=n)

    def sample_transition(self, rng: np.random.Generator, t: int, x_prev: Array) -> Array:
        return self.transition_from_uniforms(t, x_prev, rng.random(len(x_prev)))

    def transition_from_uniforms(self, t: int, x_prev: Array, u: Array) -> Array:
        return np.asarray((x_prev + (u < 0.3)) % 3)

    def log_initial(self, x: Array) -> Array:
        return np.full(len(x), -np.log(3))

    def log_transition(self, t: int, x_prev: Array, x: Array) -> Array:
        return np.asarray(np.take([np.log(0.7), np.log(0.3), -np.inf], (x - x_prev) % 3))

    def log_transition_bound(self, t: int) -> float:
        return float(np.log(0.7))

    def log_observation(self, t: int, x: Array, y: Observation) -> Array:
        return np.asarray(-0.5 * (y - x) ** 2 / self.noise - 0.5 * np.log(2 * np.pi * self.noise))


class Case(NamedTuple):
    """A model and data."""

    model: StateSpaceModel
    observations: Any

    def nearby(self, share: float = 1.0) -> "Case":
        """With slightly other parameters, if the model has any; or a share of the way there."""
        if not isinstance(self.model, Scalar | Vector | Finite):
            with contextlib.suppress(IncompatibleError, ValueError):
                free = Parameters(self.model)
                steps = 0.05 * share * np.where(free.logarithmic, 1.0, np.abs(free.start))
                return Case(free.model(free.start + steps), self.observations)
            return self
        model = type(self.model)()
        model.noise = 1 + 0.2 * share
        return Case(model, self.observations)

    def solve(self) -> Any:
        """The exact posterior."""
        if Structure.of(self.model).linear_gaussian:
            return exact.kalman(cast(LinearGaussianModel, self.model), self.observations)
        return (
            exact.forward_backward(*self)
            if hasattr(self.model, "n_states")
            else exact.quadrature(*self)
        )


def cases(
    model: StateSpaceModel | None, observations: Any, accepts: Callable[[Case], object]
) -> Iterator[Case]:
    """The caller's model, or else each reference that the component does not refuse."""
    if model is not None:
        case = Case(
            model, runner.simulate(model, 4, seed=0)[1] if observations is None else observations
        )
        accepts(case)
        yield case
        return
    y, refusals = [1.2, 0.3, np.nan, 0.5, -0.6], []
    for case in (
        Case(Scalar(), y),
        Case(Vector(), [[1.0, 0.2], [np.nan, 1.1], [0.3, -0.8]]),
        Case(Finite(), y),
    ):
        try:
            accepts(case)
        except IncompatibleError as refusal:
            refusals.append(refusal)
        else:
            yield case
    if len(refusals) == 3:
        raise AssertionError(
            f"it refuses every model of the kit's; pass one as model=. {refusals[0]}"
        )
