"""A model's own M-step, and the statistics that it needs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from smoothing_framework.engine.statistics.terms import Terms
from smoothing_framework.errors import ComponentError
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import ClosedFormEM, StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters


def closed_form(model: StateSpaceModel) -> ClosedFormEM | None:
    """The model's own M-step, if it has one that still fits it."""
    return model.closed_form_em() if model.provides("closed_form_em") else None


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
