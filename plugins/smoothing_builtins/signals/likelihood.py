"""The likelihood by the signal's guide, as a smooth function of the model."""

import functools
from collections.abc import Sequence

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.signals.guide import Guide, Start
from smoothing_builtins.signals.observed import Observed
from smoothing_builtins.signals.particles import Plan, Resampling, Run
from smoothing_builtins.signals.search import Search
from smoothing_builtins.signals.sites import hermite_gaps, shifted
from smoothing_framework import Array


class SignalLikelihood(sf.Likelihood):
    """Near one model, each run keeps that model's noise and ancestors.

    The sites follow the change in the densities, so the weights' derivatives have little noise.
    """

    name = "guided filter"

    def __init__(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        series: sf.Observations,
        n: int,
        resampling: Resampling,
        near: sf.Likelihood | None,
        quick: bool,
    ) -> None:
        self._series, self.n_particles = series, n
        self._seed, self._final = int(rng.integers(2**63)), not quick
        self._search: Search
        if not isinstance(near, SignalLikelihood):
            self._search, self._final = Search.of(Observed.of(model, series)), True
        elif model == near._search.fit.guide.observed.model and (quick or near._final):
            self._search, self._final = near._search, near._final
        else:
            observed = Observed.of(model, series)
            self._search = near._search.moved_to(observed) if quick else Search.of(observed)
        fit = self._search.fit
        self._plan = Plan.of(fit, n, resampling)
        run = Run(self._seed, fit.guide, self._plan)
        self.terms, self.ess, self._selections = run.terms, run.ess, run.selections
        self.misgivings: Sequence[str] = list(self._search.doubts.values())

    def at(self, model: sf.StateSpaceModel) -> Array:
        observed, own = Observed.of(model, self._series), self._search.fit.guide
        changes = np.zeros(self._nodes.shape)
        changes[own.sites.used] = self._logs(observed) - self._own_logs
        start = Start.of(observed, self._search.support.columns)
        guide = Guide.solve(observed, start, shifted(own, changes))
        return Run(self._seed, guide, self._plan, self._selections).terms

    @functools.cached_property
    def _nodes(self) -> Array:
        guide = self._search.fit.guide
        return np.asarray(guide.sites.centres[:, None] + hermite_gaps(guide))

    @functools.cached_property
    def _own_logs(self) -> Array:
        return self._logs(self._search.fit.guide.observed)

    def _logs(self, observed: Observed) -> Array:
        used = self._search.support.used
        return observed.log_densities(np.flatnonzero(used), self._nodes[used])
