"""The Kalman filter's likelihood."""

import functools
from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman.forward import Forward, names_of, require_linear, system_of
from smoothing_framework import Array

_ROUNDING = 3e-13  # an innovation's sd, over the data's size: a thousand times one sum's rounding


@attrs.frozen(kw_only=True)
class KalmanLikelihood(sf.LikelihoodMethod):
    """The prediction error decomposition; after a diffuse start, Durbin and Koopman's."""

    name: ClassVar[str] = "kalman"
    needs: ClassVar[str] = "a model that is linear and Gaussian throughout"
    accuracy: ClassVar[sf.Accuracy] = "exact"
    rank: ClassVar[float | None] = 10.0

    def check(self, model: sf.StateSpaceModel) -> None:
        require_linear(model)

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
        self._model, self._observations = model, observations
        forward = self._forward(model)
        self.terms = self._terms(forward)
        self._start, self._variance = forward.start, forward.gains[2].max()

    def at(self, model: sf.StateSpaceModel) -> Array:
        return self._terms(self._forward(model))

    def _terms(self, forward: Forward) -> Array:
        if forward.spoilt < 0 and not forward.n_known:
            return forward.terms
        if not forward.diffuse.columns.size:  # square roots are slower, and keep twice the digits
            return forward.system.filter(self._observations, keep=False)[0]
        raise sf.IncompatibleError(
            "An observation has no density: its predicted variance is zero, or is lost in "
            "rounding. Give the observations some noise."
        )

    @functools.cached_property
    def misgivings(self) -> Sequence[str]:  # type: ignore[override]
        if 0 < self._variance**0.5 < _ROUNDING * np.nanmax(np.abs(self._observations.values)):
            return [
                "The model fits the data exactly, but for rounding, so no noise can be estimated."
            ]
        return self._start.misgivings(names_of(self._model))

    def _forward(self, model: sf.StateSpaceModel) -> Forward:
        series = self._observations
        return Forward(system_of(require_linear(model), series), series.values, keep=False)
