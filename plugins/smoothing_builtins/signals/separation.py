"""What the data leave flat after a diffuse start.

Counts that are all zero in one season put no lower bound on its effect. This is separation (Albert
and Anderson, 1984). The posterior is then all where those counts are certain, so they say nothing
of anything else, and are set aside.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from smoothing_builtins.kalman import kernels
from smoothing_builtins.kalman.diffuse import DiffuseStart, listed, propagated
from smoothing_builtins.signals.observed import Observed
from smoothing_framework import Array


class Support(NamedTuple):
    """For the first observations of a series."""

    used: Array
    """Whether each is there, and is not set aside."""
    diffuse: DiffuseStart
    separated: bool = False

    @classmethod
    def of(cls, observed: Observed, length: int) -> "Support":
        """For so many."""
        used, peaks = ~np.isnan(observed.y[:length]), observed.peaks
        telling, sides = peaks.widths[:length] < np.inf, peaks.open_sides[:length]
        diffuse = observed.diffuse_start(telling)
        if not (diffuse.n_shown and sides.any()):
            return cls(used, diffuse)
        bounded = observed.diffuse_start(telling & (sides == 0))
        if bounded.n_shown >= diffuse.n_shown:
            return cls(used, diffuse)
        free = propagated(bounded.unshown, observed.moves, length, bounded.units, False)
        loadings = observed.loadings_from(0, length)[:, None]
        design = (loadings @ free)[:, 0]
        sizes = (np.abs(loadings) @ bounded.units) * np.abs(free / bounded.units[:, None]).max(
            axis=1
        )
        aside = _separated(
            np.where(np.abs(design) > kernels.UNSEEN * sizes, design, 0) * sides[:, None]
        )
        if not aside.any():
            return cls(used, diffuse)
        return cls(used & ~aside, observed.diffuse_start(telling & ~aside), True)

    @property
    def columns(self) -> Array | None:
        """The diffuse directions that the data show; None if that is all of them."""
        columns, shown = self.diffuse.columns, self.diffuse.n_shown
        return None if shown == columns.shape[1] else columns[:, :shown]

    def misgivings(self, names: Sequence[str]) -> list[str]:
        """A sentence, if the posterior is not proper."""
        if not self.separated:
            return self.diffuse.unidentified(names)
        return [
            f"The data put no bound on {listed(names, self.diffuse.flat_coordinates())}, "
            "as when all the counts of a season, or under a dummy, are zero. Give the start a "
            "finite variance, as with initial_sd=10."
        ]


def _separated(design: Array) -> Array:
    """The most rows that one direction can make positive with none negative (Konis, 2007)."""
    from scipy import optimize, sparse

    found, (rows,) = np.zeros(len(design), bool), np.nonzero(design.any(axis=1))
    if not rows.size:
        return found
    design = design[rows] / (np.abs(design).max(axis=0) + 1e-300)
    design, which = np.unique(
        design / np.abs(design).max(axis=1)[:, None], axis=0, return_inverse=True
    )
    count, k = design.shape
    solve: Any = optimize.linprog
    best = solve(
        np.r_[np.zeros(k), -np.ones(count)],
        sparse.hstack([sparse.csr_array(-design), sparse.eye_array(count)]),
        np.zeros(count),
        bounds=[(None, None)] * k + [(0, 1)] * count,
    )
    found[rows] = best.x is not None and (best.x[k:] > 0.5)[which.ravel()]
    return found
