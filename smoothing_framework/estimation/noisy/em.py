"""The climb by EM."""

from collections.abc import Callable
from typing import Any

import numpy as np

from smoothing_framework.errors import ComponentError
from smoothing_framework.estimation.gradients import DEFINING_METHODS, still_holds
from smoothing_framework.estimation.noisy.complete import CompleteData
from smoothing_framework.estimation.surface import UNUSABLE, Stop, Surface
from smoothing_framework.estimation.terms import Terms
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import ClosedFormEM, StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters

_NEAR, _MOST_CYCLES = 0.1, 40


def closed_form(model: StateSpaceModel) -> ClosedFormEM | None:
    """The model's own M-step, if it has one that still fits it."""
    return (
        model.closed_form_em() if still_holds(model, "closed_form_em", *DEFINING_METHODS) else None
    )


def statistics(form: ClosedFormEM) -> Terms:
    """The three groups of statistics, side by side in one vector."""
    ends = np.cumsum([0, *form.sizes])
    parts: list[Callable[..., Array]] = [form.initial, form.transition, form.observation]
    return Terms(
        ends[-1], *(_Placed(f, ends[k], ends[k + 1], ends[-1]) for k, f in enumerate(parts))
    )


def maximized(parameters: Parameters, form: ClosedFormEM, sums: Array) -> StateSpaceModel:
    """The model after the M-step."""
    initial, transition, observation = np.split(sums, np.cumsum(form.sizes)[:2])
    with np.errstate(invalid="ignore", divide="ignore"):  # the model refuses what is not finite
        return parameters.with_values(
            form.maximize(initial, transition, observation, parameters.names)
        )


class _Placed:
    def __init__(self, method: Callable[..., Array], start: int, end: int, width: int) -> None:
        self._method, self._start, self._end, self._width = method, start, end, width

    def __call__(self, *arguments: Any) -> Array:
        values = self._method(*map(checked.own, arguments))
        if np.ndim(values) != 2 or values.shape[1] != self._end - self._start:
            raise ComponentError(
                f"The EM statistics of {self._method.__name__} have shape {np.shape(values)}; "
                f"sizes promises (n, {self._end - self._start})."
            )
        placed = np.zeros((len(values), self._width))
        placed[:, self._start : self._end] = values
        return placed


def climb(surface: Surface, u: Array, metric: Array, n_particles: int) -> tuple[Array, Array]:
    """EM with squared extrapolation (Varadhan and Roland, 2008), until noise hides its gains."""
    seed, parameters = surface.new_seed(), surface.parameters

    def step(u: Array, record: bool = False) -> tuple[float, Array]:
        """The log-likelihood at u, and where EM goes from there."""
        form = closed_form(parameters.model(u))
        if form is None:
            complete = CompleteData(surface, u, n_particles, seed)
            level = complete.log_likelihood
        else:
            ((_, level, sums),) = surface.evaluate([(u, seed)], n_particles, statistics(form))
        if record:
            surface.record("em", n_particles, u, level)
        if form is None:
            return level, complete.maximize(metric)
        return level, parameters.coordinates(maximized(parameters, form, sums))

    def recorded_step(u: Array) -> tuple[float, Array]:
        try:
            return step(u, record=True)
        except (*UNUSABLE, np.linalg.LinAlgError) as error:
            raise Stop(f"an EM step ran to a bound ({str(error).rstrip('.')})") from None

    level, first = recorded_step(u)
    for _ in range(_MOST_CYCLES):
        before, (level, second) = level, recorded_step(first)
        move, bend = first - u, second - 2 * first + u
        stretch = np.clip(np.sqrt(move @ metric @ move / (bend @ metric @ bend + 1e-300)), 1, 30)
        leap = second + surface.limited(u + 2 * stretch * move + stretch**2 * bend - second)
        try:
            leap = step(leap)[1]  # one plain step settles the directions that converge fast
            reached, after = step(leap)
        except (*UNUSABLE, np.linalg.LinAlgError):
            reached = -np.inf
        if reached > level:
            u, level, first = leap, reached, after
            surface.record("em", n_particles, u, level)
        else:
            u, (level, first) = second, recorded_step(second)
        if level - before < _NEAR:
            break
    return first, metric
