"""The maximum by smoothed scores: a quasi-Newton climb, then Newton steps on the information."""

import numpy as np

from smoothing_framework.estimation.bounds import scan
from smoothing_framework.estimation.information import (
    LEAST_RATIO,
    SPAN,
    observed_information,
    span_for,
    undecided,
)
from smoothing_framework.estimation.objective import Evaluation, Objective, Stop
from smoothing_framework.estimation.optimizers.base import Optimizer, bfgs_update, length
from smoothing_framework.estimation.optimizers.complete_data import (
    control_coefficients,
    pilot_climb,
)
from smoothing_framework.estimation.optimizers.replicated import ReplicatedNewton
from smoothing_framework.estimation.smoothed import SmoothedObjective
from smoothing_framework.numerics.arrays import Array

_NEAR, _NEAR_IF_LONG = 0.15, 0.6  # gains in log-likelihood: steps of a half and of one s.e.
_WITHIN_NOISE, _SCORES_DECIDE = 0.5, 5.0  # falls in log-likelihood that a step may still be good at
_MOST_STEPS, _MOST_CUTS = 60, 4
_PROBE, _WIDEST_PROBE = 3.0, 0.5  # along one coordinate: in standard errors, and on a log scale
_STALE = 1.5  # a move after which the information no longer guides the steps
_FRESH = 0.5  # and one within which it gives the standard errors, to a tenth or so
_SURE = 3.0  # and one within which the score is surer than a line search
_ROUGH, _SMOOTH = 0.35, 0.1  # the information's noise: at most; and if one measurement is enough
# How far the measured curvature may be from the expected: to stand as it is, and to be used at all.
_WELL_SPACED, _ILL_SPACED = 3.0, 6.0
_VAGUE = 1.5  # with this standard error on a log scale, a value cannot be told from its bound
_TIED = 0.01  # the least eigenvalue of the estimates' correlations, where two are not separated


class StochasticNewton(Optimizer):
    """For a likelihood that is not smooth, but has a score."""

    name = "quasi-Newton"

    def maximize(self, objective: Objective, start: Evaluation) -> Evaluation:
        assert isinstance(objective, SmoothedObjective)
        if not start.covariance.size:
            start = pilot_climb(objective, scan(objective, start.u), climb)
        objective.control_coefficients = control_coefficients(objective, start.u)
        sizes = objective.n_particles, self.max_particles, self.tolerance or _FRESH
        found = refine(objective, start.u, np.linalg.inv(start.covariance), *sizes)
        objective.require_working_filter(found.u, found.n_particles)
        return found


def climb(
    surface: SmoothedObjective, u: Array, metric: Array, n_particles: int
) -> tuple[Array, Array]:
    """BFGS from a guess at the information, until noise hides the way; returns both, improved.

    Every evaluation has the same random numbers, so that differences are less noisy than values.
    """
    seed, long = surface.new_seed(), surface.is_long
    (here,) = surface.scored([(u, seed)], n_particles)
    surface.note("newton", here)
    calm, to_probe = 0, long
    for _ in range(_MOST_STEPS):
        whole = surface.limited(np.linalg.solve(metric, here.score))
        for cuts in range(_MOST_CUTS):
            step = whole / 3**cuts
            if _improves(here, there := surface.attempt(here.u + step, seed, n_particles)):
                break
        else:
            break
        change, here = here.score - there.score, there
        # A short step is mostly noise, but a metric that is too flat takes long steps for short.
        if not long or cuts or max(step @ metric @ step, step @ change) > 1:
            metric = bfgs_update(metric, step, change)
        surface.note("newton", here)
        gain = here.score @ np.linalg.solve(metric, here.score) / 2
        calm = calm + 1 if gain < (_NEAR_IF_LONG if long else _NEAR) else 0
        if to_probe and gain < 1:
            # BFGS knows nothing of directions that it has not moved in, and may only seem near.
            metric, calm, to_probe = _probed(surface, here, metric, seed), 1, False
        elif calm >= (2 if long else 3):  # on a ridge, the metric needs a few steps to relax
            return here.u + surface.limited(np.linalg.solve(metric, here.score)), metric
    return here.u, metric


def _improves(here: Evaluation, there: Evaluation) -> bool:
    fall = here.log_likelihood - there.log_likelihood
    return fall < _WITHIN_NOISE or (
        fall < _SCORES_DECIDE and (here.score + there.score) @ (there.u - here.u) > 0
    )


def _probed(
    objective: SmoothedObjective, here: Evaluation, metric: Array, seed: np.random.SeedSequence
) -> Array:
    """The metric, rescaled along each coordinate, by a hundredth to ten times."""
    for axis in np.diag(metric.diagonal() ** -0.5):
        step = objective.limited(_PROBE * axis, _WIDEST_PROBE)
        there = objective.attempt(here.u + step, seed, here.n_particles)
        if there.log_likelihood > -np.inf:
            expected = metric @ step
            ratio = float(np.clip(step @ (here.score - there.score) / (step @ expected), 0.01, 10))
            metric = metric + (ratio - 1) * np.outer(expected, expected) / (step @ expected)
    return metric


def refine(
    surface: SmoothedObjective,
    u: Array,
    metric: Array,
    n: int,
    max_particles: int,
    tolerance: float,
) -> Evaluation:
    """Go from near a maximum to within `tolerance` of it, or raise `Stop`."""
    n_final, n = n, max(n // 2, 2)
    newton = ReplicatedNewton(surface, max_particles, tolerance, rough=True)
    while True:
        point = Evaluation(u, covariance=np.linalg.inv(metric), n_particles=n)
        span = span_for(newton.score_error / n**0.5)
        point, metric, noise, _, (least, most), cramped = observed_information(surface, point, span)
        surface.note("refine", point)
        step = surface.limited(np.linalg.solve(metric, point.score))
        distance, confirming = length(step, metric), bool(newton.points)
        sound = least > LEAST_RATIO and most < _ILL_SPACED and noise < _ROUGH
        if sound and distance < _STALE:
            found = newton.step(Evaluation(u if confirming else u + step), metric, 3 * n)
            sharp = noise < _SMOOTH and least > 1 / _WELL_SPACED and most < _WELL_SPACED
            local = span < 2 * span_for(newton.score_error / n**0.5)  # or nearly as can be
            near = length(found.u - u, metric) < _FRESH * span / SPAN
            if found.noise.size and (sharp or confirming) and local and near:
                if (found.covariance.diagonal() * surface.parameters.logarithmic > _VAGUE**2).any():
                    raise Stop(diagnosis(surface, metric))
                return found
            u, n = found.u, max(n, n_final) if found.noise.size and noise >= _SMOOTH else n
            continue
        if sound:
            newton.points = []
        if sound and distance < _SURE:
            u = u + step
        elif (
            distance > _FRESH and not newton.points and (better := _searched(surface, point, step))
        ):
            u = better.u
        elif not (most > _ILL_SPACED or (not cramped and LEAST_RATIO < least < 0.2)):
            if n >= max_particles:  # better spaced steps would not help, and nor can particles
                raise Stop(diagnosis(surface, metric))
            n = min(3 * n, max_particles)


def _searched(objective: SmoothedObjective, point: Evaluation, step: Array) -> Evaluation | None:
    """A point along the step that is better, on the same random numbers."""
    seed, n = objective.new_seed(), point.n_particles
    least = objective.attempt(point.u, seed, n).log_likelihood + _WITHIN_NOISE / 10
    tried = (objective.attempt(point.u + share * step, seed, n) for share in (1.0, 0.3, 0.1))
    return next((there for there in tried if there.log_likelihood > least), None)


def diagnosis(surface: Objective, metric: Array) -> str:
    """Why no maximum could be pinned down."""
    covariance, parameters = np.linalg.inv(metric), surface.parameters
    errors = np.sqrt(covariance.diagonal())
    sizes, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    if sizes[0] < _TIED:
        return undecided(parameters, np.abs(axes[:, -1]) > 0.3)
    if (vague := errors * parameters.logarithmic).max() > _VAGUE / 2:
        name = parameters.owners[vague.argmax()]
        return f"{name} runs to a bound, or the information on it is singular"
    return "the information matrix is singular, or lost in Monte Carlo noise at max_particles"
