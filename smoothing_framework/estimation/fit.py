"""`sf.fit`: maximum likelihood."""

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
from smoothing_framework.estimation.routes import Routes
from smoothing_framework.estimation.simulated.search import Starts
from smoothing_framework.estimation.surface import Stop, Surface
from smoothing_framework.interfaces.fields import Domain, as_count
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.support import seeds
from smoothing_framework.support.parallel import Executor, progress
from smoothing_framework.support.seeds import Seed
from smoothing_framework.support.spelling import suggests_keywords, unknown_name

METHODS = "newton", "em", "if2"


@suggests_keywords
def fit(
    model: StateSpaceModel,
    observations: Any,
    *,
    method: Literal["newton", "em", "if2"] | None = None,
    fixed: str | Iterable[str] = (),
    seed: Seed = None,
    filter: str | ForwardFilter | None = None,
    smoother: str | BackwardSmoother | None = None,
    n_particles: int = 1000,
    max_particles: int | None = None,
    tolerance: float = 0.09,
    max_iterations: int = 200,
    executor: Executor = None,
    starts: Starts = 1,
) -> FitResult:
    """Maximise the likelihood of a series, or of a list of them, from the model's own values.

    Unless a filter or a smoother is named, it takes the best likelihood that the model allows, and
    `.method` says which. `method` climbs, and Newton steps on the observed information end the fit.
    Where there are particles, it raises N from `n_particles` until the Monte Carlo error is under
    `tolerance` standard errors. A fit that cannot, or that Ctrl-C stops, warns and returns its best
    point with `converged` false.

    The default method is "newton"; or "if2", iterated filtering, for a model that can only be
    simulated. That takes `starts`: a count, or a list of models or of dicts of values.
    """
    if method not in (None, *METHODS):
        raise InputError(unknown_name("method", method, METHODS))
    if method == "if2" and smoother is not None:
        raise InputError('method="if2" only filters; leave smoother out.')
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
        routes = Routes(surface, settings, method, starts, min(n, most), most, tolerance)
        try:
            maximum = routes.maximize()
            result = FitResult.at_maximum(routes.surface, maximum)
        except Stop as stop:
            result = FitResult.at_best_point(routes.surface, str(stop))
        except KeyboardInterrupt:
            result = FitResult.at_best_point(routes.surface, "it was interrupted")
    result = attrs.evolve(result.found_by(routes.name, routes.held), starts=routes.ends)
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    return result
