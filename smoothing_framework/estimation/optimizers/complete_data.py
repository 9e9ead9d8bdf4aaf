"""The complete-data log-likelihood on drawn paths: EM's Q, for a model with no closed form."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from smoothing_framework.engine.backward.gaussian import GaussianKernel
from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.settings import Settings
from smoothing_framework.engine.statistics.controls import controls_alone, is_continuous
from smoothing_framework.engine.statistics.gradients import score_terms
from smoothing_framework.engine.statistics.terms import Terms
from smoothing_framework.estimation.objective import Evaluation
from smoothing_framework.estimation.selection import BAD_VALUES
from smoothing_framework.estimation.smoothed import SmoothedObjective
from smoothing_framework.interfaces.models import checked
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.parallel import run_all
from smoothing_framework.support.seeds import child

_N_PATHS = 100  # Q only guides steps that are checked on the likelihood, so it may be rough
_M_STEP: Any = {"gtol": 0.01, "maxiter": 20}  # and so may its maximum


class CompleteData:
    """Q(u), with paths drawn under the model at `origin`."""

    def __init__(
        self,
        surface: SmoothedObjective,
        origin: Array,
        n_particles: int,
        seed: np.random.SeedSequence,
    ) -> None:
        self._series, self._parameters, self._origin = surface.series, surface.parameters, origin
        model = self._parameters.model(origin)
        settings = Settings(*surface.method.smoothing(model, surface.length, _N_PATHS), n_particles)
        calls = [
            functools.partial(_draw, Job.of(model, y, None, settings).agreed(), child(seed, k))
            for k, y in enumerate(surface.series)
        ]
        self._paths, log_likelihoods = zip(*run_all(calls, surface.executor, None), strict=True)
        self.log_likelihood = float(sum(log_likelihoods))

    def value(self, u: Array) -> float:
        """Q at u."""
        model = self._parameters.model(u)
        densities = checked.log_initial, checked.log_transition, checked.log_observation
        return float(
            self._totals(Terms(1, *(functools.partial(f, model) for f in densities))).mean()
        )

    def gradient(self, u: Array) -> Array:
        """The gradient of Q at u."""
        return np.asarray(self._totals(score_terms(self._parameters, u)).mean(axis=0))

    def curvature(self) -> Array:
        """Minus the Hessian of Q at the origin, made positive: a metric in which EM takes steps."""
        nudges, slope = 100 * self._parameters.nudges(self._origin), self.gradient(self._origin)
        rows = np.array([(slope - self.gradient(self._origin + h)) / h.max() for h in nudges])
        units = np.sqrt(np.abs(rows.diagonal()))
        units[units == 0] = 1.0
        sizes, axes = np.linalg.eigh((rows + rows.T) / 2 / np.outer(units, units))
        return np.asarray(
            (axes * np.maximum(np.abs(sizes), 1e-3)) @ axes.T * np.outer(units, units)
        )

    def maximize(self, metric: Array) -> Array:
        """The numerical M-step."""
        from scipy.optimize import minimize

        root = np.linalg.cholesky(np.linalg.inv(metric))

        def objective(z: Array) -> tuple[float, Array]:
            u = self._origin + root @ z
            try:
                return -self.value(u), -self.gradient(u) @ root
            except BAD_VALUES:
                return np.inf, np.zeros(len(z))

        with np.errstate(invalid="ignore", over="ignore"):
            best = minimize(objective, 0 * self._origin, jac=True, method="BFGS", options=_M_STEP)
        return np.asarray(self._origin + root @ best.x)

    def control_coefficients(self) -> Array | None:
        """The regression of the score on its controls across the paths, if the model has them."""
        model = self._parameters.model(self._origin)
        if not (GaussianKernel.serves(model) and self._paths[0].ndim == 2):
            return None
        pairs = zip(self._series, self._paths, strict=True)
        if model.initial_gaussian()[1].singular or not all(
            is_continuous(model, y, paths) for y, paths in pairs
        ):
            return None
        controls, scores = map(
            self._totals, (controls_alone(model), score_terms(self._parameters, self._origin))
        )
        return np.ascontiguousarray(
            np.linalg.lstsq(controls - controls.mean(axis=0), scores - scores.mean(axis=0))[0]
        )

    def _totals(self, terms: Terms) -> Array:
        """The sum of the terms along each path."""
        total = np.zeros(())
        for series, paths in zip(self._series, self._paths, strict=True):
            for t, y in enumerate(series):
                total = total + (
                    terms.transition(t, paths[t - 1], paths[t]) if t else terms.initial(paths[0])
                )
                if y is not None:
                    total = total + terms.observation(t, paths[t], y)
        return total


def pilot_climb(
    objective: SmoothedObjective,
    u: Array,
    climb: Callable[[SmoothedObjective, Array, Array, int], tuple[Array, Array]],
) -> Evaluation:
    """A climb in the metric of EM; on a long series, on its start first and with half the N."""
    n, first = objective.n_particles, objective.warm_up() if objective.is_long else objective
    metric = CompleteData(first, u, few := max(n // 2, 2), objective.new_seed()).curvature()
    if first is not objective:
        u, metric = climb(first, u, metric, n := few)
        objective.control_coefficients = control_coefficients(first, u)
        metric = metric * objective.length / first.length
    u, metric = climb(objective, u, metric, n)
    return Evaluation(u, covariance=np.linalg.inv(metric))


def control_coefficients(objective: SmoothedObjective, u: Array) -> Array | None:
    """Those of `CompleteData`, on new paths."""
    n = max(objective.n_particles // 2, 2)
    return CompleteData(objective, u, n, objective.new_seed()).control_coefficients()


def _draw(job: Job, seed: np.random.SeedSequence) -> tuple[Array, float]:
    run = job.run(seed)
    return run.paths, run.log_likelihood
