"""The checks of a filter's `solve_series` and `smooth_likelihood`."""

from typing import Any

import numpy as np

from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.testing.conduct import require
from smoothing_framework.testing.laws import PARTICLES, RUNS, require_mean, require_moments
from smoothing_framework.testing.references import Case


def check_solution(fitted: ForwardFilter, case: Case, rng: np.random.Generator) -> None:
    """Its likelihood, and the moments of both its laws."""
    exact, runs = case.solve(), [fitted.solve_series(rng, case.model) for _ in range(RUNS)]
    levels = [np.sum(run.log_evidence) for run in runs]
    require_mean(levels, exact.log_likelihood, "the log-likelihood of solve_series", 0.01)
    for law in "predicted", "filtered":
        found = [getattr(run, law) for run in runs]
        require_moments(found, exact, law, f"the {law} {{}} of solve_series")


def check_likelihood(
    filter: ForwardFilter, case: Case, rows: list[Any], rng: np.random.Generator
) -> None:
    """It must be unbiased at its own model and near it, and keep its random numbers."""
    model, other = case.model, case.nearby()
    runs = [filter.smooth_likelihood(rng, model, rows, PARTICLES, None, False) for _ in range(RUNS)]
    require(
        np.shape(runs[0].terms) == (len(rows),),
        "smooth_likelihood must give a term for each time.",
    )
    require(
        np.allclose(runs[0].at(model), runs[0].terms, rtol=0, atol=1e-6),
        "smooth_likelihood's at must give its own terms for its own model.",
    )
    for terms, target, what in (
        ([run.terms for run in runs], case, "smooth_likelihood"),
        ([run.at(other.model) for run in runs], other, "smooth_likelihood at a nearby model"),
    ):
        ratios = np.exp(np.sum(terms, axis=1) - target.solve().log_likelihood)
        require_mean(ratios, 1.0, f"the ratio of {what} to the exact one", 0.2)
