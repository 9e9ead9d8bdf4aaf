"""Models that are linear and Gaussian in part or in whole."""

from abc import abstractmethod
from math import inf, isnan

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.errors import ComponentError, IncompatibleError
from smoothing_framework.interfaces.component import optional
from smoothing_framework.interfaces.covariance import Covariance
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.gaussian import GaussianTransitionModel
from smoothing_framework.interfaces.models.linear_system import (
    LinearSystem,
    checked_offset,
    observation_pair,
)
from smoothing_framework.interfaces.models.model import Observation
from smoothing_framework.numerics.arrays import Array

_NUMBER, _FLOAT = (float, np.integer), np.dtype(np.float64)


class LinearObservationModel(GaussianTransitionModel):
    """A Gaussian transition, seen through Y_t = H_t X_t + b_t + Gaussian noise.

    The observation density, with missing entries left out, follows from the matrices.
    """

    @abstractmethod
    def linear_observation(self, t: int) -> tuple[float | Array, float | Array]:
        """H_t, (p, d), and the noise covariance, (p, p). Floats will do where p = d = 1."""

    def linear_observation_offset(self, t: int) -> float | Array | None:
        """b_t: a number or (p,). By default there is none."""
        return None

    def observed_part(self, t: int, y: Observation) -> tuple[Array, Array, Array]:
        """(H, noise covariance, y less its offset) for the entries of `y` that are present."""
        if (offset := self.linear_observation_offset(t)) is not None:
            y = y - checked_offset("linear_observation_offset", t, offset, np.shape(y))
        return self._observed_part(t, *observation_pair(self.linear_observation(t), t), y)

    def _observed_part(
        self, t: int, matrix: float | Array, noise: float | Array, y: Observation
    ) -> tuple[Array, Array, Array]:
        matrix, noise = np.array(matrix, copy=None, ndmin=2), np.array(noise, copy=None, ndmin=2)
        y = np.array(y, copy=None, ndmin=1)
        if noise.shape != (len(y), len(y)) or len(matrix) != len(y):
            raise ComponentError(
                f"linear_observation returned shapes {matrix.shape} and {noise.shape} at t={t}, "
                f"for an observation of shape {y.shape}."
            )
        if not isnan(sum(y.tolist())):
            return matrix, noise, y
        seen = y == y
        return matrix[seen], noise[seen][:, seen], y[seen]

    @checked.trusted
    def log_observation(self, t: int, x: Array, y: Observation) -> Array:
        pair = self.linear_observation(t)
        try:  # which costs nothing, unlike a call
            matrix, noise = pair
        except (TypeError, ValueError):
            matrix, noise = observation_pair(pair, t)
        if (offset := self.linear_observation_offset(t)) is not None:
            y = y - checked_offset("linear_observation_offset", t, offset, np.shape(y))
        scalars = isinstance(y, _NUMBER) and x.ndim == 1 and y == y
        if scalars and isinstance(matrix, float) and isinstance(noise, float) and noise > 0:
            return numerics.log_normal(x, matrix, float(y), noise)
        matrix, noise, y = self._observed_part(t, matrix, noise, y)
        if not y.size:
            return np.zeros(len(x))
        factors = Covariance.of(noise, "The observation noise")
        if x.size != len(x) * matrix.shape[1]:
            raise ComponentError(
                f"linear_observation at t={t} must return a column for each coordinate of the "
                "state."
            )
        if factors.inverse_root is None:
            raise IncompatibleError(
                f"The noise of linear_observation is singular at t={t}, so there is no density to "
                "weigh particles by. Add noise; or, if the transition is linear, name no method."
            )
        points = np.asarray(x, np.float64).ravel()
        matrix, y = np.asarray(matrix, np.float64, "C"), np.asarray(y, np.float64, "C")
        return numerics.log_residual_normal(
            points, matrix, y, factors.inverse_root, factors.log_peak
        )

    def sample_observation(self, rng: np.random.Generator, t: int, x: Array) -> Array:
        matrix, noise = observation_pair(self.linear_observation(t), t)
        mean = np.dot(x.reshape(len(x), -1), np.atleast_2d(matrix).T)
        if (offset := self.linear_observation_offset(t)) is not None:
            mean = mean + checked_offset("linear_observation_offset", t, offset, mean.shape[1:])
        y = Covariance.of(noise, "The observation noise").sample(rng, mean)
        return y if np.ndim(noise) else y[:, 0]


class LinearTransitionModel(GaussianTransitionModel):
    """X_t = F_t X_{t-1} + c_t + Gaussian noise, seen in any way."""

    @abstractmethod
    def linear_transition(self, t: int) -> float | Array:
        """F_t: a float for a scalar state, else (d, d)."""

    def linear_transition_offset(self, t: int) -> float | Array | None:
        """c_t: a number or (d,). By default there is none."""
        return None

    @optional
    def linear_system(self, times: range) -> LinearSystem:
        """All the matrices of these times at once, which saves a fit a call for each time.

        They are not checked. A class that overrides one of the matrices does not inherit this.
        """

    @checked.trusted
    def transition_mean(self, t: int, x_prev: Array) -> Array:
        matrix = self.linear_transition(t)
        if isinstance(matrix, float) or not np.ndim(matrix):
            mean = x_prev * float(matrix)
        else:
            matrix, d = np.array(matrix, np.float64, copy=None, ndmin=2), x_prev.size // len(x_prev)
            if matrix.shape != (d, d):
                raise ComponentError(
                    f"linear_transition returned shape {matrix.shape} at t={t}, for states of "
                    f"shape {x_prev.shape[1:]}."
                )
            mean = numerics.linear_map(matrix, x_prev)
        if (offset := self.linear_transition_offset(t)) is not None:
            mean += checked_offset("linear_transition_offset", t, offset, x_prev.shape[1:])
        return mean

    def _move(self, key: float, t: int, x_prev: Array) -> tuple[Array, int]:
        own = self.inherits(LinearTransitionModel, "transition_mean", "transition_factors")
        if own and self.linear_transition_offset(t) is None:
            slope = self.linear_transition(t)
            if isinstance(slope, float) and x_prev.ndim == 1:
                if isinstance(variance := self.transition_cov(t), float) and 0 <= variance < inf:
                    x = np.empty(len(x_prev))
                    return x, numerics.autoregress(key, x_prev, slope, variance, x)
            elif type(slope) is np.ndarray and slope.dtype is x_prev.dtype is _FLOAT:
                root = self.transition_factors(t).root
                if slope.shape == root.shape == x_prev.shape[1:] * 2:
                    return numerics.linear_move(key, slope, x_prev, root)
        return super()._move(key, t, x_prev)


class LinearGaussianModel(LinearTransitionModel, LinearObservationModel):
    """Linear and Gaussian throughout, so that the Kalman smoother is exact."""
