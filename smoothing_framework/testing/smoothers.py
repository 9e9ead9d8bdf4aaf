"""`check_smoother`: estimates and summaries against exact answers."""

import functools
from itertools import pairwise
from typing import Any

import numpy as np

from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.single_run import SingleRun
from smoothing_framework.errors import IncompatibleError, LimitError
from smoothing_framework.interfaces.filters.marginals import WeightedMarginals
from smoothing_framework.interfaces.models.model import StateSpaceModel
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
from smoothing_framework.testing.laws import PARTICLES, RUNS, require_mean, require_moments, scale
from smoothing_framework.testing.references import Case, cases

_MOST_WORK, _FEW_PARTICLES = 1e5, 40  # a lag that costs more runs with so few
_LEVELS = 0.2, 0.7


def check_smoother(
    smoother: BackwardSmoother,
    model: StateSpaceModel | None = None,
    observations: Any = None,
    *,
    seed: Seed = 0,
) -> None:
    """Check a smoother's estimates at lags 0 to 2, and its summaries, against exact answers.

    It is spared the models and lags that it refuses. One that is not `consistent` is compared at
    the last time only. Every summary that it returns is checked, whatever `gives` says.
    """
    with checking(smoother, BackwardSmoother):
        for case in cases(model, observations, lambda case: _job(smoother, case, [])):
            exact, counts = case.solve(), {lag: _count(smoother, case, lag) for lag in (1, 2)}
            for n in PARTICLES, _FEW_PARTICLES:
                lags = [lag for lag, count in counts.items() if count == n]
                if not (lags or n == PARTICLES):
                    continue
                job = _job(smoother, case, lags, n).prepared()
                _check_conduct(job, seeds.spawn(seed, 1)[0])
                runs = [job.run(one) for one in seeds.spawn(seed, RUNS)]
                if n == PARTICLES:
                    _check_states(smoother, runs, exact)
                for lag in lags:
                    sums = [run.estimate[lag] for run in runs]
                    _require_products(sums, exact, lag, n, f"the sum of products at lag {lag}")


def _count(smoother: BackwardSmoother, case: Case, lag: int) -> int | None:
    """The particles with which to check a lag, if it can be checked."""
    try:
        problem = _job(smoother, case, [lag]).problem
    except (IncompatibleError, LimitError):
        return None
    if not smoother.consistent or lag >= len(case.observations):
        return None
    return PARTICLES if smoother.work(problem) < _MOST_WORK else _FEW_PARTICLES


def _check_states(smoother: BackwardSmoother, runs: list[SingleRun], exact: Any) -> None:
    times, law = slice(None if smoother.consistent else -1, None), exact.smoothed
    means = np.array([run.estimate[0] for run in runs])[:, times]
    require_mean(means, law.mean[times], "the smoothed mean, as a functional,", 0.1 * scale(exact))
    for summary in smoother.gives:
        require(runs[0].has(summary), f"gives lists {summary!r}, which smooth does not return.")
    if runs[0].has("smoothed"):
        require_moments([run.smoothed for run in runs], exact, "smoothed", ".smoothed.{}", times)
        if runs[0].forward.first.particles.dtype.kind == "f":  # else a quantile jumps
            found = np.array([run.smoothed.quantile(_LEVELS) for run in runs])[:, times]
            wanted, size = law.quantile(_LEVELS)[times], scale(exact)
            require_mean(found, wanted, ".smoothed.quantile", 0.2 * size, 0.02 * size)
    if runs[0].has("paths"):
        each = [_along(run.paths) for run in runs]
        require_moments(each, exact, "smoothed", "the {} of .paths", times)
        if smoother.consistent and len(law.mean) > 1:
            sums = [sum(_ends(0, a, b).mean(0) for a, b in pairwise(run.paths)) for run in runs]
            _require_products(sums, exact, 1, PARTICLES, "the sum of products along .paths")


def _along(paths: Array) -> WeightedMarginals:
    return WeightedMarginals(lambda: ((x, np.full(len(x), 1 / len(x))) for x in paths))


def _require_products(sums: list[Any], exact: Any, lag: int, n: int, what: str) -> None:
    if hasattr(exact, "cross_moment"):
        wanted = exact.cross_moment(lag)
    else:
        wanted = exact.expectation(AdditiveFunctional(_ends, lag=lag))
    mean, size = exact.smoothed.mean, scale(exact)
    spread = len(mean) * size * (size + np.abs(mean).max())  # about the most that one path's has
    require_mean(sums, wanted, what, 0.1 * spread * (PARTICLES / n) ** 0.5)


def _job(smoother: BackwardSmoother, case: Case, lags: list[int], n: int = PARTICLES) -> Job:
    each_time = AdditiveFunctional(functools.partial(_at_each_time, len(case.observations)))
    products = {lag: AdditiveFunctional(_ends, lag=lag) for lag in lags}
    return Job.checked(*case, {0: each_time} | products, None, smoother, n)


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
