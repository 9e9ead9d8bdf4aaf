"""The directions of a diffuse start that the data have not yet shown."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from smoothing_builtins.kalman import kernels
from smoothing_framework import Array

_NAMES_LISTED = 8


@attrs.frozen(eq=False)
class Flat:
    """Directions along which laws are flat: (n, d, k), for their first n times."""

    directions: Array
    units: Array
    """Each coordinate's natural sd, in which every direction has a largest entry of 1, or 0."""

    @property
    def coordinates(self) -> Array:
        """(n, d): whether each coordinate's variance is infinite."""
        return np.asarray(np.abs(self.directions).max(axis=2) > kernels.UNSEEN * self.units)

    def marked(self, covariances: Array) -> Array:
        """These, with an infinity written wherever two coordinates share a flat direction."""
        directions = self.directions * self.coordinates[:, :, None]
        links = directions @ directions.mT
        np.copyto(covariances[: len(links)], np.copysign(np.inf, links), where=links != 0)
        return covariances

    def combined(self, loadings: Array) -> "Flat":
        """For these (n or more, or 1, p, d) combinations of the coordinates."""
        loadings = loadings[: len(self.directions)]
        reach = np.abs(loadings) @ self.units
        found = loadings @ self.directions / np.where(reach > 0, reach, 1.0)[:, :, None]
        return Flat(found, np.ones(loadings.shape[1]))


@attrs.frozen(eq=False, slots=False)
class DiffuseStart:
    """The diffuse columns of X_0, orthonormal, in the order in which the data show them."""

    columns: Array
    firsts: Array
    """The flat index of the number that shows each; the size of the data if none does."""
    units: Array
    moves: Array
    shape: tuple[int, int]
    """Of the data."""

    @classmethod
    def of(
        cls, flat: Array, moves: Array, loadings: Array, y: Array, natural: Array
    ) -> "DiffuseStart":
        """From the (d, q) columns of the identity that are diffuse."""
        units, firsts = np.sqrt(natural), np.zeros(0, np.intp)
        if flat.size:
            flat, firsts = kernels.order_diffuse(flat, moves, loadings, y, units)
        return cls(flat, firsts, units, moves, (len(y), y.shape[1]))

    @functools.cached_property
    def times(self) -> Array:
        """When each column is shown; the length of the series if it never is."""
        return np.asarray(self.firsts // self.shape[1])

    @property
    def n_shown(self) -> int:
        """How many columns all the data show."""
        return int(np.count_nonzero(self.times < self.shape[0]))

    @property
    def unshown(self) -> Array:
        """The other columns."""
        return self.columns[:, self.n_shown :]

    def flat_coordinates(self) -> Array:
        """(d,): whether all the data leave each coordinate of X_0 flat."""
        directions = propagated(self.unshown, self.moves, 1, self.units)
        return np.asarray(Flat(directions, self.units).coordinates[0])

    def flat(self, law: str) -> Flat | None:
        """Of the "predicted", "filtered" or "smoothed" laws; None if they are all proper."""
        length, times = self.shape[0], self.times
        ends = np.minimum(times + (law == "predicted"), length)
        if law == "smoothed":
            ends = np.where(times < length, 0, ends)
        if not ends.any():
            return None
        found = propagated(self.columns[:, ends > 0], self.moves, int(ends.max()), self.units)
        return Flat(found * (np.arange(len(found))[:, None, None] < ends[ends > 0]), self.units)

    def unidentified(self, names: Sequence[str]) -> list[str]:
        """A sentence, if the data leave some column flat."""
        if self.unshown.size == 0:
            return []
        involved = self.flat_coordinates()
        if involved.sum() == self.unshown.shape[1] == 1:
            cause = "No observation depends on it, as when a covariate is always zero."
        else:
            cause = "They are collinear, or there are too few observations."
        return [f"The data do not identify the diffuse start of {listed(names, involved)}. {cause}"]


def propagated(
    columns: Array, moves: Array, length: int, units: Array, scaled: bool = True
) -> Array:
    """(length, d, k): what the transitions make of these directions, `scaled` as in `Flat`."""
    return kernels.propagate(columns, moves, length, units, scaled)


def listed(names: Sequence[str], which: Array) -> str:
    """These coordinates, for a message."""
    labels = [names[k] if names else f"coordinate {k}" for k in np.flatnonzero(which).tolist()]
    if len(labels) > _NAMES_LISTED:  # the last ones are often covariates
        half = _NAMES_LISTED // 2
        labels[half:-half] = [f"{len(labels) - _NAMES_LISTED} more"]
    return ", ".join(labels)
