"""A fit's way to its estimate."""

import itertools
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from smoothing_framework.errors import UnavailableError
from smoothing_framework.plots.axes import (
    STYLES,
    Axes,
    Tabulated,
    finish,
    given_or_new,
    plain,
)


class Fit(Tabulated, Protocol):
    """What is drawn of an `sf.FitResult`, whose `plot` method calls this module."""

    @property
    def converged(self) -> bool: ...

    @property
    def trace(self) -> Sequence[Any]: ...


def trace(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Each parameter's way to its estimate: in standard errors, or else relative to its range."""
    if not fit.trace:
        raise UnavailableError("The fit stopped before its first step, so there is no trace.")
    table, ax = fit.to_frame(), given_or_new(ax)
    values = np.array(
        [np.concatenate([np.ravel(v) for v in row.parameters.values()]) for row in fit.trace]
    )
    gaps = values - table["estimate"].to_numpy()
    errors = table["standard_error"].to_numpy()
    units = np.where(np.isnan(errors), np.abs(gaps).max(axis=0), errors)
    for name, gap, unit, style in zip(table.index, gaps.T, units, itertools.cycle(STYLES)):
        ax.plot(gap / (unit or 1), **style, markersize=4, label=plain(name))
    ax.set_xlabel("iteration")
    ax.locator_params(axis="x", integer=True)
    if fit.converged:
        ax.set_yscale("symlog", linthresh=1)
        ax.yaxis.set_major_formatter("{x:g}")
    return finish(
        ax, f"distance from the estimate{', in standard errors' if fit.converged else ', relative'}"
    )
