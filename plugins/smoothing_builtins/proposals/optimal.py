"""The fully adapted proposal for linear Gaussian observations."""

from typing import ClassVar, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.proposals.noise import NoiseProposal, half_squares
from smoothing_framework import Array, checked, numerics


@attrs.frozen(kw_only=True)
class Optimal(NoiseProposal[sf.LinearObservationModel]):
    """Draws from p(x_t | x_{t-1}, y_t) and looks ahead by p(y_t | x_{t-1}).

    The weights are then equal after every step that resamples.
    """

    name: ClassVar[str] = "optimal"
    needs: ClassVar[str] = "a LinearObservationModel"
    model_class = sf.LinearObservationModel

    def log_lookahead(
        self, model: sf.StateSpaceModel, t: int, x_prev: Array, y: sf.Observation
    ) -> Array:
        linear = cast(sf.LinearObservationModel, model)
        mean = checked.transition_mean(linear, t, x_prev)
        matrix, noise, seen = linear.observed_part(t, y)
        loading = matrix @ checked.transition_factors(linear, t, mean).root
        residuals = seen - np.dot(mean.reshape(len(mean), -1), matrix.T)
        return sf.Covariance.of(loading @ loading.T + noise).log_density(residuals)

    def _noise(
        self,
        model: sf.LinearObservationModel,
        t: int,
        mean: Array,
        root: Array,
        y: sf.Observation,
        u: Array,
    ) -> tuple[Array, Array]:
        matrix, noise, seen = model.observed_part(t, y)
        whiten = sf.Covariance.of(noise, "The observation noise").whiten
        loading = whiten((matrix @ root).T)  # (p, d): whitened residuals are loading z + N(0, I)
        residuals = whiten(seen - np.dot(mean.reshape(len(mean), -1), matrix.T)).T
        spread = np.linalg.inv(np.linalg.cholesky(np.eye(len(root)) + loading.T @ loading))
        normals = numerics.normal_quantiles(u.ravel()).reshape(u.shape)
        z = np.dot(np.dot(residuals, loading @ spread.T) + normals, spread)
        return z, half_squares(normals) - half_squares(z) + np.log(spread.diagonal()).sum()
