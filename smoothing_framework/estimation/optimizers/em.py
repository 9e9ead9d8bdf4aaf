"""The climb by EM."""

import contextlib

import attrs
import numpy as np

from smoothing_framework.engine.statistics.closed_form import closed_form, maximized, statistics
from smoothing_framework.estimation.bounds import scan
from smoothing_framework.estimation.objective import Evaluation, Objective, Stop
from smoothing_framework.estimation.optimizers.base import Optimizer, length
from smoothing_framework.estimation.optimizers.complete_data import CompleteData, pilot_climb
from smoothing_framework.estimation.selection import BAD_VALUES
from smoothing_framework.estimation.smoothed import SmoothedObjective
from smoothing_framework.interfaces.likelihood import LikelihoodMethod
from smoothing_framework.numerics.arrays import Array

_NEAR, _MOST_CYCLES = 0.1, 40  # a cycle's gain in log-likelihood, under which Newton does better
_MOST_STRETCH = 30.0  # of an extrapolation
_FAILURES = (*BAD_VALUES, np.linalg.LinAlgError)


@attrs.define(eq=False)
class EM(Optimizer):
    """It only gets near a maximum. `smoothing` serves an objective that smooths nothing itself."""

    name = "EM"

    smoothing: LikelihoodMethod

    def maximize(self, objective: Objective, start: Evaluation) -> Evaluation:
        own = objective if isinstance(objective, SmoothedObjective) else None
        own = own or SmoothedObjective.of(objective, self.smoothing)
        return pilot_climb(own, scan(objective, start.u), climb)


def climb(
    surface: SmoothedObjective, u: Array, metric: Array, n_particles: int
) -> tuple[Array, Array]:
    """EM with squared extrapolation (Varadhan and Roland, 2008), until noise hides its gains."""
    seed, parameters = surface.new_seed(), surface.parameters

    def step(u: Array, record: bool = False) -> tuple[Evaluation, Array]:
        """The evaluation at u, and where EM goes from there."""
        form = None if parameters.constrained else closed_form(parameters.model(u))
        if form is None:
            complete = CompleteData(surface, u, n_particles, seed)
            point = Evaluation(u, complete.log_likelihood, n_particles=n_particles)
        else:
            (point,) = surface.summed([(u, seed)], n_particles, statistics(form))
        if record:
            surface.note("em", point)
        if form is None:
            return point, complete.maximize(metric)
        return point, parameters.coordinates(maximized(parameters, form, point.score))

    try:
        point, first = step(u, record=True)
        for _ in range(_MOST_CYCLES):
            before, (point, second) = point, step(first, record=True)
            move, change = first - before.u, second - 2 * first + before.u
            stretch = np.clip(
                length(move, metric) / (length(change, metric) + 1e-150), 1, _MOST_STRETCH
            )
            ahead = second + surface.limited(
                before.u + 2 * stretch * move + stretch**2 * change - second
            )
            reached = point
            with contextlib.suppress(*_FAILURES):
                # One plain step settles the directions that converge fast.
                reached, first = step(step(ahead)[1])
            if reached.log_likelihood > point.log_likelihood:
                surface.note("em", point := reached)
            else:
                point, first = step(second, record=True)
            if point.log_likelihood - before.log_likelihood < _NEAR:
                break
    except _FAILURES as error:
        raise Stop(f"an EM step ran to a bound ({str(error).rstrip('.')})") from None
    return first, metric
