"""Iterated filtering, IF2 (Ionides, Nguyen, Atchadé, Stoev and King, 2015).

The parameters take a random walk as the particles are filtered, and each pass starts from the swarm
that the last one left. Here the walk's covariance follows the swarm, and not a fixed schedule.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.estimation.simulated.swarm import Swarm
from smoothing_framework.interfaces.models.model import Observation
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.broadcasting import Abilities
from smoothing_framework.parameters.coordinates import Parameters

WIDEST = 0.8  # the sd of a whole pass's walk on a log scale, at first and at most
_KEPT, _LEARNT = 0.4, 0.7  # in the next walk: this walk's covariance; the swarm's and its move's
_FEWEST_PASSES, _WINDOW, _MOST_PASSES = 8, 3, 50
_AT_FIRST = 0.9  # of the walk, before the first state; at 0.5, epidemics took more passes
_GAIN, _LOST = 1.0, 3.0  # in log-likelihood: what counts as progress, and as having lost ground
_UNEXPLAINED = -50.0  # the log-likelihood of an observation that no particle explains

Rows = Sequence[Observation | None]


class Pass(NamedTuple):
    """The swarm's mean, its covariance, and the log-likelihood of the model with the walk."""

    u: Array
    covariance: Array
    level: float


def passes(
    parameters: Parameters,
    abilities: Abilities,
    series: Sequence[Rows],
    u: Array,
    n: int,
    seed: np.random.SeedSequence,
    widest: float = WIDEST,
) -> Iterator[Pass]:
    """From u, until the likelihood stops rising."""
    rng, swarm = np.random.default_rng(seed), Swarm(parameters, abilities, u, n)
    logarithmic = parameters.logarithmic
    walk = np.diag((widest * np.where(logarithmic | (u == 0), 1.0, abs(u))) ** 2)
    levels: list[float] = []
    for count in range(1, _MOST_PASSES + 1):
        root, before = _root(walk / len(series)), u
        with np.errstate(all="ignore"):
            level = sum(_filter(rng, swarm, rows, root, abilities.initial_only) for rows in series)
        u, spread = swarm.u.mean(axis=0), np.atleast_2d(np.cov(swarm.u.T))
        if not parameters.accepts(u):  # only plain models, in groups, enforce their own rules
            in_groups = abilities._replace(layouts=dict.fromkeys(abilities.layouts))
            u, swarm = before, Swarm(parameters, in_groups, before, n)
        yield Pass(u, spread + 1e-6 * np.diag(walk.diagonal()), level)  # even if it has collapsed
        levels.append(level)
        if count >= _FEWEST_PASSES and _has_stalled(levels):
            return
        walk = _KEPT * walk + _LEARNT * (spread + np.outer(u - before, u - before))
        shrink = np.where(logarithmic, np.minimum(widest / np.sqrt(walk.diagonal()), 1.0), 1.0)
        walk *= np.outer(shrink, shrink)


def _has_stalled(levels: list[float]) -> bool:
    """Whether the last few passes were no better than the few before, and as good as any."""
    last, before = np.mean(levels[-_WINDOW:]), np.mean(levels[-2 * _WINDOW : -_WINDOW])
    recovered = last > max(levels) - _LOST or len(levels) > _MOST_PASSES / 2
    return bool(last < before + _GAIN and recovered)


def _root(covariance: Array) -> Array:
    sds = np.sqrt(covariance.diagonal())
    correlations = covariance / np.outer(sds, sds) + 1e-10 * np.eye(len(sds))
    return np.asarray(sds[:, None] * np.linalg.cholesky(correlations))


def _filter(
    rng: np.random.Generator, swarm: Swarm, rows: Rows, root: Array, initial_only: Array
) -> float:
    """One series. Most of the walk comes before the first state is drawn, and the rest on the way.

    A parameter of the first state alone has no later steps, as the data could not judge them.
    """
    n, level, moved = len(swarm.x), 0.0, 0
    even = np.full(n, -math.log(n))

    def shift(root: Array) -> None:
        steps = numerics.normals(rng.random(), swarm.u.size).reshape(swarm.u.shape)
        swarm.shift((steps - steps.mean(axis=0)) @ root.T)

    shift(math.sqrt(_AT_FIRST) * root)
    swarm.start(rng)
    carried, weights, later = even, None, root * ~initial_only[:, None]
    for t, y in enumerate(rows):
        if t:
            swarm.move(rng, t)
        if y is None:
            continue
        logs, found, total, ess = numerics.normalize(swarm.log_observation(t, y), carried)
        if total == -math.inf:
            level += _UNEXPLAINED
            continue
        level, carried, weights = level + total, logs, found
        if ess < n / 2 and t + 1 < len(rows):
            swarm.resample(rng, weights)
            shift(later * math.sqrt((1 - _AT_FIRST) * (t - moved) / len(rows)))
            carried, weights, moved = even, None, t
    if weights is not None:
        swarm.resample(rng, weights)
    return level
