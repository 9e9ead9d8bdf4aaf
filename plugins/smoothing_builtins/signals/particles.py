"""Particles from the guide, weighted by the true densities (Vihola, Helske and Franks, 2020).

With even weights this is the importance sampler of Durbin and Koopman (1997). The particles go
through many times in one call, and are resampled only where their weights have grown uneven.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman.laws import matched
from smoothing_builtins.signals.guide import Guide
from smoothing_framework import Array, numerics

_CHUNK_VARIANCE = 0.2  # that the log-weights should gain between two looks at their ESS
_CHUNK_NUMBERS = 2**14  # signals in one call: more would leave the processor's cache
_PAIRS_TO_MATCH = 4  # for each entry of the start, from which their covariance is made exact


class Resampling(NamedTuple):
    """The guided filter's options."""

    resampler: sf.Resampler
    ess_threshold: float


class Selection(NamedTuple):
    """Each particle's parent, and the log of how many children that one could expect."""

    parents: Array
    log_counts: Array


def chunks(log_variances: Array, n: int) -> list[range]:
    """Stretches of entries, between which the particles may be resampled."""
    found, start, total, longest = [], 0, 0.0, max(_CHUNK_NUMBERS // n, 1)
    for k, variance in enumerate(log_variances.tolist(), 1):
        total += variance
        if total > _CHUNK_VARIANCE or k - start == longest or k == len(log_variances):
            found.append(range(start, k))
            start, total = k, 0.0
    return found


def mirrored(key: float, shape: tuple[int, ...], n: int) -> Array:
    """(*shape, n) standard normals, in antithetic pairs."""
    pairs = (n + 1) // 2
    half = numerics.normals(key, math.prod(shape) * pairs).reshape(*shape, pairs)
    return np.concatenate([half, -half[..., : n - pairs]], axis=-1)


class Run:
    """One pass. Given the `selections` of another on the same seed, it is smooth in the model.

    A run `for_laws` gives up the likelihood's unbiasedness, for less noise. Its first states have
    the guide's covariance exactly, and no particle has over 1 / sqrt(n) of the weight (Ionides,
    2008), which one far out in a tail that the guide lacks could otherwise take.
    """

    def __init__(
        self,
        seed: int,
        guide: Guide,
        plan: Sequence[range],
        n: int,
        resampling: Resampling,
        selections: dict[int, Selection] | None = None,
        for_laws: bool = False,
    ) -> None:
        self.guide, self.plan, self.n = guide, plan, n
        rng, size = np.random.default_rng(seed), guide.spread.shape[1]
        self._keys = rng.random(len(plan) + 1).tolist()
        self.selections = {} if selections is None else selections
        """By the entry that they come before."""
        self.first_noise = mirrored(self._keys[-1], (size,), n)
        if for_laws and not n % 2 and n // 2 >= _PAIRS_TO_MATCH * size:
            self.first_noise = np.ascontiguousarray(matched(self.first_noise.T[: n // 2]).T)
        self.terms, self.ess = guide.logs.copy(), np.empty(len(guide))
        """The terms sum to the log of an unbiased estimate of the likelihood."""
        x, logs = guide.spread @ self.first_noise, np.full(n, -math.log(n))
        for c, chunk in enumerate(plan):
            if chunk.start in self.selections:
                parents, log_counts = self.selections[chunk.start]
                x, logs = x.take(parents, 1), logs[parents] - log_counts
            x, gaps = guide.advance(x, self.noise(c), chunk.start)
            each = guide.log_weights(chunk.start, gaps)
            found = sf.ParticleSet.weigh(
                guide.start.t + chunk[-1], x.T, each.sum(axis=0), ancestors=None, log_carried=logs
            )
            found = _truncated(found) if for_laws else found
            logs, span = found.log_weights, slice(chunk.start, chunk.stop)
            self.terms[span] += _shared(found, each, guide.sites.used[span])
            self.ess[span] = found.ess
            due = found.ess <= resampling.ess_threshold * n and chunk.stop < len(guide)
            if due and selections is None:
                parents = sf.checked.resample(resampling.resampler, rng, found.t + 1, found.weights)
                self.selections[chunk.stop] = Selection(parents, logs[parents] + math.log(n))
        self.last, self.weights = x.T + guide.means[-1], found.weights
        """The last states, (n, d), and their weights."""

    def noise(self, c: int) -> Array:
        """That of chunk c, as `Guide.advance` takes it."""
        return mirrored(
            self._keys[c], (len(self.plan[c]), self.guide.observed.roots.shape[1]), self.n
        )


def _truncated(found: sf.ParticleSet) -> sf.ParticleSet:
    n, weights = len(found.weights), found.weights
    if weights.max() <= n**-0.5 or np.count_nonzero(weights) <= n**0.5:
        return found
    # With the k largest cut to one value, that value is a share 1 / sqrt(n) of the new sum.
    ordered, k = np.sort(weights)[::-1], np.arange(math.ceil(n**0.5))
    caps = np.cumsum(ordered[::-1])[::-1][k] / (n**0.5 - k)
    logs = np.minimum(found.log_weights, math.log(caps[(ordered[k] <= caps).argmax()]))
    return sf.ParticleSet.weigh(
        found.t, found.particles, logs, ancestors=None, log_scale=found.log_evidence
    )


def _shared(found: sf.ParticleSet, each: Array, used: Array) -> Array:
    """A chunk's evidence, by time: each one's mean log-weight, and an equal share of the rest."""
    alive = found.weights > 0
    means = each @ found.weights if alive.all() else each[:, alive] @ found.weights[alive]
    shares = used / used.sum() if used.any() else 1 / len(used)
    return np.asarray(means + shares * (found.log_evidence - means.sum()))
