"""Gaussian noise."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from smoothing_builtins.structural.family import Family
from smoothing_builtins.structural.part import noise_sd, step_size
from smoothing_framework import Array


@attrs.frozen(kw_only=True)
class Gaussian(Family):
    """The signal plus noise of sd `sigma`, which may be 0. The Kalman filter is then exact."""

    sigma: float = noise_sd()

    def log_density(self, t: Array, signal: Array, y: Array) -> Array:
        scaled = (y - signal) / self.sigma
        return np.asarray(-0.5 * scaled**2 - np.log(self.sigma * np.sqrt(2 * np.pi)))

    def sample(self, rng: np.random.Generator, t: int, signal: Array) -> Array:
        return rng.normal(signal, self.sigma)

    def guess_signal(self, t: Array, y: Array) -> Array:
        return y

    def starting_values(self, signal: Array) -> Mapping[str, Any]:
        return {"sigma": step_size(signal) / 3}
