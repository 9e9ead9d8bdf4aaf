"""The filtered and predicted laws, the residuals and the forecasts, from a forward pass."""

import functools
import math

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman.diffuse import Flat, propagated
from smoothing_builtins.kalman.forward import Forward, system_of
from smoothing_builtins.kalman.laws import GaussianLaws
from smoothing_builtins.whole_series import Deferred
from smoothing_framework import Array


class FilteringLaws:
    """Each part is worked out when it is first asked for."""

    def __init__(self, forward: Forward) -> None:
        self.forward, self._shape = forward, forward.system.initial_mean.shape

    def _resolved(self, whole: bool) -> tuple[Array, Array]:
        """The filtered means and variances; if `whole`, transposed roots of what delta adds."""
        forward, columns = self.forward, self.forward.sensitivity.filtered
        variances = forward.covariances.diagonal(0, 1, 2)[forward.gains[0]]
        moments = np.array([forward.mean.filtered[:, :, 0], variances])
        spreads = np.empty((len(columns) if whole else 1, *columns.shape[:0:-1]))
        if len(columns):
            forward.regress(columns, moments, spreads)
        return moments, spreads

    def _filtered_covariances(self) -> Array:
        covariances, spreads = (
            self.forward.covariances[self.forward.gains[0]],
            self._resolved(True)[1],
        )
        covariances[: len(spreads)] += spreads.mT @ spreads
        return np.asarray(covariances)

    @functools.cached_property
    def filtered(self) -> GaussianLaws:
        """X_t given Y_0..Y_t."""
        (means, variances), flat = self._resolved(False)[0], self.forward.diffuse.flat("filtered")
        return GaussianLaws(means, self._filtered_covariances, self._shape, flat, variances)

    def _predicted_covariances(self) -> Array:
        system, covariances = self.forward.system, self._filtered_covariances()
        moves = system.transition_matrices
        covariances[1:] = moves @ covariances[:-1] @ moves.mT + system.transition_covs
        covariances[0] = np.where(system.initial_cov < np.inf, system.initial_cov, 0.0)
        return covariances

    @functools.cached_property
    def predicted(self) -> GaussianLaws:
        """X_t given Y_0..Y_{t-1}."""
        system, means = self.forward.system, self.filtered.means.copy()
        means[1:] = (system.transition_matrices @ means[:-1, :, None])[:, :, 0]
        means[1:] += 0.0 if system.transition_offsets is None else system.transition_offsets
        means[0] = system.initial_mean
        flat = self.forward.diffuse.flat("predicted")
        return GaussianLaws(means, self._predicted_covariances, self._shape, flat)

    def residuals(self) -> Array:
        """Each number less its prediction from earlier times, over the sd of that."""
        forward, values = self.forward, self.forward.values
        if values[0].size == 1:
            return np.asarray(forward.scores.reshape(values.shape).copy())
        laws = observed(self.predicted, forward.system, values.shape[1:])
        sds = np.sqrt(laws.variance)
        return np.asarray((values - laws.mean) / np.where((sds > 0) & (sds < np.inf), sds, np.nan))

    def last(self) -> tuple[Array, Array]:
        """The mean and the finite covariance of the last state."""
        forward, (shift, root) = self.forward, self.forward.start.moments
        mean, cov = forward.mean.filtered[-1, :, 0], forward.covariances[-1]
        if len(forward.sensitivity.filtered) < len(forward.values):
            return mean, cov
        columns = forward.sensitivity.filtered[-1]
        return mean + columns @ shift, cov + (spread := columns @ root) @ spread.T

    def forecast(self, model: sf.StateSpaceModel, steps: int) -> tuple[GaussianLaws, GaussianLaws]:
        """The laws of the next states and observations."""
        values, flat = self.forward.values, self.forward.diffuse.flat("smoothed")
        shapes = self._shape, values.shape[1:]
        return forecast(model, len(values) - 1, *self.last(), flat, steps, shapes)


def forecast(
    model: sf.StateSpaceModel,
    t: int,
    mean: Array,
    cov: Array,
    flat: Flat | None,
    steps: int,
    shapes: tuple[tuple[int, ...], tuple[int, ...]],
) -> tuple[GaussianLaws, GaussianLaws]:
    """The laws of the states and observations, of these shapes, that follow this law of X_t."""
    width = len(mean) + math.prod(shapes[1])
    sf.require_memory(16 * steps * width**2, f"A forecast of {steps} steps")
    later = np.zeros((steps + 1, *shapes[1]))
    later[0] = np.nan
    system = system_of(model, sf.Observations(later, False), t)
    moves, noises = system.transition_matrices, system.transition_covs
    offsets = system.transition_offsets
    means, covariances = np.empty((steps, len(mean))), np.empty((steps, *cov.shape))
    for k in range(steps):
        move = moves[k % len(moves)]
        means[k] = mean = move @ mean + (0.0 if offsets is None else offsets[k % len(offsets)])
        covariances[k] = cov = move @ cov @ move.T + noises[k % len(noises)]
    if flat:
        directions = np.ascontiguousarray(flat.directions[-1])
        flat = Flat(propagated(directions, moves, steps + 1, flat.units)[1:], flat.units)
    states = GaussianLaws(means, covariances.view, shapes[0], flat)
    return states, observed(states, system, shapes[1], first=1)


def observed(
    states: GaussianLaws, system: sf.LinearSystem, shape: tuple[int, ...], first: int = 0
) -> GaussianLaws:
    """The laws of the observations of states that begin at the system's time `first`."""
    stacks = system.observation_matrices, system.observation_offsets, system.observation_covs
    loadings, offsets, noises = (s if s is None or len(s) == 1 else s[first:] for s in stacks)
    assert loadings is not None
    return states.observed(loadings, offsets, noises, shape)


@attrs.frozen(kw_only=True, eq=False)
class KalmanFiltering(sf.Filtering):
    """With the forward pass, for the smoother to go on from."""

    laws: FilteringLaws

    @classmethod
    def of(cls, model: sf.StateSpaceModel, series: sf.Observations) -> "KalmanFiltering":
        """Filter the series."""
        system, length = system_of(model, series), len(series)
        d, p = len(system.initial_cov), series.values[0].size
        what = f"The Kalman smoother of {d} coordinates over {length} steps"
        sf.require_memory(8 * length * d * (2 * d + 2 * p), what)
        forward = Forward(system, series.values, keep=True)
        forward.require_possible()
        laws, doubts = FilteringLaws(forward), " ".join(forward.misgivings(model))
        return cls(
            log_evidence=forward.terms,
            predicted=Deferred(laws, "predicted"),
            filtered=Deferred(laws, "filtered"),
            lazy=True,
            calls_model=False,
            doubts={"model": doubts} if doubts else {},
            laws=laws,
        )

    def terms(self) -> Array:
        return self.log_evidence.copy()

    def forecast(self, model: sf.StateSpaceModel, steps: int) -> tuple[sf.Marginals, sf.Marginals]:
        return self.laws.forecast(model, steps)

    def residuals(self) -> Array:
        return self.laws.residuals()
