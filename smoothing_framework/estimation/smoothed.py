"""An objective whose score is smoothed, with the filter and smoother that its likelihood names."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from smoothing_framework.engine.diagnostics import Doubts
from smoothing_framework.engine.runner import Job, check_fit
from smoothing_framework.engine.settings import Settings
from smoothing_framework.engine.statistics.controls import Controlled
from smoothing_framework.engine.statistics.gradients import score_terms
from smoothing_framework.engine.statistics.terms import Terms
from smoothing_framework.errors import IncompatibleError
from smoothing_framework.estimation.objective import Evaluation, Objective
from smoothing_framework.estimation.selection import BAD_VALUES
from smoothing_framework.interfaces.likelihood import LikelihoodMethod
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.smoothers.functionals import unpack
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.parallel import run_all
from smoothing_framework.support.seeds import child


class Run(NamedTuple):
    """What estimation needs of one run on one series."""

    log_likelihood: float
    sums: Array
    lowest_ess: Array
    doubts: Doubts = {}  # noqa: RUF012


@attrs.define(eq=False, slots=False)
class SmoothedObjective(Objective):
    """`method` must have `smoothing`."""

    control_coefficients: Array | None = None

    @classmethod
    def of(cls, objective: Objective, method: LikelihoodMethod) -> "SmoothedObjective":
        """With the same trace. Raises `IncompatibleError` if the model lacks a density."""
        shared = {f.name: getattr(objective, f.name) for f in attrs.fields(Objective) if f.init}
        model = objective.parameters.model(objective.parameters.start)
        first = smoothing_jobs(method, model, objective.series)[0]
        shared["method"] = method.using(first.problem.filter, first.smoother)
        return cls(**shared)

    @functools.cached_property
    def jobs(self) -> Sequence[Job]:
        """One for each series."""
        model = self.parameters.model(self.parameters.start)
        return smoothing_jobs(self.method, model, self.series)

    @property
    def name(self) -> str:
        return self.jobs[0].method

    def scored(
        self, points: Sequence[tuple[Array, np.random.SeedSequence]], n: int, near: Any = None
    ) -> list[Evaluation]:
        return self.summed(points, n)

    def summed(
        self,
        points: Sequence[tuple[Array, np.random.SeedSequence]],
        n: int,
        terms: Terms | None = None,
    ) -> list[Evaluation]:
        """At each (u, seed), with the smoothed sums of `terms`, if given, in the score's place."""
        work = []
        for u, seed in points:
            model: Any = self.parameters.model(u)
            summed = terms or score_terms(self.parameters, u)
            if not terms and self.control_coefficients is not None:
                summed = Controlled(summed, model, self.control_coefficients).as_terms()
            work += calls(self.jobs, model, summed, n, seed)
        runs, found = iter(run_all(work, self.executor, None)), []
        for u, _ in points:
            values, sums, *_ = zip(*(next(runs) for _ in self.jobs), strict=True)
            found.append(Evaluation(u, sum(values), n_particles=n, score=np.sum(sums, axis=0)))
        return found

    def attempt(self, u: Array, seed: np.random.SeedSequence, n_particles: int) -> Evaluation:
        """`scored` at a trial point, with a log-likelihood of -inf if the model fails there."""
        try:
            return self.scored([(u, seed)], n_particles)[0]
        except BAD_VALUES:
            self.failed.append(u)
            return Evaluation(u, -np.inf)


def smoothing_jobs(
    method: LikelihoodMethod, model: StateSpaceModel, series: Sequence[Observations]
) -> list[Job]:
    """A job for each series, with no functional yet."""
    if not (method.provides("smoothing") and method.provides("using")):
        raise IncompatibleError(f"{method.label} is not smooth, so it has no score.")
    settings = Settings(*method.smoothing(model, sum(map(len, series))), 1)
    jobs = [Job.of(model, y, None, settings) for y in series]
    for job in jobs:
        job.problem.require_transition_density("Estimation")
    if not model.provides("gradient_initial"):
        model.require("log_initial", needed_by="The score")
    return jobs


def summing(job: Job, model: StateSpaceModel, terms: Terms, n_particles: int) -> Job:
    """The job that smooths these terms under this model."""
    functional = terms.functionals(model, list(job.observations))
    problem = attrs.evolve(
        job.problem, model=model, functionals=unpack(functional), n_particles=n_particles
    )
    check_fit(problem, job.smoother)
    fitted = job.fitted if model is job.problem.model else None
    return attrs.evolve(job, problem=problem, functional=functional, fitted=fitted)


def calls(
    jobs: Sequence[Job],
    model: StateSpaceModel,
    terms: Terms,
    n_particles: int,
    seed: np.random.SeedSequence,
) -> list[Callable[[], Run]]:
    """A call for each series. The same seed gives the same random numbers each time."""
    return [
        functools.partial(
            _sums, summing(job, model, terms, n_particles), terms.width, child(seed, k)
        )
        for k, job in enumerate(jobs)
    ]


def _sums(job: Job, width: int, seed: np.random.SeedSequence) -> Run:
    run = job.run(seed)
    return Run(
        run.log_likelihood, np.zeros(width) + sum(run.estimate.values()), run.lowest_ess, run.doubts
    )
