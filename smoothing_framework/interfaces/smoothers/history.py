"""A whole forward pass, stored compactly."""

from collections.abc import Iterable, Iterator

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.numerics.arrays import Array


def index_dtype(n_particles: int) -> np.dtype[np.unsignedinteger]:
    """The smallest type that holds a particle's index."""
    return np.min_scalar_type(n_particles - 1)


class History:
    """The particle sets of times 0..T; `history[t]` gives one back."""

    particles: Array
    log_weights: Array

    def __init__(self, sets: Iterable[ParticleSet], length: int, *, ancestors: bool) -> None:
        self._summaries: list[tuple[bool, float, float, float]] = []
        for t, current in enumerate(sets):
            x = current.particles
            if t == 0:
                self._allocate(length, x, ancestors)
            elif x.dtype != self.particles.dtype:  # such as an integer start, then real states
                wider = np.result_type(x, self.particles)
                self.particles = self.particles.astype(wider, copy=False)
            self.particles[t] = x
            self.log_weights[t] = current.log_weights
            resampled = ancestors and current.ancestors is not None
            if resampled:
                self._ancestors[t] = current.ancestors
            self._summaries.append(
                (resampled, current.log_evidence, current.ess, current.selection_ess)
            )

    def _allocate(self, length: int, x: Array, ancestors: bool) -> None:
        """In one block, which the system can back with huge pages, to spare page faults."""
        n = len(x)
        block = np.empty(self.size(length, n, x[0].nbytes, ancestors=ancestors), np.uint8)
        log_weights, particles, indices = np.split(block, np.cumsum([8 * n, x.nbytes]) * length)
        self.log_weights = log_weights.view(np.float64).reshape(length, n)
        self.particles = particles.view(x.dtype).reshape(length, *x.shape)
        self._ancestors: Array = indices.view(index_dtype(n)).reshape(-1, n)

    @staticmethod
    def size(length: int, n_particles: int, state_bytes: int, *, ancestors: bool) -> int:
        """The bytes that such a history takes."""
        index_bytes = index_dtype(n_particles).itemsize if ancestors else 0
        return length * n_particles * (state_bytes + 8 + index_bytes)

    def __len__(self) -> int:
        return len(self.particles)

    def __getitem__(self, t: int) -> ParticleSet:
        t, log_weights = t % len(self._summaries), self.log_weights[t]
        resampled, log_evidence, ess, selection_ess = self._summaries[t]
        ancestors = self._ancestors[t].astype(np.intp) if resampled else None
        weights, x = numerics.exponentiate(log_weights), self.particles[t]
        return ParticleSet(t, x, log_weights, weights, ancestors, log_evidence, ess, selection_ess)

    def ancestry(self, times: range) -> tuple[Array, Array]:
        """Which of these consecutive times resampled; and rows that hold ancestors if they did."""
        resampled = [summary[0] for summary in self._summaries[times.start : times.stop]]
        return np.array(resampled), self._ancestors[times.start : times.stop]

    def __iter__(self) -> Iterator[ParticleSet]:
        return (self[t] for t in range(len(self)))
