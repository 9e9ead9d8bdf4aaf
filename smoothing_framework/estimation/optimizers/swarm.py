"""Particles that carry parameters: each its own, or one set for each group of them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.broadcasting import Abilities, spread_over
from smoothing_framework.parameters.coordinates import Parameters

Rows: TypeAlias = Sequence[Observation | None]
_GROUPS = 32  # each costs a call of the model at every step
_AT_FIRST = 0.9  # of the walk, before the first state; at 0.5, epidemics took more passes
_UNEXPLAINED = -50.0  # the log-likelihood of an observation that no particle explains
_WILD = ValueError, ArithmeticError  # what a simulator raises at values that are of no use


class Swarm:
    """`u` has a row for each group, and a group has `size` particles, which lie side by side.

    A group whose model fails keeps its states, and gets a weight of zero at the next observation.
    """

    def __init__(self, parameters: Parameters, abilities: Abilities, u: Array, n: int) -> None:
        self._parameters, self._placements = parameters, abilities.placements
        self._base, self._initial_only = parameters.model(u), abilities.initial_only
        count = min(_GROUPS, n) if abilities.needs_groups else n
        self.size, self.u = n // count, np.tile(u, (count, 1))
        self.x = checked.sample_initial(self._base, np.random.default_rng(0), self.size * count)
        self._failed = np.zeros(len(self.x), bool)
        self._models: dict[Any, StateSpaceModel] = {}

    def filter(self, rng: np.random.Generator, rows: Rows, root: Array) -> float:
        """One series, with a walk of this size; it returns the log-likelihood.

        Most of the walk comes before the first state is drawn, and the rest on the way. A parameter
        of the first state alone has no later steps, as the data could not judge them.
        """
        n, total, moved = len(self.x), 0.0, 0
        even, later = np.full(n, -math.log(n)), root * ~self._initial_only[:, None]

        def walk(root: Array) -> None:
            steps = numerics.normals(rng.random(), self.u.size).reshape(self.u.shape)
            self.shift((steps - steps.mean(axis=0)) @ root.T)

        walk(math.sqrt(_AT_FIRST) * root)
        self.start(rng)
        carried, weights = even, None
        for t, y in enumerate(rows):
            if t:
                self.move(rng, t)
            if y is None:
                continue
            logs, found, term, ess = numerics.normalize(self.log_observation(t, y), carried)
            if term == -math.inf:
                total += _UNEXPLAINED
                continue
            total, carried, weights = total + term, logs, found
            if ess < n / 2 and t + 1 < len(rows):
                self.resample(rng, weights)
                walk(later * math.sqrt((1 - _AT_FIRST) * (t - moved) / len(rows)))
                carried, weights, moved = even, None, t
        if weights is not None:
            self.resample(rng, weights)
        return total

    def shift(self, steps: Array) -> None:
        """Move each group's parameters."""
        self.u, self._models = self.u + steps, {}

    def start(self, rng: np.random.Generator) -> None:
        """Draw the first states."""
        self.x = self._call("sample_initial", lambda model, x: model.sample_initial(rng, len(x)))

    def move(self, rng: np.random.Generator, t: int) -> None:
        """Draw the next states."""
        self.x = self._call("sample_transition", lambda m, x: m.sample_transition(rng, t, x))

    def log_observation(self, t: int, y: Observation) -> Array:
        """For each particle."""
        logs = self._call("log_observation", lambda m, x: m.log_observation(t, x, checked.own(y)))
        logs[self._failed | ~(logs < math.inf)] = -math.inf
        self._failed[:] = False
        return logs

    def resample(self, rng: np.random.Generator, weights: Array) -> None:
        """Whole groups by their weights, and then particles within each."""
        count, size = len(self.u), self.size
        rows = weights.reshape(count, size)
        totals = rows.sum(axis=1)
        chosen = groups = numerics.systematic_indices(rng.random(), totals, count)
        if size > 1:
            ladder = rows[groups].cumsum(axis=1) / totals[groups, None] + np.arange(count)[:, None]
            marks = (np.arange(size) + rng.random((count, 1))) / size + np.arange(count)[:, None]
            places = np.searchsorted(ladder.ravel(), marks.ravel(), "right").clip(
                max=len(weights) - 1
            )
            chosen = groups[places // size] * size + places % size
        self.u, self.x, self._models = self.u.take(groups, 0), self.x.take(chosen, 0), {}

    def _call(self, method: str, call: Callable[[StateSpaceModel, Array], Any]) -> Array:
        placements, drawing = self._placements[method], method.startswith("sample")
        found = None
        if placements is not None:
            key = tuple(placements.values())
            if key not in self._models:
                values = self._parameters.columns(self.u.repeat(self.size, axis=0))
                self._models[key] = spread_over(self._base, values, placements)
            try:
                found = np.array(call(self._models[key], self.x.copy()))
            except _WILD:  # some particle's values are to blame: the plain calls find whose
                found = None
        if found is None:
            found = self._group_by_group(call, self.x if drawing else np.zeros(len(self.x)))
        if drawing and found.dtype.kind == "f" and numerics.count_non_finite(found.ravel()):
            lost = ~np.isfinite(found).reshape(len(found), -1).all(axis=1)
            found[lost], self._failed = self.x[lost], self._failed | lost
        return found if drawing else np.asarray(found, np.float64)

    def _group_by_group(self, call: Callable[[StateSpaceModel, Array], Any], old: Array) -> Array:
        parts, states = [], self.x.copy()
        for k, u in enumerate(self.u):
            rows = slice(k * self.size, (k + 1) * self.size)
            try:
                if k not in self._models:
                    self._models[k] = self._parameters.model(u)
                parts.append(np.array(call(self._models[k], states[rows])))
            except _WILD:
                self._failed[rows] = True
                parts.append(old[rows])
        return np.concatenate(parts)
