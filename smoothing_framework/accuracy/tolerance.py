"""Ask for an accuracy, and get it by the method that costs least."""

import math
from collections.abc import Iterator
from typing import Any

import attrs

from smoothing_framework.accuracy.plans import (
    FEWEST_PARTICLES,
    Plan,
    check_tolerance,
    pilot_work,
    run_pilot,
    sized_for_pilot,
)
from smoothing_framework.accuracy.plans import Pilot as Pilot
from smoothing_framework.engine import choice, ranking
from smoothing_framework.engine.results import SmoothingResult
from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.settings import Settings
from smoothing_framework.errors import ImpossibleObservationError, IncompatibleError
from smoothing_framework.interfaces.fields import Domain
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.smoothers.functionals import Functionals
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother
from smoothing_framework.support.parallel import Executor
from smoothing_framework.support.seeds import Seed
from smoothing_framework.support.spelling import suggests_keywords

_MOST_GAIN = 1e6  # in time: no other Monte Carlo method is expected to gain so much


@suggests_keywords
def plan_for_tolerance(
    model: StateSpaceModel,
    observations: Any,
    functional: Functionals = None,
    *,
    tolerance: Any,
    filter: str | ForwardFilter | None = "bootstrap",
    smoother: str | BackwardSmoother | None = None,
    seed: Seed = None,
    executor: Executor = None,
    budget: float = math.inf,
) -> Plan:
    """Run the pilots of `smooth_to_tolerance`, and return its plan without carrying it out.

    It plans for the bootstrap filter unless told otherwise; `filter=None` has it choose a method.
    """
    check_tolerance(tolerance)
    if budget != math.inf:
        Domain(lower=0, array=False).convert("budget", budget)
    settings = Settings(filter, smoother, FEWEST_PARTICLES, seed, executor=executor)
    job = Job.of(model, observations, functional, settings)
    plan = (_cheapest if settings.automatic else _plan)(job, settings, tolerance, budget)
    plan.check_budget(budget)
    job = plan.pilot.job
    job.smoother.check(attrs.evolve(job.problem, n_particles=plan.n_particles))
    return plan


@suggests_keywords
def smooth_to_tolerance(
    model: StateSpaceModel,
    observations: Any,
    functional: Functionals = None,
    *,
    tolerance: Any,
    filter: str | ForwardFilter | None = None,
    smoother: str | BackwardSmoother | None = None,
    seed: Seed = None,
    executor: Executor = None,
    budget: float = 600.0,
) -> SmoothingResult:
    """Smooth so that each entry's root mean squared error, bias included, is at most `tolerance`.

    With neither `filter` nor `smoother`, it takes the cheapest method whose pilot is reliable. A
    tolerance that would take more than `budget` seconds of one core is refused after the pilots.
    """
    plan = plan_for_tolerance(
        model,
        observations,
        functional,
        tolerance=tolerance,
        filter=filter,
        smoother=smoother,
        seed=seed,
        executor=executor,
        budget=budget,
    )
    result = plan.run(seed=seed, executor=executor, budget=budget)
    result._warn((filter, smoother) != (None, None))
    return result


def _plan(job: Job, settings: Settings, tolerance: Any, budget: float) -> Plan:
    if not job.agreed().smoother.consistent:
        raise IncompatibleError(
            f"{job.smoother.label} has a bias that no number of particles removes, and that "
            "replicates cannot see. Choose another smoother."
        )
    return run_pilot(sized_for_pilot(job), tolerance, settings.seed, settings.executor, budget)


def _cheapest(job: Job, settings: Settings, tolerance: Any, budget: float) -> Plan:
    """An exact method goes first, as in `smooth`; others get a pilot unless they are outranked."""
    for other in _others(job, settings, False) if choice.is_solvable(job.problem.model) else ():
        if other.problem.filter.precision:
            found = choice.Attempt(other, (Exception,)).call(
                _plan, other, settings, tolerance, budget
            )
            if isinstance(found, Plan) and found.seconds <= budget:
                return found
    first = choice.Attempt(job, (IncompatibleError, ImpossibleObservationError))
    best = first.call(_plan, job, settings, tolerance, budget)
    far_over_budget = (
        isinstance(best, Plan) and _is_reliable(best) and best.seconds > _MOST_GAIN * budget
    )
    precision = best.precision if isinstance(best, Plan) else 0.0
    for other in _others(job, settings, refused=isinstance(best, IncompatibleError)):
        if far_over_budget and (other.problem.filter.precision or math.inf) > precision:
            continue
        if isinstance(best, Plan) and _is_reliable(best) and _outranks(best, other):
            continue
        found = choice.Attempt(other, (Exception,)).call(_plan, other, settings, tolerance, budget)
        if isinstance(found, Plan) and (isinstance(best, Exception) or _better(found, best)):
            best = found
    if isinstance(best, Exception):
        raise best
    return best


def _others(job: Job, settings: Settings, refused: bool) -> Iterator[Job]:
    for method in *ranking.fallbacks(settings, refused), *ranking.fast_converging(settings):
        other = choice.Attempt(job, (Exception,)).call(job.using, method)
        if isinstance(other, Job):
            yield sized_for_pilot(attrs.evolve(other, path_smoother=job.smoother))


def _outranks(plan: Plan, other: Job) -> bool:
    """Whether it costs less than the other's pilot, or is exact and the other is a plugin's."""
    parts = {"filter": other.problem.filter, "smoother": other.smoother}
    built_in = all(ranking.is_built_in(kind, type(part)) for kind, part in parts.items())
    exact = plan.pilot.job.problem.filter.precision is not None
    return plan.work <= pilot_work(other) or (exact and not built_in)


def _is_reliable(plan: Plan) -> bool:
    return plan.pilot.result is not None and plan.pilot.result.reliable


def _better(plan: Plan, than: Plan) -> bool:
    new, old = plan.pilot.result, than.pilot.result
    assert new is not None and old is not None  # noqa: PT018
    if choice.misses_mass(new, old):
        return False
    if new.reliable and old.reliable:
        return plan.work < than.work
    return new.reliable or choice.misses_mass(old, new)
