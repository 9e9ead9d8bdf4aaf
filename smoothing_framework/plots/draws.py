"""Draws from a posterior."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

from smoothing_framework.errors import InputError
from smoothing_framework.plots import panels
from smoothing_framework.plots.axes import DARK, LIGHT, STYLES, given_or_new, legend, plain
from smoothing_framework.support.spelling import unknown_name

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SHOWN = 6  # parameters, unless they are named


class Draws(Protocol):
    """What is drawn of an `sf.Posterior`."""

    def to_frame(self) -> pd.DataFrame: ...


def chains(
    posterior: Draws, *, parameters: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """A trace plot: each chain's draws in order, with a panel for each parameter."""
    table, first = _table(posterior, parameters), given_or_new(ax)
    if ax is None:
        first.figure.set_figheight(1.2 + 1.5 * table.shape[1])  # type: ignore[union-attr]
    axes = panels.divided(first, [(k, 0) for k in range(table.shape[1])], 0, True)
    for one, name in zip(axes, table, strict=True):
        for (chain, draws), (_, _, color) in zip(
            table[name].groupby("chain"), itertools.cycle(STYLES)
        ):
            one.plot(
                draws.to_numpy(), color=color, linewidth=0.5, alpha=0.7, label=f"chain {chain}"
            )
        one.set_ylabel(plain(name))
        one.tick_params(labelbottom=one is axes[-1])
    axes[-1].set_xlabel("draw")
    legend(axes)
    return first


def pairs(
    posterior: Draws, *, parameters: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Each parameter's histogram, and below them each pair's draws."""
    table, first = _table(posterior, parameters), given_or_new(ax)
    count = table.shape[1]
    if ax is None:
        first.figure.set_size_inches(1.5 + 2 * count, 1 + 2 * count)  # type: ignore[union-attr]
    places = [(i, j) for i in range(count) for j in range(i + 1)]
    for one, (i, j) in zip(panels.divided(first, places, 0, False), places, strict=True):
        across, up = table.iloc[:, j], table.iloc[:, i]
        if i == j:
            one.hist(across, bins=30, color=LIGHT, edgecolor=DARK, histtype="stepfilled")
            one.set_yticks([])
        else:
            one.plot(across, up, ".", color=DARK, markersize=1.5, alpha=0.4)
            one.set_ylabel(plain(up.name) if j == 0 else "")
        one.set_xlabel(plain(across.name) if i == count - 1 else "")
    return first


def _table(posterior: Draws, parameters: Sequence[str] | None) -> pd.DataFrame:
    table = posterior.to_frame()
    if table.empty:
        raise InputError("The posterior has no draws to show.")
    if parameters is None:
        return (
            table.loc[:, table.nunique() > 1].iloc[:, :_SHOWN]
            if (table.nunique() > 1).any()
            else table
        )
    chosen = []
    for name in [parameters] if isinstance(parameters, str) else parameters:
        entries = [
            label for label in table.columns if f"{label}.".startswith((f"{name}.", f"{name}["))
        ]
        if not entries:
            raise InputError(unknown_name("parameter", name, table.columns))
        chosen += entries
    return table[chosen]
