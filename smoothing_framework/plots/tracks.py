"""A path in the plane."""

from collections.abc import Sequence

import numpy as np

from smoothing_framework.engine.results import FilterResult
from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.plots import panels
from smoothing_framework.plots.axes import (
    DARK,
    LIGHT,
    MID,
    Axes,
    column,
    finish,
    given_or_new,
)
from smoothing_framework.plots.bands import as_level, known_mean
from smoothing_framework.plots.states import best_laws

_ELLIPSES = 25  # by default: more would hide the path


def track(
    result: FilterResult,
    *,
    coordinates: Sequence[int | str] = (0, 1),
    level: float = 0.9,
    every: int | None = None,
    data: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The mean path of two coordinates, with an ellipse at `every` so many times.

    Each ellipse would hold the share `level` of a normal law with the state's covariance. The data
    are drawn if they are those coordinates plus noise.
    """
    from matplotlib.patches import Ellipse

    as_level(level)
    given = () if isinstance(coordinates, str | int) else coordinates
    pair = [panels.coordinate_of(result, k) for k in given]
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(
            f"coordinates must be two different ones, as in (0, 1); got {coordinates!r}."
        )
    name, law = best_laws(result)
    path, length = known_mean(law)[:, pair], result.n_observations
    (known,) = np.nonzero(~np.isnan(path).any(axis=1))
    every = -(-length // _ELLIPSES) if every is None else as_count("every", every)
    ax = given_or_new(ax, height=6)
    seen = [panels.shared_column(result, law.mean[:, k], k) for k in pair]
    if data and None not in seen:
        points = (column(result.observations.values, j or 0) for j in seen)
        ax.plot(*points, ".", color="0.5", markersize=3, label="data")
    for t in known[::every]:
        variances, axes = np.linalg.eigh(law.covariance[t][np.ix_(pair, pair)])
        width, height = 2 * np.sqrt(-2 * np.log1p(-level) * np.maximum(variances, 0))
        angle = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
        ellipse = Ellipse(tuple(path[t]), width, height, angle=angle)
        ellipse.set(facecolor=(LIGHT, 0.6), edgecolor=DARK, linewidth=0.5)
        ax.add_patch(ellipse).set_label("" if t > known[0] else f"{100 * level:g}% ellipse")
    ax.plot(*path.T, color=DARK, label=f"{name} mean")
    ax.plot(*path[known[:1]].T, "o", color=MID, label="start")
    if not result._outset.problem.model.provides("component_loadings"):  # a level and its slope
        ax.set_aspect("equal", adjustable="datalim")
    ax.set_xlabel(panels.state_label(result, pair[0]))
    return finish(ax, panels.state_label(result, pair[1]))
