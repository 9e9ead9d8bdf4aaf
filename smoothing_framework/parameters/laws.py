"""A SciPy distribution as the prior of one parameter, of any shape and structure."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.fields import Domain
from smoothing_framework.numerics.arrays import Array

_LEAST_MASS = 1e-6  # of a prior, within its parameter's range


class Law(ABC):
    """A proper density over the values that the parameter can take."""

    range: tuple[float, float] = (-math.inf, math.inf)

    @abstractmethod
    def log_density(self, value: Any) -> float:
        """Normalised."""

    @abstractmethod
    def sample(self, rng: np.random.Generator) -> Array:
        """One value."""

    def within(self, value: Any) -> Any:
        """This value if the prior allows it, or else one that it does."""
        allowed = np.isfinite(self.log_density(value))
        return value if allowed else self.sample(np.random.default_rng(0))


def law_for(name: str, given: Any, domain: Domain, value: Any) -> Law:
    """Raises `InputError`, with the parameter's name, if the distribution does not suit it."""
    each = list(given) if isinstance(given, list | tuple) else [given]
    if (
        not each
        or not all(hasattr(one, "logpdf") and not hasattr(one, "freeze") for one in each)
        or any(hasattr(one, "dist") and hasattr(one, "pmf") for one in each)
    ):
        raise InputError(
            f"The prior for {name} must be a continuous SciPy distribution with its parameters "
            f"given, such as stats.halfnorm(scale=2); got {given!r}."
        )
    value = np.asarray(value, float)
    try:
        with np.errstate(all="ignore"):
            if domain.structure == "probabilities":
                return _Rows(each, value)
            if all(hasattr(one, "support") for one in each):
                if domain.structure and value.ndim > 1 and value.shape[-1] > 1:
                    raise ValueError("a covariance takes stats.invwishart or stats.wishart")
                return _Entries(
                    each,
                    max(domain.lower, 0) if domain.structure else domain.lower,
                    domain.upper,
                    value.shape,
                )
            if len(each) > 1 or (
                not domain.structure and np.isfinite([domain.lower, domain.upper]).any()
            ):
                raise ValueError("a parameter with bounds takes a distribution for single numbers")
            return _Whole(each[0], value, domain.structure == "covariance")
    except (ValueError, TypeError, np.linalg.LinAlgError) as fault:
        raise InputError(f"The prior for {name} does not suit it: {fault}.") from None


class _Entries(Law):
    """Independent entries, each cut off at the parameter's bounds."""

    def __init__(self, each: list[Any], lower: float, upper: float, shape: tuple[int, ...]) -> None:
        if len(each) not in (1, math.prod(shape)):
            raise ValueError(f"it has {math.prod(shape)} entries, and there are {len(each)} priors")
        self._each, self._shape = each, shape
        self._below, top = (self._apply("cdf", np.full(shape, end)) for end in (lower, upper))
        self._mass = top - self._below
        if not (self._mass >= _LEAST_MASS).all():
            raise ValueError(f"it misses the parameter's range, {lower:g} to {upper:g}")
        starts, ends = zip(*(one.support() for one in each), strict=True)
        self.range = max(lower, min(map(np.min, starts))), min(upper, max(map(np.max, ends)))
        self._log_mass = float(np.log(self._mass).sum())

    def _apply(self, method: str, values: Array) -> Array:
        calls = [getattr(one, method if hasattr(one, method) else "icdf") for one in self._each]
        if len(calls) > 1:
            pairs = zip(calls, np.ravel(values), strict=True)
            return np.reshape([call(value) for call, value in pairs], self._shape)
        found = np.asarray(calls[0](values))
        if found.shape != self._shape:
            raise ValueError(f"it has shape {self._shape}, and the prior {found.shape}")
        return found

    def log_density(self, value: Any) -> float:
        return float(self._apply("logpdf", value).sum()) - self._log_mass

    def sample(self, rng: np.random.Generator) -> Array:
        return self._apply("ppf", self._below + self._mass * rng.random(self._shape))

    def within(self, value: Any) -> Any:
        inside = (
            (self.range[0] < value)
            & (value < self.range[1])
            & np.isfinite(self._apply("logpdf", value))
        )
        return np.where(inside, value, self._apply("ppf", self._below + self._mass / 2))


class _Rows(Law):
    """A Dirichlet law for each row, over the entries that are not zero in the model."""

    def __init__(self, each: list[Any], value: Array) -> None:
        from scipy.special import gammaln

        if not all(hasattr(one, "alpha") for one in each):
            raise ValueError("probabilities take stats.dirichlet, or a list with one for each row")
        self._shape, rows = value.shape, value.reshape(-1, value.shape[-1])
        if len(each) not in (1, len(rows)) or {len(one.alpha) for one in each} != {rows.shape[1]}:
            raise ValueError(f"it has {len(rows)} row(s) of {rows.shape[1]} probabilities")
        self._alpha = np.array([one.alpha for one in each], float) * (rows > 0)
        self._level = gammaln(self._alpha.sum(axis=1)).sum() - gammaln(self._alpha[rows > 0]).sum()

    def log_density(self, value: Any) -> float:
        possible = self._alpha.ravel() > 0
        return float(
            self._level + (self._alpha.ravel() - 1)[possible] @ np.log(np.ravel(value)[possible])
        )

    def sample(self, rng: np.random.Generator) -> Array:
        sizes = rng.gamma(self._alpha)
        return np.reshape(sizes / sizes.sum(axis=1, keepdims=True), self._shape)


class _Whole(Law):
    """A law of a vector or a matrix; one of matrices serves each in a stack of them."""

    def __init__(self, law: Any, value: Array, covariance: bool) -> None:
        self._law, self._shape = law, value.shape
        self._part = np.shape(law.rvs(random_state=0))
        if covariance and "wishart" not in type(law).__name__:
            raise ValueError("a covariance takes stats.invwishart or stats.wishart")
        if not covariance and hasattr(law, "alpha") | ("wishart" in type(law).__name__):
            raise ValueError("declare it with the structure that this prior is for")
        stacked = covariance and value.shape[-2:] == self._part
        if not stacked and value.squeeze().shape != self._part:
            raise ValueError(f"it has shape {value.shape}, and the prior {self._part}")

    def log_density(self, value: Any) -> float:
        try:
            return float(sum(map(self._law.logpdf, np.reshape(value, (-1, *self._part)))))
        except (np.linalg.LinAlgError, ValueError):  # singular, by rounding
            return -math.inf

    def sample(self, rng: np.random.Generator) -> Array:
        count = math.prod(self._shape) // math.prod(self._part)
        return np.reshape([self._law.rvs(random_state=rng) for _ in range(count)], self._shape)
