"""The linear Gaussian model that stands in for the posterior, and its exact solution."""

import functools
from typing import NamedTuple

import attrs
import numpy as np

from smoothing_builtins.guide import kernels
from smoothing_framework import Array


class Sites(NamedTuple):
    """A local Gaussian approximation for each time, as in expectation propagation.

    With g = x - centres[t] and h = x_prev - centres[t - 1], each array having time first:

    - log p(y_t | x) is near -g'curvatures[t] g / 2 + gradients[t]'g, up to a constant;
    - the mean of X_t is near intercepts[t] + slopes[t] h, and its noise is roots[t] times normals.
    """

    centres: Array
    curvatures: Array
    convex: Array
    """The curvatures with no negative part."""
    gradients: Array
    intercepts: Array
    slopes: Array
    roots: Array

    def moved(self, centres: Array) -> "Sites":
        """The same model, written around other centres."""
        steps = (centres - self.centres)[:, :, None]
        intercepts = self.intercepts.copy()
        intercepts[1:] += (self.slopes[1:] @ steps[:-1])[:, :, 0]
        gradients = self.gradients - (self.curvatures @ steps)[:, :, 0]
        return self._replace(centres=centres, gradients=gradients, intercepts=intercepts)

    def toward(self, other: "Sites", shares: Array) -> "Sites":
        """A share of the way to other sites with the same centres, at each time."""
        return Sites._make(
            a if a is b else a + shares.reshape(-1, *[1] * (a.ndim - 1)) * (b - a)
            for a, b in zip(self, other, strict=True)
        )

    def window(self, first: int, last: int) -> "Sites":
        """Those of these times, both included."""
        return Sites(*(array[first : last + 1] for array in self))


@attrs.frozen(eq=False)
class Guide:
    """The solution, in the terms of `kernels.twists`; `used` holds the curvatures behind it."""

    sites: Sites
    spread: Array
    gain: Array
    ahead_curvature: Array
    used: Array
    shift: Array
    ahead_gradient: Array
    means: Array
    noises: Array
    rough: float = 0.0
    """The share of times at which log g is far from its quadratic."""

    @classmethod
    def solve(cls, sites: Sites) -> "Guide":
        """One pass back through the sites, and one forward."""
        centres, curvatures, convex, gradients, intercepts, slopes, roots = sites
        spread, gain, ahead, used = kernels.twist_matrices(curvatures, convex, slopes, roots)
        shift, ahead_gradient, gaps, noises = kernels.twist_vectors(
            spread, gain, ahead, slopes, roots, gradients, intercepts - centres
        )
        return cls(sites, spread, gain, ahead, used, shift, ahead_gradient, centres + gaps, noises)

    def flattened(self) -> "Guide":
        """The guide with no observations."""
        zeros = np.zeros_like(self.used)
        flat = self.sites._replace(curvatures=zeros, convex=zeros, gradients=zeros[:, 0].copy())
        return Guide.solve(flat)

    def means_for(self, gradients: Array, intercepts: Array) -> Array:
        """The posterior means if the sites had these gradients and intercepts."""
        sites, matrices = self.sites, (self.spread, self.gain, self.ahead_curvature)
        offsets = intercepts - sites.centres
        gaps = kernels.twist_vectors(*matrices, sites.slopes, sites.roots, gradients, offsets)[2]
        return np.asarray(sites.centres + gaps)

    def covariances(self) -> Array:
        """The posterior covariance of each state."""
        return kernels.twist_covariances(
            self.spread, self.gain, self.sites.slopes, self.sites.roots
        )

    @functools.cached_property
    def sds(self) -> Array:
        """The posterior standard deviation of each coordinate."""
        return np.asarray(np.sqrt(np.einsum("tii->ti", self.covariances()).clip(0)))

    @functools.cached_property
    def precisions(self) -> Array:
        """1 / `sds` squared; zero for a coordinate that is known, to within rounding."""
        known = self.sds <= 1e-13 * np.abs(self.means)
        return np.asarray(np.divide(1.0, self.sds, out=np.zeros_like(self.sds), where=~known) ** 2)

    @functools.cached_property
    def log_volumes(self) -> Array:
        """The log-determinant of each `spread`."""
        return np.asarray(np.log(np.einsum("tii->ti", self.spread)).sum(axis=1))
