"""Paths through stored particles, kept as indices."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.smoothers import kernels
from smoothing_framework import Array

_TIMES, _LONGEST_STRIDE = 12, 8  # neighbouring times are alike, so a long series is sampled


@attrs.frozen(eq=False)
class Trajectories:
    """Path i is at particle indices[t, i] at time t, and has the weight weights[i]."""

    particles: Array
    indices: Array
    weights: Array

    def weighted(self) -> Iterator[tuple[Array, Array]]:
        """(states, weights) at each time."""
        for x, chosen in zip(self.particles, self.indices, strict=True):
            yield x.take(chosen, axis=0), self.weights

    def totals(self, functionals: Sequence[sf.AdditiveFunctional]) -> list[Array | None]:
        """Each functional's weighted sum along the paths."""
        totals: list[Array | None] = [None] * len(functionals)
        if len(functionals) == 1 and functionals[0].is_state:
            x = np.asarray(self.particles, np.float64)
            total = kernels.path_sums(x.reshape(*x.shape[:2], -1), self.indices, self.weights)
            return [total.reshape(x.shape[2:])]
        ahead: deque[Array] = deque(maxlen=max(f.lag for f in functionals) + 1)  # t, t + 1, ...
        for t in reversed(range(len(self.indices))):
            ahead.appendleft(self.particles[t].take(self.indices[t], 0))
            for k, functional in enumerate(functionals):
                if functional.lag < len(ahead):
                    end, states = t + functional.lag, [*islice(ahead, functional.lag + 1)]
                    term = functional.expectation(end, states, self.weights)
                    totals[k] = sf.add_term(totals[k], term, end)
        return totals

    def ess(self, n_particles: int) -> Array:
        """How many particles, in effect, equally weighted paths are drawn from at each time."""
        length = len(self.indices)
        stride = min(1 + length // _TIMES, _LONGEST_STRIDE)
        shares = kernels.coincidences(self.indices[::stride].copy(), n_particles)
        return np.repeat(1 / np.maximum(shares, 1 / n_particles), stride)[:length]

    def states(self) -> Array:
        """(T + 1, n_paths[, d])."""
        paths = np.empty(self.indices.shape + self.particles.shape[2:], self.particles.dtype)
        for t, (x, _) in enumerate(self.weighted()):
            paths[t] = x
        return paths


def lineages(recent: Sequence[sf.ParticleSet], depth: int) -> list[Array]:
    """The last depth + 1 states of each current particle's ancestral line, oldest first."""
    if not depth:
        return [recent[-1].particles]
    states, indices = [], None
    for current in islice(reversed(recent), depth + 1):
        states.append(current.particles if indices is None else current.particles.take(indices, 0))
        if len(states) <= depth:
            indices = current.ancestors if indices is None else current.parents(indices)
    return states[::-1]
