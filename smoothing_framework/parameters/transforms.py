"""Each kind of parameter as free coordinates, so that no step can leave its domain.

Any of a parameter's entries may be held. `held` has their values, and NaN for those that are free.
"""

import math
from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np

from smoothing_framework.interfaces.fields import partial_correlations
from smoothing_framework.numerics.arrays import Array

Ends: TypeAlias = tuple[float, float]
_LARGEST_LOG_ODDS = 2.0  # past this, a row's reference entry is no longer among its large ones
_LEAST_LOG_ODDS = -300.0  # far from underflow, since a zero could never grow again
_TINY = 1e-300  # stands for a probability of zero, whose log is not finite


class Interval:
    """The identity, the log of the distance from one bound, or the logit between two."""

    def __init__(self, lower: float, upper: float) -> None:
        self._lower, self._upper = lower, upper
        self._below, self._above = math.isfinite(lower), math.isfinite(upper)

    def coordinates(self, value: Array) -> Array:
        """The inverse of `value`."""
        above = np.log(value - self._lower) if self._below else 0.0
        below = np.log(self._upper - value) if self._above else 0.0
        return np.ravel(above - below if self._below or self._above else value)

    def value(self, u: Array) -> Array:
        """A point within the bounds for each real number."""
        if self._below and self._above:
            return np.asarray(self._lower + (self._upper - self._lower) / (1 + np.exp(-u)))
        if self._below:
            return np.asarray(self._lower + np.exp(u)) if self._lower else np.exp(u)
        return np.asarray(self._upper - np.exp(-u)) if self._above else u

    def log_jacobian(self, u: Array) -> float:
        """The sum of the logs of the slopes of `value`."""
        if self._below and self._above:
            width = np.log(self._upper - self._lower)
            return float((width - np.logaddexp(0, u) - np.logaddexp(0, -u)).sum())
        return float(u.sum()) * (self._below - self._above)


class Transform(ABC):
    """A smooth map from any real vector to a valid value of one parameter."""

    logarithmic: Array
    """Which coordinates are on a log scale, where a bound lies at infinity."""
    scaling: Array
    """Which of those are the logs of sizes, and not of odds."""
    entrywise = False
    """Whether each free entry has its own coordinate, so that `value` can take rows of them."""

    def __init__(self, held: Array, lower: Array | float, upper: Array | float) -> None:
        self.held, self.free = held, np.isnan(held)
        self.bounds = np.array([np.full(held.shape, lower), np.full(held.shape, upper)])
        """(2, *shape): of each free entry, given those that are held."""
        self._whole = bool(self.free.all())

    def suits(self, u: Array) -> bool:
        """Whether an entry that nears its bound there does so along one coordinate."""
        return True

    @abstractmethod
    def value(self, u: Array) -> Array:
        """The parameter's entries, laid flat."""

    @abstractmethod
    def coordinates(self, value: Array) -> Array:
        """The inverse of `value`. A valid value with other held entries gets a point like it."""

    @abstractmethod
    def log_jacobian(self, u: Array) -> float:
        """The log of the volume in the free entries that a unit of volume round u maps to.

        Those are in a covariance's lower triangle, and all but one of a row's probabilities.
        """


class Bounded(Transform):
    """Entries that share an `Interval`, and have nothing else to do with each other."""

    entrywise = True

    def __init__(self, held: Array, lower: float, upper: float) -> None:
        super().__init__(held, lower, upper)
        self._interval, size = Interval(lower, upper), np.count_nonzero(self.free)
        self.logarithmic = np.full(size, math.isfinite(lower) or math.isfinite(upper))
        self.scaling = self.logarithmic & (upper == math.inf)

    def coordinates(self, value: Array) -> Array:
        return self._interval.coordinates(value[self.free])

    def value(self, u: Array) -> Array:
        if self._whole:
            return self._interval.value(u)
        entries = np.multiply.outer(self.held.ravel(), np.ones(u.shape[1:]))
        entries[self.free.ravel()] = self._interval.value(u)
        return entries

    def log_jacobian(self, u: Array) -> float:
        return self._interval.log_jacobian(u)


class Ordered(Transform):
    """Rows that increase: each entry lies between the one before it and the next that is held."""

    def __init__(self, held: Array, lower: float, upper: float) -> None:
        ceilings = np.fmin.accumulate(np.fmin(held, upper)[..., ::-1], axis=-1)[..., ::-1]
        super().__init__(held, np.fmax.accumulate(np.fmax(held, lower), axis=-1), ceilings)
        self._places, self._width = np.flatnonzero(self.free).tolist(), held.shape[-1]
        self._lower, self._upper = lower, upper
        floored = (np.nonzero(self.free)[-1] > 0) | math.isfinite(lower)
        capped = np.isfinite(ceilings[self.free])
        self.logarithmic, self.scaling = floored | capped, floored & ~capped

    def _interval(self, entries: Array, k: int) -> Interval:
        later = slice(k, k - k % self._width + self._width)
        ceiling = entries[later][~self.free.flat[later]].min(initial=self._upper)
        return Interval(
            max(entries[k - 1], self._lower) if k % self._width else self._lower, ceiling
        )

    def coordinates(self, value: Array) -> Array:
        entries = value.ravel()
        return np.ravel([self._interval(entries, k).coordinates(entries[k]) for k in self._places])

    def value(self, u: Array) -> Array:
        entries = self.held.flatten()
        for k, one in zip(self._places, u, strict=True):
            entries[k] = self._interval(entries, k).value(one)
        return entries

    def log_jacobian(self, u: Array) -> float:
        entries, pairs = self.value(u), zip(self._places, u, strict=True)
        return sum(self._interval(entries, k).log_jacobian(one) for k, one in pairs)


class Stationary(Transform):
    """An autoregression's coefficients, times `sign`, by its partial correlations (Jones, 1980)."""

    def __init__(self, held: Array, sign: float) -> None:
        super().__init__(held, -math.inf, math.inf)
        self._sign, self._interval = sign, Interval(-1.0, 1.0)
        self.logarithmic = np.ones(held.size, bool)
        self.scaling = ~self.logarithmic

    def coordinates(self, value: Array) -> Array:
        return self._interval.coordinates(partial_correlations(self._sign * value.ravel()))

    def value(self, u: Array) -> Array:
        found = self._interval.value(u)
        for k in range(1, len(found)):
            found[:k] -= found[k] * found[:k][::-1]
        return self._sign * found

    def log_jacobian(self, u: Array) -> float:
        r, k = self._interval.value(u), np.arange(len(u))
        steps = ((k + 1) // 2) @ np.log1p(-r) + (k // 2) @ np.log1p(r)
        return self._interval.log_jacobian(u) + float(steps)


class Probabilities(Transform):
    """In each row, the log-odds against its largest free entry. An entry of zero stays zero."""

    def __init__(self, held: Array, value: Array) -> None:
        self._rest = np.nan_to_num(held).reshape(-1, held.shape[-1])
        self.shares = np.maximum(1 - self._rest.sum(axis=1, keepdims=True), 0.0)
        """What the held entries leave of each row."""
        super().__init__(held, 0.0, self.shares.reshape(*held.shape[:-1], 1))
        rows = (value * self.free).reshape(self._rest.shape)
        self.possible, self._largest = rows > 0, rows.argmax(axis=1, keepdims=True)
        self._varying = self.possible & (np.arange(rows.shape[1]) != self._largest)
        self.logarithmic = np.ones(self._varying.sum(), bool)
        self.scaling = ~self.logarithmic

    def suits(self, u: Array) -> bool:
        return bool(u.max(initial=0) < _LARGEST_LOG_ODDS)

    def coordinates(self, value: Array) -> Array:
        logs = np.log(np.maximum(value, _TINY)).reshape(self._varying.shape)
        return np.asarray((logs - np.take_along_axis(logs, self._largest, 1))[self._varying])

    def value(self, u: Array) -> Array:
        odds = self.possible.astype(float)
        odds[self._varying] = np.exp(np.maximum(u, _LEAST_LOG_ODDS))
        totals = odds.sum(axis=1, keepdims=True)
        return np.asarray(self._rest + odds / np.maximum(totals, 1) * self.shares).ravel()

    def log_jacobian(self, u: Array) -> float:
        scale = np.log(self.shares[self.possible.any(axis=1)]).sum()
        return float(np.log(self.value(u)[self.possible.ravel()]).sum() - scale)
