"""`check_filter`: whole runs against exact answers."""

import copy
from typing import Any

import numpy as np

from smoothing_framework.compat.likelihoods import FilterLikelihood
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.filters.marginals import WeightedMarginals
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.seeds import Seed
from smoothing_framework.testing.conduct import checking, draw, require
from smoothing_framework.testing.laws import PARTICLES, RUNS, require_mean, require_moments, scale
from smoothing_framework.testing.likelihoods import check_terms
from smoothing_framework.testing.references import Case, cases


def check_filter(
    filter: ForwardFilter,
    model: StateSpaceModel | None = None,
    observations: Any = None,
    *,
    seed: Seed = 0,
) -> None:
    """Check a filter's particle sets, means, likelihood and ancestry against exact answers.

    A filter made for one model needs that `model`, which must be linear, finite or scalar.
    """
    rng = np.random.default_rng(seed)
    with checking(filter, ForwardFilter):
        for case in cases(model, observations, lambda case: filter.check(case.model)):
            rows, exact = list(Observations.read(case.observations, case.model)), case.solve()
            fitted = _for_series(filter, case.model, rows)
            runs = [_filtered(fitted, case.model, rows, rng, careful=not k) for k in range(RUNS)]
            require_moments([_laws(run) for run in runs], exact, "filtered", "the filtered {}")
            ratios = [
                np.exp(sum(now.log_evidence for now in run) - exact.log_likelihood) for run in runs
            ]
            require_mean(ratios, 1.0, "the likelihood's ratio to the exact one", 0.2)
            if filter.tracks_ancestry:
                traced = [_traced(run) for run in runs]
                what = "the mean along the ancestors"
                require_mean(traced, exact.smoothed.mean, what, 0.3 * scale(exact))
            if fitted.provides("filtering_sets"):
                passes = [list(fitted.filtering_sets(rng, case.model, PARTICLES)) for _ in runs]
                require(
                    [now.t for now in passes[0]] == list(range(len(rows))),
                    "filtering_sets must give a ParticleSet for each time, in order.",
                )
                laws = [_laws(run) for run in passes]
                require_moments(laws, exact, "filtered", "the {} of filtering_sets")
            if fitted.provides("solve_series"):
                _check_solution(fitted, case, rng)
            if filter.provides("smooth_likelihood"):
                check_terms(FilterLikelihood(filter), case, rng)


def _check_solution(fitted: ForwardFilter, case: Case, rng: np.random.Generator) -> None:
    """Its likelihood, and the moments of both its laws."""
    exact, runs = case.solve(), [fitted.solve_series(rng, case.model) for _ in range(RUNS)]
    totals = [np.sum(run.log_evidence) for run in runs]
    require_mean(totals, exact.log_likelihood, "the log-likelihood of solve_series", 0.01)
    for law in "predicted", "filtered":
        found = [getattr(run, law) for run in runs]
        require_moments(found, exact, law, f"the {law} {{}} of solve_series")


def _for_series(filter: ForwardFilter, model: StateSpaceModel, rows: list[Any]) -> ForwardFilter:
    """The filter that steps. One that was fitted to other data in between must be no different."""
    if not filter.provides("for_series"):
        return filter

    def evidence(fitted: ForwardFilter) -> list[float]:
        sets = _filtered(fitted, model, rows, np.random.default_rng(0), careful=False)
        return [now.log_evidence for now in sets]

    given = copy.deepcopy(rows)
    fitted = filter.for_series(model, given)
    require(isinstance(fitted, ForwardFilter), "for_series must return a filter.")
    require(repr(given) == repr(rows), "for_series must leave the observations alone.")
    before = evidence(fitted)
    filter.for_series(model, copy.deepcopy(rows[:-1] or rows))
    require(
        evidence(fitted) == before,
        "for_series must return a new filter, which a later call does not change.",
    )
    require(
        evidence(filter.for_series(model, copy.deepcopy(rows))) == before,
        "for_series must give the same filter for the same model and data.",
    )
    return fitted


def _filtered(
    filter: ForwardFilter,
    model: StateSpaceModel,
    rows: list[Any],
    rng: np.random.Generator,
    careful: bool,
) -> list[ParticleSet]:
    sets: list[ParticleSet] = []
    for t, y in enumerate(rows):
        name, arguments = (
            ("step", (model, sets[-1], y)) if t else ("initialize", (model, PARTICLES, y))
        )
        method = getattr(filter, name)
        now = draw(name, method, rng, *arguments) if careful else method(rng, *arguments)
        require(
            isinstance(now, ParticleSet) and now.t == t,
            f"{name} must return a ParticleSet for t={t}.",
        )
        require(
            len(now.particles) == len(now.weights) == PARTICLES,
            f"{name} must keep the number of particles.",
        )
        agree = np.isclose(now.weights.sum(), 1) and np.allclose(
            now.weights, np.exp(now.log_weights)
        )
        require(
            agree, f"{name}'s weights must sum to one and match log_weights; use ParticleSet.weigh."
        )
        require(
            np.isclose(now.ess * np.square(now.judged()).sum(), 1),
            f"{name}'s ess must be that of its weights; use ParticleSet.weigh.",
        )
        sets.append(now)
    return sets


def _laws(sets: list[ParticleSet]) -> WeightedMarginals:
    return WeightedMarginals(lambda: ((now.particles, now.weights) for now in sets))


def _traced(sets: list[ParticleSet]) -> list[Array]:
    means, indices = [], np.arange(PARTICLES)
    for now in reversed(sets):
        means.append(sets[-1].weights @ now.particles[indices])
        indices = now.parents(indices)
    return means[::-1]
