"""The backward kernel of any model that has `log_transition`."""

from collections.abc import Callable, Iterator

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.errors import ComponentError, InputError
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array

_BLOCK_SIZE = 2**15  # numbers in a block: 256 kB, which stay in cache
_TRIAL_COST = 8  # of one proposal, in entries of an exact draw's row; also the fewest proposals
_FEWEST_PROPOSALS = 256  # in one call of the model, so that its overhead is shared
_ROUNDING = 1e-10  # relative: a density may pass a true bound by so much


def blocks(n_rows: int, row_length: int, size: int = _BLOCK_SIZE) -> Iterator[slice]:
    """Slices of rows that stay in cache: no more of a kernel than this exists at once."""
    height = max(1, size // row_length)
    return (slice(start, start + height) for start in range(0, n_rows, height))


class BackwardKernel:
    """B(x, j), proportional to w_j m(x_j, x): the chance that particle j at t - 1 led to x at t.

    This is the paper's Lambda. The targets `x` are states at time t that the filter's particles
    can reach, such as particles of positive weight.
    """

    def __init__(self, model: StateSpaceModel, previous: ParticleSet) -> None:
        self.model = model
        self.previous = previous
        self.t = previous.t + 1

    def rows(self, x: Array) -> Iterator[tuple[slice, Array]]:
        """The rows B(x[i], .) in blocks: which targets, and their (m, n) probabilities."""
        rows_of = self._rows(x)
        for block in blocks(len(x), len(self.previous.weights)):
            rows, log_totals = rows_of(block)
            if numerics.count_non_finite(log_totals):
                raise unreachable(self.t)
            yield block, rows

    def push_back(self, x: Array, weights: Array) -> Array:
        """The sum over i of weights[i] B(x[i], .): weights at t, carried back to t - 1."""
        weights = self._shares(x, weights)
        pushed = np.zeros(len(self.previous.weights))
        for block, rows in self.rows(x):
            pushed += numerics.weighted_sum(weights[block], rows)
        return pushed

    def average(self, x: Array, values: Array) -> Array:
        """The sum over j of B(x[i], j) values[j], for each i. `values` is (n,) or (n, ...)."""
        columns = np.ascontiguousarray(self._columns(values).T)
        averages = np.empty((len(x), len(columns)))
        for block, rows in self.rows(x):
            averages[block] = numerics.inner_products(rows, columns)
        return averages.reshape(len(x), *values.shape[1:])

    def log_predictive(self, x: Array) -> Array:
        """log of the sum over j of w_j m(x_j, x[i]): the filter's prediction, at any states."""
        rows_of = self._rows(x)
        logs = np.concatenate(
            [rows_of(block)[1] for block in blocks(len(x), len(self.previous.weights))]
        )
        return np.where(np.isnan(logs), -np.inf, logs)

    def sample_exact(self, rng: np.random.Generator, x: Array) -> Array:
        """An index from each row, at a cost of n densities each."""
        indices = np.empty(len(x), np.intp)
        for block, rows in self.rows(x):
            indices[block] = numerics.draw_from_rows(rng.random(), rows)
        return indices

    def sample_rejection(
        self, rng: np.random.Generator, x: Array, max_trials: int | None = None
    ) -> Array:
        """An index from each row, by rejection (Douc, Garivier, Moulines and Olsson, 2011).

        Pure rejection can have infinite expected cost, so a target that `max_trials` proposals do
        not serve gets an exact draw. The law is exact either way. The default cap is about where
        the trials have cost as much as that draw.
        """
        cap = max_trials or max(len(self.previous.weights) // _TRIAL_COST, _TRIAL_COST)
        indices = self._try_rejection(rng, x, cap)
        (unserved,) = (indices < 0).nonzero()
        if unserved.size:
            indices[unserved] = self.sample_exact(rng, x[unserved])
        return indices

    def sample_mcmc(
        self, rng: np.random.Generator, x: Array, start: Array, n_steps: int = 1
    ) -> Array:
        """Metropolis steps that leave each row invariant (Bunch and Godsill, 2013).

        `start` holds the targets' true ancestors, or other draws from their rows. The proposals
        are independent and unsorted; sorted ones would bias the result (Dau and Chopin, 2023).
        """
        indices = np.array(start, np.intp)
        for _ in range(n_steps):
            if self._metropolis_step(rng, x, indices):
                raise unreachable(self.t)
        return indices

    def _metropolis_step(self, rng: np.random.Generator, x: Array, indices: Array) -> int:
        """Move the indices in place; return how many started where the density is zero."""
        proposed = numerics.independent_indices(rng.random(), self.previous.weights, len(x))
        x_prev = self.previous.particles.take(np.concatenate([indices, proposed]), axis=0)
        logs = checked.log_transition(self.model, self.t, x_prev, np.concatenate([x, x]))
        log_current, log_proposed = logs[: len(x)], logs[len(x) :]
        return numerics.metropolis_accept(
            rng.random(), indices, log_current, proposed, log_proposed
        )

    def _rows(self, x: Array) -> Callable[[slice], tuple[Array, Array]]:
        """A function from a block of targets to their rows, and the log of what each summed to."""
        sources, n = self.previous.particles, len(self.previous.weights)

        def rows_of(block: slice) -> tuple[Array, Array]:
            targets = x[block]
            x_prev = np.tile(sources, (len(targets), 1)[: sources.ndim])
            pairs = checked.log_transition(self.model, self.t, x_prev, targets.repeat(n, axis=0))
            rows = pairs.reshape(-1, n)
            rows += self.previous.log_weights
            return rows, numerics.normalize_rows(rows)

        return rows_of

    def _try_rejection(self, rng: np.random.Generator, x: Array, max_trials: int) -> Array:
        """Accepted indices, with -1 for the targets that ran out of trials."""
        bound = checked.log_transition_bound(self.model, self.t)
        indices, waiting = np.full(len(x), -1, np.intp), np.arange(len(x))
        while waiting.size and max_trials:
            # As targets thin out each gets more trials a round, which saves calls to the model.
            trials = min(max(len(x), _FEWEST_PROPOSALS) // waiting.size, max_trials)
            max_trials -= trials
            size = waiting.size * trials
            proposed = numerics.independent_indices(rng.random(), self.previous.weights, size)
            x_prev = self.previous.particles.take(proposed, axis=0)
            targets = x.take(waiting.repeat(trials), axis=0)
            log_densities = checked.log_transition(self.model, self.t, x_prev, targets)
            if log_densities.max() > bound + _ROUNDING * max(abs(bound), 1.0):
                raise ComponentError(
                    f"log_transition is {log_densities.max():.6g} at t={self.t}, above the "
                    f"log_transition_bound of {bound:.6g}. Raise the bound: draws would be biased."
                )
            chances = numerics.exponentiate(log_densities - bound)
            accepted = (numerics.uniforms(rng.random(), size) < chances).reshape(-1, trials)
            served = accepted.any(axis=1)
            first = np.arange(0, size, trials) + accepted.argmax(axis=1)
            indices[waiting[served]] = proposed[first[served]]
            waiting = waiting[~served]
        return indices

    def _shares(self, x: Array, weights: Array) -> Array:
        weights = np.ascontiguousarray(weights, np.float64)
        if weights.shape != (len(x),):
            raise InputError(f"{len(x)} targets need a weight each; got shape {weights.shape}.")
        return weights

    def _columns(self, values: Array) -> Array:
        n = len(self.previous.weights)
        if len(values) != n:
            raise InputError(f"The kernel needs a value for each of {n} particles: {values.shape}.")
        return np.ascontiguousarray(values, np.float64).reshape(n, -1)


def unreachable(t: int) -> ComponentError:
    """The error for a particle at t that has no possible predecessor."""
    return ComponentError(
        f"log_transition returned -inf at t={t} for a move that the filter made. Do the model's "
        "sampler and its density describe the same transition?"
    )
