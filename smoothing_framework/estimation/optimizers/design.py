"""The design points of a response surface, and the maximum of the quadratic through them."""

import math
from typing import NamedTuple

import numpy as np

from smoothing_framework.estimation.objective import Evaluation, Objective
from smoothing_framework.estimation.optimizers.quadratic import Quadratic, n_terms
from smoothing_framework.numerics.arrays import Array

LONGEST_STEP = 1.5
WIDEST = 0.7  # the points' sd on a log scale, however little the data say
FLAT = 0.15  # a curvature that, among the widest points, means a standard error of 1.7 in logs
_LEAST_CURVATURE = 0.06, 0.25  # that a new design assumes: it widens by 2 to 4 times at most
_RADIUS, _RADIUS_GROWTH = 1.2, 0.6  # of the outermost shell: the second is times sqrt(p)
_NEAR = 2.5  # beyond sqrt(p): points further out are left out of a fit
_DEEPEST = 12.0  # under the high values: there the filter's failures would rule a regression
_MOST_POINTS = 800  # the latest; a fit's cost is their cube
_SPARE = 4  # points, beyond those that the quadratic's terms and p take


class Fit(NamedTuple):
    """In the units of the design's root. `maximum` is only as far toward it as a step may go."""

    quadratic: Quadratic
    maximum: Evaluation
    distance: float
    curvatures: Array
    axes: Array
    errors: Array
    """Of the curvature along each axis."""

    @property
    def flat(self) -> Array:
        """The axes along which no curvature shows."""
        return np.asarray(self.curvatures < np.maximum(FLAT, 2 * self.errors))


class Design:
    """`root` maps standard normal coordinates to u, and has a column for each free one."""

    def __init__(self, objective: Objective, root: Array) -> None:
        self.objective, self.root = objective, root
        self._rows = np.zeros((0, len(root) + 2))  # u, the value and 1 / N

    @classmethod
    def around(cls, objective: Objective, point: Evaluation) -> "Design":
        """With no points yet, in the shape of this one's covariance."""
        root = np.linalg.cholesky(point.covariance.reshape(2 * point.u.shape))
        return cls(objective, _narrowed(objective, root))

    def restarted(self, free: Array) -> "Design":
        """With no points, in these coordinates alone."""
        root = np.zeros((len(free), free.sum()))
        root[free] = np.linalg.cholesky(self.root[free] @ self.root[free].T)
        return Design(self.objective, root)

    def reshape(self, fit: Fit) -> None:
        """Make the unit a standard error, as this fit has it."""
        curvatures = np.maximum(fit.curvatures, fit.errors.clip(*_LEAST_CURVATURE))
        self.root = _narrowed(self.objective, self.root @ fit.axes / np.sqrt(curvatures))

    def add(self, u: Array, n: int, effort: int) -> None:
        """Opposite pairs, in shells out to a little beyond the usual distance of an estimate."""
        rng, p = np.random.default_rng(self.objective.new_seed()), self.root.shape[1]
        pairs = effort * (n_terms(p) + 2 * p + _SPARE)
        z = rng.standard_normal((pairs, p))
        radii = (_RADIUS + _RADIUS_GROWTH * p**0.5) * np.sqrt(rng.permutation(pairs) / (pairs - 1))
        z *= (radii / np.linalg.norm(z, axis=1))[:, None]
        points = u + np.vstack([z, -z]) @ self.root.T
        rows = points, self.objective.independent(points, n), np.full(len(points), 1 / n)
        self._rows = np.vstack([self._rows, np.column_stack(rows)])

    def fit(self, point: Evaluation, n: int, variance: float) -> Fit | None:
        """None if too few points near this one are of use, or if the model refuses the maximum.

        `variance` is that of a value with n particles. After each step it fits again.
        """
        root, p, (values, shares) = self.root, self.root.shape[1], self._rows[:, -2:].T
        z = np.linalg.lstsq(root, (self._rows[:, :-2] - point.u).T)[0].T
        near = (np.linalg.norm(z, axis=1) < _NEAR + math.sqrt(p)) & (values > -math.inf)
        near &= values > values[near].max(initial=-math.inf) - _DEEPEST - p
        if near.sum() < n_terms(p) + p + _SPARE:
            return None
        latest = slice(-max(_MOST_POINTS, 3 * n_terms(p)), None)
        z, values, shares = (a[near][latest] for a in (z, values, shares * n))
        values = values + variance * shares / 2  # what the log of an unbiased estimate lacks
        centre = np.zeros(p)
        for _ in range(3):
            fit = Quadratic.fitted(z - centre, values, shares)
            sizes, axes = np.linalg.eigh(fit.curvature)
            inverse = axes / sizes.clip(FLAT) @ axes.T
            ahead = centre + inverse @ fit.slope
            ahead /= max(1.0, float(np.linalg.norm(ahead)) / LONGEST_STEP)
            step, centre = ahead - centre, ahead
            if step @ step < 0.01:
                break
        if not self.objective.parameters.accepts(u := point.u + root @ centre):
            return None
        value, back = fit.value + fit.slope @ step - step @ fit.curvature @ step / 2, root @ inverse
        doubt = math.hypot(fit.value_error(step), fit.noise / 4)  # half of that correction
        errors = back @ root.T, back @ fit.slope_covariance @ back.T, doubt
        found = Evaluation(u, float(min(value, values.max())), *errors, n, point.active)
        distance = float(np.linalg.norm(centre))
        return Fit(fit, found, distance, sizes, axes, fit.curvature_errors(axes.T))


def _narrowed(objective: Objective, root: Array) -> Array:
    wide = root[objective.parameters.logarithmic] / WIDEST
    sizes, axes = np.linalg.eigh(wide.T @ wide)
    return np.asarray(root @ axes / np.sqrt(sizes.clip(1.0)))
