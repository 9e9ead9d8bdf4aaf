"""Proposals that choose the noise of a Gaussian transition."""

from abc import abstractmethod
from typing import ClassVar, Generic, TypeVar, cast

import numpy as np

import smoothing_framework as sf
from smoothing_framework import Array, checked, numerics

Model = TypeVar("Model", bound=sf.GaussianTransitionModel)


class NoiseProposal(sf.Proposal, Generic[Model]):
    """With x = mean + root z, proposes z, whose prior is N(0, I) even if the root is singular."""

    model_class: ClassVar[type[sf.GaussianTransitionModel]]

    @abstractmethod
    def _noise(
        self, model: Model, t: int, mean: Array, root: Array, y: sf.Observation, u: Array
    ) -> tuple[Array, Array]:
        """(n, d) noises z, as a map from (n, d) uniforms, and log(N(z; 0, I) / q(z)) at each."""

    def check(self, model: sf.StateSpaceModel) -> None:
        # The weights hold the true observation density, so the matrices need only be near it.
        if not isinstance(model, self.model_class):
            raise sf.IncompatibleError(
                f"The {self.label} proposal needs an sf.{self.model_class.__name__}, and "
                f"{model.label} is not one. The prior proposal serves any model, and laplace any "
                "Gaussian transition."
            )
        structure = sf.Structure.of(model)
        if not (structure.initial.gaussian and structure.transition.gaussian):
            raise sf.IncompatibleError(
                f"The {self.label} proposal relies on the Gaussian laws, which {model.label} "
                "replaces. Use the prior proposal."
            )

    def sample_initial(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, n: int, y: sf.Observation
    ) -> tuple[Array, Array]:
        size = cast(Model, model).initial_gaussian()[0].size
        u = numerics.uniforms(rng.random(), n * size).reshape(n, size)
        return self.initial_from_uniforms(model, y, u)

    def sample_transition(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        t: int,
        x_prev: Array,
        y: sf.Observation,
    ) -> tuple[Array, Array]:
        u = numerics.uniforms(rng.random(), x_prev.size).reshape(x_prev.shape)
        return self.transition_from_uniforms(model, t, x_prev, y, u)

    def initial_from_uniforms(
        self, model: sf.StateSpaceModel, y: sf.Observation, u: Array
    ) -> tuple[Array, Array]:
        mean, noise = cast(Model, model).initial_gaussian()
        return self._move(cast(Model, model), 0, np.full((len(u), *mean.shape), mean), noise, y, u)

    def transition_from_uniforms(
        self, model: sf.StateSpaceModel, t: int, x_prev: Array, y: sf.Observation, u: Array
    ) -> tuple[Array, Array]:
        gaussian = cast(Model, model)
        mean = checked.transition_mean(gaussian, t, x_prev)
        return self._move(gaussian, t, mean, checked.transition_factors(gaussian, t, mean), y, u)

    def _move(
        self, model: Model, t: int, mean: Array, noise: sf.Covariance, y: sf.Observation, u: Array
    ) -> tuple[Array, Array]:
        z, log_ratios = self._noise(model, t, mean, noise.root, y, u.reshape(len(mean), -1))
        return mean + np.dot(z, noise.root.T).reshape(mean.shape), log_ratios


def half_squares(z: Array) -> Array:
    """|z|^2 / 2 along the last axis."""
    squares: Array = np.einsum("...k,...k->...", z, z)
    return 0.5 * squares
