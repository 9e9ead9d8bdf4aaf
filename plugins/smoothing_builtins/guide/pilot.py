"""A second opinion on a guide, from a bootstrap filter with many particles.

That filter follows every mode at once, for as long as its particles last. Its likelihood is
unbiased, so its paths count in proportion to it: a lost pilot finds nothing, and alarms no one.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_framework import Array, numerics

N_PATHS = 1000  # kept from a run; also the particles of the guided one
_MOST_PARTICLES, _MOST_NUMBERS = 20_000, 2.5e7  # of the pilot, and in its history: 200 MB
_HOPELESS = 10.0  # the sum of 1 / ESS, which the variance of the log-likelihood exceeds
_FAR = 3.0  # sds of the guided paths, beyond which they may not have looked
_MOST_ERROR = 0.2  # RMS over time, of the means in sds, or of the sds as a share
_ALIKE = 0.1  # the same measure, within which two runs' filtering laws differ by chance
_NOISY = 0.3  # and beyond which the larger of two bootstrap runs may be wrong too
_LARGER = 4  # times the pilot's particles, for a run that keeps no history: half the pilot's noise
_MOST_MISSING = 2.0  # of the log-likelihood
_SOUND = 1.5, 25  # a pilot's laws count if its log-likelihood is within this, and its ESS over that


class Run(NamedTuple):
    """What is kept of a run on a fixed seed."""

    log_likelihood: float
    paths: Array
    """(T + 1, N_PATHS, d): ancestral lines, equally weighted."""
    moments: Array
    """(2, T + 1, d): the filter's means and sds."""
    lowest_ess: float
    n: int

    @classmethod
    def of(
        cls,
        filter: sf.ForwardFilter,
        model: sf.StateSpaceModel,
        rows: Sequence[sf.Observation | None],
        n: int = N_PATHS,
        most_variance: float = math.inf,
    ) -> "Run | None":
        """None if its particles go where the model fails, or its likelihood grows too noisy."""
        rng, steps, moments, total, ess = np.random.default_rng(0), [], [], 0.0, math.inf
        try:
            for now in _sets(filter, rng, model, rows, n):
                steps.append((now.particles.reshape(n, -1), now.ancestors))
                moments.append(_moments(now))
                total, ess = total + now.log_evidence, min(ess, now.ess)
                if (most_variance := most_variance - 1 / now.ess) < 0:
                    return None
        except (ArithmeticError, LookupError, ValueError):
            return None
        lines, paths = numerics.systematic_indices(0.5, now.weights, N_PATHS), []
        for x, ancestors in reversed(steps):
            paths.append(x[lines])
            lines = lines if ancestors is None else ancestors[lines]
        return cls(total, np.array(paths[::-1]), np.stack(moments, axis=1), ess, n)


def run_pilot(
    model: sf.StateSpaceModel, rows: Sequence[sf.Observation | None], d: int
) -> Run | None:
    """None if it is lost."""
    n = int(np.clip(_MOST_NUMBERS / (len(rows) * (d + 1)), N_PATHS, _MOST_PARTICLES))
    return Run.of(_bootstrap(), model, rows, n, _HOPELESS)


@attrs.frozen(eq=False)
class Comparison:
    """What would change if the guided paths were joined by the pilot's that lie far from them."""

    error: float
    worst_t: int
    log_odds: float
    """Of the pilot's likelihood."""

    @classmethod
    def of(cls, guided: Run, sds: Array, pilot: Run) -> "Comparison":
        """Each counts by its likelihood: the guided paths near their mean, the pilot's beyond.

        `sds` are the guide's.
        """
        log_odds = pilot.log_likelihood - guided.log_likelihood
        share, (mean, sd) = math.exp(-np.logaddexp(0, log_odds)), _spread(guided.paths, 1.0)
        # A long run's lines merge, and then show no spread of their own.
        sd = np.maximum(sd, sds)
        paths = np.concatenate([guided.paths, pilot.paths], axis=1)
        far = (np.abs(paths - mean[:, None]) > _FAR * _floored(mean, sd)[:, None]).any(axis=2)
        weights = np.hstack([share * ~far[:, :N_PATHS], (1 - share) * far[:, N_PATHS:]])
        joined = _spread(paths, weights + 1e-300)
        joined[1] = np.maximum(joined[1], sd)
        own = np.array([mean, sd])
        return cls(_size(own, joined), _worst_time(own, joined), log_odds)

    @property
    def matters(self) -> bool:
        """Whether the guided filter's smoothed laws or its likelihood would count as wrong."""
        return self.error > _MOST_ERROR or self.log_odds > _MOST_MISSING

    def misgiving(self) -> str:
        """A sentence."""
        return (
            "The posterior has more than the one mode that the guide follows, as near "
            f"t={self.worst_t}: a bootstrap filter found likely paths there."
        )


@attrs.frozen(eq=False)
class PilotLaws:
    """The filtering laws of a sound pilot, which hold the modes that later data rule out."""

    moments: Array
    n: int
    ends_apart: bool
    """Whether its last law differs from the guided filter's."""

    @classmethod
    def of(cls, guided: Run, pilot: Run) -> "PilotLaws | None":
        """None if the pilot is not sound."""
        if pilot.log_likelihood < guided.log_likelihood - _SOUND[0] or pilot.lowest_ess < _SOUND[1]:
            return None
        apart = _size(guided.moments[:, -1], pilot.moments[:, -1]) > _ALIKE
        return cls(pilot.moments, pilot.n, apart)

    def better_of(
        self,
        sets: Sequence[sf.ParticleSet],
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        rows: Sequence[sf.Observation | None],
    ) -> Sequence[sf.ParticleSet]:
        """These laws; or as many draws from a larger bootstrap run, if the pilot sides with it."""
        n, given = len(sets[0].weights), np.stack(list(map(_moments, sets)), axis=1)
        if _size(given, self.moments) < _ALIKE:
            return sets
        run = _sets(_bootstrap(), rng, model, rows, _LARGER * max(n, self.n))
        others = [_thinned(rng, now, n) for now in run]
        found = np.stack(list(map(_moments, others)), axis=1)
        if (noise := _size(found, self.moments)) > _size(found, given):
            return sets
        if noise > _NOISY:  # the three disagree, and a thin law makes the result say so
            t = _worst_time(found, self.moments)
            others[t] = attrs.evolve(others[t], ess=1.0)
        return others


def _bootstrap() -> sf.ForwardFilter:
    filter: sf.ForwardFilter = sf.create("filter", "bootstrap")
    return filter


def _sets(
    filter: sf.ForwardFilter,
    rng: np.random.Generator,
    model: sf.StateSpaceModel,
    rows: Sequence[sf.Observation | None],
    n: int,
) -> Iterator[sf.ParticleSet]:
    yield (now := filter.initialize(rng, model, n, rows[0]))
    for y in rows[1:]:
        yield (now := filter.step(rng, model, now, y))


def _thinned(rng: np.random.Generator, now: sf.ParticleSet, n: int) -> sf.ParticleSet:
    """n of the particles. Far ones are favoured and weigh less, as they may hold the variance."""
    mean, sd = _moments(now)
    scores = (now.particles.reshape(len(now.weights), -1) - mean) / _floored(mean, sd)
    favours = 1 + np.square(scores).mean(axis=1)
    chances = now.weights * favours
    chosen = numerics.systematic_indices(rng.random(), chances / chances.sum(), n)
    found = sf.ParticleSet.weigh(
        now.t, now.particles[chosen], -np.log(favours[chosen]), ancestors=None
    )
    return attrs.evolve(found, log_evidence=now.log_evidence, ess=min(now.ess, found.ess))


def _moments(now: sf.ParticleSet) -> Array:
    x = np.ascontiguousarray(now.particles.reshape(len(now.weights), -1), np.float64)
    mean, variance = numerics.weighted_moments(now.weights, x)
    return np.array([mean, np.sqrt(variance)])


def _spread(paths: Array, weights: Array | float) -> Array:
    shares = np.broadcast_to(weights, paths.shape[:2])[:, :, None]
    mean = (shares * paths).sum(axis=1) / shares.sum(axis=1)
    variance = (shares * (paths - mean[:, None]) ** 2).sum(axis=1) / shares.sum(axis=1)
    return np.array([mean, np.sqrt(variance)])


def _floored(mean: Array, sd: Array) -> Array:
    """So that rounding does not count in a coordinate that is known."""
    return np.asarray(sd + 1e-9 * np.abs(mean) + 1e-300)


def _gaps(one: Array, other: Array) -> Array:
    return np.asarray((one - other) / _floored(other[0], np.maximum(one[1], other[1])))


def _size(one: Array, other: Array) -> float:
    """The RMS difference of two sets of means, or of their sds if that is larger, in sds."""
    return math.sqrt(np.square(_gaps(one, other)).reshape(2, -1).mean(axis=1).max())


def _worst_time(one: Array, other: Array) -> int:
    return int(np.abs(_gaps(one, other)).max(axis=(0, 2)).argmax())
