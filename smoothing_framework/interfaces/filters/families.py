"""A run's own estimate of its noise, from the families that its particles fall into.

Particles with one founder share that founder's luck, so the spread between families measures the
noise of a run (Chan and Lai, 2013). In the end one family is left, so new founders are named from
time to time (Olsson and Douc, 2019). Here there are several generations of them at once.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.numerics.arrays import Array

_BLOCK = 8  # resamplings between censuses: few enough that many families are left
_USUAL = 4.0  # times the squared error of independent particles: a filter that forgets has less
_LEVELS = 4  # level k names new founders at every 3^k-th census


class Census(NamedTuple):
    """The families at time t."""

    t: int
    variance: float
    """What the steps since the last census add to the variance of the log-likelihood."""
    drift: float
    """The squared error of the filter's mean, over its variance, beyond the usual."""


class Families:
    """Follows one run of a filter, in constant memory.

    No array is changed in place, so a shallow copy goes on independently.
    """

    def __init__(self, n_particles: int, first_t: int = 0) -> None:
        self.variance = 0.0
        """Of the log-likelihood so far."""
        self.noisiest = self.most_drifted = Census(first_t, 0.0, -math.inf)
        self._own = self._families = np.arange(n_particles)
        self._clans = np.tile(self._own, (_LEVELS, 1))  # each family's older founders
        self._founded, self._shares = np.full(_LEVELS, first_t), np.zeros(_LEVELS)
        self._resamplings, self._censuses, self._total_drift = 0, 0, 0.0

    @property
    def mean_drift(self) -> float:
        """Over the censuses."""
        return self._total_drift / max(self._censuses, 1)

    def follow(self, previous: ParticleSet, current: ParticleSet) -> bool:
        """Take in a step that resampled; return whether it led to a census."""
        self._resamplings += 1
        if self._resamplings % _BLOCK:
            self._families = self._families.take(current.ancestors)  # type: ignore[arg-type]
            return False
        self.count(previous)
        families, self._families = current.inherit(self._families), self._own
        renamed = self._censuses % 3 ** np.arange(_LEVELS) == 0
        self._clans = self._clans.take(families, axis=1)
        self._clans[renamed] = self._own
        self._founded = np.where(renamed, current.t, self._founded)
        return True

    def count(self, current: ParticleSet) -> None:
        """Take a census."""
        n = len(self._own)
        values = np.ascontiguousarray(current.particles, np.float64).reshape(n, -1)
        weights = np.ascontiguousarray(current.judged(), np.float64)
        self._shares, errors = numerics.family_errors(self._families, self._clans, weights, values)
        variance = max(-math.log(max(1 + 1 / n - self._shares.item(0), 1 / n)), 0.0)
        census = Census(current.t, variance, max(errors.tolist()) - _USUAL / current.ess)
        if variance > self.noisiest.variance:
            self.noisiest = census
        if census.drift > self.most_drifted.drift:
            self.most_drifted = census
        self._censuses += 1
        self._total_drift += census.drift
        self.variance += variance

    def arrays(self) -> dict[str, Array]:
        """All that it knows, for a checkpoint."""
        totals = self._resamplings, self._censuses, self._total_drift, self.variance
        return {
            "families": self._families,
            "clans": self._clans,
            "founded": self._founded,
            "totals": np.array(totals),
            "worst": np.array([self.noisiest, self.most_drifted]),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Families":
        """The inverse of `arrays`."""
        found = cls(len(arrays["families"]))
        found._families, found._clans, found._founded = (
            arrays[name].astype(np.intp) for name in ("families", "clans", "founded")
        )
        resamplings, censuses, found._total_drift, found.variance = arrays["totals"].tolist()
        found._resamplings, found._censuses = int(resamplings), int(censuses)
        worst = (Census(int(t), *rest) for t, *rest in arrays["worst"].tolist())
        found.noisiest, found.most_drifted = worst
        return found

    def ancestral_ess(self, length: int, most: int | None = None) -> Array:
        """Roughly how many distinct ancestors the last particles have at each time, or at the
        `most` that are evenly spaced."""
        oldest, n = self._founded[-1], len(self._own)
        times, shares = [*self._founded[::-1], length], [*self._shares[::-1], 1 / n]
        apart = max(1 - shares[0], 0.0)  # a share can round to over 1
        before = 1 - apart ** (length / (length - oldest))  # at the same rate
        asked = np.linspace(0, length - 1, min(length, most or length))
        return np.asarray(1 / np.interp(asked, [0, *times], [before, *shares]))
