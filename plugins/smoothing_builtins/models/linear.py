"""The local level and the general linear Gaussian model."""

from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.models.m_steps import RandomWalkStep, RegressionStep
from smoothing_builtins.models.support import gradient_in_sd, spread
from smoothing_framework import Array

_MATRICES = "transition_matrix", "transition_noise", "observation_matrix", "observation_noise"


@attrs.frozen(kw_only=True)
class LocalLevel(sf.LinearGaussianModel):
    """A random walk seen in noise: X_t = X_{t-1} + sigma_level U_t, Y_t = X_t + sigma_obs V_t."""

    name: ClassVar[str] = "local-level"
    observation_shape: ClassVar[tuple[int, ...]] = ()

    sigma_level: float = sf.parameter(lower=0, array=False)
    sigma_obs: float = sf.parameter(lower=0, array=False)
    initial_mean: float = sf.constant(array=False)
    initial_sd: float = sf.constant(lower=0, array=False)

    def initial_moments(self) -> tuple[float, float]:
        return self.initial_mean, self.initial_sd**2

    def linear_transition(self, t: int) -> float:
        return 1.0

    def transition_cov(self, t: int) -> float:
        return self.sigma_level**2

    def linear_observation(self, t: int) -> tuple[float, float]:
        return 1.0, self.sigma_obs**2

    def gradient_initial(self, x: Array) -> dict[str, Array]:
        return {}

    def gradient_transition(self, t: int, x_prev: Array, x: Array) -> dict[str, Array]:
        return {"sigma_level": gradient_in_sd(x - x_prev, self.sigma_level)}

    def gradient_observation(self, t: int, x: Array, y: sf.Observation) -> dict[str, Array]:
        return {"sigma_obs": gradient_in_sd(y - x, self.sigma_obs)}

    def closed_form_em(self) -> sf.ClosedFormEM:
        return RandomWalkStep()

    @classmethod
    def starting_values(cls, observations: Array, given: Mapping[str, Any]) -> dict[str, Any]:
        present = observations[~np.isnan(observations)]
        step = spread(np.diff(present))
        return {
            "sigma_level": step / 2,
            "sigma_obs": step * 0.6,
            "initial_mean": float(present[0]),
            "initial_sd": 3 * step,
        }


@attrs.frozen(kw_only=True)
class LinearGaussian(sf.LinearGaussianModel):
    """X_t = F_t X_{t-1} + N(0, Q_t) and Y_t = H_t X_t + N(0, R_t).

    The state has the shape of `initial_mean`. A matrix that varies with time has a leading axis
    indexed by t; entry 0 of F and of Q is not used. A number will do for a 1 x 1 matrix, and a
    vector for an H of one row or one column. Y_t is a scalar if `observation_noise` is a number.
    """

    name: ClassVar[str] = "linear-gaussian"

    transition_matrix: float | Array = sf.parameter()
    transition_noise: float | Array = sf.parameter(structure="covariance")
    observation_matrix: float | Array = sf.parameter()
    observation_noise: float | Array = sf.parameter(structure="covariance")
    initial_mean: float | Array = sf.constant()
    initial_cov: float | Array = sf.constant(structure="covariance")

    def __attrs_post_init__(self) -> None:
        if np.ndim(self.initial_mean) > 1 or np.ndim(self.initial_cov) > 2:
            raise sf.InputError("initial_mean must be a number or (d,), and initial_cov (d, d).")
        d, p = np.size(self.initial_mean), max(self.observation_shape, default=1)
        shapes = dict.fromkeys(["transition_matrix", "transition_noise", "initial_cov"], (d, d))
        for name, shape in (shapes | {"observation_matrix": (p, d)}).items():
            value = np.asarray(getattr(self, name))
            flat = value.ndim < 2 and min(shape) == 1 and value.size == max(shape)
            if not (flat or (value.ndim <= 3 and value.shape[-2:] == shape)):
                raise sf.InputError(
                    f"{name} has shape {value.shape}; with {d} state and {p} observed "
                    f"coordinate(s) it must be {shape}, with a leading axis if it varies with time."
                )
        noise = np.asarray(self.observation_noise)
        if any(sf.Covariance.of(one).singular for one in (noise if noise.ndim == 3 else [noise])):
            raise sf.InputError("observation_noise is singular; it must be positive definite.")

    @property
    def observation_shape(self) -> tuple[int, ...]:
        return np.shape(self.observation_noise)[-1:]

    def initial_moments(self) -> tuple[float | Array, float | Array]:
        return self.initial_mean, self.initial_cov

    def linear_transition(self, t: int) -> float | Array:
        return self._at("transition_matrix", t)

    def transition_cov(self, t: int) -> float | Array:
        return self._at("transition_noise", t)

    def linear_observation(self, t: int) -> tuple[float | Array, float | Array]:
        return self._at("observation_matrix", t), self._at("observation_noise", t)

    def reads_time(self, method: str) -> bool:
        own = method in ("linear_transition", "transition_cov", "linear_observation")
        if own and self.inherits(LinearGaussian, method):
            return any(np.ndim(getattr(self, name)) == 3 for name in _MATRICES)
        return super().reads_time(method)

    def check_observations(self, observations: Array, first_t: int) -> None:
        last_t = first_t + len(observations) - 1
        self.linear_transition(last_t), self.transition_cov(last_t), self.linear_observation(last_t)

    @property
    def known_parameters(self) -> list[str]:
        """A matrix that varies with time."""
        return [name for name in _MATRICES if np.ndim(getattr(self, name)) == 3]

    def gradient_initial(self, x: Array) -> dict[str, Array]:
        return {}

    def gradient_transition(self, t: int, x_prev: Array, x: Array) -> dict[str, Array]:
        residuals = (x - self.transition_mean(t, x_prev)).reshape(len(x), -1)
        return self._gradients(
            "transition", x_prev, residuals, np.linalg.inv(self.transition_factors(t).matrix)
        )

    def gradient_observation(self, t: int, x: Array, y: sf.Observation) -> dict[str, Array]:
        matrix, noise = map(np.atleast_2d, self.linear_observation(t))
        seen = ~np.isnan(np.atleast_1d(y))
        precision = np.zeros_like(noise)
        precision[np.ix_(seen, seen)] = np.linalg.inv(noise[np.ix_(seen, seen)])
        residuals = np.nan_to_num(y) - np.dot(x.reshape(len(x), -1), matrix.T)
        return self._gradients("observation", x, residuals, precision)

    def closed_form_em(self) -> sf.ClosedFormEM | None:
        return None if self.known_parameters else RegressionStep(self)

    @classmethod
    def starting_values(cls, observations: Array, given: Mapping[str, Any]) -> dict[str, Any]:
        """For a scalar state only."""
        if observations.ndim > 1 or any(np.ndim(value) for value in given.values()):
            return {}
        variance = spread(observations) ** 2
        values = 0.7, variance / 4, 1.0, variance / 2
        return dict(zip(_MATRICES, values, strict=True)) | {
            "initial_mean": 0.0,
            "initial_cov": variance,
        }

    def _gradients(
        self, part: str, inputs: Array, residuals: Array, precision: Array
    ) -> dict[str, Array]:
        n, pull = len(inputs), np.dot(residuals, precision)
        gradients = {
            f"{part}_matrix": pull[:, :, None] * inputs.reshape(n, 1, -1),
            f"{part}_noise": (pull[:, :, None] * pull[:, None] - precision) / 2,
        }
        shapes = {name: np.shape(getattr(self, name)) for name in gradients}
        return {name: gradients[name].reshape(n, *s) for name, s in shapes.items() if len(s) < 3}

    def _at(self, name: str, t: int) -> float | Array:
        value: float | Array = getattr(self, name)
        if not isinstance(value, np.ndarray) or value.ndim == 2:
            return value
        if value.ndim == 1:
            return value.reshape(-1, np.size(self.initial_mean))
        if t >= len(value):
            raise sf.InputError(f"{name} covers t=0 to {len(value) - 1}, and t={t} is needed.")
        return np.asarray(value[t])
