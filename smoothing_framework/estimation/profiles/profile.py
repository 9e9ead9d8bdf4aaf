"""What `FitResult.profile` returns."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from smoothing_framework import plots
from smoothing_framework.interfaces.fields import Domain
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.entries import Entry

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_REDRAWS = 200  # of the points' noise, from which that of the interval's ends is measured


def normal_quantile(level: float) -> float:
    """The half-width of a central interval, in standard deviations."""
    Domain(lower=0, upper=1, array=False).convert("level", level)
    return statistics.NormalDist().inv_cdf((1 + level) / 2)


class Profile:
    """The log-likelihood at some values of one parameter, maximised over the others."""

    def __init__(
        self,
        entry: Entry,
        level: float,
        points: Array,
        parameters: Mapping[str, Array],
        at_bounds: Sequence[bool],
        doubts: Sequence[str],
        interrupted: bool = False,
    ) -> None:
        self._entry, self._places, self._at_bounds = entry, points[0], at_bounds
        self._parameters, self.name, self.level = parameters, entry.label, level
        self.values: Array = parameters[entry.label]
        """In rising order; the fit's estimate is one of them."""
        self.log_likelihoods: Array = points[1]
        self.errors: Array = points[2]
        """The Monte Carlo standard error of each log-likelihood."""
        sides = [
            side
            for side, end in zip(("lower", "upper"), self.interval(), strict=True)
            if math.isnan(end)
        ]
        short = [f"The profile does not reach the interval's {side} end." for side in sides]
        self.interrupted = interrupted
        """Whether Ctrl-C stopped it."""
        self.doubts = [*["The profile was interrupted."] * interrupted, *doubts, *short]
        """What went wrong, as sentences; a `ConvergenceWarning` has given them."""

    def cutoff(self, level: float | None = None) -> float:
        """How far the profile falls at the interval's ends: chi-squared's, raised for the noise.

        The factor is 1 + (Monte Carlo error / statistical error)^2, as in the adjusted profile of
        Ionides, Bretó, Park, Smith and King (2017). The first is that of the ends themselves.
        """
        depth = normal_quantile(self.level if level is None else level)
        ends = self._ends(self.log_likelihoods, depth)
        if not self.errors.any() or np.isnan(ends).all():
            return depth**2 / 2
        noise = np.random.default_rng(0).normal(0, self.errors, (_REDRAWS, len(self.errors)))
        redrawn = np.array([self._ends(self.log_likelihoods + row, depth) for row in noise])
        # An end's error, as a depth: how far up or down the curve its redrawn copies lie.
        curve = np.interp(redrawn, self._places, _depths(self.log_likelihoods))
        return float(depth**2 / 2 * (1 + np.nanmean((curve - depth) ** 2)))

    def interval(self, level: float | None = None) -> tuple[float, float]:
        """The values whose profile is within `cutoff` of the top, at its own level by default.

        An end is the parameter's bound if the profile stays that high all the way there, and NaN
        if the points stop short.
        """
        with np.errstate(over="ignore"):
            ends = self._entry.value(
                self._ends(self.log_likelihoods, math.sqrt(2 * self.cutoff(level)))
            )
        lower, upper = np.where(np.isnan(ends) & self._at_bounds, self._entry.bounds, ends).tolist()
        return lower, upper

    def _ends(self, heights: Array, depth: float) -> Array:
        """The outermost places at this depth, by a monotone cubic through the signed depths."""
        from scipy.interpolate import PchipInterpolator

        depths, places = _depths(heights), self._places
        inside = np.flatnonzero(depths < depth)
        ends = np.full(2, np.nan)
        if len(places) > 1:
            signed = depths * np.sign(np.arange(len(places)) - heights.argmax())
            curve = PchipInterpolator(places, signed, extrapolate=False)
            if inside[0] > 0:
                ends[0] = curve.solve(-depth).min()
            if inside[-1] < len(places) - 1:
                ends[1] = curve.solve(depth).max()
        return ends

    def to_frame(self) -> "pd.DataFrame":
        """A row for each value: the log-likelihood, its error, and the other parameters."""
        import pandas as pd

        columns = {"log_likelihood": self.log_likelihoods, "monte_carlo_error": self.errors}
        return pd.DataFrame(columns | dict(self._parameters)).set_index(self.name)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """See `sf.plots.profile`."""
        return plots.profile(self, ax=ax)

    def __repr__(self) -> str:
        lower, upper = self.interval()
        head = (
            f"Profile of {self.name} at {len(self.values)} values: {100 * self.level:g}% interval "
            f"from {lower:.5g} to {upper:.5g}, where it has fallen by {self.cutoff():.2f}."
        )
        return " ".join([head, *self.doubts])


def _depths(heights: Array) -> Array:
    return np.asarray(np.sqrt(2 * (heights.max() - heights)))
