"""Fixed-lag smoothing (Kitagawa and Sato, 2001; Olsson, Cappé, Douc and Moulines, 2008)."""

import functools
from collections import deque
from collections.abc import Iterator, Sequence
from typing import ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.smoothers.trajectories import lineages
from smoothing_framework import Array


@attrs.frozen(kw_only=True)
class FixedLag(sf.OnlineSmoother):
    """Settles each term `lag` steps after its time, before the ancestry there has collapsed.

    It estimates the sum of E[h_t | Y_0..Y_{t+lag}]. The bias from ignoring later data does not
    shrink with N, so choose a lag that outlasts the model's memory. It needs no transition density.
    """

    name: ClassVar[str] = "fixed-lag"
    needs: ClassVar[str] = "ancestry"
    gives: ClassVar[tuple[str, ...]] = ("smoothed",)
    consistent: ClassVar[bool] = False

    lag: int = sf.count(default=20, minimum=0)

    def check(self, problem: sf.Problem) -> None:
        problem.require_ancestry(self.label)

    def window(self, problem: sf.Problem) -> int:
        return self.lag + problem.max_lag + 1

    def update(
        self,
        rng: np.random.Generator,
        problem: sf.Problem,
        recent: Sequence[sf.ParticleSet],
        statistics: sf.Statistics,
    ) -> sf.Statistics:
        due = recent[-1].t - self.lag
        return statistics if due < 0 else _add_terms(problem, recent, statistics, [due])

    def estimate(
        self, problem: sf.Problem, recent: Sequence[sf.ParticleSet], statistics: sf.Statistics
    ) -> list[Array | None]:
        now = recent[-1].t
        pending = range(max(now - self.lag + 1, 0), now + 1)
        totals = _add_terms(problem, recent, statistics, pending)
        return [totals.get(f"total_{k}") for k in range(len(problem.functionals))]

    def emit(self, recent: Sequence[sf.ParticleSet]) -> tuple[int, Array, Array] | None:
        now = recent[-1]
        if now.t < self.lag:
            return None
        return now.t - self.lag, lineages(recent, self.lag)[0], now.weights

    def smooth(self, rng: np.random.Generator, forward: sf.ForwardPass) -> sf.Smoothing:
        marginals = sf.WeightedMarginals(functools.partial(self._states, forward))
        return attrs.evolve(super().smooth(rng, forward), marginals=marginals)

    def _states(self, forward: sf.ForwardPass) -> Iterator[tuple[Array, Array]]:
        recent: deque[sf.ParticleSet] = deque(maxlen=self.lag + 1)
        for current in forward:
            recent.append(current)
            if emitted := self.emit(recent):
                yield emitted[1:]
        if self.lag:
            for x in lineages(recent, min(self.lag, len(recent)) - 1):
                yield x, recent[-1].weights


def _add_terms(
    problem: sf.Problem,
    recent: Sequence[sf.ParticleSet],
    totals: sf.Statistics,
    times: Sequence[int],
) -> sf.Statistics:
    """The totals, plus the terms of these times as the current lineages see them."""
    states, first, totals = lineages(recent, len(recent) - 1), recent[0].t, dict(totals)
    for k, functional in enumerate(problem.functionals):
        for t in times:
            if t >= functional.lag:
                arguments = states[t - functional.lag - first : t - first + 1]
                term = functional.expectation(t, arguments, recent[-1].weights)
                totals[f"total_{k}"] = sf.add_term(totals.get(f"total_{k}"), term, t)
    return totals
