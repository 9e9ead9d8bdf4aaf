"""Noise with heavy tails."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.structural.family import Family
from smoothing_builtins.structural.part import step_size
from smoothing_framework import Array


@attrs.frozen(kw_only=True)
class Student(Family):
    """The signal plus `sigma` times Student's t with `df` degrees of freedom, for outliers."""

    sigma: float = sf.parameter(lower=0, default=None, array=False)
    df: float = sf.parameter(lower=0, default=None, array=False)

    def log_density(self, t: Array, signal: Array, y: Array) -> Array:
        from scipy.special import betaln

        peak = -betaln(self.df / 2, 0.5) - np.log(self.sigma) - 0.5 * np.log(self.df)
        squares = np.square(y - signal) * (1 / (self.sigma**2 * self.df))
        return np.asarray(peak - (self.df + 1) / 2 * np.log1p(squares))

    def sample(self, rng: np.random.Generator, t: int, signal: Array) -> Array:
        return signal + self.sigma * rng.standard_t(self.df, signal.shape)

    def guess_signal(self, t: Array, y: Array) -> Array:
        return y

    def starting_values(self, signal: Array) -> Mapping[str, Any]:
        return {"sigma": step_size(signal) / 2, "df": 6.0}
