"""The twisted particle filter's step (Guarniero, Johansen and Lee, 2017).

It is an auxiliary filter. The look-ahead theta is what the guide expects of all later data, and
the proposal is the transition times that expectation. The model's own mean and density make the
weights, so a poor guide costs efficiency and nothing else.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.guide import kernels
from smoothing_builtins.guide.guide import Guide
from smoothing_builtins.guide.observed import ObservedModel
from smoothing_framework import Array, checked, numerics


@attrs.define(eq=False, weakref_slot=False)
class TwistedSet(sf.ParticleSet):
    """Its weights are the filter's, as for any particle set; its `ess` is that of `selection`."""

    means: Array = attrs.field(kw_only=True)
    """The mean of each particle's next state."""
    log_ahead: Array = attrs.field(kw_only=True)
    selection: sf.ParticleSet = attrs.field(kw_only=True)
    """The particles weighted by the look-ahead too: nearly a sample of the smoothed law."""
    noise: Array = attrs.field(kw_only=True)
    log_growth: Array = attrs.field(kw_only=True)
    """The log-density of z and y_t, plus its look-ahead, less the parent's look-ahead."""
    log_total: float = 0.0
    """The evidence of all its run's steps, where a filtering pass keeps count."""
    origins: Array = attrs.field(factory=lambda: np.empty(0, np.intp))
    """Each particle's ancestor at the last renewal of the filter's memory, likewise."""

    def judged(self) -> Array:
        return self.selection.weights


class Parents(NamedTuple):
    """Each particle's parent, and the log of how many children that one could expect."""

    indices: Array
    log_counts: Array


@attrs.frozen(eq=False)
class TwistedFilter:
    """Steps along a guide whose first site belongs to time `first`."""

    observed: ObservedModel
    guide: Guide
    resampler: sf.Resampler
    ess_threshold: float
    defensive: float
    first: int = 0

    def states(self, t: int, means: Array, noise: Array) -> tuple[Array, Array]:
        """The states that this (d, n) noise leads to, and the model's log-density of their z."""
        guide, k = self.guide, t - self.first
        centre, root = guide.sites.centres[k], guide.sites.roots[k]
        return kernels.twisted_move(means, centre, guide.shift[k], guide.gain[k], root, noise)

    def look_ahead(self, t: int, means: Array) -> Array:
        """log theta, for particles whose X_t has these means."""
        guide, k = self.guide, t - self.first
        if k == len(guide.means):
            return np.zeros(len(means))
        return kernels.log_quadratic(
            means, guide.sites.centres[k], guide.ahead_curvature[k], guide.ahead_gradient[k]
        )

    def observe(self, t: int, x: Array, log_noise: Array) -> tuple[Array, Array, Array]:
        """The log-density of z and y_t; the means of the next states; and their look-ahead."""
        logs = log_noise + self.observed.log_observation(t, x)
        some_dead = numerics.count_non_finite(logs)
        if t + 1 == len(self.observed.rows) or (some_dead and logs.max() == -np.inf):
            return logs, x, np.zeros(len(x))
        if some_dead:  # the mean need not exist where no path can be
            x = np.where((logs > -np.inf)[:, None], x, x[logs.argmax()])
        ahead = self.observed.means(t + 1, x)
        return logs, ahead, self.look_ahead(t + 1, ahead)

    def start(self, rng: np.random.Generator, n: int) -> TwistedSet:
        """The particles of t = 0."""
        means = np.tile(self.observed.start, (n, 1))
        return self._draw(rng, 0, means, np.zeros(n), np.full(n, -math.log(n)), None)

    def step(self, rng: np.random.Generator, previous: TwistedSet) -> TwistedSet:
        """The particles of the next time."""
        return self.follow(rng, previous, self.select(rng, previous))

    def select(self, rng: np.random.Generator, previous: TwistedSet) -> Parents | None:
        """Resample, if that is due."""
        n, selection = len(previous.weights), previous.selection
        if self.ess_threshold < 1 and selection.ess > self.ess_threshold * n:
            return None
        ancestors = checked.resample(self.resampler, rng, previous.t + 1, selection.weights)
        return Parents(ancestors, selection.log_weights.take(ancestors) + math.log(n))

    def follow(
        self, rng: np.random.Generator, previous: TwistedSet, parents: Parents | None
    ) -> TwistedSet:
        """The children of these parents, which another run may have chosen."""
        arrays = previous.means, previous.log_ahead, previous.log_weights
        if parents is None:
            return self._draw(rng, previous.t + 1, *arrays, None)
        means, log_ahead, logs = (array.take(parents.indices, 0) for array in arrays)
        carried = logs - parents.log_counts
        return self._draw(rng, previous.t + 1, means, log_ahead, carried, parents.indices)

    def adopt(self, other: TwistedSet) -> TwistedSet:
        """A set from another guide, with this one's look-ahead."""
        log_ahead = self.look_ahead(other.t + 1, other.means)
        selection = _reweigh(other, log_ahead)
        return attrs.evolve(other, log_ahead=log_ahead, selection=selection, ess=selection.ess)

    def _draw(
        self,
        rng: np.random.Generator,
        t: int,
        means: Array,
        log_before: Array,
        log_carried: Array,
        ancestors: Array | None,
    ) -> TwistedSet:
        k = t - self.first
        noise, log_drawn = kernels.twisted_noise(rng.random(), len(means), self.guide.spread[k])
        if self.defensive:
            self._draw_some_plainly(rng, k, means, noise, log_drawn)
        log_drawn -= self.guide.log_volumes[k]
        x, log_plain = self.states(t, means, noise)
        logs, ahead, log_ahead = self.observe(t, x, log_plain)
        if self.defensive:
            log_plain += math.log(self.defensive)
            log_drawn = np.logaddexp(log_drawn + math.log1p(-self.defensive), log_plain)
        found = sf.ParticleSet.weigh(
            t, self.observed.own(x), logs - log_drawn, ancestors=ancestors, log_carried=log_carried
        )
        selection = _reweigh(found, log_ahead)
        return TwistedSet(
            t,
            found.particles,
            found.log_weights,
            found.weights,
            ancestors,
            found.log_evidence,
            selection.ess,
            means=ahead,
            log_ahead=log_ahead,
            selection=selection,
            noise=noise,
            log_growth=logs + log_ahead - log_before,
        )

    def _draw_some_plainly(
        self, rng: np.random.Generator, k: int, means: Array, noise: Array, log_drawn: Array
    ) -> None:
        """Give a share `defensive` of the particles the noise of a draw from the model itself."""
        guide = self.guide
        (some,) = (numerics.uniforms(rng.random(), len(means)) < self.defensive).nonzero()
        z = numerics.normals(rng.random(), some.size * len(noise)).reshape(-1, len(noise))
        z -= guide.shift[k] + (means[some] - guide.sites.centres[k]) @ guide.gain[k].T
        noise[:, some] = z.T
        log_drawn[some] = -0.5 * (np.linalg.solve(guide.spread[k], z.T) ** 2).sum(axis=0)


def _reweigh(found: sf.ParticleSet, log_ahead: Array) -> sf.ParticleSet:
    return sf.ParticleSet.weigh(
        found.t, found.particles, log_ahead, ancestors=None, log_carried=found.log_weights
    )
