"""Which method a stream runs. It is chosen once, before the first step."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs

from smoothing_framework.engine import registry, runner
from smoothing_framework.engine.choice import is_solvable
from smoothing_framework.engine.ranking import fallbacks
from smoothing_framework.engine.settings import DEFAULT_FILTER, Settings
from smoothing_framework.errors import IncompatibleError, LimitError
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.smoothers.functionals import AdditiveFunctional
from smoothing_framework.interfaces.smoothers.problem import Problem
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother, OnlineSmoother
from smoothing_framework.interfaces.smoothers.solver import OnlineSolver
from smoothing_framework.interfaces.structure import Structure

_SMOOTHERS = "paris", "path-space"  # the second needs no transition density
# A stream gets no second try. At N = 1000, a tenth of the benchmark's vectors were near the limits.
_VECTOR_PARTICLES = 4000
_SHARP = 0.2  # the ESS / N of plain draws under which a search for modes is worth its time
# Coordinates. That search takes d^2 / 2 densities a particle, several times: 0.5 s for 4000 in ten.
_QUICK_LAPLACE, _MOST_FOR_LAPLACE = 8, 16


class Method(NamedTuple):
    """A filter and a smoother that have agreed to the job."""

    problem: Problem
    smoother: BackwardSmoother
    solver: OnlineSolver | None = None
    """What runs in their place, if they need no particles."""


def choose(
    model: StateSpaceModel, functionals: tuple[AdditiveFunctional, ...], settings: Settings
) -> Method:
    """The first method that takes the job. If none does, the last one's error says why."""
    *earlier, last = _candidates(model, settings)
    for candidate in earlier:
        with contextlib.suppress(IncompatibleError, LimitError):
            return _method(model, functionals, candidate)
    return _method(model, functionals, last)


def _candidates(model: StateSpaceModel, settings: Settings) -> Iterator[Settings]:
    """An exact method, by the rule of `sf.smooth`; then particles."""
    if not settings.automatic:
        solves = settings.chosen_smoother.provides("for_stream")
        plain: dict[str, Any] = {
            "filter": settings.filter or DEFAULT_FILTER,
            "smoother": settings.smoother or _SMOOTHERS[0],
        }
        yield settings if solves else attrs.evolve(settings, **plain)
        return
    structure = Structure.of(model)
    if structure.defeats_particles or (not settings.sized and is_solvable(model)):
        yield from (one for one in fallbacks(settings, False) if one.chosen_filter.precision)
    filter, size = _adapted(structure), math.prod(structure.state_shape)
    slow = filter and not structure.observation.affine and size > _QUICK_LAPLACE
    if structure.state_shape and not (settings.sized or slow):
        settings = attrs.evolve(settings, n_particles=_VECTOR_PARTICLES)
    for smoother in _SMOOTHERS:
        yield attrs.evolve(settings, filter=filter, smoother=smoother)


def _adapted(structure: Structure) -> ForwardFilter | None:
    """For a vector with a Gaussian transition, a filter that draws with the observation in view."""
    if not (structure.initial.gaussian and structure.transition.gaussian and structure.state_shape):
        return None
    if structure.observation.affine:
        proposal = registry.create("proposal", "optimal")
    elif math.prod(structure.state_shape) <= _MOST_FOR_LAPLACE:
        proposal = registry.create("proposal", "laplace", ess_threshold=_SHARP)
    else:
        return None
    return registry.resolve(
        ForwardFilter, registry.create("filter", "auxiliary", proposal=proposal)
    )


def _method(
    model: StateSpaceModel, functionals: tuple[AdditiveFunctional, ...], settings: Settings
) -> Method:
    filter, smoother = settings.chosen_filter, settings.chosen_smoother
    solves = smoother.provides("for_stream")
    problem = runner.pose(model, functionals, filter, settings.n_particles, None)
    if solves:
        smoother.check(problem)
        return Method(problem, smoother, smoother.for_stream(problem))
    if filter.provides("for_series"):
        partner = registry.resolve(BackwardSmoother, filter.default_smoother or smoother)
        advice = "Use its own smoother" if partner.provides("for_stream") else "Use sf.smooth"
        raise IncompatibleError(
            f"With {smoother.label}, {filter.label} looks at the whole series before its first "
            f"step, and a stream has no whole series. {advice}, or a filter that only looks back."
        )
    runner.check_fit(problem, online(smoother), among=OnlineSmoother)
    if Structure.of(model).initial.diffuse:
        raise IncompatibleError(
            f"The start of {model.label} is diffuse, and on a stream only the Kalman filter takes "
            "one. Give it a finite variance, or use sf.smooth."
        )
    return Method(problem, smoother)


def online(smoother: str | BackwardSmoother) -> OnlineSmoother:
    """The smoother, which must be an online one."""
    method = registry.resolve(BackwardSmoother, smoother)
    if not isinstance(method, OnlineSmoother):
        able = registry.names("smoother", lambda cls: issubclass(cls, OnlineSmoother))
        raise IncompatibleError(f"{method.label} needs the whole series. On a stream, use: {able}.")
    return method
