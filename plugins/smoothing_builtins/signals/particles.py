"""Particles from the guide, weighted by the true densities (Vihola, Helske and Franks, 2020).

With even weights this is the importance sampler of Durbin and Koopman (1997). The particles go
through many times in one call, and are resampled only where their weights have grown uneven.
"""

import math
from typing import NamedTuple

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman.laws import matched
from smoothing_builtins.signals.guide import Guide
from smoothing_builtins.signals.sites import Fit
from smoothing_framework import Array, numerics

_CHUNK_VARIANCE = 0.2  # that the log-weights should gain between two looks at their ESS
_CHUNK_NUMBERS = 2**14  # signals in one call: more would leave the processor's cache
# The share of widened draws: as a multiple of a log-weight's variance, and at most. With Student
# noise narrower than a step, it halved the sd of the log-likelihood; twice as many gained nothing.
_DEFENSIVE = 1.0, 0.15
_PAIRS_TO_MATCH = 4  # for each entry of the start, from which their covariance is made exact


class Resampling(NamedTuple):
    """The guided filter's options."""

    resampler: sf.Resampler
    ess_threshold: float


class Selection(NamedTuple):
    """Each particle's parent, and the log of how many children that one could expect."""

    parents: Array
    log_counts: Array


class Plan(NamedTuple):
    """How n particles go through a guide. Runs on common random numbers share one."""

    n: int
    resampling: Resampling
    chunks: list[range]
    """Stretches of entries, between which the particles may be resampled."""
    shares: Array
    """(k, 1, 1): the chance that a step's noise is widened, for the tails that the guide lacks."""
    widenings: Array
    """(k, r, 1): by how much; to the model's own sd."""

    @classmethod
    def of(cls, fit: Fit, n: int, resampling: Resampling) -> "Plan":
        """From how uneven each time's weights are expected to be."""
        found, start, total, longest = [], 0, 0.0, max(_CHUNK_NUMBERS // n, 1)
        for k, variance in enumerate(fit.log_variances.tolist(), 1):
            total += variance
            if total > _CHUNK_VARIANCE or k - start == longest or k == len(fit.guide):
                found.append(range(start, k))
                start, total = k, 0.0
        shares = np.minimum(_DEFENSIVE[0] * fit.log_variances, _DEFENSIVE[1]) * fit.heavy_tails
        return cls(
            n,
            resampling,
            found,
            shares[:, None, None],
            np.maximum(fit.guide.narrowings, 1)[:, :, None],
        )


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
        plan: Plan,
        selections: dict[int, Selection] | None = None,
        for_laws: bool = False,
    ) -> None:
        self.guide, self.plan, n, resampling = guide, plan, plan.n, plan.resampling
        rng, size = np.random.default_rng(seed), guide.spread.shape[1]
        self._keys = rng.random((len(plan.chunks), 2)).tolist()
        self.selections = {} if selections is None else selections
        """By the entry that they come before."""
        self.first_noise = mirrored(rng.random(), (size,), n)
        if for_laws and not n % 2 and n // 2 >= _PAIRS_TO_MATCH * size:
            self.first_noise = np.ascontiguousarray(matched(self.first_noise.T[: n // 2]).T)
        self.terms, self.ess = guide.logs.copy(), np.empty(len(guide))
        """The terms sum to the log of an unbiased estimate of the likelihood."""
        x, logs = guide.spread @ self.first_noise, np.full(n, -math.log(n))
        for c, chunk in enumerate(plan.chunks):
            if chunk.start in self.selections:
                parents, log_counts = self.selections[chunk.start]
                x, logs = x.take(parents, 1), logs[parents] - log_counts
            noise, log_ratios = self.noise(c)
            x, gaps = guide.advance(x, noise, chunk.start)
            each = guide.log_weights(chunk.start, gaps) + log_ratios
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

    def noise(self, c: int) -> tuple[Array, Array | float]:
        """That of chunk c, as `Guide.advance` takes it; and log(guide / proposal) at each step."""
        plan, chunk, (key, other) = self.plan, self.plan.chunks[c], self._keys[c]
        shares, widenings = (
            plan.shares[chunk.start : chunk.stop],
            plan.widenings[chunk.start : chunk.stop],
        )
        noise = mirrored(key, widenings.shape[:2], plan.n)
        if not shares.any():
            return noise, 0.0
        wide = numerics.uniforms(other, len(chunk) * plan.n).reshape(-1, 1, plan.n) < shares
        noise *= np.where(wide, widenings, 1.0)
        logs = (noise**2 * (1 - widenings**-2) / 2 - np.log(widenings)).sum(axis=1)
        with np.errstate(divide="ignore"):  # some steps have no share
            return noise, -np.logaddexp(np.log1p(-shares[:, 0]), np.log(shares[:, 0]) + logs)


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
