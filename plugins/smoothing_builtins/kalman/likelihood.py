"""The Kalman filter's likelihood."""

from typing import ClassVar, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_framework import Array


@attrs.frozen(kw_only=True)
class KalmanLikelihood(sf.LikelihoodMethod):
    """The prediction error decomposition."""

    name: ClassVar[str] = "kalman"
    needs: ClassVar[str] = "a model that is linear and Gaussian throughout"
    accuracy: ClassVar[sf.Accuracy] = "exact"
    rank: ClassVar[float | None] = 10.0

    def check(self, model: sf.StateSpaceModel) -> None:
        _linear(model)

    def bind(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        observations: sf.Observations,
        n: int,
        near: sf.Likelihood | None,
        quick: bool,
    ) -> sf.Likelihood:
        return _Innovations(model, observations)


class _Innovations(sf.Likelihood):
    name, exact = "Kalman filter", True

    def __init__(self, model: sf.StateSpaceModel, observations: sf.Observations) -> None:
        self._observations = observations
        self.terms = self.at(model)

    def at(self, model: sf.StateSpaceModel) -> Array:
        system = sf.LinearSystem.of(_linear(model), self._observations)
        return system.filter(self._observations, keep=False)[0]


def _linear(model: sf.StateSpaceModel) -> sf.LinearGaussianModel:
    """Every model is asked, since an override may change a law at only some parameter values."""
    if not (structure := sf.Structure.of(model)).linear_gaussian:
        raise sf.IncompatibleError(
            "kalman needs an sf.LinearGaussianModel whose three laws are those of its matrices, "
            f"and {model.label} is not one. {structure.why_outdated}".strip()
        )
    return cast(sf.LinearGaussianModel, model)
