"""The hidden Markov model."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np

from smoothing_framework.errors import IncompatibleError
from smoothing_framework.interfaces.component import Component, optional, overridable
from smoothing_framework.interfaces.models import overrides
from smoothing_framework.numerics.arrays import Array

Observation: TypeAlias = Any
"""One row of the data: a NumPy scalar, or a (p,) array with NaN for the missing entries."""


class StateSpaceModel(Component):
    """A Markov chain X_0..X_T, seen through Y_0..Y_T.

    Every method works on all particles at once: `x` is (n,) for a scalar state and (n, d) for a
    vector. Densities are logs, with their constants. Three methods are enough to filter; an
    algorithm that needs an optional one says so before it starts. Methods must be pure: they are
    called in any order, so one must not store a value for another.
    """

    @abstractmethod
    def sample_initial(self, rng: np.random.Generator, n: int) -> Array:
        """n draws of X_0."""

    @abstractmethod
    def sample_transition(self, rng: np.random.Generator, t: int, x_prev: Array) -> Array:
        """One draw of X_t for each X_{t-1} in `x_prev`. The first call has t = 1."""

    @abstractmethod
    def log_observation(self, t: int, x: Array, y: Observation) -> Array:
        """log p(Y_t = y | X_t = x[i]), shape (n,). It is not called for a wholly missing row."""

    @optional
    def log_initial(self, x: Array) -> Array:
        """The log-density of X_0, shape (n,)."""

    @optional
    def log_transition(self, t: int, x_prev: Array, x: Array) -> Array:
        """log p(X_t = x[i] | X_{t-1} = x_prev[i]), shape (n,). Backward smoothers need it."""

    @optional
    def log_transition_bound(self, t: int) -> float:
        """A number that `log_transition` never exceeds. Rejection sampling needs it."""

    @optional
    def sample_observation(self, rng: np.random.Generator, t: int, x: Array) -> Array:
        """One draw of Y_t for each particle: (n,) or (n, p)."""

    @optional
    def log_observation_table(self, times: range, x: Array, y: Array) -> Array:
        """`log_observation` at many times: (len(times), n), with `y[k]` seen at `times[k]`.

        It saves the grid a call for each time. A missing row comes as NaN, and its values are not
        used. A class that overrides `log_observation` does not inherit this.
        """

    @optional
    def state_names(self) -> Sequence[str]:
        """A name for each coordinate, or for each value of a finite state, for tables and plots."""

    @optional
    def main_states(self) -> Sequence[str]:
        """Those of `state_names` that pictures show, if others are only lags and the like."""

    @optional
    def component_loadings(self, times: range) -> Mapping[str, Array]:
        """For each named part of the signal, its loadings on the state: (len(times) or 1, d)."""

    @optional
    def angles(self) -> Sequence[int]:
        """The coordinates of the state that are angles, in radians; (0,) for a scalar."""

    @optional
    def observation_angles(self) -> Sequence[int]:
        """The same for an observation."""

    @optional
    def initial_from_uniforms(self, u: Array) -> Array:
        """X_0 as a function of (n, *uniform_shape) uniforms. Quasi-Monte Carlo can use it."""

    @optional
    def transition_from_uniforms(self, t: int, x_prev: Array, u: Array) -> Array:
        """X_t as a function of `x_prev` and (n, *uniform_shape) uniforms, for quasi-Monte Carlo."""

    @optional
    def gradient_initial(self, x: Array) -> Mapping[str, Array]:
        """d `log_initial` / d parameter, by name: (n, *its shape). A name left out means zero.

        Without a gradient method, estimation takes finite differences of that density.
        """

    @optional
    def gradient_transition(self, t: int, x_prev: Array, x: Array) -> Mapping[str, Array]:
        """The same for `log_transition`."""

    @optional
    def gradient_observation(self, t: int, x: Array, y: Observation) -> Mapping[str, Array]:
        """The same for `log_observation`."""

    @overridable
    def known_parameters(self) -> Collection[str]:
        """Fields declared with `sf.parameter` that this instance holds fixed."""
        return ()

    @optional
    def closed_form_em(self) -> "ClosedFormEM | None":
        """The model's sufficient statistics and M-step, if this instance has them."""

    @classmethod
    def starting_values(cls, observations: Array, given: Mapping[str, Any]) -> dict[str, Any]:
        """Rough values, from the data, for fields that the user of `smoothing fit` left out."""
        return {}

    def aligned_to(self, index: Any) -> Self:
        """The model with its covariates in the order of the data's pandas index, or None.

        Every call that takes a series asks for this first, and goes on with what it returns.
        """
        return self

    def started_from(self, observations: Array) -> Self:
        """The model with rough values from the data for any that were left out; else itself."""
        return self

    @overridable
    def uniform_shape(self) -> tuple[int, ...] | None:
        """The shape of the uniforms that one particle takes; None is the shape of its state."""
        return None

    @overridable
    def observation_shape(self) -> tuple[int, ...] | None:
        """() for a scalar observation and (p,) for a vector; None accepts either."""
        return None

    def reads_time(self, method: str) -> bool:
        """Whether what this method gives may change with `t`. If not, one call serves all times.

        By default it is true unless the method's code never mentions `t`.
        """
        return overrides.mentions_time(self, method)

    def provides(self, method: str) -> bool:
        """Whether it has this method, and no override has since changed the method's law."""
        return super().provides(method) and not overrides.why_outdated(self, method)

    def require(self, *methods: str, needed_by: str, advice: str = "") -> None:
        """Raise unless it provides these methods."""
        for method in filter(super().provides, methods):
            if reason := overrides.why_outdated(self, method):
                raise IncompatibleError(
                    f"{needed_by} needs {method}, and that of {self.label} counts as absent: "
                    f"{reason} {advice}".strip()
                )
        super().require(*methods, needed_by=needed_by, advice=advice)

    def check_observations(self, observations: Array, first_t: int) -> None:
        """Raise `InputError` for data that the model cannot take. Row 0 belongs to `first_t`."""

    def check_transition_density(self, times: range, needed_by: str) -> None:
        """Raise `IncompatibleError` unless the transition has a density at these times."""
        self.require("log_transition", needed_by=needed_by)


class ClosedFormEM(ABC):
    """Sufficient statistics of the joint density, and the parameters that they imply.

    Each method that takes particles returns (n, its size). Include a column of ones where the
    M-step needs a count: sums span series, skip missing rows, and on a stream are discounted.
    For a Gaussian transition, `transition` must be at most quadratic in `x`.
    """

    @property
    @abstractmethod
    def sizes(self) -> tuple[int, int, int]:
        """How many statistics `initial`, `transition` and `observation` have."""

    def initial(self, x: Array) -> Array:
        """The statistics of X_0; by default none."""
        return np.zeros((len(x), 0))

    @abstractmethod
    def transition(self, t: int, x_prev: Array, x: Array) -> Array:
        """The statistics of one move."""

    @abstractmethod
    def observation(self, t: int, x: Array, y: Observation) -> Array:
        """The statistics of one observation."""

    @abstractmethod
    def maximize(
        self, initial: Array, transition: Array, observation: Array, free: Collection[str]
    ) -> Mapping[str, Any]:
        """The best values of the `free` parameters, from the smoothed sums. Others are ignored."""
