"""The bounds of Dubarry and Le Corff, for S = the sum over t = lag..T of h_t.

They hold under the paper's assumptions A1 to A3 (docs/paper.md), for a constant C that the paper
does not give. A number computed with a guessed or fitted C is a shape to compare errors with, and
never a guarantee.
"""

import math
from typing import Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.fields import Domain, as_count
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.spelling import unknown_name

_POSITIVE = Domain(lower=0, array=False)
_NOT_NEGATIVE = Domain(lower=0, closed=True)


def upsilon(lag: int, T: int, n_particles: int) -> float:
    """The factor Upsilon of Theorem 1."""
    width, n_terms = _sizes(lag, T)
    spread = math.sqrt(width * n_terms / as_count("n_particles", n_particles))
    return math.sqrt(width) * (math.sqrt(min(width, n_terms)) + spread)


def lq_bound(
    oscillations: ArrayLike, lag: int, T: int, n_particles: int, *, constant: float
) -> float:
    """Theorem 1's bound on the L_q error, q >= 2, of FFBS and of FFBSi; C depends on q.

    `oscillations` is sup h_t - inf h_t: one number for all the terms, or one for each.
    """
    squares = (_per_term(oscillations, lag, T) ** 2).sum()
    scale = float(_POSITIVE.convert("constant", constant)) * upsilon(lag, T, n_particles)
    return scale * math.sqrt(squares / n_particles)


def theta(lag: int, T: int) -> int:
    """The factor Theta of Theorem 2."""
    width, n_terms = _sizes(lag, T)
    return width * min(width, n_terms)


def tail_bound(
    epsilon: float,
    oscillations: ArrayLike,
    lag: int,
    T: int,
    n_particles: int,
    *,
    constant: float,
    method: Literal["ffbs", "ffbsi"] = "ffbsi",
) -> float:
    """Theorem 2's bound on P(|error| > epsilon). It may exceed 1. Its C is not Theorem 1's."""
    factors = {"ffbs": 2, "ffbsi": 4}
    if method not in factors:
        raise InputError(unknown_name("method", method, factors))
    sizes, epsilon = _per_term(oscillations, lag, T), float(_POSITIVE.convert("epsilon", epsilon))
    scale = float(_POSITIVE.convert("constant", constant)) * as_count("n_particles", n_particles)
    if not sizes.any():
        return 0.0
    noise = math.exp(-scale * epsilon**2 / (theta(lag, T) * (sizes**2).sum()))
    return factors[method] * noise + 8 * math.exp(-scale * epsilon / ((1 + lag) * sizes.sum()))


@attrs.frozen(repr=False)
class FittedConstant:
    """A constant read off measured errors. It is evidence about those settings, not a proof."""

    value: float
    q: float

    def __repr__(self) -> str:
        return f"C = {self.value:.3g} for the L_{self.q:g} error (fitted, not proven)"


def fit_constant(
    errors: ArrayLike, oscillations: ArrayLike, lag: int, T: int, n_particles: int, *, q: float = 2
) -> FittedConstant:
    """The C at which `lq_bound` equals the L_q norm of these errors."""
    Domain(lower=2, closed=True, array=False).convert("q", q)
    norm = np.mean(np.abs(Domain().convert("errors", errors)) ** q) ** (1 / q)
    shape = lq_bound(oscillations, lag, T, n_particles, constant=1.0)
    if not shape:
        raise InputError("A functional that does not oscillate has no error to fit.")
    return FittedConstant(float(norm / shape), q)


def path_space_variance(
    probabilities: ArrayLike,
    likelihoods: ArrayLike,
    values: ArrayLike,
    initial: ArrayLike | None = None,
) -> float:
    """N times the limiting variance of path-space smoothing at lag 0, for independent states.

    Each X_t is one of K states (or quadrature nodes) with these `probabilities`, or `initial` at
    t = 0. `likelihoods` is g_t at each, (T + 1, K), and `values` is h_t, (K,) or (T + 1, K). It is
    for the bootstrap filter with multinomial resampling at every step.
    """
    g = np.asarray(_NOT_NEGATIVE.convert("likelihoods", likelihoods))
    law = Domain(structure="probabilities")
    prior = np.asarray(law.convert("probabilities", probabilities))
    start = prior if initial is None else np.asarray(law.convert("initial", initial))
    h = np.asarray(Domain().convert("values", values))
    if (
        g.ndim != 2
        or {prior.shape, start.shape} != {g.shape[1:]}
        or h.shape not in (g.shape, g.shape[1:])
    ):
        raise InputError(
            f"Shapes {prior.shape}, {g.shape}, {h.shape} are not (K,), (T + 1, K), (K,)."
        )
    priors = np.vstack([start, *[prior] * (len(g) - 1)])
    evidence = (priors * g).sum(axis=1, keepdims=True)
    if not evidence.all():
        raise InputError("No state can explain one of the observations.")
    weights = g / evidence
    posterior = priors * weights
    squares = (h - (posterior * h).sum(axis=1, keepdims=True)) ** 2
    variances = (posterior * squares).sum(axis=1)
    inherited = np.cumsum(variances) - variances  # each resampling draws the whole past again
    return float((posterior * weights * (squares + inherited[:, None])).sum())


def _sizes(lag: int, T: int) -> tuple[int, int]:
    lag = as_count("lag", lag, minimum=0)
    return lag + 1, as_count("T", T, minimum=lag) - lag + 1


def _per_term(oscillations: ArrayLike, lag: int, T: int) -> Array:
    sizes = np.asarray(_NOT_NEGATIVE.convert("oscillations", oscillations))
    n_terms = _sizes(lag, T)[1]
    if sizes.shape not in ((), (n_terms,)):
        raise InputError(f"oscillations must be one number or {n_terms}; got shape {sizes.shape}.")
    return np.broadcast_to(sizes, n_terms)
