"""The states over time, and after the data end."""

from typing import Any

import numpy as np

from smoothing_framework.engine.results import FilterResult, SmoothingResult
from smoothing_framework.engine.summaries.forecast import Forecast
from smoothing_framework.interfaces.fields import Domain
from smoothing_framework.interfaces.filters.circular import direction, near
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.models.traits import Traits, angles_of
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.plots import panels
from smoothing_framework.plots.axes import (
    CROWDED,
    DARK,
    LIGHT,
    MID,
    Axes,
    column,
    finish,
    legend,
    plain,
    positions,
    time_axes,
)
from smoothing_framework.plots.panels import FIRST

_PALE = "#f5dcc0"
_MOST_REGIMES = 8  # a finite state with more values is drawn as a number
_Style = tuple[str, str, str, tuple[str, str]]  # the line, its colour, the band's, and their labels


def band(
    result: FilterResult,
    *,
    level: float = 0.9,
    coordinate: int | str = FIRST,
    data: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The smoothed mean and a band around it, or the filtered ones; for regimes, their chances.

    Each named coordinate has a panel, unless you choose one. So have the data, unless they are on
    a state's scale. The panels share the room of `ax`, which is the first state's.
    """
    return _draw(result, None, level, coordinate, data, ax)


def forecast(
    result: FilterResult,
    steps: int | Forecast = 10,
    *,
    level: float = 0.9,
    coordinate: int | str = FIRST,
    ax: Axes | None = None,
) -> Axes:
    """`band`, carried on for so many steps, or by a forecast that you have made of this result."""
    ahead = steps if isinstance(steps, Forecast) else result.forecast(steps)
    return _draw(result, ahead, level, coordinate, True, ax)


def filtered_and_smoothed(
    result: SmoothingResult, *, coordinate: int | str = 0, ax: Axes | None = None
) -> Axes:
    """What was known of each state at its time, against what is known at the end."""
    k = panels.coordinate_of(result, coordinate)
    ax, times = time_axes(result, ax)
    centre = _centre(column(result.smoothed.mean, k), k in result._traits.angles)
    for law, style, color, name in (
        (result.filtered, "--", MID, "filtered"),
        (result.smoothed, "-", DARK, "smoothed"),
    ):
        ax.plot(
            *_round(centre, times, column(law.mean, k)), style, color=color, label=f"{name} mean"
        )
    return finish(ax, panels.state_label(result, k))


def best_laws(result: FilterResult) -> tuple[str, Marginals]:
    """The smoothed laws, or failing them the filtered ones, with that word."""
    name = "smoothed" if result.has("smoothed") else "filtered"
    return name, getattr(result, name)


def as_level(level: float) -> list[float]:
    """The quantiles at the ends of a central band."""
    Domain(lower=0, upper=1, array=False).convert("level", level)
    return [(1 - level) / 2, (1 + level) / 2]


def _draw(
    result: FilterResult,
    ahead: Forecast | None,
    level: float,
    coordinate: int | str,
    data: bool,
    ax: Axes | None,
) -> Axes:
    ends, (name, law), traits = as_level(level), best_laws(result), result._traits
    plan = panels.plan(result, law.mean, coordinate, data)
    main = next(k for k, panel in enumerate(plan) if panel.state is not None)
    axes, times = panels.stacked(result, ax, len(plan), main)
    model, values = result._outset.problem.model, result.observations.values
    data_angles = angles_of(model, "observation_angles", values[0].size)
    regimes, share = _regimes(result, law, traits), f"{100 * level:g}%"
    laws, styles = [(times, law)], [("-", DARK, LIGHT, (f"{name} mean", f"{share} band"))]
    new = None
    if ahead:
        later = positions(ahead.index)
        later = later if later is not None and later.dtype.kind == times.dtype.kind else ahead.times
        laws.append((later, ahead.states))
        styles.append(("--", MID, LIGHT, ("forecast", f"{share} band")))
        new = _Band(ahead.observations, ends) if model.provides("sample_observation") else None
    bands = [] if regimes else [_Band(one, ends) for _, one in laws]
    for one, (k, j) in zip(axes, plan, strict=True):
        labels, centre = [], None if k is None else _centre(column(law.mean, k), k in traits.angles)
        if j is not None:
            centre = _centre(column(values, j), j in data_angles) if k is None else centre
            size, color, layer = (4, "0.4", 2) if len(values) < CROWDED else (1.5, "0.5", 0.5)
            points = _round(centre, times, column(values, j))
            one.plot(*points, ".", color=color, markersize=size, zorder=layer, label="data")
            labels.append(panels.data_label(result, j))
            if new:
                new.draw(
                    one, later, j, centre, ("--", MID, _PALE, ("forecast", f"{share} of new data"))
                )
        if k is not None:
            for (some, _), drawn, style in zip(laws, bands, styles, strict=False):
                drawn.draw(one, some, k, centre, style)
            if regimes:
                _stack(one, laws, regimes)
            labels.append(f"{name} probability" if regimes else panels.state_label(result, k))
        if ahead:
            one.axvline(times[-1], color="0.5", linewidth=0.8, linestyle=":")
        one.set_ylabel(", and ".join(dict.fromkeys(labels)) if len(plan) == 1 else labels[-1])
    legend(axes)
    return axes[main]


class _Band:
    """A law's mean and the ends of its band, for any coordinate."""

    def __init__(self, law: Marginals, ends: list[float]) -> None:
        self._mean, self._ends = law.mean, law.quantile(ends)

    def draw(self, ax: Axes, times: Any, k: int, centre: Any, style: _Style) -> None:
        each = [column(values, k) for values in (self._mean, self._ends[:, 0], self._ends[:, 1])]
        times, mean, low, high = _round(centre, times, *each)
        line, color, shade, labels = style
        ax.fill_between(times, low, high, color=shade, linewidth=0, label=labels[1])
        if len(times) == 1:
            ax.vlines(times, low, high, color=shade, linewidth=4)
        ax.plot(times, mean, line + "o" * (len(times) == 1), color=color, label=labels[0])


def _regimes(result: FilterResult, law: Marginals, traits: Traits) -> list[str]:
    """The names of a finite state's values; none if it is better drawn as a number."""
    first = result._outset.first.particles
    if first.dtype.kind == "f" or first[0].size > 1:
        return []
    low, high = law.quantile([0, 1]).reshape(-1, 2).T
    count = traits.n_states or int(high.max()) + 1
    if not traits.regimes and (low.min() < 0 or count > _MOST_REGIMES):
        return []
    name = result.state_names[0] if result.state_names else "state"
    return [plain(one) for one in traits.regimes or (f"{name} {k}" for k in range(count))]


def _stack(ax: Axes, laws: list[tuple[Any, Marginals]], names: list[str]) -> None:
    from matplotlib import colormaps

    tables = [law.probabilities[:, : len(names)] for _, law in laws]
    chances = np.vstack([np.pad(one, ((0, 0), (0, len(names) - one.shape[1]))) for one in tables])
    colors = colormaps["cividis"](np.linspace(0.05, 0.95, len(names)))  # from dark to light
    times = np.concatenate([some for some, _ in laws])
    ax.stackplot(times, chances.T, labels=names, colors=list(colors), step="mid", linewidth=0)
    ax.set_ylim(0, 1)


def _centre(values: Array, is_angle: bool) -> Any:
    """The direction round which an angle is drawn, so that a line near pi stays whole."""
    seen = values[values == values]
    return direction(seen, np.ones(len(seen))) if is_angle else None


def _round(centre: Any, times: Any, mean: Array, *others: Array) -> list[Any]:
    """The lines of an angle within half a turn of `centre`, with gaps where they leave that."""
    if centre is None:
        return [times, mean, *others]
    turns = near(mean, centre, [0]) - mean
    jumps = np.flatnonzero(abs(np.diff(mean + turns)) > np.pi) + 1
    lines = [np.insert(line + turns, jumps, np.nan) for line in (mean, *others)]
    return [np.insert(times, jumps, times[jumps]), *lines]
