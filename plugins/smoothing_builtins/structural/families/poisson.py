"""Poisson counts."""

import attrs
import numpy as np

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
from smoothing_framework import Array


@attrs.frozen
class Poisson(Family):
    """Counts with the mean `exposure` times exp(signal)."""

    exposure: Covariates = attrs.field(default=None, converter=exposures)

    def log_density(self, t: Array, signal: Array, y: Array) -> Array:
        from scipy.special import gammaln

        # Round the count's own log, since the plain terms of a huge count cancel to nothing.
        sizes, base = self.exposure.at(t), np.maximum(y, 1)
        gaps = np.minimum(signal + np.log(np.where(sizes > 0, sizes, 1) / base), LARGEST_LOG)
        logs = y * gaps - base * np.expm1(gaps) + (y * np.log(base) - base - gammaln(y + 1))
        return np.asarray(
            logs if np.all(sizes > 0) else np.where(sizes > 0, logs, np.where(y, -np.inf, 0))
        )

    def sample(self, rng: np.random.Generator, t: int, signal: Array) -> Array:
        return counts(rng, self.exposure.at(t) * mean_of(signal))

    def guess_signal(self, t: Array, y: Array) -> Array:
        return guess_log_rate(self.exposure, t, y)

    def check(self, t: Array, y: Array) -> None:
        check_counts(self, self.exposure, t, y)
