"""`sf.fit`: maximum likelihood."""

import warnings
from collections.abc import Iterable
from typing import Any, Literal

import attrs
import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.engine.settings import Settings
from smoothing_framework.errors import (
    ComponentError,
    ConvergenceWarning,
    IncompatibleError,
    InputError,
    OptionError,
)
from smoothing_framework.estimation import selection, undefined
from smoothing_framework.estimation.fit_result import FitResult
from smoothing_framework.estimation.objective import Evaluation, Objective, Stop
from smoothing_framework.estimation.optimizers.base import Optimizer
from smoothing_framework.estimation.optimizers.em import EM
from smoothing_framework.estimation.optimizers.iterated import IteratedFiltering
from smoothing_framework.estimation.optimizers.response_surface import ResponseSurface
from smoothing_framework.estimation.optimizers.starts import Starts
from smoothing_framework.estimation.optimizers.stochastic_newton import StochasticNewton
from smoothing_framework.estimation.optimizers.trust_region import TrustRegion
from smoothing_framework.estimation.smoothed import SmoothedObjective
from smoothing_framework.interfaces.fields import Domain, as_count
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.likelihood import LikelihoodMethod
from smoothing_framework.interfaces.models import panel
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.support import seeds
from smoothing_framework.support.parallel import Executor, progress
from smoothing_framework.support.seeds import Seed
from smoothing_framework.support.spelling import suggests_keywords, unknown_name

METHODS = "newton", "em", "if2"
_MOST_WORK, _MOST_PARTICLES = 4e7, (4000, 32_000)  # N times T, and the range that N is cut to
# On a log scale. A start can be 7 from the maximum, and a smooth likelihood's bound 25 from that.
_FARTHEST = {True: 60.0, False: 25.0}
_ADVICE = "Mend the model there, or give the parameter a bound"


@suggests_keywords
def fit(
    model: StateSpaceModel,
    observations: Any,
    *,
    method: Literal["newton", "em", "if2"] | None = None,
    fixed: str | Iterable[str] = (),
    seed: Seed = None,
    likelihood: str | LikelihoodMethod | None = None,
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

    Unless a likelihood, a filter or a smoother is named, it takes the best likelihood that the
    model allows, and `.method` says which. Where there are particles, it raises N from
    `n_particles` until the Monte Carlo error is under `tolerance` standard errors. A fit that
    cannot, or that Ctrl-C stops, warns and returns its best point with `converged` false.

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
    model = panel.completed(registry.resolve(StateSpaceModel, model), observations)
    parameters, series = Parameters(model, fixed), panel.read(model, observations)
    parameters.require_room(sum(map(len, series)))
    if method in ("em", "if2") and Structure.of(model).defeats_particles:
        raise IncompatibleError(
            f'method="{method}" runs on particles, and {model.label} has a diffuse start or an '
            "observation with no noise. Leave method out."
        )
    if max_particles is None:
        max_particles = max(int(np.clip(_MOST_WORK // sum(map(len, series)), *_MOST_PARTICLES)), n)
    most = as_count("max_particles", max_particles, 2)
    settings = attrs.evolve(settings, n_particles=min(n, most))
    if method == "if2" and likelihood is None:
        likelihood = selection.general(settings)
    limit, root = as_count("max_iterations", max_iterations), seeds.spawn(seed, 1)[0]
    tried: list[Objective] = []
    plans: list[tuple[Objective, list[Optimizer]]] = []

    def attempt(chosen: LikelihoodMethod, final: bool) -> FitResult:
        if tried:  # it goes on from where the last likelihood failed
            objective = attrs.evolve(tried[-1], method=chosen)
        else:
            objective = Objective(
                parameters, series, chosen, settings.n_particles, root, executor, limit, tick
            )
        objective.farthest, objective.final = _FARTHEST[chosen.smooth], final
        tried.append(objective)
        plans.append(_plan(objective, method, settings, starts, (most, tolerance)))
        return _run(*plans[-1])

    with progress("fitting") as tick:
        try:
            result = selection.select(model, attempt, likelihood, settings)
        except KeyboardInterrupt:
            if not plans:
                raise
            result = FitResult.at_best_point(plans[-1][0], "it was interrupted")
            result = attrs.evolve(result, interrupted=True)
    objective, (first, *_) = plans[-1]
    name, ends = f"{objective.name}, {first.name}", tuple(getattr(first, "ends", ()))
    result = attrs.evolve(result, method=name, starts=ends)
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    return result


def _plan(
    objective: Objective,
    method: str | None,
    settings: Settings,
    starts: Starts,
    limits: tuple[int, float],
) -> tuple[Objective, list[Optimizer]]:
    """The optimisers that suit the likelihood, to run in turn, and the objective that they see."""
    likelihood = objective.method
    last: Optimizer = (TrustRegion if likelihood.smooth else ResponseSurface)(*limits)
    if not likelihood.smooth and method != "if2":
        try:
            objective, last = SmoothedObjective.of(objective, likelihood), StochasticNewton(*limits)
        except IncompatibleError as error:
            if method or settings.smoother:
                error.add_note('method="if2" needs no transition density and no smoother.')
                raise
            method = "if2"
    if method == "if2":
        return objective, [IteratedFiltering(*limits, starts), last]
    if not (type(starts) is int and starts == 1):
        raise OptionError('starts is for iterated filtering; pass method="if2" with it.')
    return objective, [EM(*limits, selection.general(settings)), last] if method == "em" else [last]


def _run(objective: Objective, optimizers: list[Optimizer]) -> FitResult:
    """Raises if the next likelihood should be tried, or if this one could not even begin."""
    before = len(objective.visited)
    point = Evaluation(objective.visited[-1].u if before else objective.parameters.start)
    try:
        for optimizer in optimizers:
            point = optimizer.maximize(objective, point)
    except Stop as stop:
        return _stopped(objective, str(stop))
    except (selection.Untrusted, *selection.FAILURES) as trouble:
        no_better = objective.final or (objective.latest is not None and objective.latest.exact)
        faulty = objective.final and objective.visited and isinstance(trouble, ComponentError)
        if not (faulty or (objective.method.smooth and no_better and objective.visited[before:])):
            raise
        return _stopped(objective, str(trouble).rstrip("."))
    if fault := undefined.fault_behind(objective, point):
        return FitResult.at_best_point(objective, f"{fault} {_ADVICE}")
    return FitResult.at_maximum(objective, point)


def _stopped(objective: Objective, reason: str) -> FitResult:
    """The best point, and any fault of the model near it, which may be the true reason."""
    result = FitResult.at_best_point(objective, reason)
    if objective.failed and (fault := undefined.fault_near(objective, result._maximum.u)):
        message = f"{result.message} Near its best point, {fault} {_ADVICE}."
        return attrs.evolve(result, message=message)
    return result
