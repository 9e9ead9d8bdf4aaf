"""The colours, axes and labels that all pictures share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from smoothing_framework.engine.results import FilterResult
from smoothing_framework.errors import InputError, UnavailableError
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.spelling import unknown_name
from smoothing_framework.support.times.labels import readings, times_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes as Axes
else:  # matplotlib is optional, and slow to import
    Axes = Any

DARK, MID, LIGHT = "#0b3c5d", "#d9822b", "#c3d7e8"
STYLES: list[dict[str, Any]] = [
    {"marker": "o", "linestyle": "-", "color": DARK},
    {"marker": "s", "linestyle": "--", "color": MID},
    {"marker": "^", "linestyle": ":", "color": "black"},
    {"marker": "D", "linestyle": "-.", "color": "grey"},
    {"marker": "x", "linestyle": "-", "color": MID},
]
CROWDED = 500  # times, from which points of the usual size run together


class Tabulated(Protocol):
    """A posterior, a study or a fit. Their modules lie above this one."""

    def to_frame(self) -> "pd.DataFrame": ...


def require_matplotlib() -> None:
    """Raise unless plots can be drawn."""
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise UnavailableError(
            'Plots need matplotlib: in a clone, run pip install ".[plot]".'
        ) from None


def given_or_new(ax: Axes | None, height: float = 4, width: float = 8) -> Axes:
    """The user's axes, or those of a new figure of so many inches."""
    if ax is not None:
        return ax
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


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
    return columns[:, numbered(k, columns.shape[1], ())]


def numbered(coordinate: int | str, count: int, names: Sequence[str], data: bool = False) -> int:
    """The number of a state's coordinate, or of a column of the data, from its name or number."""
    owner, noun = ("The data have", "column") if data else ("The state has", "coordinate")
    if isinstance(coordinate, str):
        if coordinate not in names:
            raise InputError(unknown_name(noun, coordinate, names))
        return names.index(coordinate)
    if as_count("coordinate", coordinate, minimum=0) >= count:
        raise InputError(f"{owner} {count} {noun}(s); got coordinate={coordinate}.")
    return int(coordinate)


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
    if index is None or index.nlevels > 1 or index.dtype.kind == "m":
        return None
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if not (found := [times] if (times := times_of(index)) else readings(index.dropna())):
        return None
    values = found[0].values
    values = values if isinstance(values, np.ndarray) else values.tz_localize(None).to_numpy()
    if index.hasnans:  # such a row is not drawn
        blank = np.full(
            len(index), np.datetime64("NaT", "s") if values.dtype.kind == "M" else np.nan
        )
        blank[index.notna()], values = values, blank
    return values


def legend(axes: list[Axes]) -> None:
    """One for all these panels, above the first."""
    each = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in axes)
    entries = {label: handle for pairs in each for handle, label in pairs}
    place: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    tight: Any = {"columnspacing": 1, "handlelength": 1.5, "fontsize": "small"}
    axes[0].legend(entries.values(), entries.keys(), ncols=5, frameon=False, **place, **tight)
