"""One step of the Kalman filter in square-root form, for a stream.

The state is X_t = mean + root z. The entries of z are standard normal given the data so far, but
for the last `n_flat`, which are diffuse. A step says how the old z follows from the new one, and so
gives the backward kernel with no inverse of a covariance.
"""

import math
from typing import NamedTuple

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman import kernels
from smoothing_builtins.kalman.diffuse import Flat
from smoothing_builtins.kalman.forward import AGREEMENT, impossible, independent
from smoothing_framework import Array

_ROUNDING = 1e-13  # of the size of a sum's terms: a sum that is smaller is taken for zero
_FEW_DIGITS = 1e-14  # and at which a noise's sd is all but lost among them
# Likewise for a diffuse loading: ignoring one costs its size, and dividing by it 1e-16 over that.
_UNSEEN = 1e-8


class Root(NamedTuple):
    """The law of X_t."""

    mean: Array
    root: Array
    n_flat: int

    @classmethod
    def start(cls, system: sf.LinearSystem) -> "Root":
        """That of X_0, before it is seen."""
        cov = np.atleast_2d(system.initial_cov)
        flat = np.eye(len(cov))[:, cov.diagonal() == np.inf]
        root = kernels.square_root(np.where(cov < np.inf, cov, 0.0))
        return cls(system.initial_mean.reshape(-1), np.hstack([root, flat]), flat.shape[1])

    @property
    def proper(self) -> Array:
        """The columns that are not diffuse."""
        return self.root[:, : self.root.shape[1] - self.n_flat]

    @property
    def diffuse(self) -> Array:
        """The others."""
        return self.root[:, self.root.shape[1] - self.n_flat :]

    def flat(self) -> Flat | None:
        """The diffuse directions, as the laws take them."""
        sizes = np.abs(self.diffuse).max(axis=1, initial=0.0)
        return Flat(self.diffuse[None], np.where(sizes > 0, sizes, 1.0)) if sizes.any() else None


class Backward(NamedTuple):
    """The old z is shift + slope z + noise w, for standard normals w that no data will show."""

    shift: Array
    slope: Array
    noise: Array


class Step(NamedTuple):
    """What an observation leads to."""

    law: Root
    backward: Backward
    log_evidence: float = 0.0
    spoilt: bool = False
    """Whether rounding has left a variance with few digits."""


def predict(law: Root, system: sf.LinearSystem) -> Step:
    """By the system's last transition. A rotation parts the normals that the state shows."""
    move, proper, q = system.transition_matrices[-1], law.proper, law.n_flat
    columns = np.hstack([move @ proper, kernels.square_root(system.transition_covs[-1])])
    rotation, triangle = np.linalg.qr(columns.T, mode="complete")
    old, new = proper.shape[1], min(columns.shape)
    slope, noise = np.zeros((old + q, new + q)), np.zeros((old + q, len(rotation) - new))
    slope[:old, :new], noise[:old] = rotation[:old, :new], rotation[:old, new:]
    root, mean = triangle[:new].T, move @ law.mean
    if q:
        slope[old:, new:], root = np.eye(q), np.hstack([root, _product(move, law.diffuse)])
    if system.transition_offsets is not None:
        mean += system.transition_offsets[-1]
    return Step(Root(mean, root, q), Backward(np.zeros(old + q), slope, noise))


def unmoved(law: Root) -> Step:
    """In place of a prediction, at t = 0."""
    n = law.root.shape[1]
    return Step(law, Backward(np.zeros(n), np.eye(n), np.zeros((n, 0))))


def observe(predicted: Step, system: sf.LinearSystem, t: int, y: Array) -> Step:
    """Take in the system's last observation, one number at a time (Potter and Stern, 1963)."""
    law, (shift, slope, noise), total, spoilt = predicted
    size, y = np.nanmax(np.abs(y)), y.reshape(1, -1).astype(float)
    if system.observation_offsets is not None:
        y -= system.observation_offsets[-1]
    stacks = independent(system.observation_matrices[-1:], system.observation_covs[-1:], y)
    for z, variance, value in zip(*(stack[0] for stack in stacks), strict=True):
        if math.isnan(value):
            continue
        sd, gap, loading = math.sqrt(variance), value - z @ law.mean, z @ law.proper
        shown = _product(z[None], law.diffuse, _UNSEEN)[0] if law.n_flat else loading[:0]
        spread, n_flat = math.hypot(sd, *loading.tolist()), law.n_flat
        terms = np.abs(z) @ np.abs(law.proper).sum(axis=1)
        spoilt |= 0 < sd < _FEW_DIGITS * terms
        if shown.any():
            move, turn, spread = _solve_for_diffuse(loading, shown, sd, gap)
            n_flat -= 1
        elif sd or spread > _ROUNDING * terms:
            pull = np.append(loading / spread, np.zeros(n_flat))
            move = pull * (gap / spread)
            turn = np.eye(len(pull)) - np.outer(pull, pull / (1 + sd / spread))
            total -= 0.5 * (gap / spread) ** 2
        elif abs(gap) > AGREEMENT * max(size, np.abs(z) @ np.abs(law.mean)):
            raise impossible(t)
        else:  # it was known before it was seen
            continue
        total -= math.log(spread) + 0.5 * math.log(2 * math.pi)
        root = _product(law.root, turn) if law.n_flat or not sd else law.root @ turn
        law = Root(law.mean + law.root @ move, root, n_flat)
        shift, slope = shift + slope @ move, slope @ turn
    return Step(law, Backward(shift, slope, noise), total, spoilt)


def _solve_for_diffuse(
    loading: Array, shown: Array, sd: float, gap: float
) -> tuple[Array, Array, float]:
    """The old z as move + turn z, where the observation's noise takes a diffuse entry's place."""
    r, order = len(loading), np.argsort(-np.abs(shown), kind="stable")
    rotation, length = np.linalg.qr(shown[order, None], mode="complete")
    turn = np.eye(r + len(shown))
    turn[r + order, r:] = rotation
    along = turn[:, r] / length[0, 0]
    turn[:, r] = 0.0
    turn[:, : r + 1] -= np.outer(along, np.append(loading, sd))
    return gap * along, turn, abs(length[0, 0])


def _product(left: Array, right: Array, rounding: float = _ROUNDING) -> Array:
    """With exact zeros where the terms cancel, so that what is known or unseen stays so."""
    product = left @ right
    return np.where(np.abs(product) > rounding * (np.abs(left) @ np.abs(right)), product, 0.0)
