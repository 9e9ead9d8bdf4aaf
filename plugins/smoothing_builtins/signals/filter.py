"""The guided filter of one signal model and series, and its smoother's work."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.signals.filtering import FilteringLaws
from smoothing_builtins.signals.guide import Guide, Start
from smoothing_builtins.signals.laws import PointLaws
from smoothing_builtins.signals.observed import Observed
from smoothing_builtins.signals.particles import Plan, Resampling, Run, mirrored
from smoothing_builtins.signals.paths import Paths
from smoothing_builtins.signals.search import Search
from smoothing_builtins.whole_series import Deferred
from smoothing_framework import Array


@attrs.frozen(kw_only=True, eq=False)
class SignalFiltering(sf.Filtering):
    """With the paths, which the smoother and a forecast share."""

    laws: FilteringLaws
    search: Search
    draw: Callable[[], Paths]

    @functools.cached_property
    def paths(self) -> Paths:
        """Drawn when they are first asked for."""
        return self.draw()

    def terms(self) -> Array:
        return self.laws.terms()

    def filtering_doubts(self) -> Mapping[str, str]:
        return self.laws.doubts()

    def last_law(self) -> tuple[Array, Array]:
        return next(self.smoothed().weighted_points(len(self.log_evidence) - 1))

    def unpredictable(self) -> Array:
        return self.laws.unpredictable()

    def smoothed(self) -> PointLaws:
        """X_t given all the data."""
        states, shape = self.paths.states, self.search.fit.guide.observed.system.initial_mean.shape
        weights, flat = (
            [self.paths.weights] * len(states),
            self.search.support.diffuse.flat("smoothed"),
        )
        return PointLaws(states.reshape(*states.shape[:2], *shape), weights, flat)


@attrs.frozen(eq=False, repr=False)
class FittedSignal(sf.ForwardFilter):
    """Its particle sets are weighted for all the data, and so serve only to show the ancestry."""

    _label: str
    resampling: Resampling
    series: sf.Observations
    search: Search

    @property
    def label(self) -> str:
        return self._label

    def sample_series(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, n: int
    ) -> SignalFiltering:
        # The model is asked again, so that a result can tell if it has changed.
        observed, fit = Observed.of(model, self.series), self.search.fit
        guide = Guide.solve(
            observed, Start.of(observed, self.search.support.columns), fit.guide.sites
        )
        seeds, plan = rng.integers(2**63, size=3).tolist(), Plan.of(fit, n, self.resampling)
        run = Run(seeds[0], guide, plan)
        laws = FilteringLaws(seeds[1], observed, n, self.resampling)
        return SignalFiltering(
            log_evidence=run.terms,
            predicted=Deferred(laws, "predicted"),
            filtered=Deferred(laws, "filtered"),
            lazy=True,
            ess=run.ess,
            doubts=self.search.doubts,
            laws=laws,
            search=self.search,
            draw=functools.partial(_paths, seeds[2], run),
        )

    def initialize(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, n: int, y: sf.Observation | None
    ) -> sf.ParticleSet:
        spread = self.search.fit.guide.spread
        x = spread @ mirrored(rng.random(), spread.shape[1:], n)
        return self._weighed(rng, 0, x, np.full(n, -math.log(n)), None)

    def step(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        previous: sf.ParticleSet,
        y: sf.Observation | None,
    ) -> sf.ParticleSet:
        t, n = previous.t + 1, len(previous.weights)
        x = previous.particles.reshape(n, -1) - self.search.fit.guide.means[t - 1]
        if previous.ess > self.resampling.ess_threshold * n:
            return self._weighed(rng, t, x.T, previous.log_weights, None)
        ancestors = sf.checked.resample(self.resampling.resampler, rng, t, previous.weights)
        return self._weighed(rng, t, x[ancestors].T, np.full(n, -math.log(n)), ancestors)

    def _weighed(
        self, rng: np.random.Generator, t: int, x: Array, logs: Array, ancestors: Array | None
    ) -> sf.ParticleSet:
        guide = self.search.fit.guide
        noise = mirrored(rng.random(), (1, guide.observed.roots.shape[1]), len(logs))
        x, gaps = guide.advance(x, noise, t)
        states = (guide.means[t] + x.T).reshape(
            len(logs), *guide.observed.system.initial_mean.shape
        )
        own = guide.log_weights(t, gaps)[0] + guide.logs[t]
        return sf.ParticleSet.weigh(
            t, np.ascontiguousarray(states), own, ancestors=ancestors, log_carried=logs
        )


def _paths(seed: int, like: Run) -> Paths:
    run = Run(seed, like.guide, like.plan, for_laws=True)
    return Paths(np.random.default_rng([seed, 1]), run)


def smoothing(forward: sf.ForwardPass) -> sf.Smoothing:
    """What the guided filter's smoother gives."""
    solved = cast(SignalFiltering, forward.solved)
    laws, weights, estimates = solved.smoothed(), solved.paths.weights, []
    for functional in forward.problem.functionals:
        total, lag = None, functional.lag
        for t in range(lag, len(laws.points)):
            term = functional.expectation(t, list(laws.points[t - lag : t + 1]), weights)
            total = sf.add_term(total, term, t)
        estimates.append(total)
    paths = functools.partial(laws.points.take, solved.paths.resampled(), 1)
    return sf.Smoothing(estimates=estimates, marginals=laws, paths=paths, ess=solved.paths.ess)
