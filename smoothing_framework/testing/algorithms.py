"""`check_filter` and `check_smoother`: whole runs against exact answers."""

import copy
import functools
from typing import Any

import numpy as np

from smoothing_framework.engine.runner import Job
from smoothing_framework.errors import IncompatibleError, LimitError
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.smoothers.functionals import AdditiveFunctional
from smoothing_framework.interfaces.smoothers.smoother import (
    BackwardSmoother,
    OnlineSmoother,
    Statistics,
)
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import seeds
from smoothing_framework.support.seeds import Seed
from smoothing_framework.testing.conduct import checking, draw, evaluate, require
from smoothing_framework.testing.laws import require_mean
from smoothing_framework.testing.references import Case, cases
from smoothing_framework.testing.solutions import check_likelihood, check_solution

_RUNS, _PARTICLES, _MOST_WORK = 30, 300, 1e5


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
            runs = [_filtered(fitted, case.model, rows, rng, careful=not k) for k in range(_RUNS)]
            means = [[now.weights @ now.particles for now in run] for run in runs]
            require_mean(means, exact.filtered.mean, "the filtered mean", 0.1 * _scale(exact))
            ratios = [
                np.exp(sum(now.log_evidence for now in run) - exact.log_likelihood) for run in runs
            ]
            require_mean(ratios, 1.0, "the likelihood's ratio to the exact one", 0.2)
            if filter.tracks_ancestry:
                traced = [_traced(run) for run in runs]
                require_mean(traced, exact.smoothed.mean, "the mean along the ancestors")
            if fitted.provides("filtering_sets"):
                passes = [list(fitted.filtering_sets(rng, case.model, _PARTICLES)) for _ in runs]
                require(
                    [now.t for now in passes[0]] == list(range(len(rows))),
                    "filtering_sets must give a ParticleSet for each time, in order.",
                )
                means = [[now.weights @ now.particles for now in run] for run in passes]
                what = "the mean of filtering_sets"
                require_mean(means, exact.filtered.mean, what, 0.1 * _scale(exact))
            if fitted.provides("solve_series"):
                check_solution(fitted, case, rng)
            if filter.provides("smooth_likelihood"):
                check_likelihood(filter, case, rows, rng)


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
            ("step", (model, sets[-1], y)) if t else ("initialize", (model, _PARTICLES, y))
        )
        method = getattr(filter, name)
        now = draw(name, method, rng, *arguments) if careful else method(rng, *arguments)
        require(
            isinstance(now, ParticleSet) and now.t == t,
            f"{name} must return a ParticleSet for t={t}.",
        )
        require(
            len(now.particles) == len(now.weights) == _PARTICLES,
            f"{name} must keep the number of particles.",
        )
        agree = np.isclose(now.weights.sum(), 1) and np.allclose(
            now.weights, np.exp(now.log_weights)
        )
        require(
            agree, f"{name}'s weights must sum to one and match log_weights; use ParticleSet.weigh."
        )
        sets.append(now)
    return sets


def _traced(sets: list[ParticleSet]) -> list[Array]:
    means, indices = [], np.arange(_PARTICLES)
    for now in reversed(sets):
        means.append(sets[-1].weights @ now.particles[indices])
        indices = now.parents(indices)
    return means[::-1]


def check_smoother(
    smoother: BackwardSmoother,
    model: StateSpaceModel | None = None,
    observations: Any = None,
    *,
    seed: Seed = 0,
) -> None:
    """Check a smoother's estimates at lags 0 to 2, and its summaries, against exact answers.

    It is spared the models and lags that it refuses, or for which its `work` is large. One that is
    not `consistent` is compared at the last time only.
    """
    with checking(smoother, BackwardSmoother):
        for case in cases(model, observations, lambda case: _job(smoother, case, {})):
            exact, functionals = case.solve(), {}
            for lag in 1, 2:
                try:
                    job = _job(smoother, case, {lag: AdditiveFunctional(_ends, lag=lag)})
                except (IncompatibleError, LimitError):
                    continue
                if smoother.work(job.problem) < _MOST_WORK and smoother.consistent:
                    functionals[lag] = AdditiveFunctional(_ends, lag=lag)
            job = _job(smoother, case, functionals).prepared()
            _check_conduct(job, seeds.spawn(seed, 1)[0])
            runs = [job.run(one) for one in seeds.spawn(seed, _RUNS)]
            times, mean = slice(None if smoother.consistent else -1, None), exact.smoothed.mean
            found = {"the smoothed mean, as a functional,": [run.estimate[0] for run in runs]}
            if "smoothed" in smoother.gives:
                found[".smoothed.mean"] = [run.smoothed.mean for run in runs]
            if "paths" in smoother.gives:
                found["the mean of .paths"] = [run.paths.mean(axis=1) for run in runs]
            for what, values in found.items():
                require_mean(np.array(values)[:, times], mean[times], what, 0.1 * _scale(exact))
            for lag, functional in functionals.items():
                solved = (
                    exact.cross_moment(lag)
                    if hasattr(exact, "cross_moment")
                    else exact.expectation(functional)
                )
                require_mean(
                    [run.estimate[lag] for run in runs], solved, f"the sum of products at lag {lag}"
                )


def _job(smoother: BackwardSmoother, case: Case, functionals: dict[int, AdditiveFunctional]) -> Job:
    each_time = AdditiveFunctional(functools.partial(_at_each_time, len(case.observations)))
    return Job.checked(*case, {0: each_time} | functionals, None, smoother, _PARTICLES)


def _check_conduct(job: Job, seed: np.random.SeedSequence) -> None:
    smoother, rng, forward = job.smoother, np.random.default_rng(seed), job.start(seed)
    history = forward.store()

    def estimates(rng: np.random.Generator, *_: Array) -> Any:
        return list(smoother.smooth(rng, forward).estimates)

    found = draw("smooth", estimates, rng, history.particles, history.log_weights)
    require(
        len(found) == len(job.problem.functionals),
        "smooth must give an estimate for each functional.",
    )
    if isinstance(smoother, OnlineSmoother):
        statistics: Statistics = {}
        for t in range(len(history)):
            recent = list(history)[: t + 1][-smoother.window(job.problem) :]
            statistics = draw("update", smoother.update, rng, job.problem, recent, statistics)
            arrays = all(
                isinstance(k, str) and np.asarray(v).dtype.kind in "iubf"
                for k, v in statistics.items()
            )
            require(
                arrays, "update must return a dict from text to numeric arrays, to be checkpointed."
            )
            evaluate("estimate", smoother.estimate, job.problem, recent, statistics)


def _at_each_time(length: int, t: int, x: Array) -> Array:
    values = np.zeros((len(x), length, *x.shape[1:]))
    values[:, t] = x
    return values


def _ends(t: int, *x: Array) -> Array:
    return np.asarray(x[0] * x[-1] if x[0].ndim == 1 else x[0][:, :, None] * x[-1][:, None])


def _scale(exact: Any) -> float:
    return float(np.sqrt(exact.filtered.variance.max()))
