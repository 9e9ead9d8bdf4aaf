"""Draws from a posterior."""

import itertools
from collections.abc import Sequence
from typing import Any

from smoothing_framework.errors import InputError
from smoothing_framework.plots import panels
from smoothing_framework.plots.axes import (
    DARK,
    LIGHT,
    STYLES,
    Axes,
    Tabulated,
    given_or_new,
    legend,
    plain,
)
from smoothing_framework.support.spelling import unknown_name

_SHOWN = 6  # parameters, unless they are named


def chains(
    posterior: Tabulated, *, parameters: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """A trace plot: each chain's draws in order, with a panel for each parameter."""
    table = _table(posterior, parameters)
    first = given_or_new(ax, height=1.2 + 1.5 * table.shape[1])
    axes = panels.divided(first, [(k, 0) for k in range(table.shape[1])], 0, True)
    colors = [style["color"] for style in STYLES]
    for one, name in zip(axes, table, strict=True):
        for (chain, draws), color in zip(table[name].groupby("chain"), itertools.cycle(colors)):
            one.plot(draws.values, color=color, linewidth=0.5, alpha=0.7, label=f"chain {chain}")
        one.set_ylabel(plain(name))
        one.tick_params(labelbottom=one is axes[-1])
    axes[-1].set_xlabel("draw")
    legend(axes)
    return first


def pairs(
    posterior: Tabulated, *, parameters: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Each parameter's histogram, and below them each pair's draws."""
    table = _table(posterior, parameters)
    count = table.shape[1]
    first = given_or_new(ax, height=1 + 2 * count, width=1.5 + 2 * count)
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


def _table(posterior: Tabulated, parameters: Sequence[str] | None) -> Any:
    table = posterior.to_frame()
    if table.empty:
        raise InputError("The posterior has no draws to show.")
    if parameters is None:
        varying = table.loc[:, table.nunique() > 1]
        return table if varying.empty else varying.iloc[:, :_SHOWN]
    chosen = []
    for name in [parameters] if isinstance(parameters, str) else parameters:
        entries = [
            label for label in table.columns if f"{label}.".startswith((f"{name}.", f"{name}["))
        ]
        if not entries:
            raise InputError(unknown_name("parameter", name, table.columns))
        chosen += entries
    return table[chosen]
