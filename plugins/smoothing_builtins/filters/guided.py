"""The guided filter: a twisted auxiliary filter behind a Gaussian guide to the whole posterior.

After Guarniero, Johansen and Lee (2017), and Vihola, Helske and Franks (2020).
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import ClassVar, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.filters.whole_series import WholeSeriesFilter
from smoothing_builtins.guide import modes
from smoothing_builtins.guide.filtering import filtering_sets
from smoothing_builtins.guide.likelihood import GuidedLikelihood, require_smooth
from smoothing_builtins.guide.posterior import Posterior
from smoothing_builtins.guide.steps import TwistedSet, Twister
from smoothing_builtins.guide.sweeps import refine
from smoothing_builtins.guide.tracking import track

LARGEST_DIMENSION = 64  # the guide's fits take d^2 points of d numbers at each time
_DEFENSIVE, _FEW_COORDINATES = 0.05, 8  # with more, a plain draw is almost always a wasted one


@attrs.frozen(kw_only=True)
class Guided(WholeSeriesFilter):
    """Draws each particle with all the data in view. For vector states and sharp observations.

    A share `defensive` of the draws come from the model's own transition. By default that is 0.05
    for a small state whose posterior is far from Gaussian, and otherwise 0.
    """

    name: ClassVar[str] = "guided"
    needs: ClassVar[str] = "a Gaussian transition; the whole series"
    relative_cost: ClassVar[float] = 3.0
    default_smoother: ClassVar[str | None] = "splice"
    fallback_rank: ClassVar[float | None] = 50.0

    resampler: sf.Resampler = sf.component(sf.Resampler, default="systematic")
    ess_threshold: float = sf.constant(lower=0, upper=1, default=0.5, array=False)
    defensive: float | None = sf.constant(lower=0, upper=0.9, default=None, array=False)

    def check(self, model: sf.StateSpaceModel) -> None:
        structure = sf.Structure.of(model)
        if not (structure.initial.gaussian and structure.transition.gaussian):
            raise sf.IncompatibleError(
                f"{self.label} needs a GaussianTransitionModel whose sample_initial and "
                "sample_transition, and their densities, are those of its moments; "
                f"{model.label} is not one. Name another method, or none."
            )
        if (d := math.prod(structure.state_shape)) > LARGEST_DIMENSION:
            raise sf.LimitError(
                f"{self.label} takes states of up to {LARGEST_DIMENSION} coordinates, and "
                f"{model.label} has {d}. Smooth its independent parts one at a time."
            )

    def for_series(
        self, model: sf.StateSpaceModel, observations: Sequence[sf.Observation | None]
    ) -> "FittedGuide":
        self.check(model)
        posterior = Posterior(cast(sf.GaussianTransitionModel, model), list(observations))
        with np.errstate(all="ignore"):  # trial points go where the model may overflow
            first = track(posterior)
            survey = modes.Survey(refine(posterior, first), False, ())
            concave = False
            with contextlib.suppress(ArithmeticError, LookupError, ValueError):  # far from any path
                concave = modes.has_one_mode(posterior, survey.chain)
            if not concave:
                survey = modes.survey(posterior, first, survey.chain)
        wary = (survey.chain.rough > 0 or not concave) and posterior.start.size <= _FEW_COORDINATES
        defensive = _DEFENSIVE * wary if self.defensive is None else self.defensive
        return FittedGuide(self, posterior.rows, posterior.shape, survey, defensive)

    @np.errstate(all="ignore")
    def smooth_likelihood(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        observations: Sequence[sf.Observation | None],
        n: int,
        near: sf.Likelihood | None,
        quick: bool,
    ) -> sf.Likelihood:
        if isinstance(near, GuidedLikelihood) and (quick or near.is_final_for(model)):
            return GuidedLikelihood(rng, near.twister_for(model), n, near.misgivings, not quick)
        fitted = self.for_series(model, observations)
        twister = fitted.twister(model)
        require_smooth(twister)
        return GuidedLikelihood(rng, twister, n, fitted.misgivings(), True)


@attrs.frozen(eq=False, repr=False)
class FittedGuide(sf.ForwardFilter):
    """The guided filter of one model and series."""

    options: Guided
    rows: list[sf.Observation | None]
    shape: tuple[int, ...]
    survey: modes.Survey
    defensive: float

    @property
    def label(self) -> str:
        return self.options.label

    def twister(self, model: sf.StateSpaceModel) -> Twister:
        """Its steps."""
        posterior = Posterior(cast(sf.GaussianTransitionModel, model), self.rows, self.shape)
        resampling = self.options.resampler, self.options.ess_threshold
        return Twister(posterior, self.survey.chain, *resampling, self.defensive)

    def misgivings(self) -> Sequence[str]:
        return self.survey.misgivings

    def initialize(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, n: int, y: sf.Observation | None
    ) -> sf.ParticleSet:
        return self.twister(model).start(rng, n)

    def step(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        previous: sf.ParticleSet,
        y: sf.Observation | None,
    ) -> sf.ParticleSet:
        return self.twister(model).step(rng, cast(TwistedSet, previous))

    def filtering_sets(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, n: int
    ) -> Iterator[sf.ParticleSet]:
        twister = self.twister(model)
        if self.survey.several and twister.posterior.start.size <= 2:
            # A mode that later data rule out still belongs to the filtering law.
            twister = attrs.evolve(twister, chain=twister.chain.flattened(), defensive=0.0)
        return filtering_sets(rng, twister, n)
