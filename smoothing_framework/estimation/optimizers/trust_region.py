"""The maximum of a smooth likelihood: from any start to a point that is shown to be one."""

import contextlib
import math

import attrs
import numpy as np

from smoothing_framework.estimation import bounds
from smoothing_framework.estimation.information import (
    ENDLESS,
    Information,
    involved,
    last_step,
    observed_information,
)
from smoothing_framework.estimation.objective import (
    CENTRAL_STEP,
    Evaluation,
    Objective,
    Stop,
    pooled,
)
from smoothing_framework.estimation.optimizers.base import Optimizer
from smoothing_framework.estimation.optimizers.dogleg import LocalModel, climb
from smoothing_framework.estimation.optimizers.replicated import ReplicatedNewton
from smoothing_framework.estimation.optimizers.saddles import BETTER, off_saddle, up_slope
from smoothing_framework.estimation.selection import FAILURES, Untrusted
from smoothing_framework.numerics.arrays import Array

_WARM, _NEAR = 0.1, 0.005  # squared standard errors from the top: after a warm-up; before walks
_IN_REACH = 4.0  # and from which replicated Newton steps can end the fit
_MOST_NOISE = 0.1  # of `Information.noise`
_GROWTH = 4  # of N, where that noise is too much and no other likelihood is left
_NOISE_OF_A_SIGN = 0.25  # what to plan for, where noise leaves even a curvature's sign in doubt
_IDLE_IN_NOISE = 0.04  # a slope and a curvature in a log: the bound is then within 0.02 in height
_TIE = 1e-4  # in log-likelihood: a few times what a climb leaves ungained
_WEAK = 1.0  # a standard error on a log scale
_IDLE = 0.1  # the length of the scores of a size that is a tenth of what would matter, or less
_HUGE, _ALIKE = 10.0, 4.0  # a mean score on a log scale; its square over its variance
_MOST_ROUNDS = 12
_RUNS = 6  # for the value of a noisy likelihood, where only that is wanted


class TrustRegion(Optimizer):
    """A dogleg climb, walks along weak coordinates, and Newton steps on the information."""

    name = "trust region"

    @np.errstate(all="ignore")  # trial values go where the model may overflow
    def maximize(self, objective: Objective, start: Evaluation) -> Evaluation:
        if not len(start.u):
            return _value(objective, objective.at(start.u))
        try:
            model, wild = _start(objective, start)
            model = _local_maximum(model)
            if wild or not model.point.free.all() or _weak(model).any():
                model = _better(model, _suggested(objective))
            point = (model := climb(model)).point
        except Stop:  # it ran on and on, as along a ridge, where the value is still of use
            if self.tolerance:
                raise
            return _value(objective, objective.at(objective.visited[-1].u))
        if point.n_particles and model.distance < 1:  # a climb in noise stops short
            ahead = point.u + objective.limited(model.newton_step)
            point = point._replace(u=ahead) if objective.parameters.accepts(ahead) else point
        if self.tolerance:
            return self._refine(objective, point, self.tolerance)
        return _value(objective, point)

    def _refine(self, objective: Objective, point: Evaluation, tolerance: float) -> Evaluation:
        """Newton's steps on the observed information, which must show a maximum."""
        newton = ReplicatedNewton(objective, self.max_particles, tolerance)
        for _ in range(_MOST_ROUNDS):
            objective.note("refine", point := _checked(objective, point))
            if not point.free.any():
                return point._replace(covariance=(none := np.diag(0 * point.u)), noise=none)
            information = observed_information(objective, point)
            if higher := off_saddle(objective, information) or up_slope(objective, information):
                point = climb(_local_maximum(LocalModel.at(objective, higher))).point
                continue
            if point.n_particles and objective.final:
                if lower := _without_idle_sizes(objective, information):
                    point = lower
                    continue
                if information.noise == math.inf:
                    self._use_more_particles(objective, information)
                    continue
            point, covariance = information.point, information.covariance(objective.parameters)
            if higher := _on_bound(objective, point, covariance):
                point = higher
                continue
            step = covariance @ point.score
            squared, ahead = float(point.score @ step), point.u + objective.limited(step)
            longest = last_step(objective, covariance) * point.central_step / CENTRAL_STEP
            if point.n_particles and squared < _IN_REACH:
                if information.noise > _MOST_NOISE:
                    self._use_more_particles(objective, information)
                    continue
                newton.n, newton.points = point.n_particles, list(information.runs)
                # A coordinate on its bound gets so much information that it stays.
                metric = np.linalg.inv(covariance + np.diag(1e-12 * ~point.free))
                found = newton.step(point._replace(u=ahead), metric, objective.n_particles)
                if found.noise.size:
                    return found._replace(covariance=covariance)
                point = objective.at(found.u, point)
            elif not point.n_particles and squared < longest**2:
                noise = (point.roughness / point.central_step) ** 2 * covariance
                top = point.u + step, point.log_likelihood + squared / 2, covariance, noise
                return Evaluation(*top, active=point.active)
            else:
                there = objective.at(ahead, point)
                fall = point.log_likelihood - there.log_likelihood
                if squared < 1 and fall < 3 * point.roughness:
                    point = there
                else:
                    model = LocalModel.at(objective, objective.differentiated(point))
                    model = attrs.evolve(model, curvature=information.matrix, updated=True)
                    point = climb(_local_maximum(model, restart=False)).point
        raise Untrusted(f"no maximum was found: {_moving(objective, point)} would not settle")

    def _use_more_particles(self, objective: Objective, information: Information) -> None:
        """Or give up: if another likelihood may do better, or if no N within the limit would do."""
        n, noise = information.point.n_particles, min(information.noise, _NOISE_OF_A_SIGN)
        if not objective.final or n * (noise / _MOST_NOISE) ** 2 > self.max_particles:
            raise Untrusted("the information is lost in Monte Carlo noise")
        objective.n_particles = min(_GROWTH * n, self.max_particles)


def _without_idle_sizes(objective: Objective, information: Information) -> Evaluation | None:
    """The point with those sizes on a bound that all but are. Noise hides that from a walk."""
    point, idle = information.point, objective.parameters.scaling & information.point.free
    idle[point.free] &= np.abs(information.matrix.diagonal()) < _IDLE_IN_NOISE
    if not (idle := idle & (np.abs(point.score) < _IDLE_IN_NOISE)).any():
        return None
    found, same = point, {"n": point.n_particles}
    for k in np.flatnonzero(idle).tolist():  # the bound may be above, as that of Student's df is
        near = found._replace(active=~found.free | (axis := np.arange(len(idle)) == k))
        ends = [
            objective.trial(found.u + step * axis, near, **same) for step in (-ENDLESS, ENDLESS)
        ]
        best = max(ends, key=lambda one: one.log_likelihood)
        found = best if best.log_likelihood > point.log_likelihood - BETTER[1] else found
    return None if found is point else found


def _checked(objective: Objective, point: Evaluation) -> Evaluation:
    """The point with all the likelihood's checks and particles."""
    point = point if point.exact else objective.at(point.u, point, quick=False)
    if point.misgivings:
        raise Untrusted(point.misgivings[0])
    return point


def _value(objective: Objective, point: Evaluation) -> Evaluation:
    point = _checked(objective, point)
    if not point.n_particles:
        return point
    value, error = pooled(objective.independent([point.u] * _RUNS, point.n_particles, point))
    return point._replace(log_likelihood=value, standard_error=error)


def _start(objective: Objective, start: Evaluation) -> tuple[LocalModel, bool]:
    """Where to climb from, and whether the start was off by an order of magnitude."""
    first = objective.warm_up() if objective.is_long and not start.covariance.size else objective

    def begin(point: Evaluation) -> LocalModel:
        first.note("newton", point)
        return LocalModel.at(first, point)

    model = None
    with contextlib.suppress(*FAILURES):
        model = begin(first.at(start.u))
    wild = model is None or _is_wild(model)
    u = bounds.scan(objective, start.u) if wild else start.u
    if model is None or u is not start.u:
        model = begin(first.at(u))
    # A climb might make up for a tiny size with another parameter, as a correlation near 1 does
    # for a tiny noise, and end on a ridge. So such a size is raised first, if that pays.
    point, idle = model.point, np.linalg.norm(model.point.term_scores, axis=1) < _IDLE
    for axis in np.eye(len(u))[objective.parameters.scaling & idle]:
        point = bounds.best_along(first, point, axis[None])
    if point is not model.point:
        model = begin(point)
    if first is not objective:
        objective.note("newton", point := objective.at(climb(model, _WARM).point.u))
        model = LocalModel.at(objective, point)
    return model, wild


def _is_wild(model: LocalModel) -> bool:
    """A scale that is far too small has huge scores, and one far too large has the same score at
    every time. Both are judged for one entry of an observation."""
    objective, point = model.objective, model.point
    width = objective.series[0].values[0].size
    means, variances = point.term_scores.mean(axis=1) / width, point.term_scores.var(axis=1) / width
    pulls = np.abs(means) * np.where(objective.parameters.logarithmic, 1.0, np.abs(point.u))
    return bool(((pulls > _HUGE) | ((means**2 > _ALIKE * variances) & (pulls > _IDLE))).any())


def _weak(model: LocalModel) -> Array:
    """The coordinates on a log scale that the outer product of the scores gives a large error."""
    scaled = model.point.term_scores * model.point.scales[:, None]
    inverse = np.linalg.inv(scaled @ scaled.T + 1e-8 * np.eye(len(scaled)))
    errors = np.sqrt(np.abs(inverse.diagonal())) * model.point.scales
    return np.asarray(model.objective.parameters.logarithmic & (errors > _WEAK))


def _local_maximum(model: LocalModel, restart: bool = True) -> LocalModel:
    """Climb and walk the weak coordinates in turn, until the walks find nothing new."""
    objective = model.objective
    for _ in range(_MOST_ROUNDS):
        model = climb(model, _NEAR)
        if (point := objective.rebased(model.point)) is not model.point:
            model = LocalModel.at(objective, point)
        point, interior, improved = model.point, point.u.copy(), False
        for k in np.flatnonzero(_weak(model) | ~point.free).tolist():
            point, moved, _, interior[k] = bounds.examine(objective, point, k)
            improved |= moved
        if not improved and (point.free == model.point.free).all():
            # A bound can be a local maximum, with a higher one in the interior.
            return _better(model, interior) if restart and not point.free.all() else model
        objective.note("newton", point)
        model = LocalModel.at(objective, point)
    raise Stop(f"the likelihood keeps rising as {_moving(objective, point)} runs to a bound")


def _better(model: LocalModel, u: Array | None) -> LocalModel:
    """This maximum, or the one that a climb from u leads to if that is higher."""
    objective, other = model.objective, model
    with contextlib.suppress(*FAILURES):
        other = model if u is None else climb(LocalModel.at(objective, objective.at(u)), _NEAR)
    gain = other.point.log_likelihood - model.point.log_likelihood
    return _local_maximum(other, False) if gain > BETTER[model.point.n_particles > 0] else model


def _suggested(objective: Objective) -> Array | None:
    """The model's own starting values, if it has any."""
    with contextlib.suppress(*FAILURES, ValueError):
        return objective.parameters.suggested(np.concatenate([y.values for y in objective.series]))
    return None


def _on_bound(objective: Objective, point: Evaluation, covariance: Array) -> Evaluation | None:
    """The maximum with a size of huge error at zero, if that is as high. A walk along that size
    alone misses it when the others must move too."""
    vague = objective.parameters.scaling & (covariance.diagonal() > ENDLESS**2)
    with contextlib.suppress(*FAILURES):
        if vague.any() and not point.n_particles:
            start = objective.at(
                point.u - ENDLESS * vague, point._replace(active=vague | ~point.free)
            )
            found = climb(_local_maximum(climb(LocalModel.at(objective, start)), False)).point
            if found.active[vague].all() and found.log_likelihood > point.log_likelihood - _TIE:
                return found
    return None


def _moving(objective: Objective, point: Evaluation) -> str:
    """The names of the parameters that moved most in the second half of the fit."""
    moves = np.abs(point.u - objective.visited[len(objective.visited) // 2].u) / point.scales
    return ", ".join(objective.parameters.owning(involved(moves[:, None] + 1e-100)))
