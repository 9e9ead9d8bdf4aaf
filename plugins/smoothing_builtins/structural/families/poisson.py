"""Poisson counts."""

import attrs
import numpy as np

from smoothing_builtins.structural.covariates import Covariates
from smoothing_builtins.structural.family import (
    Family,
    check_counts,
    counts,
    exposures,
    guess_log_rate,
    mean_of,
)
from smoothing_framework import Array


@attrs.frozen
class Poisson(Family):
    """Counts with the mean `exposure` times exp(signal)."""

    exposure: Covariates = attrs.field(default=None, converter=exposures)

    def log_density(self, t: Array, signal: Array, y: Array) -> Array:
        from scipy.special import gammaln, xlogy

        sizes = self.exposure.at(t)
        return np.asarray(y * signal - sizes * mean_of(signal) + (xlogy(y, sizes) - gammaln(y + 1)))

    def sample(self, rng: np.random.Generator, t: int, signal: Array) -> Array:
        return counts(rng, self.exposure.at(t) * mean_of(signal))

    def guess_signal(self, t: Array, y: Array) -> Array:
        return guess_log_rate(self.exposure, t, y)

    def check(self, t: Array, y: Array) -> None:
        check_counts(self, self.exposure, t, y)
