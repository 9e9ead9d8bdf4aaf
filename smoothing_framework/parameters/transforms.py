"""Each kind of parameter as free coordinates, so that no step can leave its domain."""

import math
from abc import ABC, abstractmethod

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.fields import Domain
from smoothing_framework.numerics.arrays import Array


class Transform(ABC):
    """A smooth map from any real vector to a valid value of one parameter."""

    start: Array
    """The coordinates of the value that it was built from."""
    logarithmic: Array
    """Which coordinates are on a log scale, where a bound lies at infinity."""
    entrywise = False
    """Whether each entry has its own coordinate, so that `value` can take rows of them."""
    scales = False
    """Whether those are the logs of sizes, and not of odds."""

    def suits(self, u: Array) -> bool:
        """Whether an entry that nears its bound there does so along one coordinate."""
        return True

    @abstractmethod
    def value(self, u: Array) -> Array:
        """The parameter's entries, laid flat."""

    @abstractmethod
    def coordinates(self, value: Array) -> Array:
        """The inverse of `value`."""

    @staticmethod
    def of(
        name: str, domain: Domain, value: Array, ends: tuple[float, float] | None = None
    ) -> "Transform":
        """The transform for a field that now has this value."""
        if domain.structure == "covariance":
            return _Covariances(name, value)
        if domain.structure == "probabilities":
            return _Probabilities(value)
        return _Bounded(*(ends or (domain.lower, domain.upper)), value.ravel())

    @abstractmethod
    def lever(self, entry: int) -> "tuple[Array, Transform]":
        """A direction in u, and a free scale for this entry on which it is linear that way.

        The direction is zero if the entry cannot vary.
        """

    @abstractmethod
    def log_jacobian(self, u: Array) -> float:
        """The log of the volume in the free entries that a unit of volume round u maps to.

        Those are a covariance's lower triangle, and all but one of a row's probabilities.
        """


class _Bounded(Transform):
    """The identity, the log of the distance from one bound, or the logit between two."""

    entrywise = True

    def __init__(self, lower: float, upper: float, value: Array) -> None:
        self._lower, self._upper = lower, upper
        self._sides = math.isfinite(lower), math.isfinite(upper)
        self.scales = self._sides == (True, False)
        self.start, self.logarithmic = (
            self.coordinates(value),
            np.full(value.size, any(self._sides)),
        )

    def coordinates(self, value: Array) -> Array:
        above = np.log(value - self._lower) if self._sides[0] else 0.0
        below = np.log(self._upper - value) if self._sides[1] else 0.0
        return np.ravel(above - below if any(self._sides) else value)

    def value(self, u: Array) -> Array:
        if all(self._sides):
            return np.asarray(self._lower + (self._upper - self._lower) / (1 + np.exp(-u)))
        if self._sides[0]:
            return np.asarray(self._lower + np.exp(u))
        return np.asarray(self._upper - np.exp(-u)) if self._sides[1] else u

    def lever(self, entry: int) -> tuple[Array, Transform]:
        return np.eye(1, self.start.size, entry)[0], _Bounded(self._lower, self._upper, np.zeros(0))

    def log_jacobian(self, u: Array) -> float:
        if all(self._sides):
            return float(
                (
                    math.log(self._upper - self._lower) - np.logaddexp(0, u) - np.logaddexp(0, -u)
                ).sum()
            )
        return float(u.sum()) * (self._sides[0] - self._sides[1])


class _Covariances(Transform):
    """L D L' with unit lower-triangular L: the entries of L, and the logs of sqrt(D)."""

    scales = True

    def __init__(self, name: str, value: Array) -> None:
        self._name, self._d = name, value.shape[-1] if value.ndim > 1 else 1
        self._rows, self._columns = np.tril_indices(self._d)
        self.start = self.coordinates(value)
        self.logarithmic = np.resize(self._rows == self._columns, self.start.size)

    def coordinates(self, value: Array) -> Array:
        d = self._d
        try:
            roots = np.linalg.cholesky(value.reshape(-1, d, d))
        except np.linalg.LinAlgError:
            raise InputError(
                f"{self._name} is singular, so it cannot vary; list it in fixed=."
            ) from None
        sds = roots.diagonal(axis1=1, axis2=2)
        coded = roots / sds[:, None, :]
        coded[:, range(d), range(d)] = np.log(sds)
        return np.ravel(coded[:, self._rows, self._columns])

    def value(self, u: Array) -> Array:
        d = self._d
        roots = np.zeros((u.size // len(self._rows), d, d))
        roots[:, self._rows, self._columns] = u.reshape(len(roots), -1)
        sds = np.exp(roots.diagonal(axis1=1, axis2=2))
        roots[:, range(d), range(d)] = 1.0
        roots *= sds[:, None, :]
        return np.asarray(roots @ roots.transpose(0, 2, 1)).ravel()

    def lever(self, entry: int) -> tuple[Array, Transform]:
        """A variance moves with its whole matrix, and a covariance with its entry of L."""
        matrix, place = divmod(entry, self._d**2)
        j, i = sorted(divmod(place, self._d))
        own = self._rows == self._columns if i == j else (self._rows == i) & (self._columns == j)
        direction = np.zeros((self.start.size // len(own), len(own)))
        direction[matrix] = own
        return direction.ravel(), _Bounded(0.0 if i == j else -math.inf, math.inf, np.zeros(0))

    def log_jacobian(self, u: Array) -> float:
        log_sds = u[self.logarithmic].reshape(-1, self._d)
        return float((math.log(2) + 2 * log_sds * np.arange(self._d, 0, -1)).sum())


class _Probabilities(Transform):
    """In each row, the log-odds against its largest entry. An entry of zero stays zero."""

    def __init__(self, value: Array) -> None:
        rows = value.reshape(-1, value.shape[-1])
        self._possible = rows > 0
        self._largest = np.arange(rows.shape[1]) == rows.argmax(axis=1)[:, None]
        self._free = self._possible & ~self._largest
        self.start = self.coordinates(value)
        self.logarithmic = np.ones(self.start.size, bool)

    def suits(self, u: Array) -> bool:
        return bool(u.max(initial=0) < 2)

    def coordinates(self, value: Array) -> Array:
        logs = np.log(np.maximum(value, 1e-300)).reshape(self._free.shape)
        return np.asarray((logs - logs[self._largest][:, None])[self._free])

    def value(self, u: Array) -> Array:
        odds = self._possible.astype(float)
        odds[self._free] = np.exp(np.maximum(u, -300.0))  # a zero could never grow again
        return np.asarray(odds / odds.sum(axis=1, keepdims=True)).ravel()

    def lever(self, entry: int) -> tuple[Array, Transform]:
        (row, column), direction = divmod(entry, self._free.shape[1]), np.zeros(self._free.shape)
        if self._largest[row, column]:
            direction[row] = -1.0
        else:
            direction[row, column] = 1.0
        return direction[self._free], _Bounded(0.0, 1.0, np.zeros(0))

    def log_jacobian(self, u: Array) -> float:
        return float(np.log(self.value(u)[self._possible.ravel()]).sum())
