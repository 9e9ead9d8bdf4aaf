"""A profile likelihood."""

from typing import Protocol

import numpy as np

from smoothing_framework.numerics.arrays import Array
from smoothing_framework.plots.axes import DARK, LIGHT, MID, Axes, finish, given_or_new, plain


class Profile(Protocol):
    """What is drawn of an `sf.Profile`, whose `plot` method calls this module."""

    name: str
    level: float
    values: Array
    log_likelihoods: Array
    errors: Array

    def cutoff(self) -> float: ...

    def interval(self) -> tuple[float, float]: ...


def profile(found: Profile, *, ax: Axes | None = None) -> Axes:
    """The points with two Monte Carlo errors each way, the cutoff and the interval."""
    ax, values, cutoff = given_or_new(ax), found.values, found.cutoff()
    falls = found.log_likelihoods - found.log_likelihoods.max()
    bars = 2 * found.errors if found.errors.any() else None
    ax.errorbar(values, falls, bars, color=DARK, marker="o", markersize=4, label="profile")
    ax.axhline(-cutoff, color=MID, linestyle="--", label="cutoff")
    ends = np.where(np.isfinite(found.interval()), found.interval(), values[[0, -1]])
    lower, upper = ends.clip(values[0], values[-1])
    ax.axvspan(lower, upper, color=LIGHT, zorder=0, label=f"{100 * found.level:g}% interval")
    if 0 < 100 * found.interval()[0] < upper:
        ax.set_xscale("log")
    ax.set_xlabel(plain(found.name))
    return finish(ax, "log-likelihood, less its maximum")
