"""Forward-backward recursions on a fixed set of states."""

import functools
import math
import zlib
from typing import Any

import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.errors import (
    ComponentError,
    ImpossibleObservationError,
    IncompatibleError,
    LimitError,
)
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.interfaces.filters.marginals import WeightedMarginals
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.smoothers.functionals import (
    AdditiveFunctional,
    Functionals,
    add_term,
    repack,
    unpack,
)
from smoothing_framework.numerics.arrays import Array

_MAX_JOINT_STATES = 2**25


class GridMarginals(WeightedMarginals):
    """Laws on a grid. With a cell `width`, quantiles are interpolated between the points."""

    def __init__(self, states: Array, probabilities: Array, width: float | None) -> None:
        points = np.broadcast_to(states, probabilities.shape)
        super().__init__(functools.partial(zip, points, probabilities))
        self._states, self._width = states, width
        self.probabilities = probabilities
        """(T + 1, number of states)."""

    def _quantiles(self, levels: Array) -> Array:
        if self._width is None:
            return super()._quantiles(levels)
        from scipy.interpolate import CubicSpline

        edges = np.append(self._states, self._states[-1] + self._width) - self._width / 2
        points, quantiles = np.linspace(edges[0], edges[-1], 16 * len(edges)), []
        for p in self.probabilities:
            # The Euler-Maclaurin term: the midpoint rule is far less exact on part of the range.
            below = np.r_[0, p.cumsum()] + np.r_[0, np.diff(p) / 24, 0]
            shares = np.maximum.accumulate(CubicSpline(edges, below)(points))
            quantiles.append(np.interp(levels, shares, points))
        return np.array(quantiles)


class GridResult:
    """The posterior on `states`: integers, or the midpoints of cells of one `width`."""

    def __init__(
        self, model: StateSpaceModel, series: Observations, states: Array, width: float | None
    ) -> None:
        self._model = model
        self._checksums: dict[int, int] = {}
        self.states = states
        log_width = math.log(width or 1.0)
        log_predicted, self._log_filtered = np.empty((2, len(series), len(states)))
        self.log_likelihood = 0.0
        for t, y in enumerate(series):
            prior = self._backward(t)[1] if t else checked.log_initial(model, states)
            log_predicted[t] = posterior = prior + log_width
            if y is not None:
                posterior = posterior + checked.log_observation(model, t, states, y)
            log_evidence = float(_normalize(posterior)[1])
            if log_evidence == -math.inf:
                raise ImpossibleObservationError(f"No state can explain the observation at t={t}.")
            self._log_filtered[t] = posterior - log_evidence
            self.log_likelihood += log_evidence
        smoothed = np.exp(self._log_filtered)
        for t in range(len(series) - 1, 0, -1):
            smoothed[t - 1] = smoothed[t] @ self._backward(t)[0]
        predicted, log_mass = _normalize(log_predicted)
        self.mass_error = float(np.abs(log_mass).max())
        """How far the predicted probabilities were from summing to one, at worst."""
        self.predicted = GridMarginals(states, predicted, width)
        self.filtered = GridMarginals(states, np.exp(self._log_filtered), width)
        self.smoothed = GridMarginals(states, smoothed, width)

    def expectation(self, functional: Functionals = None) -> Any:
        """The smoothed functional, as `sf.smooth` estimates it. A term costs K^(lag + 1)."""
        return repack(functional, [self._total(member) for member in unpack(functional)])

    def _total(self, functional: AdditiveFunctional) -> Array | None:
        lag, smoothed, total = functional.lag, self.smoothed.probabilities, None
        if lag >= len(smoothed):
            return None
        if len(self.states) ** (lag + 1) > _MAX_JOINT_STATES:
            raise LimitError(
                f"Lag {lag} on {len(self.states)} states has {len(self.states)}^{lag + 1} joint "
                f"states, and the limit is {_MAX_JOINT_STATES:,}."
            )
        paths = [x.ravel() for x in np.meshgrid(*[self.states] * (lag + 1), indexing="ij")]
        for t in range(lag, len(smoothed)):
            joint = smoothed[t]
            for s in range(t, t - lag, -1):  # each pass adds a leading axis for X_{s-1}
                kernel = self._backward(s)[0].T
                joint = kernel.reshape(kernel.shape + (1,) * (t - s)) * joint
            total = add_term(total, functional.expectation(t, paths, joint.ravel()), t)
        return total

    def _backward(self, t: int) -> tuple[Array, Array]:
        """P(X_{t-1} = j | X_t = i, y_0..y_{t-1}) as [i, j], and X_t's predicted log-density."""
        k = len(self.states)
        pairs = np.tile(self.states, k), self.states.repeat(k)
        log_joint = checked.log_transition(self._model, t, *pairs).reshape(k, k)
        if self._checksums.setdefault(t, checksum := zlib.crc32(log_joint.data)) != checksum:
            raise ComponentError.changed(f"at t={t} ")
        log_joint += self._log_filtered[t - 1]
        return _normalize(log_joint)


def _normalize(logs: Array) -> tuple[Array, Array]:
    """Probabilities along the last axis, and the logs of the sums; rows of -inf give zeros."""
    peak = logs.max(axis=-1, keepdims=True)
    values = np.exp(logs - np.where(peak > -np.inf, peak, 0.0))
    total = np.maximum(values.sum(axis=-1, keepdims=True), 1.0)
    values /= total
    return values, (peak + np.log(total))[..., 0]


def forward_backward(
    model: StateSpaceModel, observations: Any, n_states: int | None = None
) -> GridResult:
    """Smooth a model whose states are 0..K-1 exactly. K is `n_states`, or `model.n_states`."""
    model = registry.resolve(StateSpaceModel, model)
    model.require("log_initial", "log_transition", needed_by="forward_backward")
    n_states = getattr(model, "n_states", None) if n_states is None else n_states
    if n_states is None:
        raise IncompatibleError(
            f"forward_backward needs n_states, and {model.label} has none. Pass it, or use "
            "sf.exact.quadrature for a continuous state."
        )
    states = np.arange(as_count("n_states", n_states))
    result = GridResult(model, Observations.read(observations, model), states, None)
    if result.mass_error > 1e-6:
        raise IncompatibleError(
            f"The model's probabilities over states 0..{n_states - 1} do not sum to one. Is "
            "n_states too small?"
        )
    return result
