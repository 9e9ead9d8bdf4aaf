"""What the samplers' Metropolis-Hastings moves share."""

import math
from typing import NamedTuple

import numpy as np

import smoothing_framework as sf
from smoothing_framework import Array

_DEGREES = 5  # tails this heavy keep an independent proposal from sticking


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
        """A Gaussian step from u, of the size that suits a Gaussian law (Roberts and others)."""
        return np.asarray(
            u + scale * 2.38 / math.sqrt(len(u)) * self.root @ rng.standard_normal(len(u))
        )

    def log_density(self, u: Array) -> float:
        """Up to a constant that depends on the dimension alone."""
        z = np.linalg.solve(self.root, u - self.centre)
        volume = np.log(self.root.diagonal()).sum()
        return float(-(_DEGREES + len(u)) / 2 * math.log1p(z @ z / _DEGREES) - volume)

    def draws(self, rng: np.random.Generator, n: int) -> Array:
        """n points."""
        stretches = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (n, 1)))
        return np.asarray(
            self.centre + stretches * rng.standard_normal((n, len(self.centre))) @ self.root.T
        )


def around_mode(target: sf.Target) -> Student:
    """The law that the curvature at the mode suggests."""
    return Student(target.mode, np.linalg.cholesky(target.covariance))


def scattered_start(rng: np.random.Generator, target: sf.Target) -> tuple[Array, float]:
    """A u and its log-density, wide enough of the mode for R-hat to mean something."""
    law = around_mode(target)
    for spread in np.geomspace(1.5, 1e-3, 50):
        u = law.centre + spread * law.root @ rng.standard_normal(len(law.centre))
        if (level := target.log_density(rng, u)) > -math.inf:
            return u, level
    raise sf.ImpossibleObservationError("No parameters near the mode explain the data.")


def chance(log_ratio: float) -> float:
    """Of accepting a move."""
    return math.exp(min(log_ratio, 0.0)) if log_ratio == log_ratio else 0.0


def thinning(trail: Array, most: int) -> int:
    """How many steps to take for each draw, so that neighbours are correlated by about 0.7."""
    centred = trail - trail.mean(axis=0)
    jumps = (np.diff(trail, axis=0) ** 2).mean(axis=0) / (2 * (centred**2).mean(axis=0) + 1e-300)
    return int(np.clip(round(0.3 / max(jumps.min(), 1e-9)), 1, most))
