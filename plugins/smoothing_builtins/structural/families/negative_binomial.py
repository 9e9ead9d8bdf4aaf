"""Counts that vary more than Poisson's."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.structural.covariates import Covariates
from smoothing_builtins.structural.family import (
    LARGEST_LOG,
    Family,
    check_counts,
    counts,
    exposures,
    guess_log_rate,
    mean_of,
)
from smoothing_builtins.structural.part import step_size
from smoothing_framework import Array


@attrs.frozen
class NegativeBinomial(Family):
    """Counts with the mean m = `exposure` times exp(signal), and the variance m + m^2 / `size`."""

    exposure: Covariates = attrs.field(default=None, converter=exposures)
    size: float = sf.parameter(lower=0, default=None, array=False)

    def log_density(self, t: Array, signal: Array, y: Array) -> Array:
        from scipy.special import betaln, xlogy

        size, odds = self.size, self.exposure.at(t) / self.size
        # In this form nothing cancels as the size grows, and the law tends to Poisson's.
        ways = np.where(y > 0, -betaln(size, np.maximum(y, 1)) - np.log(np.maximum(y, 1)), 0.0)
        ways[y < 0] = -np.inf
        excess = np.maximum(signal - LARGEST_LOG, 0.0) * (odds > 0)  # there the log is a line
        logs = np.log1p(odds * mean_of(signal)) + excess
        return np.asarray(y * signal - (y + size) * logs + (ways + xlogy(y, odds)))

    def sample(self, rng: np.random.Generator, t: int, signal: Array) -> Array:
        shares = rng.gamma(self.size, 1 / self.size, signal.shape)
        return counts(rng, self.exposure.at(t) * mean_of(signal) * shares)

    def guess_signal(self, t: Array, y: Array) -> Array:
        return guess_log_rate(self.exposure, t, y)

    def check(self, t: Array, y: Array) -> None:
        check_counts(self, self.exposure, t, y)

    def starting_values(self, signal: Array) -> Mapping[str, Any]:
        return {"size": 4 / step_size(signal) ** 2}
