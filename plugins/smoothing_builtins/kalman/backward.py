"""The smoothed laws, the joint law of neighbouring states, and draws of whole paths."""

import functools
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman import kernels
from smoothing_builtins.kalman.forward import Columns, Forward
from smoothing_builtins.kalman.laws import GaussianLaws
from smoothing_framework import Array, numerics

_BLOCK = 2**14  # numbers
_FEW_DIGITS = 1e-11  # a smoothed variance, over the filtered one that it was subtracted from


class Backward:
    """The backward pass of one series."""

    def __init__(self, forward: Forward) -> None:
        self.forward, self._back_moves = forward, np.ascontiguousarray(forward.moves.mT)
        shift, root = forward.start.moments
        means, variances = forward.mean.filtered[:, :, 0].copy(), self._variances(False)[0]
        for times, block in self._smoothed(forward.mean):
            means[times] = block[:, :, 0]
        mixing = np.column_stack([shift, root])
        for times, block in self._smoothed(forward.sensitivity):
            mixed = (block.reshape(-1, len(shift)) @ mixing).reshape(*block.shape[:2], -1)
            means[times] += mixed[:, :, 0]
            variances[times] += np.einsum("tij,tij->ti", mixed[:, :, 1:], mixed[:, :, 1:])
        shape, flat = forward.system.initial_mean.shape, forward.diffuse.flat("smoothed")
        self.laws = GaussianLaws(means, self._covariances, shape, flat, variances)
        self._found_variances = variances

    def misgivings(self) -> list[str]:
        """Without noise a variance can truly vanish. With it, that is rounding."""
        forward = self.forward
        filtered = forward.covariances.diagonal(0, 1, 2)[forward.gains[0]]
        lost = (self._found_variances < _FEW_DIGITS * filtered).any(axis=1)
        if not (lost.any() and forward.variances.all()):
            return []
        return [
            f"Rounding has spoilt the smoothed variance at t={lost.argmax()}, which is under "
            f"{_FEW_DIGITS:g} of the filtered one. Is some noise of the model far too large?"
        ]

    def _smoothed(self, columns: Columns) -> Iterator[tuple[slice, Array]]:
        """In blocks from the last, which stay in the processor's cache."""
        forward, (length, d, m) = self.forward, columns.filtered.shape
        matrices = self._back_moves, forward.loadings, forward.gains, forward.covariances
        pull, size = np.zeros((d, m)), max(_BLOCK // max(d * m, 1), 1)
        for first in reversed(range(0, length, size)):
            block = columns.filtered[first : first + size].copy()
            kernels.smooth_columns(block, columns.innovations, *matrices, first, pull)
            yield slice(first, first + len(block)), block

    @functools.cached_property
    def _spreads(self) -> Array:
        """Square roots of what delta adds to the covariances, until it is forgotten."""
        columns, root = self.forward.sensitivity, self.forward.start.moments[1]
        found = np.empty((*columns.filtered.shape[:2], root.shape[1]))
        for times, block in self._smoothed(columns):
            found[times] = block @ root
        return found

    def _variances(self, whole: bool) -> tuple[Array, Array]:
        forward = self.forward
        matrices = self._back_moves, forward.loadings, forward.gains, forward.covariances
        return kernels.smooth_covariances(*matrices, whole)

    def _covariances(self) -> Array:
        filtered, found = self.forward.covariances[self.forward.gains[0]], self._variances(True)[1]
        found = np.subtract(filtered, filtered @ found @ filtered, out=found)
        found[: len(self._spreads)] += self._spreads @ self._spreads.mT
        return np.asarray((found + found.mT) / 2)

    def windows(self, lag: int) -> Iterator[tuple[Array, Array]]:
        """For t = lag..T, the mean and the covariance of X_{t-lag}..X_t, laid end to end."""
        forward, means, precisions = self.forward, self.laws.means, self._variances(True)[1]
        (slots, gains, spreads), d = forward.gains, means.shape[1]
        errors: deque[Array] = deque(maxlen=lag + 1)  # each state's covariance with today's error
        joint = np.zeros(((lag + 1) * d, (lag + 1) * d))
        for t, slot in enumerate(slots.tolist()):
            cov = forward.covariances[slot]
            if t and lag:
                step = forward.moves[(t - 1) % len(forward.moves)]
                loadings = forward.loadings[t % len(forward.loadings)]
                for k in np.flatnonzero(spreads[slot]).tolist():
                    step = step - np.outer(gains[slot, k], loadings[k] @ step)
                errors = deque((one @ step.T for one in errors), lag + 1)
            errors.append(cov)
            column = np.vstack(errors) @ (np.eye(d) - precisions[t] @ cov)
            joint[:-d, :-d] = joint[d:, d:]
            joint[-len(column) :, -d:], joint[-d:, -len(column) :] = column, column.T
            if t >= lag:
                spread = np.zeros((lag + 1, *self._spreads.shape[1:]))
                some = self._spreads[t - lag : t + 1]
                spread[: len(some)] = some
                spread = spread.reshape(len(joint), some.shape[2])
                yield means[t - lag : t + 1].ravel(), joint + spread @ spread.T

    def paths(self, seed: int, n: int) -> Array:
        """(T + 1, n, d) draws, by the simulation smoother of Durbin and Koopman (2002)."""
        forward, means, rng = self.forward, self.laws.means, np.random.default_rng(seed)
        (length, d), p = means.shape, forward.y.shape[1]
        sf.require_memory(
            8 * length * n * (3 * d + 2 * p),
            f"Drawing {n} paths of {length} steps",
            "Use fewer particles.",
        )

        def normals(*shape: int) -> Array:
            return numerics.normals(rng.random(), n * math.prod(shape)).reshape(*shape, n)

        start, roots = kernels.square_root(forward.start_cov), forward.system.noise_roots()[0]
        roots = roots[:, :, roots.any(axis=(0, 1))]
        columns = forward.through(
            start @ normals(start.shape[1]),
            roots @ normals(length - 1, roots.shape[2]),
            np.sqrt(forward.variances)[:, :, None] * normals(length, p),
            keep=True,
        )
        paths, starts = np.empty((length, n, d)), normals(self._spreads.shape[2])
        for times, block in self._smoothed(columns):
            spreads = self._spreads[times]
            block[: len(spreads)] += spreads @ starts
            paths[times] = means[times, None] + block.mT
        return paths
