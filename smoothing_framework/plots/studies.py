"""A study's errors."""

import itertools

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.plots.axes import (
    STYLES,
    Axes,
    Tabulated,
    finish,
    given_or_new,
    plain,
)


def error_law(study: Tabulated, *, quantity: str | None = None, ax: Axes | None = None) -> Axes:
    """The standard deviation of a study's estimates against T / N."""
    table = study.to_frame()
    if table.empty or (quantity is not None and quantity not in set(table["quantity"])):
        raise InputError(
            f"The study has no cells{'' if quantity is None else f' for {quantity!r}'}."
        )
    quantity = quantity or table["quantity"].iloc[0]
    ax = given_or_new(ax)
    groups = table[table["quantity"] == quantity].groupby("smoother", sort=False)
    for (name, cells), style in zip(groups, itertools.cycle(STYLES)):
        points = cells["T"] / cells["N"], np.sqrt(cells["variance"])
        ax.loglog(*points, style["marker"], color=style["color"], label=plain(name))
    ax.set_xlabel("T / N")
    return finish(ax, f"standard deviation of {plain(quantity)}")
