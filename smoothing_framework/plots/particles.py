"""The health of the particles: their weights and their ancestry."""

import numpy as np

from smoothing_framework.engine.results import FilterResult, SmoothingResult
from smoothing_framework.errors import UnavailableError
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.plots.axes import DARK, LIGHT, Axes, column, finish, time_axes
from smoothing_framework.plots.panels import coordinate_of, has_exact_filter, state_label


def ess(result: FilterResult, *, ax: Axes | None = None) -> Axes:
    """The effective sample size at each time."""
    ax, times = time_axes(result, ax)
    exact = has_exact_filter(result)
    label = "ESS: an exact filter's draws have equal weights" if exact else "ESS"
    ax.plot(times, result.ess, color=DARK, linewidth=1, label=label)
    ax.axhline(result.n_particles, color="grey", linestyle=":", label="number of particles")
    ax.set_ylim(0, 1.05 * result.n_particles)
    return finish(ax, "effective sample size")


def ancestry(
    result: FilterResult, *, n_paths: int = 30, coordinate: int | str = 0, ax: Axes | None = None
) -> Axes:
    """Ancestral lines of the last particles, which merge going back, over the result's paths.

    An exact filter has no such lines, and a filter's result has no paths.
    """
    k, exact = coordinate_of(result, coordinate), has_exact_filter(result)
    count = as_count("n_paths", n_paths)
    smoothed = result if isinstance(result, SmoothingResult) else None
    if exact and not smoothed:
        raise UnavailableError(
            f"{result.method} is exact, and has no ancestral lines. sf.smooth gives paths to draw."
        )
    paths = smoothed.paths[:, :count] if smoothed else None
    lines = None if exact else _ancestral_lines(result, k, count)
    ax, times = time_axes(result, ax)
    if smoothed and paths is not None:
        drawn = ax.plot(times, paths.reshape(*paths.shape[:2], -1)[:, :, k], color=LIGHT, lw=0.8)
        drawn[0].set_label(f"{smoothed.smoother.label} paths")
    if lines is not None:
        ax.plot(times, lines, color=DARK, linewidth=0.8)[0].set_label("ancestral lines")
    return finish(ax, state_label(result, k) if result.state_names else "state")


def _ancestral_lines(result: FilterResult, k: int, count: int) -> Array:
    history, lines = result.forward.store(), []
    chosen = np.searchsorted(history[-1].weights.cumsum(), (np.arange(count) + 0.5) / count)
    for t in reversed(range(len(history))):
        lines.append(column(history.particles[t][chosen], k))
        chosen = history[t].parents(chosen)
    return np.array(lines[::-1])
