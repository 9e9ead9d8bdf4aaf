"""Newton's method for every particle at once, on finite differences."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from smoothing_builtins.proposals.noise import half_squares
from smoothing_framework import Array

_STEP = 1e-3  # of the differences, in prior standard deviations
_CLOSE = 0.1  # to the mode, in posterior standard deviations
_MAX_ITERATIONS = 30


def find_modes(
    log_likelihood: Callable[[Array], Array], shape: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    """Maximise log_likelihood(z) - |z|^2 / 2 for n problems in d dimensions, from z = 0.

    Returns the (n, d) modes, and the (n, d, d) axes and (n, d) curvatures there. A curvature is
    never below the prior's. A poor answer costs efficiency, never correctness.
    """
    z, radius = np.zeros(shape), np.full(shape[0], 4.0)
    with np.errstate(all="ignore"):  # trial points may be far out
        value, gradient, hessian = _derivatives(log_likelihood, z)
        for _ in range(_MAX_ITERATIONS):
            curvatures, axes = _principal_axes(hessian)
            along = np.einsum("nij,ni->nj", axes, gradient) / curvatures
            length = np.sqrt(2 * half_squares(along))
            along *= (radius / np.maximum(length, radius))[:, None]
            trial = z + np.einsum("nij,nj->ni", axes, along)
            if (along**2 * curvatures).max() < _CLOSE**2:
                return trial, axes, curvatures
            tried = _derivatives(log_likelihood, trial)
            better = tried[0] >= value
            radius = np.where(better, 2 * radius, np.minimum(length, radius) / 4 + 1e-12)
            for kept, new in zip((z, value, gradient, hessian), (trial, *tried), strict=True):
                np.copyto(kept.T, new.T, where=better)
    return z, axes, curvatures


def _derivatives(log_likelihood: Callable[[Array], Array], z: Array) -> tuple[Array, Array, Array]:
    """The objective, its gradient and minus its Hessian; the prior's alone where those fail."""
    d = z.shape[1]
    values = log_likelihood(z + _stencil(d)[:, None])
    centre, ahead, behind = values[0], values[1 : d + 1], values[d + 1 : 2 * d + 1]
    gradient = ((ahead - behind) / (2 * _STEP)).T
    hessian = np.empty((len(z), d, d))
    for i in range(d):
        hessian[:, i, i] = 2 * centre - ahead[i] - behind[i]
    for corner, (i, j) in zip(values[2 * d + 1 :], _pairs(d), strict=True):
        hessian[:, i, j] = hessian[:, j, i] = ahead[i] + ahead[j] - corner - centre
    hessian /= _STEP**2
    broken = ~(np.isfinite(hessian).all(axis=(1, 2)) & (half_squares(gradient) < np.inf))
    gradient[broken], hessian[broken] = 0.0, 0.0
    return centre - half_squares(z), gradient - z, hessian + np.eye(d)


def _principal_axes(hessian: Array) -> tuple[Array, Array]:
    if hessian.shape[1] == 1:
        return np.maximum(hessian[:, 0], 1.0), np.ones_like(hessian)
    curvatures, axes = np.linalg.eigh(hessian)
    return np.maximum(curvatures, 1.0), axes


def _pairs(d: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(d), 2))


@functools.cache
def _stencil(d: int) -> Array:
    """The centre, a step each way along each axis, and a corner for each pair of axes."""
    steps = _STEP * np.eye(d)
    return np.vstack([np.zeros(d), steps, -steps, *(steps[i] + steps[j] for i, j in _pairs(d))])
