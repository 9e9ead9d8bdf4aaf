"""Whole paths from a run, with the variety restored that resampling took.

A path is kept as its noise, which under the guide is independent from step to step. So a block of
it can be drawn anew, or partly so (Cotter, Roberts, Stuart and White, 2013), and kept by a
Metropolis test on the weights alone. The start has moves of its own.
"""

import itertools
import math

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.signals.particles import Run
from smoothing_builtins.signals.start_moves import move_start
from smoothing_framework import Array, numerics

_ENOUGH, _MOST_MOVES = 0.6, 30  # the ESS, as a share of N, at which a block is left; and its moves
_FEW_TAKEN = 0.3  # a share of moves under which the next are shorter
_FADED = 1e-3  # the squared change of a block's signals, in sds, that no longer moves the weights


class Paths:
    """`states` is (T + 1, n, d), and `ess` is as for a `Smoothing`."""

    def __init__(self, rng: np.random.Generator, run: Run) -> None:
        guide, n = run.guide, run.plan.n
        length, d = guide.means.shape
        size = 8 * length * n * (d + guide.observed.roots.shape[1])
        sf.require_memory(size, f"Keeping {n} paths of {length} steps", "Use fewer particles.")
        self._rng, self._guide, self._plan = rng, guide, run.plan.chunks
        self.weights, self.ess = run.weights, np.full(length, 1 / (run.weights @ run.weights))
        self._noise, self._first = (
            np.empty((length, guide.observed.roots.shape[1], n)),
            run.first_noise,
        )
        chosen, origins = np.arange(n), {}
        if uneven := bool(run.selections) or self.ess[0] < _ENOUGH * n:
            chosen, self.weights = self.resampled(), np.full(n, 1 / n)
        for c, chunk in reversed(list(enumerate(self._plan))):
            self._noise[chunk.start : chunk.stop] = run.noise(c)[0].take(chosen, 2)
            if chunk.start in run.selections or not c:
                origins[chunk.start] = chosen
                chosen = run.selections[chunk.start].parents[chosen] if c else chosen
        self._first = self._first.take(chosen, 1)
        if uneven:
            self._rejuvenate(origins)
        self.states = np.empty((length, n, d))
        x = guide.spread @ self._first
        for chunk in self._plan:
            span = slice(chunk.start, chunk.stop)
            x = guide.advance(x, self._noise[span], chunk.start, self.states[span])[0]
            self.states[span] += guide.means[span, None]
        del self._noise

    def resampled(self) -> Array:
        """The indices of n equally weighted paths, in a random order."""
        rng = self._rng
        return rng.permutation(
            numerics.systematic_indices(rng.random(), self.weights, len(self.weights))
        )

    def _rejuvenate(self, origins: dict[int, Array]) -> None:
        """The start, and then each stretch between two resamplings."""
        guide, first = self._guide, float(len(self.weights))
        if self._first.size:
            first = _ess(
                origins[0], move_start(self._rng, guide, self._plan, self._first, self._noise)
            )
        x = guide.spread @ self._first
        for start, stop in itertools.pairwise([*sorted(origins), len(guide)]):
            self.ess[start:stop] = min(self._move(x, range(start, stop), origins[start]), first)
            x = guide.advance(x, self._noise[start:stop], start)[0]

    def _move(self, x: Array, block: range, origins: Array) -> float:
        """Change the noise of the block that follows x. It gives the ESS."""
        n, step, own = len(origins), 1.0, self._noise[block.start : block.stop]
        kept = np.ones(n)  # each path's correlation with the noise that it inherited
        for _ in range(_MOST_MOVES):
            if not own.size or _ess(origins, kept) >= _ENOUGH * n:
                break
            rest, fresh = math.sqrt(1 - step**2), numerics.normals(self._rng.random(), own.size)
            offered = rest * own + step * fresh.reshape(own.shape)
            taken = np.log(self._rng.random(n)) < self._log_ratios(x, block, offered)
            own[..., taken], kept[taken] = offered[..., taken], rest * kept[taken]
            step *= 0.7 if taken.mean() < _FEW_TAKEN else 1.0
        return _ess(origins, kept) if own.size else float(n)

    @np.errstate(invalid="ignore")
    def _log_ratios(self, x: Array, block: range, offered: Array) -> Array:
        """Of the offered paths' weights to the present ones', until the two have met."""
        guide, n = self._guide, offered.shape[-1]
        both, logs = np.hstack([x, x]), np.zeros(2 * n)
        for chunk in (one for one in self._plan if one.start >= block.start):
            noise, inside = self._noise[chunk.start : chunk.stop], chunk.start in block
            other = offered[chunk.start - block.start :][: len(chunk)] if inside else noise
            both, gaps = guide.advance(both, np.concatenate([noise, other], axis=2), chunk.start)
            logs += guide.log_weights(chunk.start, gaps).sum(axis=0)
            if not inside and _have_met(both[:, :n], both[:, n:], len(guide) - chunk.stop):
                break
        return np.asarray(logs[n:] - logs[:n])


def _have_met(x: Array, other: Array, steps_left: int) -> bool:
    """Whether the gap is too small to matter, even if it should last to the end."""
    gaps, spreads = np.square(x - other).mean(axis=1), np.square(x).mean(axis=1)
    return bool((gaps * steps_left <= _FADED * spreads).all())


def _ess(origins: Array, kept: Array) -> float:
    """Paths of one origin are correlated by the product of what each has kept of it."""
    n = len(origins)
    return float(n * n / (np.square(np.bincount(origins, kept)).sum() + n - kept @ kept))
