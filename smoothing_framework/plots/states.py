"""The states over time, and after the data end."""

from typing import Any

import numpy as np

from smoothing_framework.engine.results import FilterResult, SmoothingResult
from smoothing_framework.engine.summaries.calendar import following
from smoothing_framework.engine.summaries.forecast import Forecast
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.models.traits import Traits, angles_of
from smoothing_framework.plots import panels
from smoothing_framework.plots.axes import (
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
from smoothing_framework.plots.bands import (
    PALE,
    Band,
    as_level,
    centre_of,
    draw_data,
    known_mean,
    mark_end,
    wrapped,
)
from smoothing_framework.plots.panels import FIRST

_MOST_REGIMES = 8  # a finite state with more values is drawn as a number


def band(
    result: FilterResult,
    *,
    level: float = 0.9,
    coordinate: int | str = FIRST,
    data: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The smoothed mean and a band around it, or the filtered ones; for regimes, their chances.

    Each named coordinate has a panel, or each of the model's `main_states`, unless you choose one.
    So have the data, unless they are on a state's scale. The panels share the room of `ax`, which
    is the first state's.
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
    result: FilterResult, *, coordinate: int | str = 0, ax: Axes | None = None
) -> Axes:
    """What was known of each state at its time, against what is known at the end.

    A filter's result has only the first.
    """
    k, lines = panels.coordinate_of(result, coordinate), [(result.filtered, "--", MID, "filtered")]
    if isinstance(result, SmoothingResult):
        lines.append((result.smoothed, "-", DARK, "smoothed"))
    ax, times = time_axes(result, ax)
    centre = centre_of(column(lines[-1][0].mean, k), k in result._traits.angles)
    for law, style, color, name in lines:
        points = wrapped(centre, times, column(known_mean(law), k))
        ax.plot(*points, style, color=color, label=f"{name} mean")
    return finish(ax, panels.state_label(result, k))


def best_laws(result: FilterResult) -> tuple[str, Marginals]:
    """The smoothed laws, or failing them the filtered ones, with that word."""
    name = "smoothed" if result.has("smoothed") else "filtered"
    return name, getattr(result, name)


def times_ahead(ahead: Forecast, times: Any) -> Any:
    """The places of a forecast on the axis that has the data at these times."""
    own = ahead._series.index if ahead._series else None
    if own is None or len(own) != len(times) or positions(own) is None:
        return ahead.times
    later = vars(ahead).get("index")  # perhaps the user's own; to compute it might warn
    if later is None or later.name in ("t", "step"):
        later = following(own, len(ahead.times))
    if later is not None:
        places = positions(own.append(later))
        if places is not None and places.dtype.kind == times.dtype.kind:
            return places[len(own) :]
    return times[-1] + np.arange(1, len(ahead.times) + 1) * np.ptp(times) / max(len(times) - 1, 1)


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
        later = times_ahead(ahead, times)
        laws.append((later, ahead.states))
        styles.append(("--", MID, LIGHT, ("forecast", f"{share} band")))
        new = Band(ahead.observations, ends) if model.provides("sample_observation") else None
    bands = [] if regimes else [Band(one, ends) for _, one in laws]
    for one, (k, j) in zip(axes, plan, strict=True):
        labels, centre = (
            [],
            None if k is None else centre_of(column(law.mean, k), k in traits.angles),
        )
        if j is not None:
            centre = centre_of(column(values, j), j in data_angles) if k is None else centre
            draw_data(one, *wrapped(centre, times, column(values, j)))
            labels.append(panels.data_label(result, j))
            if new:
                new.draw(
                    one, later, j, centre, ("--", MID, PALE, ("forecast", f"{share} of new data"))
                )
        if k is not None:
            for (some, _), drawn, style in zip(laws, bands, styles, strict=False):
                drawn.draw(one, some, k, centre, style)
            if regimes:
                _stack(one, laws, regimes)
            labels.append(f"{name} probability" if regimes else panels.state_label(result, k))
        if ahead:
            mark_end(one, times)
        one.set_ylabel(", and ".join(dict.fromkeys(labels)) if len(plan) == 1 else labels[-1])
    legend(axes)
    return axes[main]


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
