"""A cheap surrogate for the posterior, which screens proposals (Christen and Fox, 2005).

It is a t law times the exponential of a polynomial. Of several draws from the t law, one is picked
by that factor; this leaves the surrogate invariant, and a Metropolis step then corrects it.
"""

import functools
import itertools
import math

import numpy as np

from smoothing_builtins.samplers.moves import Student
from smoothing_framework import Array

_CANDIDATES = 32  # for each proposal; together they cost little beside one likelihood
_SATURATION = 2.5  # in sds: the polynomial is in a variable that levels off beyond
_FAR = 25.0  # squared sds, beyond the usual: here it fades, so that a funnel keeps the t law's tail
_FLOOR = 4.0  # how far below its top the surrogate may go, in logs, so that no place is sealed off
_FEWEST_POINTS = 10  # leaving one out of fewer cannot choose a degree
_TOP_QUANTILE = 0.9  # of the logs, for their zero: the largest may be a likelihood's noise
_RIDGE = 1e-3  # keeps the normal equations regular
_MOST_LOSS = 9  # a squared error, so that one outlier does not choose the degree
NONE = np.zeros(2)


@functools.cache
def _powers(size: int, degree: int) -> Array:
    """Each monomial's factors, as indices into (1, z_1, ..., z_size)."""
    return np.array(list(itertools.combinations_with_replacement(range(size + 1), degree)), int)


def _design(law: Student, points: Array, degree: int) -> Array:
    z = np.linalg.solve(law.root, (points - law.centre).T).T
    fading = 1 / (1 + ((z * z).sum(axis=1, keepdims=True) / (z.shape[1] + _FAR)) ** 3)
    factors = np.column_stack([np.ones(len(z)), np.tanh(z / _SATURATION) * _SATURATION])
    return np.asarray(factors[:, _powers(z.shape[1], degree)].prod(axis=2) * fading)


def fitted(law: Student, points: Array, log_densities: Array) -> Array:
    """(degree, top, coefficients...), with the degree that best predicts points left out."""
    logs = log_densities - np.array([law.log_density(u) for u in points])
    usable = logs > -math.inf
    if usable.sum() < _FEWEST_POINTS:
        return NONE
    points, logs = points[usable], logs[usable]
    logs = np.maximum(logs - np.quantile(logs, _TOP_QUANTILE), -2 * _FLOOR)
    weights = np.exp(np.minimum(logs, 0) / 4)  # the fit matters most where the density is high
    best, least = NONE, math.inf
    for degree in (d for d in (0, 2, 3, 4) if 2 * math.comb(len(law.centre) + d, d) < len(logs)):
        design = _design(law, points, degree) * weights[:, None]
        solver = np.linalg.solve(design.T @ design + _RIDGE * np.eye(design.shape[1]), design.T)
        coefficients = solver @ (logs * weights)
        left_out = (logs * weights - design @ coefficients) / (1 - (design * solver.T).sum(axis=1))
        if (error := np.mean(np.minimum(left_out**2, _MOST_LOSS))) < least:
            best, least = np.r_[degree, logs.max(), coefficients], error
    return best


def propose(
    rng: np.random.Generator, law: Student, polynomial: Array, u: Array
) -> tuple[Array, float]:
    """A proposal, which may be u itself; and the surrogate's log-density at u less that there."""
    degree, top, coefficients = int(polynomial[0]), polynomial[1], polynomial[2:]
    if not degree:
        proposed = law.draw(rng)
        return proposed, law.log_density(u) - law.log_density(proposed)
    points = np.vstack([u, law.draws(rng, _CANDIDATES)])
    logs = np.clip(_design(law, points, degree) @ coefficients, -_FLOOR, top)
    k = int((logs + rng.gumbel(size=len(logs))).argmax())
    return points[k], float(law.log_density(u) + logs[0] - law.log_density(points[k]) - logs[k])
