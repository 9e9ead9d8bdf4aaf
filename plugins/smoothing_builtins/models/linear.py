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
_OFFSETS = "transition_offset", "observation_offset"


@attrs.frozen(kw_only=True)
class LocalLevel(sf.LinearGaussianModel):
    """A random walk seen in noise: X_t = X_{t-1} + sigma_level U_t, Y_t = X_t + sigma_obs V_t."""

    name: ClassVar[str] = "local-level"
    observation_shape: ClassVar[tuple[int, ...]] = ()

    sigma_level: float = sf.parameter(lower=0, array=False)
    sigma_obs: float = sf.parameter(lower=0, array=False)
    initial_mean: float = sf.constant(array=False)
    initial_sd: float = sf.constant(lower=0, array=False, infinite=True)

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
    """X_t = F_t X_{t-1} + c_t + N(0, Q_t) and Y_t = H_t X_t + b_t + N(0, R_t).

    The state has the shape of `initial_mean`. A matrix that varies with time has a leading axis
    indexed by t; entry 0 of F and of Q is not used. A number will do for a 1 x 1 matrix, and a
    vector for an H of one row or one column. Y_t is a scalar if `observation_noise` is a number.
    An offset that varies with time has a row for each t. Either noise may be singular, and
    `np.inf` on the diagonal of `initial_cov` makes that coordinate diffuse.
    """

    name: ClassVar[str] = "linear-gaussian"

    transition_matrix: float | Array = sf.parameter()
    transition_noise: float | Array = sf.parameter(structure="covariance")
    observation_matrix: float | Array = sf.parameter()
    observation_noise: float | Array = sf.parameter(structure="covariance")
    initial_mean: float | Array = sf.constant()
    initial_cov: float | Array = sf.constant(structure="covariance", infinite=True)
    transition_offset: float | Array | None = sf.parameter(default=None)
    observation_offset: float | Array | None = sf.parameter(default=None)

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
        for name, size in zip(_OFFSETS, (d, p), strict=True):
            shape = np.shape(getattr(self, name))
            if getattr(self, name) is not None and (len(shape) > 2 or (1, *shape)[-1] != size):
                raise sf.InputError(
                    f"{name} has shape {shape}; it must be ({size},), or (n_times, {size}) if it "
                    "varies with time."
                )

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

    def linear_transition_offset(self, t: int) -> float | Array | None:
        return self._offset("transition_offset", t)

    def linear_observation_offset(self, t: int) -> float | Array | None:
        return self._offset("observation_offset", t)

    def reads_time(self, method: str) -> bool:
        if (name := method.removeprefix("linear_")) in _OFFSETS and self.inherits(
            LinearGaussian, method
        ):
            return np.ndim(getattr(self, name)) == 2
        own = method in ("linear_transition", "transition_cov", "linear_observation")
        if own and self.inherits(LinearGaussian, method):
            return any(np.ndim(getattr(self, name)) == 3 for name in _MATRICES)
        return super().reads_time(method)

    def check_observations(self, observations: Array, first_t: int) -> None:
        last_t = first_t + len(observations) - 1
        self.linear_transition(last_t), self.transition_cov(last_t), self.linear_observation(last_t)
        self.linear_transition_offset(last_t), self.linear_observation_offset(last_t)

    @property
    def known_parameters(self) -> list[str]:
        """What varies with time, and an observation noise of zero."""
        known = [name for name in _MATRICES if np.ndim(getattr(self, name)) == 3]
        known += [name for name in _OFFSETS if np.ndim(getattr(self, name)) == 2]
        return known + ["observation_noise"] * (not np.any(self.observation_noise))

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
        if (offset := self.linear_observation_offset(t)) is not None:
            residuals -= offset
        return self._gradients("observation", x, residuals, precision)

    def closed_form_em(self) -> sf.ClosedFormEM | None:
        offset = any(getattr(self, name) is not None for name in _OFFSETS)
        return None if self.known_parameters or offset else RegressionStep(self)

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
        if (offset := getattr(self, f"{part}_offset")) is not None and np.ndim(offset) < 2:
            gradients[f"{part}_offset"] = pull
        shapes = {name: np.shape(getattr(self, name)) for name in gradients}
        return {name: gradients[name].reshape(n, *s) for name, s in shapes.items() if len(s) < 3}

    def _at(self, name: str, t: int) -> float | Array:
        value: float | Array = getattr(self, name)
        if not isinstance(value, np.ndarray) or value.ndim == 2:
            return value
        if value.ndim == 1:
            return value.reshape(-1, np.size(self.initial_mean))
        return _entry(name, value, t)

    def _offset(self, name: str, t: int) -> float | Array | None:
        value: float | Array | None = getattr(self, name)
        return _entry(name, value, t) if isinstance(value, np.ndarray) and value.ndim > 1 else value


def _entry(name: str, values: Array, t: int) -> Array:
    if t >= len(values):
        raise sf.InputError(f"{name} covers t=0 to {len(values) - 1}, and t={t} is needed.")
    return np.asarray(values[t])
