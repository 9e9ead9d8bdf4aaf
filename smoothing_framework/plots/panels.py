"""Which panels a picture of a result has, and their axes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from smoothing_framework.engine.results import FilterResult
from smoothing_framework.engine.summaries.fitted import linear_view
from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.filters.circular import near
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.plots.axes import (
    Axes,
    column,
    given_or_new,
    numbered,
    plain,
    time_axes,
)

_PANEL_INCHES = 1.7
_MOST_DATA = 4  # panels of data alone
# Data are drawn on a state's scale if their regression on its mean is near the identity.
_SLOPES = 0.75, 1.5  # more room above 1, since smoothing shrinks the mean
_OFFSET = 0.25  # in the data's sds: too little to pull the two apart in the picture


class _Unnamed(int):
    """A coordinate that the user did not give."""


FIRST = _Unnamed(0)


class Panel(NamedTuple):
    """A coordinate of the state, a column of the data, or both on one scale."""

    state: int | None
    data: int | None


def coordinate_of(result: FilterResult, coordinate: int | str) -> int:
    """Its number, from its name or its number."""
    return numbered(coordinate, result._outset.first.particles[0].size, result.state_names)


def state_label(result: FilterResult, k: int) -> str:
    """What to call a coordinate."""
    return _label("state", k, result._outset.first.particles[0].size, result.state_names)


def data_label(result: FilterResult, j: int) -> str:
    """What to call a column of the data."""
    return _label("observation", j, result.observations.values[0].size, result.observations.names)


def _label(noun: str, k: int, count: int, names: Sequence[str]) -> str:
    return plain(names[k]) if names else f"{noun} {k}" if count > 1 else noun


def has_exact_filter(result: FilterResult) -> bool:
    """Whether the forward pass came from formulas, with no weighted particles."""
    return result._solved is not None and result._solved.ess is None


def main_coordinates(result: FilterResult) -> list[int]:
    """The model's `main_states`; failing those, all that have names."""
    model = result._outset.problem.model
    if not model.provides("main_states"):
        return list(range(len(result.state_names)))
    return [coordinate_of(result, name) for name in model.main_states()] or [0]


def plan(result: FilterResult, means: Array, coordinate: int | str, data: bool) -> list[Panel]:
    """The data that share no state's scale, and then the states."""
    every = coordinate is FIRST and bool(result.state_names)
    states = main_coordinates(result) if every else [coordinate_of(result, coordinate)]
    panels = [
        Panel(k, shared_column(result, column(means, k), k) if data else None) for k in states
    ]
    width = result.observations.values[0].size
    if not data or (not every and panels[0].data is not None):
        return panels
    paired = not every and width == means[0].size
    alone = [j for j in (states if paired else range(width)) if j not in [p.data for p in panels]]
    return [Panel(None, j) for j in alone[:_MOST_DATA]] + panels


def shared_column(result: FilterResult, mean: Array, k: int) -> int | None:
    """The column of the data that is coordinate k plus noise: by the model, or by its looks."""
    forward, length = result._outset, result.n_observations
    traits = result._traits
    if traits.n_states:
        return None
    if (model := forward.problem.model).provides("component_loadings"):
        if Structure.of(model).observation.affine:
            signal: Any = sum(model.component_loadings(range(length)).values())
            return 0 if (signal == np.eye(signal.shape[1])[k]).all() else None
    elif linear_view(model, 0):
        views: Any = [linear_view(model, t) for t in (0, length // 2, length - 1)]
        unit = np.eye(views[0][0].shape[1])[k]
        fits = np.all([(matrix == unit).all(axis=1) for matrix, _ in views], axis=0)
        return int(fits.argmax()) if fits.any() else None
    for j, values in enumerate(result.observations.values.reshape(length, -1).T):
        x, y = mean[values == values], values[values == values]
        if k in traits.angles and len(y):
            x = np.unwrap(x)
            y = near(y, x, [0]) if abs(y).max() <= 2 * np.pi else y
        if len(y) > 2 and x.var() > 0:
            slope = np.cov(x, y, ddof=0)[0, 1] / x.var()
            if _SLOPES[0] < slope < _SLOPES[1] and abs((y - x).mean()) < _OFFSET * y.std():
                return j
    return None


def stacked(
    result: FilterResult, ax: Axes | None, count: int, main: int = 0
) -> tuple[list[Axes], Any]:
    """Axes over one time axis in the room of `ax`, which is the `main` one; and the times."""
    first = given_or_new(ax, height=1.2 + count * _PANEL_INCHES) if count > 1 else given_or_new(ax)
    axes = [first] if count == 1 else divided(first, [(k, 0) for k in range(count)], main, True)
    for one in axes:
        times = time_axes(result, one)[1]
    for one in axes[:-1]:
        one.set_xlabel("")
        one.tick_params(labelbottom=False)
        one.xaxis.get_offset_text().set_visible(False)
    return axes, times


def divided(ax: Axes, places: list[tuple[int, Any]], main: int, share_x: bool) -> list[Axes]:
    """Axes at these (row, column) places of a grid that takes the room of `ax`."""
    if (room := ax.get_subplotspec()) is None:
        raise InputError("This picture has several panels, so its ax must come from subplots().")
    n_columns = 1 + max(j if isinstance(j, int) else 0 for _, j in places)
    grid = room.subgridspec(places[-1][0] + 1, n_columns)
    ax.set_subplotspec(grid[places[main]])
    return [
        ax if k == main else ax.figure.add_subplot(grid[place], sharex=ax if share_x else None)
        for k, place in enumerate(places)
    ]
