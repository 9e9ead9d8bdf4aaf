"""Statistical comparisons. They average bounded functions, so heavy tails raise no false alarm."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from smoothing_framework import numerics
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.testing.conduct import require

RUNS, PARTICLES = 30, 300
_LEVEL = 1e-7  # of each comparison, so that the kit's thousands raise no false alarm
_STRAYS = 10  # draws that one sample may have of an event too rare for the normal approximation
_FREEDOM = 5  # of the reference law: heavy tails, and a finite variance


def scale(exact: Any) -> float:
    """The largest filtering standard deviation of an exact posterior."""
    return float(np.sqrt(exact.filtered.variance.max()))


def require_moments(
    found: Sequence[Marginals], exact: Any, law: str, what: str, times: slice = slice(None)
) -> None:
    """Independent estimates of one of the exact laws. `what` has a {} for the moment."""
    for moment, precision in ("mean", 0.1 * scale(exact)), ("variance", 0.2 * scale(exact) ** 2):
        values = np.array([getattr(one, moment) for one in found])[:, times]
        wanted = getattr(getattr(exact, law), moment)[times]
        require_mean(values, wanted, what.format(moment), precision)


def require_mean(
    samples: Any, exact: Any, what: str, precision: Any = np.inf, bias: float = 0.0
) -> None:
    """Independent estimates must centre within `bias` of the exact value, with a standard error
    under `precision`.
    """
    samples = np.asarray(samples, float)
    require(
        samples.shape[1:] == np.shape(exact),
        f"{what} has shape {samples.shape[1:]}, not {np.shape(exact)}.",
    )
    mean, error = samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    allowed = -special.stdtrit(len(samples) - 1, _LEVEL / 2) * error + 1e-5 * (1 + np.abs(exact))
    with np.printoptions(precision=3, suppress=True):
        require(
            np.all(np.abs(mean - exact) <= allowed + bias),
            f"{what} is {mean}, and the exact answer {np.asarray(exact)}.",
        )
        require(
            np.all(error <= precision), f"{what} does not converge: its standard error is {error}."
        )


def same_means(first: Array, second: Array) -> bool:
    """Whether the columns of two independent samples can have the same means."""
    variance = first.var(axis=0) / len(first) + second.var(axis=0) / len(second)
    largest = np.maximum(np.abs(first).max(axis=0), np.abs(second).max(axis=0))
    slack = _STRAYS * largest / min(len(first), len(second))
    gaps = np.abs(first.mean(axis=0) - second.mean(axis=0))
    return bool(np.all(gaps <= -special.ndtri(_LEVEL / 2) * np.sqrt(variance) + slack))


def uniforms_for(model: StateSpaceModel, rng: np.random.Generator, like: Array) -> Array:
    """What a map from uniforms takes to give such states."""
    shape = like.shape[1:] if model.uniform_shape is None else model.uniform_shape
    return numerics.uniforms(rng.random(), len(like) * math.prod(shape)).reshape(-1, *shape)


def features(like: Array) -> Callable[[Array], Array]:
    """Bounded functions that show a change in location, scale, skew or correlation."""
    like = _columns(like)
    low, centre, high = np.quantile(like, [0.16, 0.5, 0.84], axis=0)
    scale = np.where(high > low, (high - low) / 2, 1.0)
    first, second = (axis[:20] for axis in np.triu_indices(like.shape[1], 1))

    def evaluate(x: Array) -> Array:
        z = (_columns(x) - centre) / scale
        soft = np.tanh(z)
        return np.hstack(
            [np.ones((len(z), 1)), soft, np.cos(z), np.sin(2 * z), soft[:, first] * soft[:, second]]
        )

    return evaluate


def require_density(
    rng: np.random.Generator,
    draws: Array,
    log_density: Callable[[Array], Array],
    sampler: str,
    density: str,
) -> None:
    """The draws must come from the density, which must integrate to one.

    For any q, E_p[f q / (p + q)] = E_q[f p / (p + q)]. That holds with the draws in the place of p
    only if p, constant included, is their density.
    """
    fitting, draws = draws[::3], np.delete(draws, np.s_[::3], axis=0)
    reference = _Reference.fit(fitting)
    if reference is None:
        return
    at_draws = log_density(draws)
    require((at_draws > -np.inf).all(), f"{density} is not finite at draws from {sampler}.")
    others = reference.sample(rng, len(draws))
    odds = log_density(others) - reference.log_density(others)
    odds = np.nan_to_num(odds, nan=-np.inf)  # off the support
    f = features(fitting)
    left = f(draws) * special.expit(reference.log_density(draws) - at_draws)[:, None]
    if same_means(left, f(others) * special.expit(odds)[:, None]):
        return
    mass = float(np.exp(odds).mean())
    require(
        abs(mass - 1) < 0.1,
        f"{density} integrates to about {mass:.2g}, not 1. Is a constant missing?",
    )
    raise AssertionError(f"{sampler} does not draw from the law that {density} states.")


def draws_around(rng: np.random.Generator, sample: Array, n: int) -> tuple[Array, Array] | None:
    """Draws from a law with heavy tails that covers the sample, and their log-density."""
    if (reference := _Reference.fit(sample)) is None:
        return None
    x = reference.sample(rng, n)
    return x, reference.log_density(x)


class _Reference:
    """The sample's own frequencies for its discrete coordinates, and a Student law for the rest."""

    def __init__(self, sample: Array, discrete: Array) -> None:
        self._like, self._discrete = sample, discrete
        self._atoms = _columns(sample)[:, discrete]
        real = _columns(sample)[:, ~discrete]
        if real.size:  # one wild draw must not set the scale
            real = real.clip(*np.quantile(real, [0.01, 0.99], axis=0))
        self._centre = real.mean(axis=0)
        self._root = np.linalg.cholesky((real - self._centre).T @ (real - self._centre) / len(real))

    @classmethod
    def fit(cls, sample: Array) -> "_Reference | None":
        """None for a law with no density of either kind: part atoms, or on a hyperplane."""
        columns = _columns(sample)
        distinct = np.array([len(np.unique(column)) for column in columns.T]) / len(sample)
        discrete = (columns % 1 == 0).all(axis=0) | (distinct < 0.1)
        real = columns[:, ~discrete]
        if (distinct[~discrete] < 0.99).any():
            return None
        if real.shape[1] > 1 and np.linalg.eigvalsh(np.corrcoef(real.T))[0] < 1e-9:
            return None
        return cls(sample, discrete)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        x = np.empty((n, len(self._discrete)))
        x[:, self._discrete] = self._atoms[rng.integers(len(self._atoms), size=n)]
        z = rng.standard_normal((n, len(self._root))) / np.sqrt(
            rng.chisquare(_FREEDOM, (n, 1)) / _FREEDOM
        )
        x[:, ~self._discrete] = self._centre + z @ self._root.T
        return x.reshape(n, *self._like.shape[1:]).astype(self._like.dtype)

    def log_density(self, x: Array) -> Array:
        columns, d = _columns(x), len(self._root)
        z = (columns[:, ~self._discrete] - self._centre) @ np.linalg.inv(self._root).T
        logs = stats.multivariate_t.logpdf(z, np.zeros(d), df=_FREEDOM) if d else np.zeros(len(x))
        logs -= np.log(self._root.diagonal()).sum()
        if self._discrete.any():
            both, n = np.vstack([self._atoms, columns[:, self._discrete]]), len(self._atoms)
            cells = np.unique(both, axis=0, return_inverse=True)[1].ravel()
            logs += np.log(np.bincount(cells[:n], minlength=cells.max() + 1) / n)[cells[n:]]
        return np.asarray(logs)


def _columns(x: Array) -> Array:
    return np.asarray(x, float).reshape(len(x), -1)
