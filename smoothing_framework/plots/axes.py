"""The colours, axes and labels that all pictures share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smoothing_framework.engine.results import FilterResult
from smoothing_framework.errors import InputError, UnavailableError
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DARK, MID, LIGHT = "#0b3c5d", "#d9822b", "#c3d7e8"
STYLES = [
    ("o", "-", DARK),
    ("s", "--", MID),
    ("^", ":", "black"),
    ("D", "-.", "grey"),
    ("x", "-", MID),
]


def require_matplotlib() -> None:
    """Raise unless plots can be drawn."""
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise UnavailableError(
            'Plots need matplotlib: in a clone, run pip install ".[plot]".'
        ) from None


def given_or_new(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new figure."""
    if ax is not None:
        return ax
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(8, 4), layout="constrained")[1]


def time_axes(result: FilterResult, ax: Axes | None) -> tuple[Axes, Any]:
    """Axes whose x is the result's time, and the x of each observation."""
    ax, index = given_or_new(ax), result.observations.index
    if (times := positions(index)) is None:
        ax.set_xlabel("t")
        return ax, np.arange(result.n_observations)
    ax.set_xlabel(plain(index.name or ("date" if times.dtype.kind == "M" else "t")))
    if times.dtype.kind == "M":
        from matplotlib import dates

        locator: Any = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return ax, times


def column(values: Array, k: int) -> Array:
    """Coordinate k of a state at each time."""
    columns = values.reshape(len(values), -1)
    if as_count("coordinate", k, minimum=0) >= columns.shape[1]:
        raise InputError(f"The state has {columns.shape[1]} coordinate(s); got coordinate={k}.")
    return columns[:, k]


def plain(text: object) -> str:
    """The user's text, as neither mathematics nor control characters."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def finish(ax: Axes, y_label: str) -> Axes:
    """Label the y axis, and put the legend above the picture."""
    ax.set_ylabel(y_label)
    legend([ax])
    return ax


def positions(index: Any) -> Any:
    """A pandas index as values along an axis; None if it has neither numbers nor dates."""
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if index is None or index.dtype.kind not in "iufM":
        return None
    return (index.tz_localize(None) if index.dtype.kind == "M" else index).to_numpy()


def legend(axes: list[Axes]) -> None:
    """One for all these panels, above the first."""
    each = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in axes)
    entries = {label: handle for pairs in each for handle, label in pairs}
    place: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    tight: Any = {"columnspacing": 1, "handlelength": 1.5, "fontsize": "small"}
    axes[0].legend(entries.values(), entries.keys(), ncols=5, frameon=False, **place, **tight)
