"""The likelihood of a plain particle filter, which serves any model."""

import contextlib
from typing import Any, ClassVar, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_framework import Array

_SHORT = 500  # observations; on more, backward draws give less error for the time than exact sums
_WIDEN = 0.65  # real data have outliers, which would otherwise rule the score's noise


@attrs.frozen(kw_only=True)
class ParticleLikelihood(sf.LikelihoodMethod):
    """The product of a filter's mean weights. Its score is smoothed, by Fisher's identity.

    The default filter is the bootstrap; for a score it is `sqmc` if the model allows, since on one
    seed that filter's error is nearly smooth in the parameters.
    """

    name: ClassVar[str] = "particle"
    accuracy: ClassVar[sf.Accuracy] = "unbiased"
    rank: ClassVar[float | None] = 1000.0
    smooth: ClassVar[bool] = False

    filter: sf.ForwardFilter | None = sf.component(sf.ForwardFilter, default=None)
    smoother: sf.BackwardSmoother | None = sf.component(sf.BackwardSmoother, default=None)

    def check(self, model: sf.StateSpaceModel) -> None:
        self._filter().check(model)

    def using(self, filter: Any, smoother: Any) -> "ParticleLikelihood":
        return attrs.evolve(self, filter=filter or self.filter, smoother=smoother or self.smoother)

    def bind(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        observations: sf.Observations,
        n: int,
        near: sf.Likelihood | None,
        quick: bool,
    ) -> sf.Likelihood:
        problem = sf.Problem(
            model=model,
            filter=self._filter(),
            functionals=(),
            n_particles=n,
            n_observations=len(observations),
        )
        # An unused generator stands for its own seed, so that a seed keeps its released numbers.
        own = rng.bit_generator.seed_seq
        unused = np.random.PCG64(cast(Any, own)).state == rng.bit_generator.state
        drawn = _seed(rng)
        return _Run(problem, observations, own if unused else drawn)

    def smoothing(
        self, model: sf.StateSpaceModel, n_observations: int, n_paths: int | None = None
    ) -> tuple[sf.ForwardFilter, sf.BackwardSmoother]:
        filter = self._filter(widen=_WIDEN)
        if not (self.filter or (self.smoother and self.smoother.default_filter)):
            with contextlib.suppress(sf.IncompatibleError):
                (quasi := sf.create("filter", "sqmc", widen=_WIDEN)).check(model)
                filter = quasi
        if n_paths:
            sampler = "mcmc" if filter.tracks_ancestry else "exact"
            return filter, sf.create("smoother", "ffbsi", n_paths=n_paths, sampler=sampler)
        scalar = sf.GaussianKernel.serves(model) and model.initial_gaussian()[0].size == 1
        name = filter.default_smoother or (
            "ffbs" if scalar and n_observations <= _SHORT else "ffbsi"
        )
        return filter, self.smoother or sf.create("smoother", name)

    def _filter(self, **options: float) -> sf.ForwardFilter:
        partner = self.smoother and self.smoother.default_filter
        default = (partner, {}) if partner else ("bootstrap", options)
        return self.filter or sf.create("filter", default[0], **default[1])


class _Run(sf.Likelihood):
    def __init__(self, problem: sf.Problem, observations: sf.Observations, seed: Any) -> None:
        self._problem, self._data = problem, (observations, seed)
        forward = sf.ForwardPass(problem, observations, seed)
        records = forward.records()
        self.name, self.n_particles = f"{problem.filter.label} filter", problem.n_particles
        self.terms, self.ess = records[0], records[1:].min(axis=0)
        self.misgivings = forward.problem.filter.misgivings()

    def at(self, model: sf.StateSpaceModel) -> Array:
        return _Run(attrs.evolve(self._problem, model=model), *self._data).terms

    def afresh(self, rng: np.random.Generator, model: sf.StateSpaceModel) -> Array:
        return _Run(attrs.evolve(self._problem, model=model), self._data[0], _seed(rng)).terms


def _seed(rng: np.random.Generator) -> np.random.SeedSequence:
    return np.random.SeedSequence(int(rng.integers(2**63)))
