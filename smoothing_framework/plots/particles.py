"""The health of the particles: their weights and their ancestry."""

import numpy as np

from smoothing_framework.engine.results import FilterResult, SmoothingResult
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.plots.axes import DARK, LIGHT, Axes, column, finish, time_axes
from smoothing_framework.plots.panels import coordinate_of


def ess(result: FilterResult, *, ax: Axes | None = None) -> Axes:
    """The effective sample size at each time."""
    ax, times = time_axes(result, ax)
    ax.plot(times, result.ess, color=DARK, linewidth=1, label="ESS")
    ax.axhline(result.n_particles, color="grey", linestyle=":", label="number of particles")
    ax.set_ylim(0, 1.05 * result.n_particles)
    return finish(ax, "effective sample size")


def ancestry(
    result: SmoothingResult, *, n_paths: int = 30, coordinate: int = 0, ax: Axes | None = None
) -> Axes:
    """Ancestral lines of the last particles, which merge going back, over the result's paths."""
    coordinate = coordinate_of(result, coordinate)
    paths, history = result.paths[:, : as_count("n_paths", n_paths)], result.forward.store()
    chosen = np.searchsorted(history[-1].weights.cumsum(), (np.arange(n_paths) + 0.5) / n_paths)
    lines = []
    for t in reversed(range(len(history))):
        lines.append(column(history.particles[t][chosen], coordinate))
        chosen = history[t].parents(chosen)
    ax, times = time_axes(result, ax)
    backward = paths.reshape(*paths.shape[:2], -1)[:, :, coordinate]
    ax.plot(times, backward, color=LIGHT, linewidth=0.8)[0].set_label(
        f"{result.smoother.label} paths"
    )
    ax.plot(times, np.array(lines[::-1]), color=DARK, linewidth=0.8)[0].set_label("ancestral lines")
    return finish(ax, "state")
