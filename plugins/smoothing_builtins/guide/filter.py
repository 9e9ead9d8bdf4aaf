"""The guided filter: a twisted auxiliary filter behind a Gaussian guide to the whole posterior.

After Guarniero, Johansen and Lee (2017), and Vihola, Helske and Franks (2020).
"""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.guide.fitted import FittedGuide, GuideOptions, fit_guide, require_gaussian
from smoothing_builtins.guide.likelihood import likelihood_on
from smoothing_builtins.whole_series import WholeSeriesFilter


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
        require_gaussian(model, self.label)

    def for_series(
        self, model: sf.StateSpaceModel, observations: Sequence[sf.Observation | None]
    ) -> FittedGuide:
        self.check(model)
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
        return likelihood_on(
            lambda: self.for_series(model, observations), rng, model, n, near, quick
        )
