"""Local fits to the model over a Gaussian: a quadratic to log g, and a line to the mean.

The Gaussian is x = centre + root u with u standard normal, and the fits are in terms of u.
"""

import functools

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.guide.design import normal_points
from smoothing_builtins.guide.observed import ObservedModel
from smoothing_framework import Array, numerics

LARGEST = 1e100  # a log-density below minus this counts as -inf; its square still fits in a float
WILD = 1e4  # a variance of log g about its quadratic at which the fit says nothing of it
_STEP = 1e-6  # of a central difference, in sds
_UNSEEN = 1e-5  # of a gradient's length, or of log g's range: less is an error of those differences
_POINTS_A_MOMENT = 20  # the ESS, for each coordinate, at which weighted moments are trusted
_NO_SPREAD = 1e-13  # of a direction's variance, with each coordinate's as 1
LEAST_PIVOT = 1e-4  # of a correlation matrix's Cholesky factor: its square keeps half the digits
_SPARE_PAIRS = 14  # of points for a line, beyond two a coordinate, so that few dimensions have some
_NARROWINGS = 0.25 ** np.arange(
    20
)  # of those points, as the mean may not exist far from the centre


def frames(covariances: Array) -> tuple[Array, Array]:
    """A square root of each covariance, and its inverse on the directions that have any spread."""
    sds = np.sqrt(np.maximum(np.einsum("tii->ti", covariances), 0.0))
    units = np.where(sds > 0, sds, 1.0)[:, :, None]
    correlations = covariances / units / units.mT
    try:  # ten times quicker, where it is safe
        factors = np.linalg.cholesky(correlations)
        if np.einsum("tii->ti", factors).min() > LEAST_PIVOT:
            return units * factors, np.linalg.inv(factors) / units.mT
    except np.linalg.LinAlgError:
        pass
    spectra, axes = np.linalg.eigh(correlations)
    widths = np.sqrt(np.where(spectra > _NO_SPREAD, spectra, 0.0))[:, None]
    inverses = np.divide(axes / units, widths, out=np.zeros_like(axes), where=widths > 0)
    return sds[:, :, None] * axes * widths, inverses.mT


def convex_part(curvatures: Array) -> Array:
    """The nearest positive semi-definite matrices."""
    try:
        np.linalg.cholesky(curvatures)
    except np.linalg.LinAlgError:
        spectra, axes = np.linalg.eigh(curvatures)
        return np.asarray((axes * np.maximum(spectra, 0.0)[..., None, :]) @ axes.mT)
    return curvatures


def apply(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector."""
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])


def match_moments(u: Array, log_weights: Array) -> tuple[Array, Array, bool]:
    """The precision and the mean of standard normal points under weights, some of them zero.

    Weights that rest on too few points are tempered until they do not, and the third value is then
    False. A few imagined points keep the covariance regular.
    """
    possible, d = log_weights > -LARGEST, u.shape[1]
    share = possible.mean()
    if share < 1:
        u, log_weights = u[possible], log_weights[possible]
    logs, power = log_weights - log_weights.max(), 1.0
    while True:
        weights = numerics.exponentiate(power * logs)
        weights /= weights.sum()
        count = 1 / (weights @ weights)
        if count > min(_POINTS_A_MOMENT * (d + 1), len(u) / 2):
            break
        power /= 2
    mean = weights @ u
    imagined = (d + 1) * share ** (2 / d) * np.eye(d)
    covariance = count * ((weights * u.T) @ u - np.outer(mean, mean))
    return np.linalg.inv((covariance + imagined) / (count + d + 1)), mean, power == 1


def seen_axes(observed: ObservedModel, t: int, centre: Array, root: Array) -> Array:
    """(d, k) orthonormal directions of u, such that log g depends on no others.

    A fit in all directions spreads its errors over them, as if y_t told of each. The gradients
    propose the directions, and the values must bear them out; if not, they are the identity.
    """
    d = root.shape[1]
    u, identity = _line_points(d), np.eye(d)

    def logs(points: Array) -> Array:
        x = centre + points.reshape(-1, d) @ root.T
        return observed.probe(t, x).reshape(points.shape[:-1]).clip(-LARGEST)

    gradients = logs(u[:, None] + _STEP * identity) - logs(u[:, None] - _STEP * identity)
    lengths = np.linalg.norm(gradients, axis=1)
    gradients = gradients[lengths > 0] / lengths[lengths > 0, None]
    spectrum, axes = np.linalg.eigh(gradients.T @ gradients)
    axes = axes[:, spectrum > _UNSEEN**2 * spectrum[-1]]
    values, projected = logs(u), logs(u @ axes @ axes.T)
    same = np.abs(projected - values) <= _UNSEEN**0.5 * (1 + values.max() - values)
    return axes if 0 < axes.shape[1] < d and same.all() else identity


@functools.cache
def _line_points(d: int) -> Array:
    half = normal_points(2 * d + _SPARE_PAIRS, d)
    return np.vstack([half, -half])


def fit_line(
    observed: ObservedModel, t: int, centre: Array, root: Array
) -> tuple[Array, Array, Array]:
    """The mean of X_t from X_{t-1} = centre + root u: its average, its slope in u, and the rest."""
    u = _line_points(len(centre))
    for narrowing in _NARROWINGS:
        values = observed.probe_means(t, centre + (narrowing * u) @ root.T)
        if not numerics.count_non_finite(values.ravel()):
            break
    else:
        sf.checked.states("transition_mean", t, values, values.shape)  # raises
    intercept = values.sum(axis=0) / len(u)
    values -= intercept
    slope = values.T @ u / len(u)
    return intercept, slope / narrowing, (values - u @ slope.T) / len(u) ** 0.5
