"""The backward kernel of a Gaussian transition, on compiled code."""

import functools
from collections.abc import Callable
from typing import TypeGuard

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.engine.backward.kernel import BackwardKernel, blocks, unreachable
from smoothing_framework.engine.backward.paths import metropolis_paths
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.gaussian import GaussianTransitionModel
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array

# The measured cost of a Gauss sum for each point, in entries of the dense kernel: by dimension, to
# set up and for each pass. A call costs _GRID_CALL entries besides.
_GRID_COSTS = {1: (5, 5), 2: (10, 90)}
_GRID_CALL = 25_000
_BETWEEN_INTERRUPTS = 2**24  # entries in one compiled call, which Ctrl-C cannot stop


class GaussianKernel(BackwardKernel):
    """After one call of `transition_mean` and whitening, B(b, j) is w_j exp(-|a_j - b|^2 / 2).

    Unless `dense` is set, its sums take O(N) where that is quicker, to 1e-8 relative.
    """

    def __init__(
        self, model: GaussianTransitionModel, previous: ParticleSet, dense: bool = False
    ) -> None:
        super().__init__(model, previous)
        self._dense = dense
        self._noise = model.transition_factors(self.t)
        self._means = checked.transition_mean(model, self.t, previous.particles)
        self._last_grid: tuple[bytes, numerics.GaussGrid, Array, Array | None] | None = None

    trace_mcmc = staticmethod(metropolis_paths)

    @staticmethod
    def serves(model: StateSpaceModel) -> TypeGuard[GaussianTransitionModel]:
        """Whether the model's transition density is the one that its moments imply."""
        return Structure.of(model).derives("log_transition")

    @staticmethod
    def cost(d: int, n: int, m: int, passes: int = 2) -> int:
        """The cost of the quicker way to sum between n and m points, in dense entries."""
        if d not in _GRID_COSTS:
            return n * m
        setup, each = _GRID_COSTS[d]
        return min(n * m, _GRID_CALL + (n + m) * (setup + each * passes))

    def push_back(self, x: Array, weights: Array) -> Array:
        weights = self._shares(x, weights)
        found = self._grid(x, passes=2)
        if found is None:
            return self._push_back_densely(x, weights)
        grid, totals, far = found
        coefficients = weights / totals
        sums, doubtful = grid.trusted_sums(coefficients, at=0)
        if doubtful is not None:
            sums[doubtful] = 0.0
            doubtful &= self.previous.weights > 0
            sums[doubtful] = self._sum_over_targets(x, coefficients, self._sources[:, doubtful])
        sums *= self.previous.weights
        if far is not None:
            sums += self._push_back_densely(x[far], weights[far])
        return sums

    def average(self, x: Array, values: Array) -> Array:
        columns = self._columns(values)
        found = self._grid(x, passes=columns.shape[1] + 1)
        if found is None:
            return super().average(x, values)
        grid, totals, far = found
        averages = np.empty((len(x), columns.shape[1]))
        for k, column in enumerate(columns.T):
            averages[:, k] = grid.sums(self.previous.weights * column, at=1) / totals
        if far is not None:
            averages[far] = super().average(x[far], columns)
        return averages.reshape(len(x), *values.shape[1:])

    def log_predictive(self, x: Array) -> Array:
        found = self._grid(x, passes=1)
        if found is None:
            return super().log_predictive(x) + self._noise.log_peak
        logs, far = np.log(found[1]), found[2]
        if far is not None:
            logs[far] = super().log_predictive(x[far])
        return np.asarray(logs + self._noise.log_peak)

    @functools.cached_property
    def _sources(self) -> Array:
        return self._noise.whiten(self._means)

    def _grid(
        self, x: Array, passes: int
    ) -> "tuple[numerics.GaussGrid, Array, Array | None] | None":
        """The grid if it pays, each row's total, and the targets that are too far out for it."""
        d, n, m = len(self._noise.root), len(self._means), len(x)
        if self._dense or self.cost(d, n, m, passes) == n * m:
            return None
        key = self._noise.flat(x).tobytes()
        if self._last_grid is None or self._last_grid[0] != key:
            grid = numerics.GaussGrid.between(self._sources, self._noise.whiten(x))
            if grid is None:
                return None
            self._last_grid = key, grid, *grid.trusted_sums(self.previous.weights, at=1)
        return self._last_grid[1:]

    def _push_back_densely(self, x: Array, weights: Array) -> Array:
        targets, pushed = self._noise.whiten(x), np.zeros(len(self._means))
        for block in blocks(len(x), len(pushed), _BETWEEN_INTERRUPTS):
            some = np.ascontiguousarray(targets[:, block])
            logs = self.previous.log_weights
            pushed += numerics.mix_kernel_rows(self._sources, logs, some, weights[block])
        if numerics.count_non_finite(pushed):
            raise unreachable(self.t)
        return pushed

    def _sum_over_targets(self, x: Array, coefficients: Array, sources: Array) -> Array:
        """The sum over i of coefficients[i] exp(-|a - b_i|^2 / 2) at each source a, directly."""
        used = coefficients > 0
        targets, logs = self._noise.whiten(x[used]), np.log(coefficients[used])
        log_sums = np.empty(sources.shape[1])
        for block in blocks(len(log_sums), len(logs)):
            some = np.ascontiguousarray(sources[:, block])
            log_sums[block] = numerics.kernel_rows(targets, logs, some)[1]
        return np.exp(log_sums)

    def _metropolis_step(self, rng: np.random.Generator, x: Array, indices: Array) -> int:
        noise, weights = self._noise, self.previous.weights
        means, targets = noise.flat(self._means), noise.flat(x)
        return numerics.metropolis_step(
            rng.random(), means, weights, targets, noise.whitener, indices
        )

    def _rows(self, x: Array) -> Callable[[slice], tuple[Array, Array]]:
        sources, targets = self._sources, self._noise.whiten(x)
        log_weights = self.previous.log_weights
        return lambda block: numerics.kernel_rows(
            sources, log_weights, np.ascontiguousarray(targets[:, block])
        )

    def _try_rejection(self, rng: np.random.Generator, x: Array, max_trials: int) -> Array:
        if not Structure.of(self.model).derives("log_transition_bound"):
            return super()._try_rejection(rng, x, max_trials)  # which holds the bound to its word
        weights, targets = self.previous.weights, self._noise.whiten(x)
        return numerics.rejection_draws(rng.random(), self._sources, weights, targets, max_trials)
