"""Iterated filtering, IF2 (Ionides, Nguyen, Atchadé, Stoev and King, 2015).

The parameters take a random walk as the particles are filtered, and each pass starts from the swarm
that the last one left. Here the walk's covariance follows the swarm, and not a fixed schedule.
"""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from smoothing_framework.errors import ImpossibleObservationError
from smoothing_framework.estimation.objective import (
    Estimator,
    Evaluation,
    Iteration,
    Objective,
    pooled,
)
from smoothing_framework.estimation.optimizers.base import Optimizer
from smoothing_framework.estimation.optimizers.starts import Starts, starting_points
from smoothing_framework.estimation.optimizers.swarm import Rows, Swarm
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters import broadcasting
from smoothing_framework.parameters.coordinates import Parameters, magnitudes
from smoothing_framework.support.parallel import as_completed

_WIDEST = 0.8  # the sd of a whole pass's walk on a log scale, at first and at most
_RESTARTS, _WIDE = 2, 2.0  # one walk this wide found an epidemic's far peak in 10 tries of 16
_KEPT, _LEARNT = 0.4, 0.7  # in the next walk: this walk's covariance; the swarm's and its move's
_FEWEST_PASSES, _WINDOW, _MOST_PASSES = 8, 3, 50
_GAIN, _LOST = 1.0, 3.0  # in log-likelihood: what counts as progress, and as having lost ground
_RUNS = 4  # of the filter, by which the ends of sets of passes are compared
_ERRATIC = 4.0  # the range of those runs, from which noise may have stalled the passes
_TRIAL = 50  # particles in a first run, which shows the model's own errors


@attrs.define(eq=False)
class IteratedFiltering(Optimizer):
    """It only gets near a maximum, and needs nothing of a model but its three required methods."""

    starts: Starts = 1
    ends: list[Iteration] = attrs.Factory(list)
    """Where each start led, if there were several."""
    _in_groups: bool = False

    @property
    def name(self) -> str:
        return "IF2" + ", in groups" * self._in_groups

    def maximize(self, objective: Objective, start: Evaluation) -> Evaluation:
        parameters, n, new_seed = objective.parameters, objective.n_particles, objective.new_seed
        points = starting_points(parameters, self.starts, np.random.default_rng(new_seed()))
        # Later errors are put down to wild parameters.
        with contextlib.suppress(ImpossibleObservationError):
            objective.at(parameters.start, seed=new_seed(), n=min(n, _TRIAL))
        series = [y.rows for y in objective.series]
        abilities = broadcasting.examine(parameters, series)
        passes = functools.partial(_passes, parameters, abilities, series, n)
        self._in_groups = groups = abilities.needs_groups
        several = len(points) > 1
        best = self._best(objective, passes, points) if several else passes(points[0], new_seed())
        for last in best:
            objective.note("if2", last)
        runs = objective.independent([last.u] * _RUNS, n)
        for _ in range(_RESTARTS):  # in search of a higher peak; groups cannot walk widely
            if groups and runs.min() > runs.max() - _ERRATIC:
                break
            again = list(passes(last.u, new_seed(), _WIDEST if groups else _WIDE))
            others = objective.independent([again[-1].u] * _RUNS, n)
            if pooled(others)[0] > pooled(runs)[0] + _GAIN:
                runs = others
                for last in again:
                    objective.note("if2", last)
        return Evaluation(last.u, covariance=last.covariance)

    def _best(self, objective: Objective, passes: Any, points: list[Array]) -> list[Evaluation]:
        """The passes from the start that led highest. Ctrl-C leaves those that were finished."""
        own = [objective.new_seed() for _ in points]
        search = functools.partial(_search, passes, objective.estimator(objective.n_particles))
        calls = [
            functools.partial(search, u, seed, [objective.new_seed() for _ in range(_RUNS)])
            for u, seed in zip(points, own, strict=True)
        ]
        found: dict[int, _Search] = {}

        def highest() -> _Search:
            each = [found[k] for k in sorted(found)]
            self.ends = [objective.row("if2", one.end) for one in each]
            return max(each, key=lambda one: one.end.log_likelihood)

        try:
            with as_completed(calls, objective.executor, None) as done:
                found.update(done)
        except KeyboardInterrupt:
            if found:
                best = highest()
                for point in best.passes:
                    objective.add_row("if2", point)
                objective.add_row("refine", best.end)
            raise
        return highest().passes


class _Search(NamedTuple):
    """The passes from one start, and their last point with its own log-likelihood."""

    passes: list[Evaluation]
    end: Evaluation


def _search(
    passes: Any, estimate: Estimator, u: Array, seed: np.random.SeedSequence, runs: Sequence[Any]
) -> _Search:
    found = list(passes(u, seed))
    value = pooled([estimate(found[-1].u, one) for one in runs])[0]
    return _Search(found, found[-1]._replace(log_likelihood=value))


def _passes(
    parameters: Parameters,
    abilities: broadcasting.Abilities,
    series: Sequence[Rows],
    n: int,
    u: Array,
    seed: np.random.SeedSequence,
    widest: float = _WIDEST,
) -> Iterator[Evaluation]:
    """The swarm's mean and covariance, and the likelihood with the walk, until that stalls."""
    rng, swarm = np.random.default_rng(seed), Swarm(parameters, abilities, u, n)
    logarithmic, values = parameters.logarithmic, list[float]()
    walk = np.diag((widest * magnitudes(u, logarithmic)) ** 2)
    while len(values) < _FEWEST_PASSES or not _has_stalled(values):
        sds, before = np.sqrt(walk.diagonal()), u
        correlations = walk / np.outer(sds, sds) + 1e-10 * np.eye(len(sds))
        root = sds[:, None] * np.linalg.cholesky(correlations / len(series))
        with np.errstate(all="ignore"):
            values.append(sum(swarm.filter(rng, rows, root) for rows in series))
        u, spread = swarm.u.mean(axis=0), np.atleast_2d(np.cov(swarm.u.T))
        if not parameters.accepts(u):  # only plain models, in groups, enforce their own rules
            in_groups = abilities._replace(placements=dict.fromkeys(abilities.placements))
            u, swarm = before, Swarm(parameters, in_groups, before, n)
        floor = 1e-6 * np.diag(walk.diagonal())  # in case the swarm has collapsed
        yield Evaluation(u, values[-1], spread + floor, n_particles=n)
        walk = _KEPT * walk + _LEARNT * (spread + np.outer(u - before, u - before))
        shrink = np.where(logarithmic, np.minimum(widest / np.sqrt(walk.diagonal()), 1.0), 1.0)
        walk *= np.outer(shrink, shrink)


def _has_stalled(values: list[float]) -> bool:
    """Whether the last few passes were no better than the few before, and as good as any."""
    last, before = np.mean(values[-_WINDOW:]), np.mean(values[-2 * _WINDOW : -_WINDOW])
    recovered = last > max(values) - _LOST or len(values) > _MOST_PASSES / 2
    return len(values) == _MOST_PASSES or bool(last < before + _GAIN and recovered)
