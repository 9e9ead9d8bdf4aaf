"""The forward pass, one step at a time."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from smoothing_framework.interfaces.component import Component, optional
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.filters.solved import Filtering
from smoothing_framework.interfaces.likelihood import Likelihood
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel


class ForwardFilter(Component):
    """Turns observations into weighted particle sets. It keeps no state of its own.

    `y` is None for a wholly missing observation.
    """

    tracks_ancestry: ClassVar[bool] = True
    """Whether a particle and its recorded ancestors are a properly weighted draw of the path.

    A filter that moves particles after drawing them, or mixes over parents, sets this to False;
    smoothers that start from the ancestors then refuse it.
    """

    variance_rates: ClassVar[tuple[float, float]] = (1.0, 1.0)
    """The range of the power of 1 / N at which its variance falls."""

    relative_cost: ClassVar[float] = 1.0
    """The time of a run behind it, with that of a run behind the bootstrap filter as 1."""

    default_smoother: ClassVar[str | None] = None
    """The name of the smoother that goes with it, where the user names none."""

    fallback_rank: ClassVar[float | None] = None
    """Its turn, lowest first, when no method was named and the default one fails. None: never."""

    precision: ClassVar[float | None] = None
    """For a filter with no Monte Carlo error to speak of: its error, in posterior sds."""

    def check(self, model: StateSpaceModel) -> None:
        """Raise `IncompatibleError` if it cannot filter this model."""

    def check_smoother(self, model: StateSpaceModel, smoother: Component) -> None:
        """Raise `IncompatibleError` if this smoother cannot use its particles for this model."""

    @optional
    def for_series(
        self, model: StateSpaceModel, observations: Sequence[Observation | None]
    ) -> "ForwardFilter":
        """See the whole series first, and return the filter that will step through it.

        That filter serves every replicate and any number of particles, so it must depend on the
        model and the data alone. A stream refuses a filter that defines this, unless its
        `default_smoother` defines `for_stream`.
        """

    def misgivings(self) -> Sequence[str]:
        """Reasons to distrust every run, as sentences, from a filter that `for_series` returned."""
        return ()

    @optional
    def filtering_sets(
        self, rng: np.random.Generator, model: StateSpaceModel, n: int
    ) -> Iterator[ParticleSet]:
        """A sample of each filtering law, if `step` puts its particles where later data want them.

        `.filtered`, `.predicted` and the likelihood's terms then come from these.
        """

    def misses_last_law(self) -> bool:
        """Whether a forecast should start from `filtering_sets`, as `step` may miss a mode."""
        return False

    @optional
    def solve_series(self, rng: np.random.Generator, model: StateSpaceModel) -> Filtering:
        """The whole forward pass without particles, from a filter that `for_series` returned.

        A result's likelihood and filtering laws then come from it, and only `misgivings` can put
        them in doubt. `step` still serves the smoothers that want particles.
        """

    @optional
    def sample_series(self, rng: np.random.Generator, model: StateSpaceModel, n: int) -> Filtering:
        """`solve_series`, for a filter that takes n particles through the series by itself."""

    @optional
    def smooth_likelihood(
        self,
        rng: np.random.Generator,
        model: StateSpaceModel,
        observations: Sequence[Observation | None],
        n: int,
        near: Likelihood | None,
        quick: bool,
    ) -> Likelihood:
        """A likelihood that `fit` and `score` can differentiate, with n particles if it has any.

        `near` is one that it made for the same series and a similar model, to start from. A `quick`
        one only guides a search, and may skip its checks.
        """

    @abstractmethod
    def initialize(
        self, rng: np.random.Generator, model: StateSpaceModel, n: int, y: Observation | None
    ) -> ParticleSet:
        """n weighted particles for t = 0."""

    @abstractmethod
    def step(
        self,
        rng: np.random.Generator,
        model: StateSpaceModel,
        previous: ParticleSet,
        y: Observation | None,
    ) -> ParticleSet:
        """As many weighted particles, for `previous.t + 1`."""
