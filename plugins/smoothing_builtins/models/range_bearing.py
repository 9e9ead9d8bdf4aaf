"""A target in the plane, seen by a radar (Bar-Shalom, Li and Kirubarajan, 2001)."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.models.support import spread
from smoothing_framework import Array


@attrs.frozen(kw_only=True)
class RangeBearing(sf.LinearTransitionModel):
    """The state is (x, y, x's velocity, y's velocity), and the acceleration is white noise.

    Y_t is (range, bearing) from the origin; either may be missing. The bearing is in radians from
    the x axis toward the y axis, in any turn. Row t was seen at `times[t]`, or by default at t.
    """

    name: ClassVar[str] = "range-bearing"
    observation_shape: ClassVar[tuple[int, ...]] = (2,)

    sigma_acceleration: float = sf.parameter(lower=0, array=False)
    sigma_range: float = sf.parameter(lower=0, array=False)
    sigma_bearing: float = sf.parameter(lower=0, upper=1, array=False)
    initial_mean: Array = sf.constant(array=True)
    initial_cov: Array = sf.constant(structure="covariance", array=True)
    times: Array | None = sf.constant(default=None, array=True)

    def __attrs_post_init__(self) -> None:
        if (self.initial_mean.shape, self.initial_cov.shape) != ((4,), (4, 4)):
            raise sf.InputError("initial_mean must be (4,), and initial_cov (4, 4).")
        if self.times is not None and (self.times.ndim > 1 or (np.diff(self.times) < 0).any()):
            raise sf.InputError("times must be a list of numbers that never falls.")

    def initial_moments(self) -> tuple[Array, Array]:
        return self.initial_mean, self.initial_cov

    def linear_transition(self, t: int) -> Array:
        return np.eye(4) + self._gap(t) * np.eye(4, k=2)

    def transition_cov(self, t: int) -> Array:
        gap = self._gap(t)
        a, b, c = (self.sigma_acceleration**2 * gap**k / k for k in (3, 2, 1))
        return np.array([[a, 0, b, 0], [0, a, 0, b], [b, 0, c, 0], [0, b, 0, c]])

    def log_observation(self, t: int, x: Array, y: sf.Observation) -> Array:
        logs = np.zeros(len(x))
        if not math.isnan(y[0]):
            distances = np.sqrt(x[:, 0] ** 2 + x[:, 1] ** 2)
            logs += sf.numerics.log_normal(distances, 1.0, float(y[0]), self.sigma_range**2)
        if not math.isnan(y[1]):
            turn, sd = np.abs(_wrapped(np.arctan2(x[:, 1], x[:, 0]) - y[1])), self.sigma_bearing
            logs += sf.numerics.log_normal(turn, 1.0, 0.0, sd**2)
            if sd > 0.3:  # only then can the noise go the other way round
                logs += np.log1p(np.exp(2 * np.pi * (turn - np.pi) / sd**2))
        return logs

    def sample_observation(self, rng: np.random.Generator, t: int, x: Array) -> Array:
        noise = rng.standard_normal((2, len(x)))
        bearings = _wrapped(np.arctan2(x[:, 1], x[:, 0]) + self.sigma_bearing * noise[1])
        return np.column_stack([np.hypot(x[:, 0], x[:, 1]) + self.sigma_range * noise[0], bearings])

    def check_observations(self, observations: Array, first_t: int) -> None:
        self._gap(first_t + len(observations) - 1)

    @classmethod
    def starting_values(cls, observations: Array, given: Mapping[str, Any]) -> dict[str, Any]:
        ranges = observations.reshape(len(observations), -1)[:, 0]
        step, reach = spread(np.diff(ranges)), spread(ranges)
        start = np.diag([reach, reach, 3 * step, 3 * step]) ** 2
        sigmas = {"sigma_acceleration": step / 10, "sigma_range": step / 2, "sigma_bearing": 0.05}
        return sigmas | {"initial_mean": np.zeros(4), "initial_cov": start}

    def _gap(self, t: int) -> float:
        if self.times is not None and t >= len(self.times):
            raise sf.InputError(f"times covers t=0 to {len(self.times) - 1}, and t={t} is needed.")
        return 1.0 if self.times is None else float(self.times[t] - self.times[max(t - 1, 0)])

    def state_names(self) -> tuple[str, ...]:
        return "x", "y", "vx", "vy"

    def observation_angles(self) -> tuple[int, ...]:
        return (1,)


def _wrapped(angles: Array) -> Array:
    return np.asarray(angles - 2 * np.pi * np.rint(angles / (2 * np.pi)))
