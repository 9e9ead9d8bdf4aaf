"""Models whose transition is a function plus Gaussian noise."""

from abc import abstractmethod
from typing import Any

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.errors import ComponentError, IncompatibleError, InputError
from smoothing_framework.interfaces.covariance import Covariance, is_diffuse, split_diffuse
from smoothing_framework.interfaces.models import checked, overrides
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array

_START = "The second value of initial_moments"


class GaussianTransitionModel(StateSpaceModel):
    """X_t = f_t(X_{t-1}) + Gaussian noise, from a Gaussian X_0.

    The samplers, densities and bound follow from the moments, and backward smoothers run on
    compiled kernels whatever f_t and the observation density are.
    """

    @abstractmethod
    def initial_moments(self) -> tuple[float | Array, float | Array]:
        """The mean and covariance of X_0: floats for a scalar state, else (d,) and (d, d).

        A variance of `np.inf` makes that coordinate diffuse: nothing is known of it at the start.
        """

    @abstractmethod
    def transition_mean(self, t: int, x_prev: Array) -> Array:
        """f_t of each particle, in the shape of `x_prev`."""

    @abstractmethod
    def transition_cov(self, t: int) -> float | Array:
        """The variance, or the (d, d) covariance, of the noise that leads to X_t."""

    def initial_gaussian(self) -> tuple[Array, Covariance]:
        """`initial_moments`, checked and factorised. The mean has the shape of one state."""
        mean, covariance = _pair(self.initial_moments())
        if is_diffuse(covariance):
            raise IncompatibleError(
                f"{self.label} has a diffuse start, and this method needs a proper one. Give the "
                "start a finite variance; or name no method, if the model is an "
                "sf.LinearGaussianModel or an sf.LinearSignalModel."
            )
        return _factorised(mean, covariance)

    def transition_factors(self, t: int) -> Covariance:
        """`transition_cov(t)`, checked and factorised."""
        value = self.transition_cov(t)
        try:
            return Covariance.of(value, "its value")
        except InputError as fault:
            raise ComponentError(f"transition_cov at t={t}: {fault}") from None

    def sample_initial(self, rng: np.random.Generator, n: int) -> Array:
        mean, noise = self.initial_gaussian()
        return noise.sample(rng, np.full((n, *mean.shape), mean))

    @checked.trusted
    def sample_transition(self, rng: np.random.Generator, t: int, x_prev: Array) -> Array:
        x, n_non_finite = self._move(rng.random(), t, x_prev)
        if n_non_finite:
            checked.states("sample_transition", t, x, x.shape)  # raises, with the particulars
        return x

    def _move(self, key: float, t: int, x_prev: Array) -> tuple[Array, int]:
        """The new states, and how many of their entries are not finite."""
        # The noise is added in place, so `ravel` must have no reason to copy.
        x = np.ascontiguousarray(checked.transition_mean(self, t, x_prev), np.float64)
        noise = checked.transition_factors(self, t, x)
        return x, numerics.add_gaussian_noise(key, x.ravel(), noise.root)

    def initial_from_uniforms(self, u: Array) -> Array:
        mean, noise = self.initial_gaussian()
        return noise.from_uniforms(np.full((len(u), *mean.shape), mean), u)

    def transition_from_uniforms(self, t: int, x_prev: Array, u: Array) -> Array:
        mean = checked.transition_mean(self, t, x_prev)
        return checked.transition_factors(self, t, mean).from_uniforms(mean, u)

    def log_initial(self, x: Array) -> Array:
        mean, noise = self.initial_gaussian()
        return noise.log_density(x - mean)

    def log_transition(self, t: int, x_prev: Array, x: Array) -> Array:
        mean = checked.transition_mean(self, t, np.asarray(x_prev))
        return checked.transition_factors(self, t, mean).log_density(x - mean)

    def log_transition_bound(self, t: int) -> float:
        return self.transition_factors(t).log_peak

    def check_transition_density(self, times: range, needed_by: str) -> None:
        super().check_transition_density(times, needed_by)
        if not self.inherits(GaussianTransitionModel, "log_transition"):
            return
        last, plain = None, self.provides("transition_cov")
        for t in times if overrides.reads_time(self, "transition_factors") else times[:1]:
            value = self.transition_cov(t) if plain else None
            if type(value) is float and value == last:
                continue
            last = value if type(value) is float else None
            if self.transition_factors(t).singular:
                raise IncompatibleError(
                    f"{needed_by} needs a transition density, and there is none: the transition "
                    f"covariance of {self.label} is singular at t={t}. Add noise in every "
                    "direction, or use a smoother that only follows the particles' ancestry."
                )


def starts_diffuse(model: GaussianTransitionModel) -> bool:
    """Whether `initial_moments` gives the law of X_0, and holds an infinite variance."""
    return model.provides("initial_moments") and is_diffuse(_pair(model.initial_moments())[1])


def initial_parts(model: GaussianTransitionModel) -> tuple[Array, Covariance, Array | None]:
    """`initial_gaussian`, with any diffuse coordinates held at their means; and a mask of those."""
    if not starts_diffuse(model):
        return *model.initial_gaussian(), None
    mean, covariance = _pair(model.initial_moments())
    proper, diffuse = split_diffuse(covariance, _START)
    return *_factorised(mean, proper), diffuse


def _pair(moments: Any) -> tuple[Any, Any]:
    if not (isinstance(moments, tuple | list) and len(moments) == 2):
        raise ComponentError(f"initial_moments must return (mean, covariance); got {moments}.")
    return moments[0], moments[1]


def _factorised(given: Any, covariance: Any) -> tuple[Array, Covariance]:
    mean = checked.numbers("initial_moments", 0, given).astype(float)
    noise = Covariance.of(covariance, _START)
    if mean.ndim > 1 or mean.size != len(noise.root) or numerics.count_non_finite(mean.ravel()):
        raise ComponentError(
            f"initial_moments returned the mean {mean} with a covariance of shape "
            f"{noise.matrix.shape}; expected two floats, or shapes (d,) and (d, d)."
        )
    return mean, noise
