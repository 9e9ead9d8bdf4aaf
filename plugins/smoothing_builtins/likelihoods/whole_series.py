"""The likelihoods of the grid and of the guided filter."""

import math
from typing import ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.filters import Grid, Guided

# A guided step is no quicker with fewer particles times coordinates; and the range of that count.
_FEWEST_NUMBERS, _FEWEST_PARTICLES = 256, (24, 100)


@attrs.frozen(kw_only=True)
class GridLikelihood(sf.LikelihoodMethod):
    """Sums over a finite state, or integrates over a scalar one."""

    name: ClassVar[str] = "grid"
    needs: ClassVar[str] = "a scalar state, log_initial, log_transition"
    accuracy: ClassVar[sf.Accuracy] = "exact"
    rank: ClassVar[float | None] = 25.0

    def check(self, model: sf.StateSpaceModel) -> None:
        Grid().check(model)

    def bind(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        observations: sf.Observations,
        n: int,
        near: sf.Likelihood | None,
        quick: bool,
    ) -> sf.Likelihood:
        return Grid().smooth_likelihood(rng, model, observations.rows, n, near, quick)


@attrs.frozen(kw_only=True)
class GuidedLikelihood(sf.LikelihoodMethod):
    """The guided filter's, on common random numbers."""

    name: ClassVar[str] = "guided"
    needs: ClassVar[str] = "a Gaussian transition"
    accuracy: ClassVar[sf.Accuracy] = "unbiased"
    rank: ClassVar[float | None] = 50.0

    def check(self, model: sf.StateSpaceModel) -> None:
        Guided().check(model)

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
        return Guided().smooth_likelihood(rng, model, observations.rows, n, near, quick)
