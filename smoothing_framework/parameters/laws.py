"""A SciPy distribution as the prior of one parameter, given those of its entries that are held."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.names import Field
from smoothing_framework.parameters.transforms import Ordered, Probabilities, Transform

_LEAST_MASS = 1e-6  # within the range; a difference of `cdf` under this has lost too many digits
_LEAST_HEIGHT = 1e-6  # of the density in the range, over that at the median: less is a mistake
_START_SHARES = 0.5, 0.999, 0.001  # quantiles to start from, since a median may round onto a bound
_CELLS = 4000  # for each entry, in an integral over its values: the error is near 1 / _CELLS^2


class Law(ABC):
    """A density over the values that the parameter can take."""

    range: tuple[float, float] = (-math.inf, math.inf)
    proper: bool = True
    """False for a density that repeats over an endless range. Its draws are from one period."""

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


def law_for(name: str, given: Any, field: Field, transform: Transform) -> Law:
    """Raises `InputError`, with the parameter's name, if the distribution does not suit it."""
    each = list(given) if isinstance(given, list | tuple) else [given]
    for one in each or [given]:
        if fault := _fault(one):
            raise InputError(f"The prior for {name} {fault}.")
    covariance = field.domain is not None and field.domain.structure in ("covariance", "diagonal")
    single = all(hasattr(one, "support") for one in each)
    try:
        with np.errstate(all="ignore"):
            if isinstance(transform, Probabilities):
                return _Rows(each, transform)
            if single and isinstance(transform, Ordered):
                return _OrderedEntries(each, transform)
            if single and (transform.entrywise or transform.held.shape[-1:] in ((), (1,))):
                return _Entries(each, transform)
            if not transform.free.all():
                ways = "a distribution for single numbers, or " * transform.entrywise
                raise ValueError(f"some entries are held, so give {ways}priors as one function")
            if not covariance and (len(each) > 1 or transform.logarithmic.any()):
                raise ValueError(
                    "a parameter with bounds or an order takes a distribution for single numbers"
                )
            return _Whole(each, transform.held, covariance)
    except (ValueError, TypeError, np.linalg.LinAlgError) as fault:
        raise InputError(f"The prior for {name} does not suit it: {fault}.") from None


def _fault(law: Any) -> str:
    """Why this can be no parameter's prior, if it cannot."""
    from scipy import stats

    wanted = "a continuous SciPy distribution with its parameters given"
    example = "such as stats.halfnorm(scale=2)"
    if isinstance(law, stats.gaussian_kde):
        return (
            "is a gaussian_kde, which has no quantiles. Give stats.rv_histogram(np.histogram("
            "points)).freeze(), or priors as one function that calls its logpdf"
        )
    # SciPy's newer classes all have both a `pmf` and a `logpdf`.
    bases = {base.__name__ for base in type(law).__mro__}
    if hasattr(law, "pmf") and ("DiscreteDistribution" in bases or not hasattr(law, "icdf")):
        return f"is discrete, and a parameter is a real number. Give {wanted}, {example}"
    if not hasattr(law, "logpdf") or hasattr(law, "freeze"):
        return f"must be {wanted}, {example}; got {law!r}"
    try:
        with np.errstate(all="ignore"):
            valid = not hasattr(law, "support") or not np.isnan(law.support()).any()
    except (TypeError, ValueError):
        valid = False
    if not valid:
        return f"has invalid arguments: {_written(law)}. Check each, and that a scale is positive"
    return ""


def _written(law: Any) -> str:
    if not hasattr(law, "dist"):
        return str(law)
    arguments = [*map(repr, law.args), *(f"{key}={value!r}" for key, value in law.kwds.items())]
    return f"{law.dist.name}({', '.join(arguments)})"


def _is_periodic(law: Any) -> bool:
    """SciPy's one such law has a `cdf` that passes 1, and a `ppf` that knows of one period."""
    return getattr(getattr(law, "dist", None), "name", "") == "vonmises"


class _Entries(Law):
    """Independent entries, each cut off at its bounds."""

    def __init__(self, each: list[Any], transform: Transform) -> None:
        self._held, self._free = transform.held, transform.free
        if len(each) == self._free.size > 1:
            each = [one for one, free in zip(each, self._free.flat, strict=True) if free]
        if len(each) not in (1, size := self._free.sum()):
            raise ValueError(f"it has {size} entries to draw, and there are {len(each)} priors")
        self._each, ends = each, transform.bounds[:, self._free]
        self._tables: dict[int, tuple[Array, Array]] = {}
        """For each entry whose `cdf` and `ppf` do not serve: nodes, and the mass up to each."""
        lower, upper = ends.min(), ends.max()
        starts, stops = zip(*(one.support() for one in each), strict=True)
        self.range = max(lower, min(map(np.min, starts))), min(upper, max(map(np.max, stops)))
        self._below, top = (self._apply("cdf", end) for end in ends)
        self._mass, periodic = top - self._below, np.array(list(map(_is_periodic, each)))
        ends = ends.clip(*self.range)
        finite = np.isfinite(ends).all(axis=0)
        self.proper = not (periodic & ~finite).any()
        found = self._mass >= _LEAST_MASS
        if (due := finite & (~found | (periodic & ((self._below < 0) | (top > 1))))).any():
            found |= self._tabulate(np.where(due, ends, 0.0), due)
        if not found.all():
            raise ValueError(f"it misses the parameter's range, {lower:g} to {upper:g}")
        self._log_mass = float(np.log(self._mass).sum())

    def _tabulate(self, ends: Array, due: Array) -> Array:
        """Integrate these entries' densities. Says which of them are not just a far tail there."""
        nodes = np.linspace(ends[0], ends[1], _CELLS + 1)
        logs = self._apply("logpdf", (nodes[1:] + nodes[:-1]) / 2)
        typical = self._apply("logpdf", self._apply("ppf", np.full(len(due), 0.5)))
        masses = np.cumsum(np.exp(logs) * np.diff(nodes, axis=0), axis=0)
        for k in np.flatnonzero(due).tolist():
            self._tables[k] = nodes[:, k], np.r_[0.0, masses[:, k]]
            self._below[k], self._mass[k] = 0.0, masses[-1, k]
        high = logs.max(axis=0) >= typical + math.log(_LEAST_HEIGHT)
        return np.asarray(due & high & (masses[-1] > 0))

    def _apply(self, method: str, entries: Array) -> Array:
        """Each free entry's own distribution, along the last axis."""
        tables = {} if method == "logpdf" else self._tables
        found = self._call(method, entries) if len(tables) < entries.shape[-1] else entries.copy()
        for k, table in tables.items():
            found[..., k] = np.interp(entries[..., k], *(table if method == "cdf" else table[::-1]))
        return found

    def _call(self, method: str, entries: Array) -> Array:
        calls = [getattr(one, method if hasattr(one, method) else "icdf") for one in self._each]
        if len(calls) > 1:
            columns = [call(x) for call, x in zip(calls, entries.T, strict=True)]
            return np.array(columns).T.reshape(entries.shape)
        found = np.asarray(calls[0](value := self._filled(entries)))
        if found.shape != value.shape:
            raise ValueError(f"it has shape {self._held.shape}, and the prior {found.shape}")
        return np.asarray(found[..., self._free])

    def _filled(self, entries: Array) -> Array:
        value = np.full(entries.shape[:-1] + self._held.shape, self._held)
        value[..., self._free] = entries
        return value

    def log_density(self, value: Any) -> float:
        return float(self._apply("logpdf", np.asarray(value)[self._free]).sum()) - self._log_mass

    def sample(self, rng: np.random.Generator) -> Array:
        levels = self._below + self._mass * rng.random(len(self._mass))
        return self._filled(self._apply("ppf", levels))

    def within(self, value: Any) -> Array:
        entries = np.asarray(value)[self._free]
        return self._moved(entries, self._inside(entries))

    def _inside(self, entries: Array) -> Array:
        inside = (self.range[0] < entries) & (entries < self.range[1])
        return np.asarray(inside & np.isfinite(self._apply("logpdf", entries)))

    def _moved(self, entries: Array, inside: Array) -> Array:
        for share in _START_SHARES:
            quantiles = self._apply("ppf", self._below + self._mass * share)
            if (inside := self._inside(entries := np.where(inside, entries, quantiles))).all():
                break
        return self._filled(entries)


class _OrderedEntries(_Entries):
    """Those entries, given that each row increases.

    With F_k the law of entry k, G_k(x) = P(X_1 < ... < X_k <= x) is the integral of G_(k-1) dF_k
    up to x. It gives the chance of the order, and draws from the last entry to the first.
    """

    def __init__(self, each: list[Any], transform: Transform) -> None:
        super().__init__(each, transform)
        levels = self._below + self._mass * np.linspace(0, 1, _CELLS + 1)[:, None]
        quantiles, rows = self._apply("ppf", levels), np.flatnonzero(self._free)
        self._last = np.diff(rows // self._held.shape[-1], append=-1) != 0  # in its row
        cdfs = self._apply("cdf", np.unique(quantiles)[:, None] + np.zeros(len(rows)))
        self._cdfs, self._chances = cdfs.clip(levels[0], levels[-1]).T, []
        before = np.ones(len(cdfs))
        for cdf, mass, last in zip(self._cdfs, self._mass, self._last, strict=True):
            cells = (before[1:] + before[:-1]) / 2 * np.diff(cdf) / mass
            self._chances.append(chance := np.r_[0, cells.cumsum()])
            before = np.ones(len(cdfs)) if last else chance
            if not chance[-1] > 0:
                raise ValueError("it gives no chance to values that increase")
            self._log_mass += math.log(chance[-1]) * last

    def sample(self, rng: np.random.Generator) -> Array:
        entries, ceiling = np.zeros(len(self._mass)), math.inf
        for k in reversed(range(len(entries))):
            cdf, chance = self._cdfs[k], self._chances[k]
            top = 1 if self._last[k] else self._apply("cdf", np.full(len(entries), ceiling))[k]
            level = np.interp(rng.random() * np.interp(top, cdf, chance), chance, cdf)
            entries[k] = ceiling = self._apply("ppf", np.full(len(entries), level))[k]
        return self._filled(entries)

    def _moved(self, entries: Array, inside: Array) -> Array:
        return self._filled(entries) if inside.all() else self.sample(np.random.default_rng(0))


class _Rows(Law):
    """A Dirichlet law for each row, over the entries that are free and not zero in the model."""

    def __init__(self, each: list[Any], transform: Probabilities) -> None:
        from scipy.special import gammaln

        if not all(hasattr(one, "alpha") for one in each):
            raise ValueError("probabilities take stats.dirichlet, or a list with one for each row")
        self._held, self._shares = np.nan_to_num(transform.held), transform.shares
        self._possible, (n, width) = transform.possible, transform.possible.shape
        if len(each) not in (1, n) or {len(one.alpha) for one in each} != {width}:
            raise ValueError(f"it has {n} row(s) of {width} probabilities")
        self._alpha = np.array([one.alpha for one in each], float) * self._possible
        totals, drawn = self._alpha.sum(axis=1), self._possible.any(axis=1)
        log_scales = gammaln(totals[drawn]) - (totals[drawn] - 1) * np.log(self._shares[drawn, 0])
        self._log_scale = log_scales.sum() - gammaln(self._alpha[self._possible]).sum()

    def log_density(self, value: Any) -> float:
        logs = np.log(np.ravel(value)[self._possible.ravel()])
        return float(self._log_scale + (self._alpha[self._possible] - 1) @ logs)

    def sample(self, rng: np.random.Generator) -> Array:
        sizes = rng.gamma(self._alpha)
        rows = np.where(self._possible, sizes / sizes.sum(axis=1, keepdims=True) * self._shares, 0)
        return np.asarray(self._held + rows.reshape(self._held.shape))


class _Whole(Law):
    """A law of a vector or a matrix; one of matrices serves each in a stack of them."""

    def __init__(self, each: list[Any], value: Array, covariance: bool) -> None:
        self._law, self._shape = (law := each[0]), value.shape
        if covariance and (len(each) > 1 or "wishart" not in type(law).__name__):
            raise ValueError("a covariance takes stats.invwishart or stats.wishart")
        if not hasattr(law, "rvs"):
            raise ValueError("it has no rvs method, so give priors as one function")
        self._part = np.shape(law.rvs(random_state=0))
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
