"""Where an auxiliary filter puts its particles."""

from abc import abstractmethod

import numpy as np

from smoothing_framework.interfaces.component import Component, optional
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel
from smoothing_framework.numerics.arrays import Array


class Proposal(Component):
    """The paper's instrumental law rho_0, kernel p_t and adjustment weights theta_t.

    A sampler returns its draws with log(model density / proposal density) at each. The ratio
    exists even where the model's noise is singular and neither density does. At a wholly missing
    observation the filter uses the model itself, and the proposal is not called.
    """

    def check(self, model: StateSpaceModel) -> None:
        """Raise `IncompatibleError` if it cannot serve this model."""

    @abstractmethod
    def sample_initial(
        self, rng: np.random.Generator, model: StateSpaceModel, n: int, y: Observation
    ) -> tuple[Array, Array]:
        """n draws of X_0 in the light of y, and log(chi / rho_0) at each."""

    @abstractmethod
    def sample_transition(
        self,
        rng: np.random.Generator,
        model: StateSpaceModel,
        t: int,
        x_prev: Array,
        y: Observation,
    ) -> tuple[Array, Array]:
        """One draw of X_t for each row of `x_prev`, and log(m / p_t) at each."""

    @optional
    def log_lookahead(self, model: StateSpaceModel, t: int, x_prev: Array, y: Observation) -> Array:
        """log theta_t, shape (n,): a guess at log p(y | x_prev), up to a constant.

        Any guess is valid as long as it is finite wherever y is possible.
        """

    @optional
    def initial_from_uniforms(
        self, model: StateSpaceModel, y: Observation, u: Array
    ) -> tuple[Array, Array]:
        """`sample_initial` as a function of uniforms, shaped as the model's are."""

    @optional
    def transition_from_uniforms(
        self, model: StateSpaceModel, t: int, x_prev: Array, y: Observation, u: Array
    ) -> tuple[Array, Array]:
        """`sample_transition` as a function of uniforms, for quasi-Monte Carlo."""
