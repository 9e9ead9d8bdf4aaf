"""`check_likelihood`."""

import functools
import typing
from typing import Any

import numpy as np

from smoothing_framework.interfaces.likelihood import Accuracy, Likelihood, LikelihoodMethod
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.support.seeds import Seed
from smoothing_framework.testing.conduct import checking, draw, require
from smoothing_framework.testing.laws import PARTICLES, RUNS, require_mean
from smoothing_framework.testing.references import Case, cases

# The standard error that a mean likelihood ratio may have, and its bias.
_LIMITS = {"exact": (1e-5, 0.0), "unbiased": (0.2, 0.0), "approximate": (0.2, 0.5)}
# A share of the way to a nearby model, and the fourth difference that such steps may give. A second
# difference would grow with the curvature, and so with the length of the series.
_SHORT, _KINK = 0.01, 1e-4


def check_likelihood(
    method: LikelihoodMethod,
    model: StateSpaceModel | None = None,
    observations: Any = None,
    *,
    seed: Seed = 0,
) -> None:
    """Check that a likelihood is as accurate and as smooth as it says, against exact answers.

    One made for one model needs that `model`, which must be linear, finite or scalar.
    """
    rng = np.random.default_rng(seed)
    with checking(method, LikelihoodMethod):
        kinds = typing.get_args(Accuracy)
        require(method.accuracy in kinds, f"its accuracy must be one of {', '.join(kinds)}.")
        for case in cases(model, observations, lambda case: method.check(case.model)):
            _check_case(method, case, rng)


def check_terms(method: LikelihoodMethod, case: Case, rng: np.random.Generator) -> list[Likelihood]:
    """At its own model and near it. It returns the independent likelihoods that it made."""
    y, other = Observations.read(case.observations, case.model), case.nearby()
    runs = [method.bind(rng, case.model, y, PARTICLES, None, False) for _ in range(RUNS)]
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
    runs, other = check_terms(method, case, rng), case.nearby()
    y, first = Observations.read(case.observations, case.model), runs[0]

    def terms(rng: np.random.Generator, near: Likelihood | None, quick: bool) -> Any:
        return method.bind(rng, other.model, y, PARTICLES, near, quick).terms

    draw("bind", functools.partial(terms, near=None, quick=False), rng)
    require(
        first.n_particles or np.ptp([np.sum(run.terms) for run in runs]) < 1e-4,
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


def _require_accuracy(method: LikelihoodMethod, terms: Any, case: Case, where: str) -> None:
    ratios = np.exp(np.sum(terms, axis=1) - case.solve().log_likelihood)
    what = f"the ratio of its likelihood {where} to the exact one"
    require_mean(ratios, 1.0, what, *_LIMITS[method.accuracy])
