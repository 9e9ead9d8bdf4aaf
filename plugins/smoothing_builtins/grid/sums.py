"""Smoothed functionals and paths.

A functional may have jumps that the model has not, so it gets nodes of its own. They are shifted at
random at each time, which leaves no bias, and lets replicates show what error there is.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid.laws import law_on, nodes_at
from smoothing_builtins.grid.passes import Solution, Stretch
from smoothing_builtins.grid.planning import MeshPlan
from smoothing_framework import Array, numerics

_NEGLIGIBLE = 1e-16  # the weight of a state, or a run of states, that h is not asked about
_MOST_RUNS = 2e7, 5e5  # of states that one term may sum over: at lag 1, and at a longer lag
_PAIRS = 8  # for each particle that was asked for


class Sums:
    """With n nodes for a term of lag 0, at least 8 n pairs at lag 1, and n paths."""

    def __init__(self, plan: MeshPlan, solution: Solution, seed: int, n: int) -> None:
        self._plan, self._solution, self._seed, self._n = plan, solution, seed, n
        self._densities = plan.transitions.densities
        self._length = len(self._densities.rows)

    def total(self, functional: sf.AdditiveFunctional, means: Array) -> Array | None:
        """The smoothed sum, given the smoothed means."""
        if functional.is_state:
            return np.asarray(means.sum(axis=0))
        lag, total = functional.lag, None
        if lag >= self._length:
            return None
        summed = not lag or (lag + 1) * math.log(self._breadth) < math.log(_MOST_RUNS[lag > 1])
        kernel = functools.lru_cache(lag + 1)(self._kernel)
        for t, shift in enumerate(self._shifts(0)[lag:], lag):
            if not lag:
                states, weights = self._states(t, shift)
            elif summed:
                states, weights = self._runs(t, lag, kernel)
            else:
                states, weights = list(self._paths[t - lag : t + 1]), np.full(self._n, 1 / self._n)
            states = [x.reshape(-1, *self._densities.shape) for x in states]
            total = sf.add_term(total, functional.expectation(t, states, weights), t)
        return total

    def paths(self) -> Array:
        """(T + 1, n) draws."""
        return self._paths.reshape(self._length, self._n, *self._densities.shape).copy()

    def _shifts(self, use: int) -> list[float]:
        return list(np.random.default_rng([self._seed, use]).random(self._length).tolist())

    @np.errstate(all="ignore")
    def _states(self, t: int, shift: float) -> tuple[list[Array], Array]:
        nodes = nodes_at(self._solution, t, self._n, shift)
        weights = law_on(self._solution, t, nodes, smoothed=True)
        kept = weights > _NEGLIGIBLE
        return [nodes.x[kept]], weights[kept]

    @functools.cached_property
    @np.errstate(all="ignore")
    def _chain(self) -> tuple[Solution, list[Array]]:
        """The solution on nodes that are shifted at each time, and its smoothed weights."""
        plan, solution = self._plan, self._solution
        if not self._densities.finite:
            fewest = math.isqrt(_PAIRS * self._n)
            times = [Stretch(range(t, t + 1), mesh) for some, mesh in plan.stretches for t in some]
            counts = [max(one.mesh.count(plan.fineness), fewest) for one in times]
            stretches = zip(times, counts, self._shifts(1), strict=True)
            solution = Solution.of(plan.transitions, stretches)
        return solution, [np.exp(logs) for rows in solution.smoothed for logs in rows]

    @functools.cached_property
    def _breadth(self) -> float:
        """How many nodes count at a time, in the root mean square."""
        return math.sqrt(np.mean([np.sum(w > _NEGLIGIBLE) ** 2 for w in self._chain[1]]))

    def _nodes(self, t: int) -> Array:
        return self._chain[0].at(t)[0].nodes.x

    @np.errstate(all="ignore")
    def _kernel(self, t: int, targets: Array | slice = slice(None)) -> Array:
        """The law of the node at t - 1, given each of these nodes at t."""
        segment, k = self._chain[0].at(t - 1)
        matrix = self._plan.transitions.matrix(t, segment.nodes.x, self._nodes(t)[targets])
        rows = matrix.dense() + segment.filtered[k]
        numerics.normalize_rows(rows)
        return np.asarray(rows)

    def _runs(self, t: int, lag: int, kernel: Callable[[int], Array]) -> tuple[list[Array], Array]:
        """Every run of nodes from t - lag to t that has any weight."""
        weights = self._chain[1][t]
        indices = [np.flatnonzero(weights > _NEGLIGIBLE)]
        weights = weights[indices[0]]
        for s in range(t, t - lag, -1):
            joint = kernel(s)[indices[0]] * weights[:, None]
            kept = joint > _NEGLIGIBLE
            later, earlier = kept.nonzero()
            indices, weights = [earlier, *(one[later] for one in indices)], joint[kept]
        return [self._nodes(s)[one] for s, one in enumerate(indices, t - lag)], weights

    @functools.cached_property
    def _paths(self) -> Array:
        rng, last = np.random.default_rng([self._seed, 2]), self._length - 1
        rows, which = self._chain[1][last][None], np.zeros(self._n, np.intp)
        paths = np.empty((self._length, self._n), self._nodes(last).dtype)
        for t in range(last, -1, -1):
            indices = numerics.invert_rows(rows, which, rng.random(self._n))
            paths[t] = self._nodes(t)[indices]
            if t:
                targets, which = np.unique(indices, return_inverse=True)
                rows = self._kernel(t, targets)
        return paths
