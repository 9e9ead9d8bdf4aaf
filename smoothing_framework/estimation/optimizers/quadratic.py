"""The slope and the curvature of a log-likelihood at one point, from noisy values round it.

It is a regression on a quadratic. Terms of degree 3 to 5 count as correlated noise, whose size is
estimated with that of the Monte Carlo noise, by restricted maximum likelihood. So far points weigh
little where the surface is far from a quadratic, and the errors allow for that.
"""

from typing import NamedTuple

import numpy as np

from smoothing_framework.numerics.arrays import Array

_ROUGHNESS = np.geomspace(0.003, 3.0, 7)  # the sd of a cubic term, over that of the noise
_GENTLE = 0.1  # a slope
_DECAY = 0.3  # from each degree's sd to the next one's


class Quadratic(NamedTuple):
    """value + slope'z - z'curvature z / 2, with the covariance of the coefficients."""

    value: float
    slope: Array
    curvature: Array
    covariance: Array
    noise: float
    """The variance of a value whose `variances` entry is 1."""

    @classmethod
    def fitted(cls, z: Array, values: Array, variances: Array) -> "Quadratic":
        """To the values at (k, p) points, whose noise has variances in these proportions."""
        from scipy import linalg

        p, design, inner, top = z.shape[1], terms(z), z @ z.T, values.max()
        higher = inner**3 * (1 + _DECAY**2 * inner * (1 + _DECAY**2 * inner))
        higher += np.diag(_DECAY**6 * inner.diagonal() ** 6)  # all the rest
        sds = np.sqrt(variances)
        sizes, axes = linalg.eigh(higher / np.outer(sds, sds))
        turned = axes.T @ (np.column_stack([design, values - top]) / sds[:, None])
        freedom, fits = len(z) - design.shape[1], []
        for roughness in _ROUGHNESS:
            spreads = 1 + roughness**2 * sizes.clip(0)
            r = np.asarray(np.linalg.qr(turned / np.sqrt(spreads)[:, None], mode="r"))
            noise = max(r[-1, -1] ** 2 / freedom, 1e-12)
            volume = np.log(spreads).sum() + np.log(r.diagonal()[:-1] ** 2).sum()
            fits.append((freedom * np.log(noise) + volume, noise, r))
        _, noise, r = min(fits, key=lambda fit: fit[0])
        inverse = np.linalg.inv(r[:-1, :-1])
        found, curvature = inverse @ r[:-1, -1], np.zeros((p, p))
        curvature[np.triu_indices(p)] = -found[1 + p :]
        slope, covariance = found[1 : 1 + p], noise * inverse @ inverse.T
        return cls(top + found[0], slope, curvature + curvature.T, covariance, noise)

    def value_error(self, z: Array) -> float:
        """The standard error of the quadratic's value at z."""
        return float(np.sqrt(terms(z[None])[0] @ self.covariance @ terms(z[None])[0]))

    def curvature_errors(self, directions: Array) -> Array:
        """The standard error of v'curvature v, for each row v."""
        rows = 2 * terms(directions)
        rows[:, : 1 + len(self.slope)] = 0.0
        return np.asarray(np.sqrt((rows @ self.covariance * rows).sum(axis=1)))

    def rises_along(self, directions: Array) -> bool:
        """Whether the slope along any of these rows is both clear of its noise and worth a step."""
        errors = np.sqrt((directions @ self.slope_covariance * directions).sum(axis=1))
        return bool((abs(directions @ self.slope) > np.maximum(3 * errors, _GENTLE)).any())

    @property
    def slope_covariance(self) -> Array:
        """Of the slope's error."""
        return self.covariance[1 : 1 + len(self.slope), 1 : 1 + len(self.slope)]


def n_terms(p: int) -> int:
    """Of a quadratic in p coordinates."""
    return (p + 1) * (p + 2) // 2


def terms(z: Array) -> Array:
    """1, each coordinate, and each product of two."""
    i, j = np.triu_indices(z.shape[1])
    return np.column_stack([np.ones(len(z)), z, z[:, i] * z[:, j]])
