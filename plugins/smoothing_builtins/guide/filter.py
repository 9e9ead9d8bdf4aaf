"""The guided filter: a twisted auxiliary filter behind a Gaussian guide to the whole posterior.

After Guarniero, Johansen and Lee (2017), and Vihola, Helske and Franks (2020).
"""

import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.guide.fitted import FittedGuide, GuideOptions, fit_guide, require_gaussian
from smoothing_builtins.guide.likelihood import likelihood_on
from smoothing_builtins.signals.filter import FittedSignal
from smoothing_builtins.signals.likelihood import SignalLikelihood
from smoothing_builtins.signals.observed import Observed
from smoothing_builtins.signals.particles import Resampling
from smoothing_builtins.signals.search import Search
from smoothing_builtins.whole_series import WholeSeriesFilter, as_series


@attrs.frozen(kw_only=True)
class Guided(GuideOptions, WholeSeriesFilter):
    """Draws each particle with all the data in view. For vector states and sharp observations.

    A share `defensive` of the draws come from the model's own transition. By default that is 0.05
    for a small state whose posterior is far from Gaussian, and otherwise 0.
    """

    name: ClassVar[str] = "guided"
    needs: ClassVar[str] = "a Gaussian transition; the whole series"
    relative_cost: ClassVar[float] = 3.0
    default_smoother: ClassVar[str | None] = "splice"
    fallback_rank: ClassVar[float | None] = 50.0

    def check(self, model: sf.StateSpaceModel) -> None:
        if not sf.Structure.of(model).linear_signal:
            require_gaussian(model, self.label)

    def check_smoother(self, model: sf.StateSpaceModel, smoother: Any) -> None:
        if smoother.default_filter != self.name and sf.Structure.of(model).linear_signal:
            raise sf.IncompatibleError(
                f"{smoother.label} needs particles from each filtering law, and on a signal "
                f"{self.label} draws them with all the data in view."
            )

    def for_series(
        self, model: sf.StateSpaceModel, observations: Sequence[sf.Observation | None]
    ) -> FittedGuide | FittedSignal:
        self.check(model)
        if sf.Structure.of(model).linear_signal:
            series, resampling = (
                as_series(observations),
                Resampling(self.resampler, self.ess_threshold),
            )
            return FittedSignal(
                self.label, resampling, series, Search.of(Observed.of(model, series))
            )
        return fit_guide(self, self.label, model, observations)

    def smooth_likelihood(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        observations: Sequence[sf.Observation | None],
        n: int,
        near: sf.Likelihood | None,
        quick: bool,
    ) -> sf.Likelihood:
        if sf.Structure.of(model).linear_signal:
            resampling = Resampling(self.resampler, self.ess_threshold)
            return SignalLikelihood(rng, model, as_series(observations), n, resampling, near, quick)
        self.check(model)
        search = functools.partial(fit_guide, self, self.label, model, observations)
        return likelihood_on(search, rng, model, n, near, quick)
