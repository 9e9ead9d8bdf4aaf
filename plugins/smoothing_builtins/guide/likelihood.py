"""The likelihood by the guided filter."""

import functools
import math
from collections.abc import Callable
from typing import ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.guide.common_numbers import OnCommonNumbers
from smoothing_builtins.guide.design import normal_points
from smoothing_builtins.guide.fitted import FittedGuide, GuideOptions, fit_guide, require_gaussian
from smoothing_builtins.guide.fitting import frames
from smoothing_builtins.guide.jumps import has_jumps
from smoothing_builtins.guide.steps import TwistedFilter
from smoothing_builtins.signals.likelihood import SignalLikelihood
from smoothing_builtins.signals.particles import Resampling

# A guided step is no quicker with fewer particles times coordinates; and the range of that count.
_FEWEST_NUMBERS, _FEWEST_PARTICLES = 256, (24, 100)


@attrs.frozen(kw_only=True)
class GuidedLikelihood(GuideOptions, sf.LikelihoodMethod):
    """The guided filter's, on common random numbers. It takes that filter's options."""

    name: ClassVar[str] = "guided"
    needs: ClassVar[str] = "a Gaussian transition"
    accuracy: ClassVar[sf.Accuracy] = "unbiased"
    rank: ClassVar[float | None] = 50.0

    def check(self, model: sf.StateSpaceModel) -> None:
        if not sf.Structure.of(model).linear_signal:
            require_gaussian(model, self.label)

    def fewest_particles(self, model: sf.StateSpaceModel) -> int:
        size = math.prod(sf.Structure.of(model).state_shape)
        return int(np.clip(_FEWEST_NUMBERS // size, *_FEWEST_PARTICLES))

    def bind(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        observations: sf.Observations,
        n: int,
        near: sf.Likelihood | None,
        quick: bool,
    ) -> sf.Likelihood:
        if sf.Structure.of(model).linear_signal:
            resampling = Resampling(self.resampler, self.ess_threshold)
            return SignalLikelihood(rng, model, observations, n, resampling, near, quick)
        self.check(model)
        search = functools.partial(fit_guide, self, self.label, model, observations.rows)
        return likelihood_on(search, rng, model, n, near, quick)

    def predictive_terms(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, y: sf.Observations, n: int
    ) -> sf.Array:
        filter = sf.create("filter", self.name, **attrs.asdict(self, recurse=False))
        return sf.run_filter(model, y, filter=filter, n_particles=n, seed=rng).log_likelihood_terms


@np.errstate(all="ignore")
def likelihood_on(
    search: Callable[[], FittedGuide],
    rng: np.random.Generator,
    model: sf.StateSpaceModel,
    n: int,
    near: sf.Likelihood | None,
    quick: bool,
) -> sf.Likelihood:
    """On the guide of `near`, refitted, where that will do; else on the one that `search` finds."""
    if isinstance(near, OnCommonNumbers) and (quick or near.is_final_for(model)):
        return OnCommonNumbers(rng, near.twisted_for(model), n, near.misgivings, not quick)
    fitted = search()
    twisted = fitted.twisted(model)
    _require_smooth(twisted)
    return OnCommonNumbers(rng, twisted, n, fitted.misgivings(), True)


def _require_smooth(twisted: TwistedFilter) -> None:
    """Raise if the model has a jump: particles that cross one make the likelihood jump too."""
    guide, model = twisted.guide, twisted.observed.model
    d = guide.means.shape[1]
    points = normal_points(d + 16, d) @ frames(guide.covariances())[0].mT
    if has_jumps(twisted.observed, guide.means[:, None] + points):
        raise sf.IncompatibleError(
            f"The guided likelihood has no derivative, as {model.label} has a jump or an edge. "
            'Use the likelihood "particle".'
        )
