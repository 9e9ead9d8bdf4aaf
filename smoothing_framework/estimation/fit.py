"""`sf.fit`: maximum likelihood."""

import functools
import warnings
from collections.abc import Iterable
from typing import Any, Literal

import attrs
import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.engine.settings import Settings
from smoothing_framework.errors import ConvergenceWarning, InputError
from smoothing_framework.estimation import panel
from smoothing_framework.estimation.fit_result import FitResult
from smoothing_framework.estimation.noisy import search
from smoothing_framework.estimation.noisy.refine import Maximum
from smoothing_framework.estimation.parameters import Parameters
from smoothing_framework.estimation.smooth.objective import Objective
from smoothing_framework.estimation.smooth.sources import families
from smoothing_framework.estimation.smooth.summit import Summit, Unresolved
from smoothing_framework.estimation.surface import Stop, Surface
from smoothing_framework.interfaces.fields import Domain, as_count
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import seeds
from smoothing_framework.support.parallel import Executor, progress
from smoothing_framework.support.seeds import Seed
from smoothing_framework.support.spelling import suggests_keywords, unknown_name


@suggests_keywords
def fit(
    model: StateSpaceModel,
    observations: Any,
    *,
    method: Literal["newton", "em"] = "newton",
    fixed: str | Iterable[str] = (),
    seed: Seed = None,
    filter: str | ForwardFilter | None = None,
    smoother: str | BackwardSmoother | None = None,
    n_particles: int = 1000,
    max_particles: int | None = None,
    tolerance: float = 0.09,
    max_iterations: int = 200,
    executor: Executor = None,
) -> FitResult:
    """Maximise the likelihood of a series, or of a list of them, from the model's own values.

    Unless a filter or a smoother is named, it takes the best likelihood that the model allows, and
    `.method` says which. `method` climbs, and Newton steps on the observed information end the fit.
    Where there are particles, it raises N from `n_particles` until the Monte Carlo error is under
    `tolerance` standard errors. A fit that cannot, or that Ctrl-C stops, warns and returns its best
    point with `converged` false.
    """
    if method not in search.CLIMBS:
        raise InputError(unknown_name("method", method, search.CLIMBS))
    Domain(lower=0, array=False).convert("tolerance", tolerance)
    n = as_count("n_particles", n_particles, 2)
    settings = Settings(filter, smoother, n, seed, executor=executor)
    model = registry.resolve(StateSpaceModel, model)
    parameters, jobs = Parameters(model, fixed), panel.read_jobs(model, observations)
    length = sum(len(job.observations) for job in jobs)
    if max_particles is None:
        max_particles = max(int(np.clip(4e7 // length, 4000, 32_000)), n)
    most = as_count("max_particles", max_particles, 2)
    limit = as_count("max_iterations", max_iterations)
    with progress("fitting") as tick:
        surface = Surface(parameters, jobs, seeds.spawn(seed, 1)[0], executor, limit, tick)
        routes = _Routes(surface, settings, method, min(n, most), most, tolerance)
        try:
            maximum = routes.maximize()
            result = FitResult.at_maximum(routes.surface, maximum)
        except Stop as stop:
            result = FitResult.at_best_point(routes.surface, str(stop))
        except KeyboardInterrupt:
            result = FitResult.at_best_point(routes.surface, "it was interrupted")
    result = result.found_by(routes.name, routes.held)
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    return result


@attrs.define(eq=False)
class _Routes:
    """Tries each smooth likelihood in turn, and last the smoothed score. They share one trace."""

    surface: Surface
    settings: Settings
    method: str
    n: int
    most: int
    tolerance: float
    _summit: Summit | None = None

    @property
    def name(self) -> str:
        if self._summit is None:
            return f"{self.surface.jobs[0].method}, {search.NAMES[self.method]}"
        climb = search.NAMES["em"] if self.method == "em" else "trust region"
        return f"{self._summit.name or 'no likelihood'}, {climb}"

    @property
    def held(self) -> Array | None:
        return self._summit.held if self._summit else None

    def maximize(self) -> Maximum:
        u = self.surface.parameters.start
        for family in families(self.surface.jobs[0], self.settings):
            em = (
                functools.partial(search.em_alone, self._noisy(), self.n)
                if self.method == "em"
                else None
            )
            self.surface = Objective(**self._shared(), family=family, n_particles=self.n)
            self._summit = Summit(self.surface, self.method, self.most, self.tolerance, em)
            try:
                return self._summit.reach(u)
            except Unresolved as trouble:
                if self.surface.latest is not None:
                    if self.settings.filter or self.surface.is_exact(self.surface.latest):
                        raise Stop(str(trouble)) from None
                    u = self.surface.latest.u
        self.surface, self._summit = self._noisy(), None
        return search.maximize(self.surface, u, self.method, self.n, self.most, self.tolerance)

    def _shared(self) -> dict[str, Any]:
        names = "parameters", "jobs", "root_seed", "executor", "max_iterations", "tick", "trace"
        return {name: getattr(self.surface, name) for name in (*names, "visited", "began")}

    def _noisy(self) -> Surface:
        jobs, settings = self.surface.jobs, self.settings
        series = panel.Panel(job.observations for job in jobs)
        jobs = panel.make_jobs(jobs[0].problem.model, series, settings.filter, settings.smoother)
        return attrs.evolve(Surface(**self._shared()), jobs=jobs)
