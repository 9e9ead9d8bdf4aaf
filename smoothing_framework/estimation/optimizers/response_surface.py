"""From near a maximum to the maximum, with nothing but noisy values of the log-likelihood.

Each round adds design points round the current one, fits a quadratic to all that are near, and
steps to its maximum. Distances are in standard errors, as far as those are known.
"""

import math

import attrs
import numpy as np

from smoothing_framework.estimation import bounds
from smoothing_framework.estimation.information import involved, undecided
from smoothing_framework.estimation.objective import (
    Evaluation,
    Objective,
    Stop,
    pooled,
    variance_of,
)
from smoothing_framework.estimation.optimizers.base import Optimizer
from smoothing_framework.estimation.optimizers.design import FLAT, LONGEST_STEP, WIDEST, Design, Fit
from smoothing_framework.estimation.optimizers.laplace import laplace_approximation
from smoothing_framework.numerics.arrays import Array

_VARIANCE, _TOO_NOISY = 0.3, 3.0  # of one value: what N aims at, and what it cannot work with
_SETTLED = 0.5  # a step after which the points still surround the maximum
_CURVATURE_ERROR = 0.14  # relative; a standard error's is half of it
_VALUE_ERROR = 0.17  # of the log-likelihood, where only that is wanted
_SHORTFALL = 1.3  # an error, over what it may be, that another round like the last would not mend
_MOST_ROUNDS, _MOST_FLAT_ROUNDS, _MOST_EFFORT = 14, 3, 3
_FIRST_RUNS, _LAST_RUNS = 6, 16  # at one point: to choose N, and for the log-likelihood


@attrs.define(eq=False)
class ResponseSurface(Optimizer):
    """For a likelihood that has no score. With no `tolerance` it is content with a ridge."""

    name = "response surface"

    _n: int = attrs.field(init=False)
    _variance: float = attrs.field(init=False)
    """Of one value, with `_n` particles."""

    @np.errstate(all="ignore")
    def maximize(self, objective: Objective, start: Evaluation) -> Evaluation:
        self._n = objective.n_particles
        self._choose_n(objective, start.u)
        if start.covariance.size or not len(start.u):
            start = self._rounds(objective, start, may_leave=len(start.u) > 0)
        if not start.covariance.size and len(start.u):
            # From further off than the quadratics can cover.
            start = laplace_approximation(
                lambda u: objective.independent([u], self._n)[0],
                start.u,
                objective.parameters.logarithmic,
                math.sqrt(self._variance),
            )
            self._choose_n(objective, start.u)
            start = self._rounds(objective, start, may_leave=False)
        if self.tolerance is None:
            return start
        # New runs give the value, as the maximum of a noisy fit is a little too high.
        values = objective.independent([start.u] * _LAST_RUNS, self._n)
        self._require_steady(variance_of(values))
        objective.require_working_filter(start.u, self._n)
        value, error = pooled(values)
        return start._replace(log_likelihood=value, standard_error=error)

    def _rounds(self, objective: Objective, point: Evaluation, may_leave: bool) -> Evaluation:
        """The maximum; or, if it is out of reach and it `may_leave`, a point with no covariance."""
        design = Design.around(objective, point)
        examined, flat_rounds, effort, failures, fit = np.zeros(len(point.u), bool), 0.0, 1, 0, None
        reason = "the maximum is lost in Monte Carlo noise at max_particles"
        for _ in range(_MOST_ROUNDS):
            design.add(point.u, self._n, effort)
            fit = design.fit(point, self._n, self._variance)
            if may_leave and (fit is None or fit.distance > 0.99 * LONGEST_STEP):
                return Evaluation((fit.maximum if fit else point).u)
            if fit is None:
                design.root, failures = design.root / 3, failures + 1
                continue
            point, self._variance = fit.maximum, min(fit.quadratic.noise, _TOO_NOISY)
            objective.note("refine", point)
            if (excess := self._excess(fit, design.root)) <= 1 and fit.distance < _SETTLED:
                return point
            if fit.flat.any() and (moved := self._off_plateau(objective, point, examined)):
                point, design = moved, design.restarted(moved.free)
                continue
            flat = fit.axes[:, fit.flat & ((fit.errors < FLAT) | (self._n == self.max_particles))]
            flat_rounds = _flat_rounds(flat_rounds, fit, design, flat)
            if flat_rounds >= _MOST_FLAT_ROUNDS:
                shares = (
                    design.root @ flat / (np.linalg.norm(design.root, axis=1)[:, None] + 1e-300)
                )
                reason = undecided(objective.parameters, involved(shares, math.sqrt(0.5)))
                break
            short = fit.distance < 2 * _SETTLED and excess > _SHORTFALL and not flat.size
            if short or self._variance > 3 * _VARIANCE:
                effort = min(effort + short, _MOST_EFFORT)
                self._raise_n(2)
            design.reshape(fit)
        if fit is None or (self.tolerance and failures > 1):
            raise Stop("the model fails close to the best point, as at a bound")
        if self.tolerance:
            raise Stop(reason)
        return fit.maximum

    def _raise_n(self, factor: float) -> None:
        n = min(int(self._n * factor), self.max_particles)
        self._n, self._variance = n, self._variance * self._n / n

    def _choose_n(self, objective: Objective, u: Array) -> None:
        """Raise N until a value at u is steady enough."""
        while True:
            self._variance = variance_of(objective.independent([u] * _FIRST_RUNS, self._n))
            if self._variance <= 2 * _VARIANCE or self._n >= self.max_particles:
                return self._require_steady(self._variance)
            self._raise_n(min(self._variance / _VARIANCE, 4))

    def _require_steady(self, variance: float) -> None:
        if variance > _TOO_NOISY:
            trouble = "the filter sometimes loses every particle"
            if variance < math.inf:
                trouble = f"the log-likelihood has an sd of {math.sqrt(variance):.2g}"
            raise Stop(f"at the best point {trouble}, even with {self._n} particles")

    def _excess(self, fit: Fit, root: Array) -> float:
        """The worst of the errors, each over what it may be."""
        quadratic, found, free = fit.quadratic, fit.maximum, fit.maximum.free
        if not (self.tolerance and free.any()):
            return found.standard_error / _VALUE_ERROR
        if fit.flat.any():
            return math.inf
        variances = found.covariance.diagonal()[free]
        directions = np.linalg.solve(quadratic.curvature, root[free].T) / np.sqrt(variances)
        misplaced = math.sqrt((found.noise.diagonal()[free] / variances).max()) / self.tolerance
        return max(misplaced, quadratic.curvature_errors(directions.T).max() / _CURVATURE_ERROR)

    def _off_plateau(
        self, objective: Objective, point: Evaluation, examined: Array
    ) -> Evaluation | None:
        """Where a walk along the vaguest log that is not yet `examined` leads, if anywhere."""
        variances = point.covariance.diagonal() * objective.parameters.logarithmic * ~examined
        if variances.max() < 1:
            return None
        k = int(variances.argmax())
        verdict = bounds.examine(objective, point, k, self._n, math.sqrt(self._variance))
        if verdict.idle and self.tolerance:
            raise Stop(undecided(objective.parameters, np.arange(len(point.u)) == k))
        examined[k] = not verdict.improved
        return verdict.point if verdict.improved or verdict.point.active[k] else None


def _flat_rounds(count: float, fit: Fit, design: Design, directions: Array) -> float:
    """How many have been flat in a row. One whose points may yet spread out counts a half."""
    if not directions.size or fit.quadratic.rises_along(directions.T):
        return 0.0
    reach = np.linalg.norm(design.root[design.objective.parameters.logarithmic] @ directions)
    return count + (1.0 if reach > 0.8 * WIDEST else 0.5)
