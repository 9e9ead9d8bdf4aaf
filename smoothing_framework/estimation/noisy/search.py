"""The whole of a fit by smoothed scores: a scan, a climb and the last Newton steps."""

import functools

import attrs
import numpy as np

from smoothing_framework.engine.diagnostics import lasting_collapse
from smoothing_framework.engine.runner import Job
from smoothing_framework.estimation import panel
from smoothing_framework.estimation.noisy import em, newton
from smoothing_framework.estimation.noisy.complete import CompleteData
from smoothing_framework.estimation.noisy.refine import Maximum, refine
from smoothing_framework.estimation.scan import scan
from smoothing_framework.estimation.surface import UNUSABLE, Stop, Surface
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.parallel import run_all

CLIMBS = {"newton": newton.climb, "em": em.climb}
NAMES = {"newton": "quasi-Newton", "em": "EM"}


def maximize(
    surface: Surface, u: Array, method: str, n: int, most: int, tolerance: float
) -> Maximum:
    """A maximum at which the filter works, or `Stop`."""
    first, few = surface.warm_up() if surface.is_long else surface, max(n // 2, 2)
    level = functools.partial(_level, first, few, surface.new_seed())
    u, metric = _climb(surface, scan(surface.parameters, level, u, level(u)), method, n)
    surface.control_coefficients = CompleteData(
        surface, u, few, surface.new_seed()
    ).control_coefficients()
    found = refine(surface, u, metric, n, most, tolerance)
    n = surface.trace[-1].n_particles
    for records in _filter(surface, n, surface.new_seed(), found.u):
        if doubts := lasting_collapse(records[1:].min(axis=0), n):
            raise Stop(f"the filter fails at the best point. {doubts['collapse'].rstrip('.')}")
    return found


def em_alone(surface: Surface, n: int, u: Array) -> Array:
    """Where EM gets to, for a smooth likelihood to go on from."""
    return _climb(surface, u, "em", n)[0]


def _climb(surface: Surface, u: Array, method: str, n: int) -> tuple[Array, Array]:
    climb, few = CLIMBS[method], max(n // 2, 2)
    first = surface.warm_up() if surface.is_long else surface
    metric = CompleteData(first, u, few, surface.new_seed()).curvature()
    if first is surface:
        return climb(surface, u, metric, n)
    u, metric = climb(first, u, metric, few)
    complete = CompleteData(first, u, few, surface.new_seed())
    surface.control_coefficients = complete.control_coefficients()
    return climb(surface, u, metric * surface.length / first.length, few)


@np.errstate(all="ignore")
def _level(surface: Surface, n: int, seed: np.random.SeedSequence, u: Array) -> float:
    try:
        return float(sum(records[0].sum() for records in _filter(surface, n, seed, u)))
    except UNUSABLE:
        return -np.inf


def _filter(surface: Surface, n: int, seed: np.random.SeedSequence, u: Array) -> list[Array]:
    model = surface.parameters.model(u)
    calls = [
        functools.partial(_records, job, model, n, panel.child(seed, k))
        for k, job in enumerate(surface.jobs)
    ]
    return run_all(calls, surface.executor, None)


def _records(job: Job, model: StateSpaceModel, n: int, seed: np.random.SeedSequence) -> Array:
    problem = attrs.evolve(job.problem, model=model, n_particles=n)
    return attrs.evolve(job, problem=problem, fitted=None).start(seed).records()
