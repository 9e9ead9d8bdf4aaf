"""Noise and bias, from replicates at two particle counts."""

import numbers
from collections.abc import Sequence

import attrs
import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array

_SLOW_DECAY = 0.75  # the share of a measured bias that is added to it: see `interval`


def second_count(n_particles: int) -> int:
    """The N of the runs that measure the bias: a quarter is cheap, and has four times as much."""
    return n_particles // 4 if n_particles >= 8 else 2 * n_particles


@attrs.frozen(eq=False)
class ErrorBar:
    """From (R, k) estimates at N particles, and `others` at N / `ratio`; the bias goes as 1 / N."""

    values: Array
    others: Array
    ratio: float

    @property
    def standard_error(self) -> Array:
        """Of the mean of `values`."""
        return np.sqrt(_variance_of_mean(self.values))

    @property
    def bias(self) -> Array:
        """Of the mean of `values`."""
        return np.asarray((self.others.mean(axis=0) - self.values.mean(axis=0)) / (self.ratio - 1))

    @property
    def bias_standard_error(self) -> Array:
        """Of `bias`."""
        variance = _variance_of_mean(self.values) + _variance_of_mean(self.others)
        return np.asarray(np.sqrt(variance) / abs(self.ratio - 1))

    def interval(self, level: float) -> tuple[Array, Array]:
        """Welch's interval around the mean less its bias, stretched in two ways.

        With few particles a bias falls more slowly than 1 / N, so that extrapolation finds too
        little of it: the far end moves out by a share of the bias that stands clear of its noise.
        The near end reaches at least to the mean itself.
        """
        from scipy.special import stdtrit

        if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
            raise InputError(f"level must be between 0 and 1, such as 0.95; got {level!r}.")
        mean, bias = self.values.mean(axis=0), self.bias
        own = _variance_of_mean(self.values) * (self.ratio / (self.ratio - 1)) ** 2
        other = _variance_of_mean(self.others) / (self.ratio - 1) ** 2
        share = np.divide(own, own + other, out=np.ones_like(own), where=own + other > 0)
        freedom = 1 / (
            share**2 / (len(self.values) - 1) + (1 - share) ** 2 / (len(self.others) - 1)
        )
        half = stdtrit(freedom, (1 + level) / 2) * np.sqrt(own + other)
        extra = _SLOW_DECAY * np.maximum(np.abs(bias) - self.bias_standard_error, 0.0)
        lower = mean - bias - half - extra * (bias > 0)
        upper = mean - bias + half + extra * (bias < 0)
        return np.minimum(lower, mean), np.maximum(upper, mean)


def bias_margin(biases: Array) -> Array:
    """How far an interval should reach, given (R, k) measures that each miss some of a bias."""
    mean = biases.mean(axis=0)
    clear = np.maximum(np.abs(mean) - np.sqrt(_variance_of_mean(biases)), 0.0)
    return np.asarray(-np.sign(mean) * (1 + _SLOW_DECAY) * clear)


def _variance_of_mean(values: Array) -> Array:
    return np.asarray(values.var(axis=0, ddof=1) / len(values))


def log_mean_exp(logs: Sequence[float]) -> float:
    """The log of the mean of exp(logs): likelihoods are unbiased, and their logs are not."""
    return float(np.logaddexp.reduce(logs) - np.log(len(logs)))
