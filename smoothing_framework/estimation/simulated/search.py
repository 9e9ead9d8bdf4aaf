"""The whole of a fit by iterated filtering: each start's passes, then the last steps."""

import contextlib
import functools
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from smoothing_framework.accuracy.errorbar import log_mean_exp
from smoothing_framework.errors import ImpossibleObservationError, InputError
from smoothing_framework.estimation.noisy.refine import Maximum
from smoothing_framework.estimation.simulated import iterated
from smoothing_framework.estimation.simulated.crest import Crest
from smoothing_framework.estimation.surface import Iteration, Surface
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters import broadcasting
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.support.parallel import run_all
from smoothing_framework.support.spelling import unknown_name

Starts: TypeAlias = int | Iterable[StateSpaceModel | Mapping[str, Any]]
"""A count, or the starts themselves: models, or values for some of the free parameters."""

_SCATTER = math.log(3)
_RUNS = 4  # of the filter, by which the starts' ends are compared
_ERRATIC, _BETTER = 4.0, 1.0  # the range of those runs; and a gain that counts
_SECOND_LOOKS, _WIDE = 2, 2.0  # one walk this wide found an epidemic's far peak in 10 tries of 16


def starting_points(
    parameters: Parameters, starts: Starts, rng: np.random.Generator
) -> list[Array]:
    """For a count: the model's own values, and others within a factor of three that it accepts."""
    u = parameters.start
    if isinstance(starts, Mapping | StateSpaceModel):
        starts = [starts]
    if isinstance(starts, numbers.Number | str) or not isinstance(starts, Iterable):
        found, count = [u], as_count("starts", starts)
        for _ in range(100 * count):
            shifts = rng.uniform(-_SCATTER, _SCATTER, len(u))
            point = np.where(parameters.logarithmic | (u == 0), u + shifts, u * np.exp(shifts))
            found += [point] * parameters.accepts(point)
            if len(found) >= count:
                break
        return found[:count]
    if not (found := [_point(parameters, k, start) for k, start in enumerate(starts)]):
        raise InputError("starts is empty; give a count, or at least one start.")
    return found


def _point(parameters: Parameters, k: int, start: Any) -> Array:
    own = parameters.model(parameters.start)
    if isinstance(start, type(own)):
        start = {name: getattr(start, name) for name in parameters.names}
    if not isinstance(start, Mapping):
        raise InputError(
            f"Start {k} must be a {own.label} model or a dict of values; got {start!r}."
        )
    try:
        for name, value in start.items():
            if name not in parameters.names:
                raise InputError(unknown_name("free parameter", name, parameters.names))
            if np.shape(value) != (shape := np.shape(getattr(own, name))):
                raise InputError(f"{name} must have the shape {shape}; got {value!r}.")
        return parameters.coordinates(parameters.with_values(start))
    except InputError as fault:
        raise InputError(f"Start {k}: {fault}") from None


class Search:
    """Raises the model's own errors at once, as later ones are put down to wild parameters."""

    def __init__(self, surface: Surface, n: int, max_particles: int, tolerance: float) -> None:
        self._surface, self._n = surface, n
        self.crest = Crest(surface, n, max_particles, tolerance)
        self.ends: list[Iteration] = []
        """Where each start's passes led."""
        self._series = [[checked.own(y) for y in job.observations] for job in surface.jobs]
        with contextlib.suppress(ImpossibleObservationError):
            surface.records(surface.parameters.start, min(n, 50), surface.new_seed())
        self.abilities = broadcasting.examine(surface.parameters, self._series)

    def maximize(self, points: list[Array]) -> Maximum:
        """Or raise `Stop`."""
        surface, n = self._surface, self._n
        passes = functools.partial(
            iterated.passes, surface.parameters, self.abilities, self._series
        )
        runs = [functools.partial(passes, u, n, surface.new_seed()) for u in points]
        best: Iterable[iterated.Pass] = runs[0]()
        if len(runs) > 1:
            each = run_all([functools.partial(_all, run) for run in runs], surface.executor, None)
            logs = surface.levels([one[-1].u for one in each for _ in range(_RUNS)], n)
            self.ends = [
                surface.iteration("if2", n, one[-1].u, log_mean_exp(some))
                for one, some in zip(each, logs.reshape(-1, _RUNS).tolist(), strict=True)
            ]
            best = each[int(np.argmax([end.log_likelihood for end in self.ends]))]
        for last in best:
            surface.record("if2", n, last.u, last.level)
        last = self._look_further(last)
        found = self.crest.reach(last.u, last.covariance)
        surface.require_working_filter(found.u, self.crest.n)
        return found

    def _look_further(self, last: iterated.Pass) -> iterated.Pass:
        """Start again widely, for a higher peak; in groups, only if noise may have stalled it."""
        surface, n, groups = self._surface, self._n, self.abilities.needs_groups
        logs = surface.levels([last.u] * _RUNS, n)
        for _ in range(_SECOND_LOOKS):
            if groups and logs.min() > logs.max() - _ERRATIC:
                break
            problem = surface.parameters, self.abilities, self._series
            widest = iterated.WIDEST if groups else _WIDE
            again = list(iterated.passes(*problem, last.u, n, surface.new_seed(), widest))
            rival = surface.levels([again[-1].u] * _RUNS, n)
            if log_mean_exp(rival.tolist()) > log_mean_exp(logs.tolist()) + _BETTER:
                for last in again:
                    surface.record("if2", n, last.u, last.level)
                logs = rival
        return last


def _all(run: Any) -> list[iterated.Pass]:
    return list(run())
