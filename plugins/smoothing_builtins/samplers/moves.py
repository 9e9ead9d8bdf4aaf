"""What the samplers' Metropolis-Hastings moves share."""

import math
from typing import NamedTuple

import numpy as np

import smoothing_framework as sf
from smoothing_framework import Array

_DEGREES = 5  # tails this heavy keep an independence proposal from sticking
_WALK_SCALE = 2.38  # over the root of the dimension: best for a Gaussian law (Roberts and others)
_START_SPREADS = np.geomspace(1.5, 1e-3, 50)  # in sds: wide at first, and at last all but the mode
_DRAW_CORRELATION = 0.7  # between kept draws: high enough that thinning wastes few steps


class Student(NamedTuple):
    """A multivariate t law, whose scale matrix is `root @ root.T`."""

    centre: Array
    root: Array

    @classmethod
    def fitted(
        cls, points: Array, weights: Array, earlier: "Student", strength: float
    ) -> "Student":
        """To weighted points, with `earlier` counting as `strength` of them."""
        share = 1 / (1 + strength * (weights @ weights))
        mean = weights @ points
        scatter = (points - mean).T * weights @ (points - mean)
        covariance = share * scatter + (1 - share) * earlier.root @ earlier.root.T
        return cls(share * mean + (1 - share) * earlier.centre, np.linalg.cholesky(covariance))

    def draw(self, rng: np.random.Generator) -> Array:
        """One point."""
        return np.asarray(self.draws(rng, 1)[0])

    def walk(self, rng: np.random.Generator, u: Array, scale: float = 1.0) -> Array:
        """A Gaussian step from u."""
        size = scale * _WALK_SCALE / math.sqrt(len(u))
        return np.asarray(u + size * self.root @ rng.standard_normal(len(u)))

    def log_density(self, u: Array) -> float:
        """Up to a constant that depends on the dimension alone."""
        z = np.linalg.solve(self.root, u - self.centre)
        volume = np.log(self.root.diagonal()).sum()
        return float(-(_DEGREES + len(u)) / 2 * math.log1p(z @ z / _DEGREES) - volume)

    def draws(self, rng: np.random.Generator, n: int) -> Array:
        """n points."""
        stretches = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (n, 1)))
        normals = rng.standard_normal((n, len(self.centre)))
        return np.asarray(self.centre + stretches * normals @ self.root.T)


def around_mode(target: sf.Target) -> Student:
    """The law that the curvature at the mode suggests."""
    return Student(target.mode, np.linalg.cholesky(target.covariance))


def scattered_start(rng: np.random.Generator, target: sf.Target) -> tuple[Array, float]:
    """A u and its log-density, wide enough of the mode for R-hat to mean something."""
    law = around_mode(target)
    for spread in _START_SPREADS:
        u = law.centre + spread * law.root @ rng.standard_normal(len(law.centre))
        if (log_density := target.log_density(rng, u)) > -math.inf:
            return u, log_density
    raise sf.ImpossibleObservationError("No parameters near the mode explain the data.")


def chance(log_ratio: float) -> float:
    """Of accepting a move."""
    return math.exp(min(log_ratio, 0.0)) if log_ratio == log_ratio else 0.0


def thinning(draws: Array, most: int) -> int:
    """How many steps to take for each draw, judged by the chain's draws in the warm-up."""
    centred = draws - draws.mean(axis=0)
    jumps = (np.diff(draws, axis=0) ** 2).mean(axis=0) / (2 * (centred**2).mean(axis=0) + 1e-300)
    return int(np.clip(round((1 - _DRAW_CORRELATION) / max(jumps.min(), 1e-9)), 1, most))
