"""Smoothing along the particles' ancestry."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.smoothers.running import RunningSums
from smoothing_builtins.smoothers.trajectories import Trajectories
from smoothing_framework import Array, numerics


@attrs.frozen(kw_only=True)
class PathSpace(RunningSums):
    """Each particle inherits its parent's sum: cheap, with a variance that grows as T^2 / N.

    It needs no transition density and stores no history. Asking for `.smoothed` or `.paths` runs
    the filter again, to store one.
    """

    name: ClassVar[str] = "path-space"
    needs: ClassVar[str] = "ancestry"
    gives: ClassVar[tuple[str, ...]] = ("smoothed", "paths")
    variance_rates: ClassVar[tuple[float, float]] = (0.25, 1.0)  # slow until N outgrows T
    fallback_rank: ClassVar[float | None] = 100.0
    follows_ancestry: ClassVar[bool] = True

    def check(self, problem: sf.Problem) -> None:
        problem.require_ancestry(self.label)

    def update(
        self,
        rng: np.random.Generator,
        problem: sf.Problem,
        recent: Sequence[sf.ParticleSet],
        statistics: sf.Statistics,
    ) -> sf.Statistics:
        return self.inherited_sums(problem, recent, statistics)

    def smooth(self, rng: np.random.Generator, forward: sf.ForwardPass) -> sf.Smoothing:
        genealogy = Genealogy(forward, rng.random())
        return sf.Smoothing(
            estimates=super().smooth(rng, forward).estimates,
            marginals=sf.WeightedMarginals(genealogy.weighted),
            paths=genealogy.paths,
            ess=forward.families().ancestral_ess(len(forward)),
        )


@attrs.frozen(eq=False)
class Genealogy:
    """The ancestral lines of the last particles, traced when they are asked for."""

    forward: sf.ForwardPass
    key: float

    def weighted(self) -> Iterator[tuple[Array, Array]]:
        """(states, weights) of all the lines, at each time."""
        weights = self.forward.store()[-1].weights
        return self._trace(np.arange(len(weights)), weights).weighted()

    def paths(self) -> Array:
        """N lines, drawn by their weights."""
        weights = self.forward.store()[-1].weights
        n = len(weights)
        return self._trace(
            numerics.stratified_indices(self.key, weights, n), np.full(n, 1 / n)
        ).states()

    def n_founders(self) -> float:
        """How many particles of t = 0, in effect, the lines come from."""
        return float(self.forward.families().ancestral_ess(len(self.forward))[0])

    def _trace(self, chosen: Array, weights: Array) -> Trajectories:
        history = self.forward.store()
        indices = np.empty((len(history), len(chosen)), sf.index_dtype(len(chosen)))
        for t in reversed(range(len(history))):
            indices[t] = chosen
            chosen = history[t].parents(chosen)
        return Trajectories(history.particles, indices, weights)
