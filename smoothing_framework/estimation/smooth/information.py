"""The observed information by differences, and what it says of identification."""

import itertools
from typing import NamedTuple

import numpy as np

from smoothing_framework.estimation.smooth.objective import Objective, Site
from smoothing_framework.estimation.surface import Point
from smoothing_framework.numerics.arrays import Array

_LARGE_ARRAY = 5  # coordinates: with more, measuring all their pairs would rule the cost
_AGREEMENT = 0.15  # of a variance: the most that a measurement may correct an inferred one by
_DEPENDENT = 3e-4  # the least singular value of the scores, each scaled to length 1
_NO_EFFECT = 1e-7  # the length of a coordinate's scores, times its scale
_INVOLVED = 0.1  # a coordinate's share of a direction, beside the largest
_FEWEST_RUNS, _MOST_RUNS = 4, 16  # of a noisy likelihood; one alone can be 30% off in an error
_WANTED_NOISE = 0.03  # the share of a standard error that its own Monte Carlo error should be


class Information(NamedTuple):
    """In the free coordinates, each in units of its scale."""

    scales: Array
    scores: Array
    matrix: Array
    noise: float = 0.0
    """The Monte Carlo error of the standard errors, as a share of them."""

    @property
    def slope(self) -> Array:
        """The score."""
        return np.asarray(self.scores.sum(axis=1))

    def unidentified(self) -> Array:
        """The coordinates of which some change leaves every time's term as it is."""
        lengths = np.linalg.norm(self.scores, axis=1)
        idle = (lengths < _NO_EFFECT) & (np.abs(self.matrix.diagonal()) < _NO_EFFECT)
        if idle.any() or self.scores.shape[1] <= 2 * len(lengths):
            return np.asarray(idle)
        axes, sizes, _ = np.linalg.svd(self.scores / (lengths[:, None] + 1e-300), False)
        return involved(axes[:, sizes < _DEPENDENT])

    @property
    def units(self) -> Array:
        """The length over which each coordinate's own curvature is 1 or -1."""
        return np.asarray(np.maximum(np.abs(self.matrix.diagonal()), _NO_EFFECT) ** -0.5)

    def weakest(self) -> tuple[float, Array]:
        """The least curvature and its direction, in `units`."""
        sizes, axes = np.linalg.eigh(self.matrix * np.outer(self.units, self.units))
        return float(sizes[0]), axes[:, 0]


def involved(axes: Array) -> Array:
    """The coordinates that take part in any of these directions."""
    shares = np.linalg.norm(axes, axis=1)
    return np.asarray(shares > _INVOLVED * shares.max())


def measure(objective: Objective, site: Site, free: Array) -> Information:
    """Central differences along each coordinate, and along the sum of each pair."""
    h, scales = site.central_step, objective.scales[free]
    axes = np.diag(objective.scales)[free]

    def differences(directions: Array) -> tuple[Array, Array]:
        steps = h * directions @ axes
        ahead, behind = np.split(objective.changes(site, np.vstack([steps, -steps])), 2)
        return (ahead - behind) / (2 * h), -(ahead + behind) / h**2

    def measure_pairs(pairs: list[tuple[int, int]]) -> None:
        for i, j in pairs:
            both = differences(identity[[i]] + identity[j])[1].sum()
            matrix[i, j] = matrix[j, i] = (both - matrix[i, i] - matrix[j, j]) / 2

    identity, owners = np.eye(len(scales)), np.array(objective.parameters.owners)[free]
    scores, bends = differences(identity)
    large = [own for name in set(owners) if (own := owners == name).sum() > _LARGE_ARRAY]
    matrix, inferred = np.diag(bends.sum(axis=1)), np.zeros(identity.shape, bool)
    for own in large:
        block = np.ix_(own, own)
        matrix[block], inferred[block] = _of_one_predictor(scores[own], bends[own]), True
    pairs = list(itertools.combinations(range(len(scales)), 2))
    measure_pairs([pair for pair in pairs if not inferred[pair]])
    if large:
        # The curvature along a column of the covariance gives that variance, to second order.
        columns = np.linalg.pinv(matrix)[inferred.diagonal()]
        columns /= np.sqrt(np.abs((columns @ matrix * columns).sum(axis=1, keepdims=True)) + 1e-300)
        ratios = np.ones(len(scales))
        ratios[inferred.diagonal()] = differences(columns)[1].sum(axis=1)
        if np.abs(ratios - 1).max() < _AGREEMENT:
            matrix *= np.sqrt(np.outer(ratios, ratios))
        else:
            measure_pairs([pair for pair in pairs if inferred[pair]])
    return Information(scales, scores, matrix)


def replicate(objective: Objective, site: Site, free: Array) -> tuple[Information, list[Point]]:
    """The mean over runs of a noisy likelihood, and each run's level and score."""
    runs, points, one = [], [], site
    while True:
        runs.append(run := measure(objective, one, free))
        slope = np.zeros(len(free))
        slope[free] = run.slope / run.scales
        points.append(Point(site.u, one.level, slope))
        if len(runs) >= _FEWEST_RUNS:
            matrices = np.array([run.matrix for run in runs])
            scores = np.mean([run.scores for run in runs], axis=0)
            found = Information(run.scales, scores, matrices.mean(axis=0))
            if found.weakest()[0] <= 0 or found.unidentified().any():
                return found, points
            inverse = np.linalg.pinv(found.matrix)
            ratios = np.einsum("ij,rjk,ki->ri", inverse, matrices, inverse) / inverse.diagonal()
            noise = float(ratios.std(axis=0, ddof=1).max() / 2 / len(runs) ** 0.5)
            if noise < _WANTED_NOISE or len(runs) == _MOST_RUNS:
                return found._replace(noise=noise), points
        one = objective.site(site.u, site, draw=(objective.new_seed(), site.n_particles))


def _of_one_predictor(scores: Array, bends: Array) -> Array:
    """The information of coefficients that enter each term through one number, such as z_t'b.

    A term's Hessian is then a multiple of the outer product of its scores.
    """
    weights = bends.sum(axis=0) / ((scores**2).sum(axis=0) + 1e-300)
    block = (scores * weights) @ scores.T
    np.fill_diagonal(block, bends.sum(axis=1))
    return np.asarray(block)
