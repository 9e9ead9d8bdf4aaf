"""Five unbiased ways to resample, each in O(N)."""

from typing import ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_framework import Array, numerics


@attrs.frozen(kw_only=True)
class Multinomial(sf.Resampler):
    """Independent draws: the scheme that the theory assumes, and the noisiest."""

    name: ClassVar[str] = "multinomial"

    @sf.checked.trusted
    def resample(self, rng: np.random.Generator, weights: Array, n: int) -> Array:
        return numerics.independent_indices(rng.random(), _checked(weights, n), n)


@attrs.frozen(kw_only=True)
class Systematic(sf.Resampler):
    """Evenly spaced points with one random offset; each count is within one of its mean."""

    name: ClassVar[str] = "systematic"

    @sf.checked.trusted
    def resample(self, rng: np.random.Generator, weights: Array, n: int) -> Array:
        return numerics.systematic_indices(rng.random(), _checked(weights, n), n)


@attrs.frozen(kw_only=True)
class Stratified(sf.Resampler):
    """One independent point in each of n equal strata."""

    name: ClassVar[str] = "stratified"

    @sf.checked.trusted
    def resample(self, rng: np.random.Generator, weights: Array, n: int) -> Array:
        return numerics.stratified_indices(rng.random(), _checked(weights, n), n)


@attrs.frozen(kw_only=True)
class Residual(sf.Resampler):
    """The whole part of each expected count, then independent draws from the fractions."""

    name: ClassVar[str] = "residual"

    @sf.checked.trusted
    def resample(self, rng: np.random.Generator, weights: Array, n: int) -> Array:
        counts, fractions, left = _split_expected_counts(weights, n)
        if left:
            drawn = numerics.independent_indices(rng.random(), fractions, left)
            counts += np.bincount(drawn, minlength=len(counts))
        return np.arange(len(counts)).repeat(counts)


@attrs.frozen(kw_only=True)
class SSP(sf.Resampler):
    """Srinivasan's sampling process: counts within one of their means, consistent in any order.

    See Gerber, Chopin and Whiteley (2019).
    """

    name: ClassVar[str] = "ssp"

    @sf.checked.trusted
    def resample(self, rng: np.random.Generator, weights: Array, n: int) -> Array:
        counts, fractions, left = _split_expected_counts(weights, n)
        counts += numerics.pivotal_counts(rng.random(), fractions, left)
        return np.arange(len(counts)).repeat(counts)


def _checked(weights: Array, n: int) -> Array:
    weights = np.ascontiguousarray(weights, np.float64)
    if weights.ndim != 1 or n < 1 or not numerics.are_weights(weights):
        raise sf.InputError(
            f"Resampling needs n >= 1 and a vector of finite, non-negative weights, not all zero; "
            f"got n={n} and {weights}."
        )
    return weights


def _split_expected_counts(weights: Array, n: int) -> tuple[Array, Array, int]:
    """The whole parts, the fractions, and how many indices the fractions stand for."""
    weights = _checked(weights, n)
    expected = weights / weights.sum() * n
    whole = (expected * (1 + 1e-14)).astype(np.intp)  # so that 0.999... from rounding counts as 1
    return whole, np.maximum(expected - whole, 0.0), n - int(whole.sum())
