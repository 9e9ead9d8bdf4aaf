"""Hamiltonian moves of each path's start, with the rest of its noise held (Shahbaba et al., 2014).

The start holds every fixed effect. One that rests on counts of zero has a wall on one side and the
prior's long tail on the other, which draws from a Gaussian guide seldom reach. A gradient does.
"""

import math
from collections.abc import Sequence

import numpy as np

from smoothing_builtins.signals.guide import Guide
from smoothing_framework import Array

_TURN = 1.6  # radians: a quarter turn, after which a Gaussian has forgotten its start
_FIRST_STEP, _MOST_STEPS = 0.4, 24
_TAKEN = 0.75  # the share of moves that the step is tuned for
_EASY = 0.5  # a step that is taken so often shows a start near enough to Gaussian for a few moves
_FEWEST_MOVES, _MOST_MOVES = 3, 12
_KEPT = 0.3  # the correlation that a move is taken to leave
_NUDGE = 1e-4  # of a signal's sd, for its derivative
_NO_EFFECT = 1e-8  # of a signal's variance, from the start


def move_start(
    rng: np.random.Generator, guide: Guide, chunks: Sequence[range], v: Array, noise: Array
) -> Array:
    """Change the start's (q, n) noise in place, and give each path's correlation with the old."""
    weights, kept, step = _Weights(guide, chunks, noise), np.ones(v.shape[1]), _FIRST_STEP
    logs, slopes = weights.at(v)
    for move in range(1, _MOST_MOVES + 1):
        angles = step * rng.uniform(0.5, 1.3, v.shape[1])  # so that no path is stuck at a wall
        x, p, (new_logs, new_slopes) = v, rng.standard_normal(v.shape), (logs, slopes)
        before = logs - (x * x + p * p).sum(axis=0) / 2
        with np.errstate(all="ignore"):
            for _ in range(min(math.ceil(_TURN / step), _MOST_STEPS)):
                p = p + angles / 2 * new_slopes
                x, p = (
                    x * np.cos(angles) + p * np.sin(angles),
                    p * np.cos(angles) - x * np.sin(angles),
                )
                new_logs, new_slopes = weights.at(x)
                p = p + angles / 2 * new_slopes
            taken = (
                np.log(rng.random(len(kept))) < new_logs - (x * x + p * p).sum(axis=0) / 2 - before
            )
        v[:, taken], logs[taken], slopes[:, taken] = (
            x[:, taken],
            new_logs[taken],
            new_slopes[:, taken],
        )
        kept[taken] *= max(_KEPT, math.cos(min(step * _MOST_STEPS, _TURN)))
        step = min(step * math.exp(2 * (taken.mean() - _TAKEN)), _TURN / 2)
        if move >= _FEWEST_MOVES and step > _EASY:
            break
    return kept


class _Weights:
    """The paths' log-weights as a function of their starts, in which the signals are linear."""

    def __init__(self, guide: Guide, chunks: Sequence[range], noise: Array) -> None:
        self._guide, self._parts = guide, []
        columns, x = guide.spread, np.zeros((len(guide.spread), noise.shape[2]))
        for chunk in chunks:
            own, variances = (
                noise[chunk.start : chunk.stop],
                guide.variances[chunk.start : chunk.stop],
            )
            columns, design = guide.advance(
                columns, np.zeros((*own.shape[:2], columns.shape[1])), chunk.start
            )
            x, rest = guide.advance(x, own, chunk.start)
            if (np.vecdot(design, design) > _NO_EFFECT * variances).any():
                nudges = _NUDGE * np.sqrt(np.where(variances > 0, variances, 1.0))[:, None]
                self._parts.append((chunk.start, design, rest, nudges))

    def at(self, v: Array) -> tuple[Array, Array]:
        """With their gradients."""
        total, slopes = np.zeros(v.shape[1]), np.zeros(v.shape)
        for since, design, rest, nudges in self._parts:
            gaps = rest + design @ v
            logs = self._guide.log_weights(since, gaps, trial=True)
            total += logs.sum(axis=0)
            slopes += design.T @ (
                (self._guide.log_weights(since, gaps + nudges, True) - logs) / nudges
            )
        return total, slopes
