"""The observed information, and what it says of identification.

It is measured by central differences of whatever the likelihood has: its terms, or its score.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from smoothing_framework.estimation.objective import Evaluation, Objective, Stop
from smoothing_framework.estimation.selection import BAD_VALUES
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters

FLATTEST = 1e-7  # a curvature, in `Information.units`, that is none
ENDLESS = 10.0  # a standard error on a log scale that means a ridge to a bound
_NEAR_BOUND = 4.0  # log-odds
_LARGE_ARRAY = 5  # coordinates: with more, measuring all their pairs would rule the cost
_AGREEMENT = 0.15  # of a variance: the most that a measurement may correct an inferred one by
_TOO_SHARP = 2.0  # a step, over what its curvature calls for; 10 halved errors at a unit root
_DEPENDENT = 3e-4  # the least singular value of the scores, each scaled to length 1
_NO_EFFECT = 1e-7  # the length of a coordinate's scores, times its scale
_INVOLVED = 0.1  # a coordinate's share of a direction, beside the largest
_FEWEST_RUNS, _MOST_RUNS = 4, 16  # of a noisy likelihood; one alone can be 30% off in an error
_WANTED_NOISE = 0.03  # the share of a standard error that its own Monte Carlo error should be
SPAN = 1.5  # standard errors, over which a noisy score's difference stands clear of its noise
_LEAST_SPAN = 0.3  # over 1.5, a curved ridge made standard errors up to 28% too small
_WIDEST_SPAN = 0.4  # on a log scale, where a weak parameter's standard error is too far
# On a ridge, where a log has such a variance, 0.02 changed a standard error by 13%.
_LAST_STEP, _VAGUE = (0.02, 0.005), 0.25
LEAST_RATIO = 1e-3  # of a measured curvature to the expected one


class Information(NamedTuple):
    """`matrix` is in the free coordinates, and `point` has the score."""

    point: Evaluation
    matrix: Array
    noise: float = 0.0
    """Its relative Monte Carlo error."""
    runs: tuple[Evaluation, ...] = ()
    """The independent evaluations at the point that it is the mean over, if any."""
    ratios: tuple[float, float] = (1.0, 1.0)
    """The least and the greatest curvature, each over what the steps were spaced for."""
    cramped: bool = False
    """Whether the steps were as long as a log scale allows."""

    @property
    def units(self) -> Array:
        """The length over which each coordinate's own curvature is 1 or -1."""
        least = _NO_EFFECT / self.point.scales[self.point.free] ** 2
        return np.asarray(np.maximum(np.abs(self.matrix.diagonal()), least) ** -0.5)

    def weakest(self) -> tuple[float, Array]:
        """The least curvature and its direction, in `units`."""
        sizes, axes = np.linalg.eigh(self.matrix * np.outer(self.units, self.units))
        return float(sizes[0]), axes[:, 0]

    def unidentified(self) -> Array:
        """The free coordinates of which some change leaves every time's term as it is."""
        scales, scores = (a[self.point.free] for a in (self.point.scales, self.point.term_scores))
        lengths = np.linalg.norm(scores, axis=1)
        idle = np.maximum(lengths * scales, np.abs(self.matrix.diagonal()) * scales**2) < _NO_EFFECT
        if idle.any() or scores.shape[1] <= 2 * len(lengths):
            return np.asarray(idle)
        axes, sizes, _ = np.linalg.svd(scores / (lengths[:, None] + 1e-300), False)
        return involved(axes[:, sizes < _DEPENDENT])

    def covariance(self, parameters: Parameters) -> Array:
        """In all the coordinates. Raises `Stop`, with names, if the data leave some undecided."""
        u, free, (size, direction) = self.point.u, self.point.free, self.weakest()
        lost, covariance = np.zeros(len(u), bool), np.zeros((len(u), len(u)))
        lost[free] = self.unidentified()
        if not lost.any() and size < FLATTEST:
            lost[free] = involved(direction[:, None])
        if lost.any():
            raise Stop(undecided(parameters, lost))
        units = np.outer(self.units, self.units)
        covariance[np.ix_(free, free)] = np.linalg.inv(self.matrix * units) * units
        errors = np.sqrt(covariance.diagonal()) * parameters.logarithmic
        # Alone, a value that is all but on its bound can have a large error on a log scale.
        excused = (parameters.scaling | (np.abs(u) > _NEAR_BOUND)) & (errors < ENDLESS**2)
        if (lost := errors > ENDLESS).sum() > 1 or (lost & ~excused).any():
            raise Stop(undecided(parameters, lost))
        return covariance


def involved(axes: Array, least: float = _INVOLVED) -> Array:
    """The coordinates that take part in any of these directions."""
    shares = np.linalg.norm(axes, axis=1)
    return np.asarray(shares > least * shares.max())


def undecided(parameters: Parameters, coordinates: Array) -> str:
    """Why there is no maximum, if the likelihood is flat in these coordinates."""
    names = parameters.owning(coordinates)
    verb = "separate" if len(names) > 1 else "identify"
    return f"the information matrix is singular: the data do not {verb} {', '.join(names)}"


def last_step(objective: Objective, covariance: Array) -> float:
    """How many standard errors from the maximum the information may be measured."""
    return _LAST_STEP[
        bool((covariance.diagonal() * objective.parameters.logarithmic > _VAGUE).any())
    ]


def span_for(score_error: float) -> float:
    """The shortest for differences of a score, whose error moves a maximum by this many s.e."""
    return min(max(score_error / _WANTED_NOISE, _LEAST_SPAN), SPAN)


def observed_information(
    objective: Objective, point: Evaluation, span: float = SPAN
) -> Information:
    """At a point with its scales; or, if the likelihood is not smooth, with a rough covariance."""
    if not objective.method.smooth:
        return _from_scores(objective, point, span)
    found = [_from_terms(objective, point)]
    while point.n_particles:
        if len(found) >= _FEWEST_RUNS:
            mean = _mean(found, objective.final)
            if mean.noise < _WANTED_NOISE or len(found) == _MOST_RUNS:
                return mean
        other = objective.at(point.u, point, seed=objective.new_seed(), n=point.n_particles)
        found.append(_from_terms(objective, other))
    return found[0]


def _mean(found: list[Information], final: bool) -> Information:
    """Its noise is that of the standard errors, and is left at zero if there are none.

    For a `final` likelihood it is infinite if noise alone may be why there are none.
    """
    runs, matrices = tuple(one.point for one in found), np.array([one.matrix for one in found])
    scores = np.mean([run.term_scores for run in runs], axis=0)
    point = runs[0]._replace(score=scores.sum(axis=1), term_scores=scores)
    mean = Information(point, matrices.mean(axis=0), runs=runs)
    if mean.unidentified().any():
        return mean
    units, (size, direction) = np.outer(mean.units, mean.units), mean.weakest()
    if size <= 0:
        error = (direction @ (matrices * units) @ direction).std(ddof=1) / len(runs) ** 0.5
        return mean._replace(noise=math.inf if final and size + 3 * error > 0 else 0.0)
    inverse = np.linalg.pinv(mean.matrix * units)
    ratios = np.einsum("ij,rjk,ki->ri", inverse, matrices * units, inverse) / inverse.diagonal()
    return mean._replace(noise=float(ratios.std(axis=0, ddof=1).max() / 2 / len(runs) ** 0.5))


def _from_terms(objective: Objective, point: Evaluation) -> Information:
    """Second differences along each coordinate, and along the sum of each pair."""
    h, free, scales = point.central_step, point.free, point.scales[point.free]
    axes, identity = np.diag(point.scales)[free], np.eye(len(scales))

    def differences(directions: Array) -> tuple[Array, Array]:
        steps = h * directions @ axes
        ahead, behind = np.split(objective.changes(point, np.vstack([steps, -steps])), 2)
        return (ahead - behind) / (2 * h), -(ahead + behind) / h**2

    def measure_pairs(wanted: Array) -> None:
        for i, j in itertools.combinations(range(len(scales)), 2):
            if wanted[i, j]:
                both = differences(identity[[i]] + identity[j])[1].sum()
                matrix[i, j] = matrix[j, i] = (both - matrix[i, i] - matrix[j, j]) / 2

    scores, curvatures = differences(identity)
    sharpness = np.abs(curvatures.sum(axis=1)).clip(1) ** 0.5
    if sharpness.max() > _TOO_SHARP and not point.roughness:  # as where all scores vanish
        shorter = np.where(sharpness > _TOO_SHARP, _TOO_SHARP * sharpness, 1.0)
        axes, scales = axes / shorter[:, None], scales / shorter
        scores, curvatures = differences(identity)
    owners = np.array(objective.parameters.owners)[free]
    matrix, inferred = np.diag(curvatures.sum(axis=1)), np.zeros(identity.shape, bool)
    for own in (own for name in set(owners) if (own := owners == name).sum() > _LARGE_ARRAY):
        block = np.ix_(own, own)
        matrix[block], inferred[block] = _of_one_predictor(scores[own], curvatures[own]), True
    measure_pairs(~inferred)
    if inferred.any():
        # The curvature along a column of the covariance gives that variance, to second order.
        columns = np.linalg.pinv(matrix)[inferred.diagonal()]
        columns /= np.sqrt(np.abs((columns @ matrix * columns).sum(axis=1, keepdims=True)) + 1e-300)
        ratios = np.ones(len(scales))
        ratios[inferred.diagonal()] = differences(columns)[1].sum(axis=1)
        if np.abs(ratios - 1).max() < _AGREEMENT:
            matrix *= np.sqrt(np.outer(ratios, ratios))
        else:
            measure_pairs(inferred)
    term_scores = np.zeros((len(free), scores.shape[1]))
    term_scores[free] = scores / scales[:, None]
    point = point._replace(score=term_scores.sum(axis=1), term_scores=term_scores)
    return Information(point, matrix / np.outer(scales, scales))


def _of_one_predictor(scores: Array, curvatures: Array) -> Array:
    """The information of coefficients that enter each term through one number, such as z_t'b.

    A term's Hessian is then a multiple of the outer product of its scores.
    """
    weights = curvatures.sum(axis=0) / ((scores**2).sum(axis=0) + 1e-300)
    block = (scores * weights) @ scores.T
    np.fill_diagonal(block, curvatures.sum(axis=1))
    return np.asarray(block)


def _from_scores(objective: Objective, point: Evaluation, span: float) -> Information:
    """Differences of the score along the covariance's axes, each pair on one seed.

    The matrix is made positive; `ratios` shows whether it was so already.
    """
    k, metric = len(point.u), np.linalg.inv(point.covariance)
    sizes, axes = np.linalg.eigh(metric / np.outer(*[np.sqrt(metric.diagonal())] * 2))
    axes = axes / np.sqrt(np.outer(metric.diagonal(), np.maximum(sizes, 1e-14)))
    spans = np.array([objective.limited(span * axis, _WIDEST_SPAN) for axis in axes.T])
    pairs = [(step, objective.new_seed()) for step in [*spans] * (2 if k < 3 else 1)]
    places = [(point.u + sign * step, seed) for step, seed in pairs for sign in (1, -1)]
    try:
        ends = objective.scored(places, point.n_particles)
    except BAD_VALUES as error:
        raise Stop(f"the model fails close to the best point, as at a bound ({error})") from None
    scores = np.array([end.score for end in ends])
    # Entry (i, j) is span_i' H span_j. Its asymmetry, and a second copy if any, show its noise.
    copies = ((scores[1::2] - scores[::2]) / 2 @ spans.T).reshape(-1, k, k)
    sizes, turns = np.linalg.eigh((copies + copies.mT).mean(axis=0) / 2)
    positive = np.maximum(np.abs(sizes), LEAST_RATIO * span**2)
    whiten, back = turns / np.sqrt(positive), np.linalg.inv(spans)
    gaps = whiten.T @ (copies[0] - copies[-1].T) @ whiten / 2
    noise = math.sqrt(2 * (gaps**2).sum() / (k * k if k < 3 else k * (k - 1)) / len(copies))
    fall = copies.diagonal(axis1=1, axis2=2).mean() / 2  # from u to an end; the slopes cancel
    value = float(np.mean([end.log_likelihood for end in ends]) + fall)
    return Information(
        point._replace(log_likelihood=value, score=scores.mean(axis=0)),
        back @ (turns * positive) @ turns.T @ back.T,
        noise,
        ratios=(sizes[0] / span**2, sizes[-1] / span**2),
        cramped=np.abs(spans * objective.parameters.logarithmic).max() > 0.99 * _WIDEST_SPAN,
    )
