"""The climb on a smooth likelihood, by SciPy's dogleg trust region.

The curvature starts as the outer product of the times' scores (Berndt, Hall, Hall and Hausman,
1974), which needs no more evaluations. BFGS updates then correct that. SciPy takes a few steps at a
time, in coordinates that the curvature whitens, on functions of the point alone.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import attrs
import numpy as np

from smoothing_framework.estimation.objective import Evaluation, Objective
from smoothing_framework.estimation.optimizers.base import bfgs_update
from smoothing_framework.estimation.selection import FAILURES
from smoothing_framework.numerics.arrays import Array

T = TypeVar("T")

_ARRIVED, _ARRIVED_IN_NOISE, _NEAR_IN_NOISE = 5e-5, 0.1, 3.0  # squared standard errors from the top
_LEAST_RIDGE = 0.02  # so that a coordinate that hardly matters stays, until it is examined
_FAR = 3.0  # the squared length of a step after which the updates start again
_STALE = 1.0  # and the change in the log of a coordinate's scale
_LEAST_SHRINK = 0.3  # of a new outer product, by what one step shows of its size
_LONGEST_STEP = 5.0  # on a log scale
# That SciPy tries in a round. A third has a staler curvature, and pays only where evaluations are
# as cheap as SciPy's set-up: it took 6% off a Kalman fit, and added 7% to one on the grid.
_STEPS, _STEPS_IF_EXACT = 2, 3
_MOST_ROUNDS, _MOST_REFUSED = 40, 3
_JITTER = 1e-10  # on a unit diagonal, which keeps a near-singular matrix positive


@attrs.frozen(eq=False, slots=False)
class LocalModel:
    """A local model of the log-likelihood, in the free coordinates of a point that has scores."""

    objective: Objective
    point: Evaluation
    curvature: Array
    scales: Array
    """Those of the point whose outer product the curvature started from."""
    updated: bool = False

    @classmethod
    def at(cls, objective: Objective, point: Evaluation) -> "LocalModel":
        """From the outer product."""
        point = point if point.term_scores.size else objective.differentiated(point)
        return cls(objective, point, _outer_product(point), point.scales)

    @property
    def slope(self) -> Array:
        """The score."""
        return np.asarray(self.point.score[self.point.free])

    @functools.cached_property
    def metric(self) -> Array:
        """The curvature, with a ridge that keeps a step on a log scale near 2 on any plateau."""
        logarithmic, slope = self.objective.parameters.logarithmic[self.point.free], self.slope
        ridge = logarithmic * (np.abs(slope) / 2 + _LEAST_RIDGE)
        gain = (slope**2 / (self.curvature.diagonal() + ridge)).max(initial=0)
        return np.asarray(self.curvature + np.diag(ridge + logarithmic * _LEAST_RIDGE * gain))

    @functools.cached_property
    def axes(self) -> Array:
        """(all coordinates, free ones): from whitened coordinates to a change in u."""
        units = self.metric.diagonal() ** -0.5
        scaled = self.metric * np.outer(units, units) + _JITTER * np.eye(len(units))
        axes = np.zeros((len(self.point.u), len(units)))
        axes[self.point.free] = units[:, None] * np.linalg.inv(np.linalg.cholesky(scaled)).T
        return axes

    @functools.cached_property
    def newton_step(self) -> Array:
        """In u."""
        return np.asarray(self.axes @ (self.point.score @ self.axes))

    @functools.cached_property
    def distance(self) -> float:
        """The squared length of a Newton step, in standard errors."""
        return float(self.point.score @ self.newton_step)

    def moved_to(self, point: Evaluation) -> "LocalModel":
        """The model at another point with scores, which has learnt from the step there."""
        free, curvature, scales = point.free, self.curvature, self.scales
        step, change = (point.u - self.point.u)[free], (self.point.score - point.score)[free]
        drift = np.abs(np.log(point.scales / scales)[free]).max()
        if restart := step @ self.slope > _FAR or drift > _STALE:
            curvature, scales = _outer_product(point), point.scales
        if (restart or not self.updated) and step @ change > 0:
            ratio = step @ change / (step @ curvature @ step)
            curvature = curvature * min(max(ratio, _LEAST_SHRINK), 1.0)
        return LocalModel(self.objective, point, bfgs_update(curvature, step, change), scales, True)


def _outer_product(point: Evaluation) -> Array:
    scores, floor = point.term_scores[free := point.free], 10 * _JITTER * point.scales[free] ** -2
    return np.asarray(scores @ scores.T + np.diag(floor))


def climb(model: LocalModel, near_enough: float = 0.0) -> LocalModel:
    """To within this squared distance of the top, or as near as the likelihood's noise allows."""
    noisy = model.point.n_particles > 0 or model.point.roughness > _ARRIVED
    goal, refused = max(near_enough, _ARRIVED_IN_NOISE if noisy else _ARRIVED), 0
    n_steps = _STEPS_IF_EXACT if model.point.exact else _STEPS
    gain = math.inf  # the radius is the length of a Newton step that gains as much as the last did
    for _ in range(_MOST_ROUNDS):
        if not model.distance > goal:
            break
        in_noise = goal >= _ARRIVED_IN_NOISE and model.distance < _NEAR_IN_NOISE
        share = min(math.sqrt(max(2 * gain, _FAR) / model.distance), 1) / 4 ** (n_steps * refused)
        for step in (steps := _round(model, goal, share, n_steps)):
            gain, model = step.point.log_likelihood - model.point.log_likelihood, step
            model.objective.note("newton", model.point)
        refused = 0 if steps else refused + 1
        if refused >= (1 if in_noise else _MOST_REFUSED):
            break
    return model


def _round(origin: LocalModel, goal: float, share: float, n_steps: int) -> list[LocalModel]:
    """The points that SciPy moves to. Its first radius is this share of a Newton step."""
    from scipy.optimize import minimize

    objective, start, axes = origin.objective, origin.point, origin.axes
    zero, identity, free_axes = np.zeros(axes.shape[1]), np.eye(axes.shape[1]), axes[start.free]

    logarithmic = objective.parameters.logarithmic

    @_memoized(zero, start)
    def value(z: Array) -> Evaluation:
        if np.abs((step := axes @ z) * logarithmic).max() > n_steps * _LONGEST_STEP:
            return Evaluation(start.u, -math.inf)
        return objective.trial(start.u + step, start)

    @_memoized(zero, start)
    def scored(z: Array) -> Evaluation | None:
        try:
            return objective.differentiated(value(z))
        except FAILURES:  # there is no score, which ends the round
            return None

    @_memoized(zero, origin)
    def model(z: Array) -> LocalModel:
        return origin.moved_to(point) if (point := scored(z)) else origin

    @_memoized(zero, identity)
    def hessian(z: Array) -> Array:
        matrix = free_axes.T @ model(z).metric @ free_axes
        return np.asarray(matrix * (1 + _JITTER * identity))

    longest = np.abs(origin.newton_step * logarithmic).max()
    radius = 1.01 * share * math.sqrt(origin.distance) / max(longest / _LONGEST_STEP, 1.0)
    radii = {"initial_trust_radius": radius, "max_trust_radius": 1e6 * radius}
    result = minimize(  # type: ignore[call-overload]
        lambda z: -value(z).log_likelihood,
        zero,
        method="dogleg",
        jac=lambda z: -point.score @ axes if (point := scored(z)) else zero,
        hess=hessian,
        options=radii | {"gtol": math.sqrt(goal), "maxiter": n_steps, "return_all": True},
    )
    found: list[LocalModel] = []
    for before, z in itertools.pairwise(result.allvecs):
        if z.tobytes() != before.tobytes() and (point := scored(z)):
            found.append(found[-1].moved_to(point) if found else model(z))
    return found


def _memoized(z: Array, value: Any) -> Callable[[Callable[[Array], T]], Callable[[Array], T]]:
    """A decorator for a function whose value at z is known."""

    def decorated(function: Callable[[Array], T]) -> Callable[[Array], T]:
        known: dict[bytes, T] = {z.tobytes(): value}
        return lambda z: (
            known[k] if (k := z.tobytes()) in known else known.setdefault(k, function(z))
        )

    return decorated
