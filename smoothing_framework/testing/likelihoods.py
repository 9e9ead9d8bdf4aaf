"""`check_likelihood`."""

import contextlib
import functools
from typing import Any

import attrs
import numpy as np

from smoothing_framework.errors import IncompatibleError
from smoothing_framework.interfaces.likelihood import Likelihood, LikelihoodMethod
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.seeds import Seed
from smoothing_framework.testing.conduct import call, checking, draw, require, same
from smoothing_framework.testing.laws import PARTICLES, RUNS, require_mean
from smoothing_framework.testing.references import Case, cases

# The standard error that a mean likelihood ratio may have, and its bias.
_LIMITS = {"exact": (1e-5, 0.0), "unbiased": (0.2, 0.0), "approximate": (0.2, 0.5)}
# A share of the way to a nearby model, and the fourth difference that such steps may give. A second
# difference would grow with the curvature, and so with the length of the series.
_SHORT, _KINK = 0.01, 1e-4
_ROUNDING = 1e-4  # in a log-likelihood, with room for the error of a quadrature
_MISSED = 0.5  # of the change to a nearby model: terms that did not follow it miss all of it
_EACH, _MOST = 25, 5000  # particles for each time, as the variance grows with T / N; and in all
_PREFIXES = 3  # terms out of order show in the first few, and each needs an exact answer


def check_likelihood(
    method: LikelihoodMethod,
    model: StateSpaceModel | None = None,
    observations: Any = None,
    *,
    seed: Seed = 0,
) -> None:
    """Check that a likelihood is as accurate and as smooth as it says, against exact answers.

    One made for one model needs that `model`, which must be linear, finite or scalar. Without
    `observations`, a few are simulated. An approximate one may be off by half the exact likelihood.
    """
    rng = np.random.default_rng(seed)
    with checking(method, LikelihoodMethod):
        for case in cases(model, observations, lambda case: method.check(case.model)):
            _check_case(method, case, rng)


def check_terms(
    method: LikelihoodMethod, case: Case, rng: np.random.Generator, n: int = PARTICLES
) -> list[Likelihood]:
    """At its own model and near it. It returns the independent likelihoods that it made."""
    y, other = Observations.read(case.observations, case.model), case.nearby()
    runs = [method.bind(rng, case.model, y, n, None, False) for _ in range(RUNS)]
    require(
        isinstance(runs[0], Likelihood) and np.shape(runs[0].terms) == (len(y),),
        "its likelihood must be a Likelihood with a term for each time.",
    )
    require(
        np.allclose(runs[0].at(case.model), runs[0].terms, rtol=0, atol=1e-6),
        "its likelihood's at must give its own terms for its own model.",
    )
    _require_accuracy(method, [run.terms for run in runs], case, "at its own model")
    _require_accuracy(method, [run.at(other.model) for run in runs], other, "at a nearby model")
    return runs


def _check_case(method: LikelihoodMethod, case: Case, rng: np.random.Generator) -> None:
    y, other = Observations.read(case.observations, case.model), case.nearby()
    bind = functools.partial(method.bind, rng, case.model, y, _count(y), None, False)
    call("bind", lambda *_: type(bind()), y.values, y.rows)  # a likelihood may not allow a copy
    runs = check_terms(method, case, rng, _count(y))
    first = runs[0]
    require(
        not isinstance(first.misgivings, str),
        "its misgivings must be a list or tuple of sentences, and not one string.",
    )

    def terms(rng: np.random.Generator, near: Likelihood | None, quick: bool) -> Any:
        return method.bind(rng, other.model, y, _count(y), near, quick).terms

    draw("bind", functools.partial(terms, near=None, quick=False), rng)
    require(
        first.n_particles or np.ptp([np.sum(run.terms) for run in runs]) < _ROUNDING,
        "its likelihood has Monte Carlo error, and must say so in n_particles.",
    )
    _require_accuracy(method, [terms(rng, run, False) for run in runs], other, "from a near one")
    if first.afresh(rng, other.model) is not None:
        _require_accuracy(method, [first.afresh(rng, other.model) for _ in runs], other, "afresh")
    if method.smooth:
        values = [np.sum(first.at(case.nearby(k * _SHORT).model)) for k in range(5)]
        require(
            abs(np.diff(values, 4).item()) < _KINK + 2**4 * first.roughness,
            "its likelihood's at is not smooth in the parameters. Set smooth = False.",
        )
    _check_change(method, case, y, int(rng.integers(2**63)))
    terms_by_time = _predictive(method, case.model, y, runs, rng)
    for t in range(min(len(y), _PREFIXES)):
        prefix = Case(case.model, attrs.evolve(y, values=y.values[: t + 1], index=None))
        _require_accuracy(method, terms_by_time[:, : t + 1], prefix, f"up to t={t}")
    if len(y) > 1:
        with contextlib.suppress(IncompatibleError):  # it may refuse a series with gaps
            _check_missing(method, case.model, y, rng)


def _check_change(method: LikelihoodMethod, case: Case, y: Observations, seed: int) -> None:
    """Against its own `bind` at a nearby model, since its error may be larger than the change."""
    other = case.nearby().model

    def bind(model: StateSpaceModel, near: Likelihood | None = None) -> Likelihood:
        return method.bind(np.random.default_rng(seed), model, y, _count(y), near, False)

    def distance(first: Array, second: Array) -> float:
        gaps = np.subtract(first, second)
        return float(np.abs(gaps.sum() if method.provides("predictive_terms") else gaps).sum())

    own = bind(case.model)
    held = [own.terms, own.at(case.model)]
    before = [np.copy(terms) for terms in held]
    moved = {"at a nearby model": call("at", lambda *_: own.at(other), y.values, y.rows)}
    moved["from a near one"], wanted = bind(other, own).terms, bind(other).terms
    require(
        same([np.copy(terms) for terms in held], before),
        "its likelihood writes over terms that it gave earlier. Return a new array each time.",
    )
    moved["afresh"] = own.afresh(np.random.default_rng(seed), other)
    change, slack = distance(wanted, own.terms), _ROUNDING + 2 * own.roughness
    for where, terms in moved.items():
        if terms is not None and change > slack:
            close = own.n_particles or distance(terms, wanted) < _MISSED * change + slack
            require(
                close and not np.array_equal(terms, own.terms),
                f"its likelihood {where} does not follow the model, as a new bind does.",
            )


def _check_missing(
    method: LikelihoodMethod, model: StateSpaceModel, y: Observations, rng: np.random.Generator
) -> None:
    y = attrs.evolve(y, values=y.values.copy())
    y.values[1] = np.nan
    runs = [method.bind(rng, model, y, _count(y), None, False) for _ in range(RUNS)]
    require(np.isnan(y.values[1]).all(), "bind writes into its arguments, where one is missing.")
    factors = np.exp(_predictive(method, model, y, runs, rng)[:, 1])
    require_mean(factors, 1.0, "the exponential of its term at a missing time", bias=_ROUNDING)
    _require_accuracy(method, [run.terms for run in runs], Case(model, y), "with t=1 missing")


def _predictive(
    method: LikelihoodMethod,
    model: StateSpaceModel,
    y: Observations,
    runs: list[Likelihood],
    rng: np.random.Generator,
) -> Array:
    """Estimates of log p(y_t | earlier data), a row for each run."""
    if method.provides("predictive_terms"):
        return np.array([method.predictive_terms(rng, model, y, _count(y)) for _ in runs])
    return np.array([run.terms for run in runs])


def _count(y: Observations) -> int:
    return min(max(PARTICLES, _EACH * len(y)), _MOST)


def _require_accuracy(method: LikelihoodMethod, terms: Any, case: Case, where: str) -> None:
    ratios = np.exp(np.sum(terms, axis=1) - case.solve().log_likelihood)
    what = f"the ratio of its likelihood {where} to the exact one"
    require_mean(ratios, 1.0, what, *_LIMITS[method.accuracy])
