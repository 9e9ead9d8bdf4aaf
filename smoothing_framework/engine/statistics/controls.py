"""Control variates for the score of a scalar Gaussian transition.

By parts, the posterior mean of d/de log p(x + e, y) is zero, and so is that of the derivative under
a stretch of the path, with its Jacobian. Taking multiples of the two from the score leaves its mean
alone. It removes the noise of a parameter that a shift or a stretch of the states could mimic, such
as the level of a volatility, whose variance otherwise rules a fit.
"""

import functools

import attrs
import numpy as np

from smoothing_framework import numerics
from smoothing_framework.engine.statistics.terms import Terms
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.gaussian import GaussianTransitionModel
from smoothing_framework.interfaces.models.model import Observation
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.numerics.arrays import Array

_STEP = 1e-4  # of the differences, in standard deviations of the transition


@attrs.frozen(eq=False)
class Controlled:
    """Terms, less the shift's and the stretch's derivatives times their (2, width) coefficients."""

    terms: Terms
    model: GaussianTransitionModel
    coefficients: Array

    def as_terms(self) -> Terms:
        """What to smooth in the place of `terms`."""
        return Terms(self.terms.width, self._initial, self._transition, self._observation)

    def _initial(self, x: Array) -> Array:
        mean, noise = self.model.initial_gaussian()
        slope = (mean - x) / noise.matrix.item()
        controls = np.transpose([slope, slope * x + 1])
        return np.asarray(self.terms.initial(x) - controls @ self.coefficients)

    def _transition(self, t: int, x_prev: Array, x: Array) -> Array:
        sd, values = self._sd(t), _columns(self.terms.transition(t, x_prev, x))
        means = checked.transition_mean(self.model, t, numerics.either_side(x_prev, _STEP * sd))
        return numerics.less_move_controls(
            values, self.coefficients, x_prev, x, means, _STEP * sd, sd
        ).T

    def _observation(self, t: int, x: Array, y: Observation) -> Array:
        step, values = _STEP * self._sd(max(t, 1)), _columns(self.terms.observation(t, x, y))
        logs = checked.log_observation(self.model, t, numerics.either_side(x, step), y)
        return numerics.less_observation_controls(values, self.coefficients, x, logs, step).T

    def _sd(self, t: int) -> float:
        return float(self.model.transition_factors(t).root.item())


def _columns(values: Array) -> Array:
    return np.ascontiguousarray(values.T)


def controls_alone(model: GaussianTransitionModel) -> Terms:
    """The two derivatives."""

    def zeros(t: int, x: Array, other: object = None) -> Array:
        return np.zeros((len(x), 2))

    nothing = Terms(2, functools.partial(zeros, 0), zeros, zeros)
    return Controlled(nothing, model, -np.eye(2)).as_terms()


def is_continuous(model: GaussianTransitionModel, observations: Observations, paths: Array) -> bool:
    """Whether the model has no jump around these paths. Across one, the means are not zero."""
    rows = list(observations)
    for t in range(1, len(rows), max(len(rows) // 100, 1)):
        sd = model.transition_factors(t).root.item()
        x = np.linspace(
            paths[t - 1 : t + 1].min() - 3 * sd, paths[t - 1 : t + 1].max() + 3 * sd, 256
        )
        points = numerics.either_side(x, _STEP * sd)
        curves = [checked.transition_mean(model, t, points) / sd]
        curves += [] if rows[t] is None else [checked.log_observation(model, t, points, rows[t])]
        for curve in curves:
            if not np.isfinite(curve).all():
                return False
            ahead, behind = curve.reshape(2, -1)
            rises = (ahead - behind) / (2 * _STEP * sd) * (x[1] - x[0])
            unexplained = np.abs(np.diff(ahead) - (rises[1:] + rises[:-1]) / 2)
            if (unexplained > 0.01 + 0.6 * np.abs(np.diff(rises))).any():  # a kink is allowed
                return False
    return True
