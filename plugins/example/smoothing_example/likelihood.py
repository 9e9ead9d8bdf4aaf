"""A likelihood by assumed density filtering (Maybeck, 1982), for a scalar Gaussian transition."""

from typing import ClassVar, cast

import attrs
import numpy as np
from numpy.polynomial.hermite_e import hermegauss

import smoothing_framework as sf
from smoothing_framework import Array


@attrs.frozen(kw_only=True)
class AssumedDensity(sf.LikelihoodMethod):
    """Takes each filtering law to be Gaussian, with moments from Gauss-Hermite quadrature.

    That is approximate, so it gives an answer only where it is named.
    """

    name: ClassVar[str] = "assumed-density"
    needs: ClassVar[str] = "a scalar state with a Gaussian start and transition"
    accuracy: ClassVar[sf.Accuracy] = "approximate"

    n_nodes: int = sf.count(minimum=2, default=60)

    def check(self, model: sf.StateSpaceModel) -> None:
        known = sf.Structure.of(model)
        if not (known.initial.gaussian and known.transition.gaussian) or known.state_shape:
            raise sf.IncompatibleError(f"{self.label} needs {self.needs}.")

    def bind(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        observations: sf.Observations,
        n: int,
        near: sf.Likelihood | None,
        quick: bool,
    ) -> sf.Likelihood:
        return _Moments(model, observations, self.n_nodes)


class _Moments(sf.Likelihood):
    def __init__(self, model: sf.StateSpaceModel, series: sf.Observations, n_nodes: int) -> None:
        self._series, (self._nodes, weights) = series, hermegauss(n_nodes)
        self._weights = weights / weights.sum()
        self.terms = self.at(model)

    def at(self, model: sf.StateSpaceModel) -> Array:
        model = cast(sf.GaussianTransitionModel, model)
        terms, (start, noise) = np.zeros(len(self._series)), model.initial_gaussian()
        mean, variance = start.item(), noise.matrix.item()
        for t, y in enumerate(self._series):
            if t:
                moved = sf.checked.transition_mean(model, t, mean + variance**0.5 * self._nodes)
                mean, variance = _moments(moved, self._weights)
                variance += model.transition_factors(t).matrix.item()
            if y is not None:
                x = mean + variance**0.5 * self._nodes
                logs = np.log(self._weights) + sf.checked.log_observation(model, t, x, y)
                terms[t] = np.logaddexp.reduce(logs)
                mean, variance = _moments(x, np.exp(logs - terms[t]))
        return terms


def _moments(x: Array, weights: Array) -> tuple[float, float]:
    mean = float(weights @ x)
    return mean, float(weights @ (x - mean) ** 2)
