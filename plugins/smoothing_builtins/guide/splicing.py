"""Backward simulation for a twisted chain, with no transition density.

A path is kept as its twisted noise. To give a path a new past at time s, draw a particle there and
replay the path's own noise from it. The guide pulls the two versions together, and once they have
met, a Metropolis step on the product of their weights chooses between them. This is the Metropolis
backward step of Bunch and Godsill (2013), in the terms of the noise.
"""

from collections.abc import Iterable

import numpy as np

from smoothing_builtins.guide.steps import TwistedFilter, TwistedSet
from smoothing_framework import Array, index_dtype, numerics

_FEWEST_DISTINCT = 0.3  # the share of distinct ancestors under which the paths get new ones
_MET = 0.3  # two versions have met within so many sds over the root of N: under the noise
_PARTED = 25 * _MET**2  # a squared gap five times that: chaotic dynamics can part them again
_ENOUGH_MET = 0.9  # the share of paths at which a replay stops; the rest keep their ancestors
_LONGEST_REPLAY = 200  # steps: bounds the cost for a model that never forgets
_EFFORT = 3  # replayed steps, at most, for each step of the series


class Paths:
    """N equally weighted paths: `states` is (T + 1, N, d), and `ess` as for a `Smoothing`."""

    def __init__(
        self, rng: np.random.Generator, twisted: TwistedFilter, sets: Iterable[TwistedSet], n: int
    ) -> None:
        length, d = twisted.guide.means.shape
        self._rng, self._twisted = rng, twisted
        self.states, self.ess = np.empty((length, n, d)), np.empty(length)
        self.origins = np.empty((length, n), index_dtype(n))
        """The filter's particle that each state comes from."""
        self._noise, self._growth = np.empty((length, d, n), np.float32), np.empty((length, n))
        resamplings, weights = {}, np.empty(0)
        for t, current in enumerate(sets):
            self.states[t] = current.particles.reshape(n, d)
            self._noise[t], self._growth[t] = current.noise, current.log_growth
            if current.ancestors is not None:
                resamplings[t] = current.ancestors, weights
            weights = current.selection.weights
        self._go_back(weights, resamplings)
        del self._noise, self._growth

    def _go_back(self, last_weights: Array, resamplings: dict[int, tuple[Array, Array]]) -> None:
        length, n, _ = self.states.shape
        chosen = numerics.systematic_indices(self._rng.random(), last_weights, n)
        ess, due, earliest = _distinct(chosen), length, length
        for t in reversed(range(length)):
            self.origins[t] = chosen
            self.states[t], self.ess[t] = self.states[t].take(chosen, 0), ess
            self._noise[t] = self._noise[t].take(chosen, 1)
            self._growth[t] = self._growth[t][chosen]
            if t in resamplings:
                ancestors, weights = resamplings[t]
                chosen = ancestors[chosen]
                if _distinct(chosen) < _FEWEST_DISTINCT * n and t <= due:
                    due, earliest = t - self._splice(t, chosen, weights) // _EFFORT, t
                ess = _distinct(chosen)
        self._replay(earliest)

    def _splice(self, first: int, chosen: Array, weights: Array) -> int:
        """Offer each path a new ancestor before time `first`; return how many steps that took."""
        (length, n, _), twisted, rng = self.states.shape, self._twisted, self._rng
        offered = rng.permutation(numerics.systematic_indices(rng.random(), weights, n))
        means = twisted.observed.means(first, self.states[first - 1].take(offered, 0))
        log_before, log_ratios, replayed = twisted.look_ahead(first, means), np.zeros(n), []
        for t in range(first, min(first + _LONGEST_REPLAY, length)):
            x, logs = twisted.states(t, means, self._noise[t].astype(float))
            logs, means, log_ahead = twisted.observe(t, x, logs)
            replayed.append((x, logs + log_ahead - log_before))
            log_ratios += replayed[-1][1] - self._growth[t]
            log_before = log_ahead
            met = (self._gaps(t, x) < _MET**2 / n) | (t == length - 1)
            if np.mean(met | (log_ratios == -np.inf)) > _ENOUGH_MET:
                break
        (taken,) = (met & (np.log(numerics.uniforms(rng.random(), n)) < log_ratios)).nonzero()
        chosen[taken] = offered[taken]
        for t, (x, growth) in enumerate(replayed, first):
            self.states[t, taken], self._growth[t, taken] = x[taken], growth[taken]
        return len(replayed)

    def _gaps(self, t: int, x: Array) -> Array:
        """The mean square, in sds, of each state's distance from its path's."""
        guide = self._twisted.guide
        return np.asarray(np.square(x - self.states[t]) @ guide.precisions[t] / x.shape[1])

    def _replay(self, first: int) -> None:
        """Replay all the noise, so that the paths obey the dynamics where two versions met."""
        twisted, n = self._twisted, self.states.shape[1]
        for t in range(first, len(self.states)):
            means = twisted.observed.means(t, self.states[t - 1])
            x = twisted.states(t, means, self._noise[t].astype(float))[0]
            strayed = self._gaps(t, x) > _PARTED / n
            x[strayed] = self.states[t, strayed]
            self.states[t] = x


def _distinct(indices: Array) -> float:
    counts = np.bincount(indices)
    return float(len(indices) ** 2 / (counts @ counts))
