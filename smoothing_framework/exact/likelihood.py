"""The Kalman filter's likelihood, for fits."""

from typing import cast

from smoothing_framework.exact.system import Series, System
from smoothing_framework.interfaces.filters.solved import Likelihood
from smoothing_framework.interfaces.models.linear import LinearGaussianModel
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array


class KalmanLikelihood(Likelihood):
    """Exact, for any model that `System.serves`."""

    name, exact = "Kalman filter", True

    def __init__(self, model: StateSpaceModel, series: Series) -> None:
        self._series = series
        self.terms = self.at(model)

    def at(self, model: StateSpaceModel) -> Array:
        system = System.of(cast(LinearGaussianModel, model), self._series)
        return system.filter(self._series, keep=False)[0]
