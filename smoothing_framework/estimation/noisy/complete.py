"""The complete-data log-likelihood on drawn paths: EM's Q, for a model with no closed form."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.engine.backward.gaussian import GaussianKernel
from smoothing_framework.engine.runner import Job
from smoothing_framework.estimation.controls import controls_alone, is_continuous
from smoothing_framework.estimation.gradients import score_terms
from smoothing_framework.estimation.panel import child
from smoothing_framework.estimation.surface import UNUSABLE, Surface
from smoothing_framework.estimation.terms import Terms
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.parallel import run_all

_N_PATHS = 100


class CompleteData:
    """Q(u), with paths drawn under the model at `origin`."""

    def __init__(
        self, surface: Surface, origin: Array, n_particles: int, seed: np.random.SeedSequence
    ) -> None:
        self._surface, self._parameters, self._origin = surface, surface.parameters, origin
        model = self._parameters.model(origin)
        calls = [
            functools.partial(_draw, job, model, n_particles, child(seed, k))
            for k, job in enumerate(surface.jobs)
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
            except UNUSABLE:
                return np.inf, np.zeros(len(z))

        with np.errstate(invalid="ignore", over="ignore"):
            best = minimize(
                objective,
                np.zeros(len(root)),
                jac=True,
                method="BFGS",
                options={"gtol": 0.01, "maxiter": 20},
            )
        return np.asarray(self._origin + root @ best.x)

    def control_coefficients(self) -> Array | None:
        """The regression of the score on its controls across the paths, if the model has them."""
        model = self._parameters.model(self._origin)
        if not (GaussianKernel.serves(model) and self._paths[0].ndim == 2):
            return None
        pairs = zip(self._surface.jobs, self._paths, strict=True)
        if model.initial_gaussian()[1].singular or not all(
            is_continuous(model, job.observations, paths) for job, paths in pairs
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
        jobs: Sequence[Job] = self._surface.jobs
        total = np.zeros(())
        for job, paths in zip(jobs, self._paths, strict=True):
            for t, y in enumerate(job.observations):
                total = total + (
                    terms.transition(t, paths[t - 1], paths[t]) if t else terms.initial(paths[0])
                )
                if y is not None:
                    total = total + terms.observation(t, paths[t], y)
        return total


def _draw(
    job: Job, model: StateSpaceModel, n_particles: int, seed: np.random.SeedSequence
) -> tuple[Array, float]:
    sampler = "mcmc" if job.problem.filter.tracks_ancestry else "exact"
    smoother = registry.create("smoother", "ffbsi", n_paths=_N_PATHS, sampler=sampler)
    job = attrs.evolve(job, problem=attrs.evolve(job.problem, model=model), smoother=smoother)
    run = job.resized(n_particles).run(seed)
    return run.paths, run.log_likelihood
