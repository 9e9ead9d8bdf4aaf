"""`sf.exact.kalman`, and its result."""

from typing import Any, cast

import attrs
import numpy as np

from smoothing_framework import numerics
from smoothing_framework.engine import registry
from smoothing_framework.errors import IncompatibleError
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.models import panel
from smoothing_framework.interfaces.models.linear import LinearGaussianModel
from smoothing_framework.interfaces.models.linear_system import LinearSystem
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array


class GaussianMarginals(Marginals):
    """Gaussian laws of X_0..X_T."""

    def __init__(self, means: Array, covariances: Array, state_shape: tuple[int, ...]) -> None:
        self._means = means.reshape(-1, *state_shape)
        self.covariance = covariances
        """(T + 1, d, d), with d = 1 for a scalar state."""

    @property
    def mean(self) -> Array:
        return self._means

    @property
    def variance(self) -> Array:
        variances: Array = np.maximum(self.covariance.diagonal(axis1=1, axis2=2), 0.0)
        return variances.reshape(self._means.shape)

    def _quantiles(self, levels: Array) -> Array:
        from scipy.special import ndtri

        sd = np.sqrt(self.variance)
        return np.stack([self.mean + sd * np.where(sd > 0, z, 0.0) for z in ndtri(levels)], axis=1)


@attrs.frozen(kw_only=True, eq=False)
class KalmanResult:
    """The exact posterior of a linear Gaussian model."""

    log_likelihood: float
    predicted: GaussianMarginals
    filtered: GaussianMarginals
    smoothed: GaussianMarginals
    _gains: Array = attrs.field(repr=False)
    """The regression of each z_t on the next, where X_t is a constant plus root_t z_t."""
    _roots: tuple[Array, Array] | None = attrs.field(default=None, repr=False)
    """Each root_t, and a square root of z_t's smoothed covariance. None: z_t is X_t itself."""

    def cross_moment(self, lag: int) -> Any:
        """The sum over t = lag..T of E[X_{t-lag} X_t' | all data]: a float, or (d, d)."""
        lag = as_count("lag", lag, minimum=0)
        covariances, mean = self.smoothed.covariance[lag:], self.smoothed.mean
        n_terms, means = len(covariances), mean.reshape(len(mean), -1)
        if self._roots:
            covariances = self._roots[1][lag:]
        for back in reversed(range(lag if n_terms else 0)):
            covariances = self._gains[back : back + n_terms] @ covariances
        if self._roots:
            outer, inner = self._roots
            covariances = (outer[:n_terms] @ covariances) @ (outer[lag:] @ inner[lag:]).mT
        total = covariances.sum(axis=0) + means[:n_terms].T @ means[lag:]
        return total if mean.ndim == 2 else total.item()


def kalman(model: LinearGaussianModel, observations: Any) -> KalmanResult:
    """Smooth a linear Gaussian model exactly. The start may be vague, and the noise singular."""
    model = cast(LinearGaussianModel, registry.resolve(StateSpaceModel, model))
    if not (structure := Structure.of(model)).linear_gaussian:
        raise IncompatibleError(
            f"kalman needs an sf.LinearGaussianModel that keeps its derived laws, and "
            f"{type(model).__name__} is not one. For a scalar state, use sf.exact.quadrature. "
            f"{structure.why_outdated}".strip()
        )
    if structure.initial.diffuse:
        raise IncompatibleError(
            f"sf.exact.kalman needs a proper start, and that of {model.label} is diffuse. Use "
            'sf.smooth with filter="kalman", or give the start a large variance.'
        )
    model, (series,) = panel.matched(model, [observations])
    system = LinearSystem.of(model, series)
    terms, ahead_means, ahead_covariances, means, roots, backward = system.filter(series, True)
    shifts, inner = numerics.kalman_backward(backward)
    shape, spreads = system.initial_mean.shape, roots @ inner
    smoothed_means = means + np.einsum("tij,tj->ti", roots, shifts)
    return KalmanResult(
        log_likelihood=float(terms.sum()),
        predicted=GaussianMarginals(ahead_means, ahead_covariances, shape),
        filtered=GaussianMarginals(means, roots @ roots.mT.copy(), shape),
        smoothed=GaussianMarginals(smoothed_means, spreads @ spreads.mT.copy(), shape),
        gains=backward[1:, :, 1 : 1 + means.shape[1]],
        roots=(roots, inner),
    )
