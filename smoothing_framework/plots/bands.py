"""A law over time as a line in a band, and the data beside it."""

from typing import Any

import numpy as np

from smoothing_framework.interfaces.fields import Domain
from smoothing_framework.interfaces.filters.circular import direction, near
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.plots.axes import CROWDED, Axes, column

PALE = "#f5dcc0"
Style = tuple[str, str, str, tuple[str, str]]  # the line, its colour, the band's, and their labels


def as_level(level: float) -> list[float]:
    """The quantiles at the ends of a central band."""
    Domain(lower=0, upper=1, array=False).convert("level", level)
    return [(1 - level) / 2, (1 + level) / 2]


def known_mean(law: Marginals) -> Array:
    """NaN where a diffuse start leaves the variance infinite, and so the mean arbitrary."""
    return np.where(np.isinf(law.variance), np.nan, law.mean)


class Band:
    """A law's mean and the ends of its band, for any coordinate."""

    def __init__(self, law: Marginals, ends: list[float], width: float | None = None) -> None:
        self._mean, self._ends, self._width = known_mean(law), law.quantile(ends), width

    def draw(self, ax: Axes, times: Any, k: int, centre: Any, style: Style) -> None:
        """An endless band fills the panel's height, and has no line in it."""
        each = [column(values, k) for values in (self._mean, self._ends[:, 0], self._ends[:, 1])]
        times, mean, low, high = wrapped(centre, times, *each)
        line, color, shade, labels = style
        ax.fill_between(times, low, high, color=shade, linewidth=0, label=labels[1])
        if (endless := np.isinf(low) | np.isinf(high)).any():
            endless[1:] |= endless[:-1].copy()  # up to where the finite band starts
            height = ax.get_xaxis_transform()
            ax.fill_between(times, 0, 1, where=endless, color=shade, linewidth=0, transform=height)
        elif len(times) == 1:
            ax.vlines(times, low, high, color=shade, linewidth=4)
        line += "o" * (len(times) == 1)
        ax.plot(times, mean, line, color=color, linewidth=self._width, label=labels[0])


def draw_data(ax: Axes, times: Any, values: Array) -> None:
    """As points: over the bands, or under them if they would hide them."""
    size, color, layer = (4, "0.4", 2) if len(values) < CROWDED else (1.5, "0.5", 0.5)
    ax.plot(times, values, ".", color=color, markersize=size, zorder=layer, label="data")


def mark_end(ax: Axes, times: Any) -> None:
    """A line between the data and a forecast."""
    ax.axvline(times[-1], color="0.5", linewidth=0.8, linestyle=":")


def centre_of(values: Array, is_angle: bool) -> Any:
    """The direction round which an angle is drawn, so that a line near pi stays whole."""
    seen = values[values == values]
    return direction(seen, np.ones(len(seen))) if is_angle else None


def wrapped(centre: Any, times: Any, mean: Array, *others: Array) -> list[Any]:
    """The lines of an angle within half a turn of `centre`, with gaps where they leave that."""
    if centre is None:
        return [times, mean, *others]
    turns = near(mean, centre, [0]) - mean
    jumps = np.flatnonzero(abs(np.diff(mean + turns)) > np.pi) + 1
    lines = [np.insert(line + turns, jumps, np.nan) for line in (mean, *others)]
    return [np.insert(times, jumps, times[jumps]), *lines]
