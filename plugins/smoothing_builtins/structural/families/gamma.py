"""Positive amounts."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.structural.family import Family, mean_of, require
from smoothing_builtins.structural.part import step_size
from smoothing_framework import Array


@attrs.frozen(kw_only=True)
class Gamma(Family):
    """Positive values with the mean m = exp(signal), and the variance m^2 / `shape`."""

    shape: float = sf.parameter(lower=0, default=None, array=False)

    def log_density(self, t: Array, signal: Array, y: Array) -> Array:
        from scipy.special import gammaln

        shape, gaps = self.shape, np.log(y) - signal
        peak = shape * (np.log(shape) - 1) - gammaln(shape) - np.log(y)
        return np.asarray(peak + shape * (1 + gaps - mean_of(gaps)))

    def sample(self, rng: np.random.Generator, t: int, signal: Array) -> Array:
        return np.asarray(mean_of(signal) * rng.gamma(self.shape, 1 / self.shape, signal.shape))

    def guess_signal(self, t: Array, y: Array) -> Array:
        return np.asarray(np.log(y))

    def check(self, t: Array, y: Array) -> None:
        require(self, t, y, y > 0, "values over 0")

    def starting_values(self, signal: Array) -> Mapping[str, Any]:
        return {"shape": 3 / step_size(signal) ** 2}
