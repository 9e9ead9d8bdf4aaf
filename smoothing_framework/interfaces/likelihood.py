"""The likelihood of a series: a kind of plugin, and the value that it makes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Real
from typing import Any, ClassVar, Literal, TypeAlias, get_args

import numpy as np

from smoothing_framework.errors import ComponentError
from smoothing_framework.interfaces.component import Component, optional
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.numerics.arrays import Array

Accuracy: TypeAlias = Literal["exact", "unbiased", "approximate"]


class Likelihood(ABC):
    """The likelihood of one series under one model, which can also be had for models near it."""

    name: str
    """What `fit.method` calls it; by default, the name of its method."""
    terms: Array
    """(T + 1,): they add up to the log-likelihood of the model that it was made for."""
    exact: bool = False
    """Whether it is right to rounding, for any model and however `quick`."""
    n_particles: int = 0
    """Zero if it has no Monte Carlo error. Otherwise its exponential is unbiased."""
    roughness: float = 0.0
    """How far `at` may be from a smooth function, in log-likelihood."""
    misgivings: Sequence[str] = ()
    """Reasons to distrust it, as sentences."""
    ess: Array | None = None
    """(T + 1,): the ESS of its weights, if the library should look there for a collapse."""

    @abstractmethod
    def at(self, model: StateSpaceModel) -> Array:
        """The terms for a model within a standard error or so, on the same random numbers."""

    def afresh(self, rng: np.random.Generator, model: StateSpaceModel) -> Array | None:
        """An independent estimate of any model's terms, if that is quicker than a new `bind`."""
        return self.at(model) if self.exact else None


class LikelihoodMethod(Component):
    """A way to compute the likelihood, for fits, scores and posteriors. It keeps no state."""

    accuracy: ClassVar[Accuracy] = "approximate"
    """An exact one has no error to speak of. An unbiased one has particles, and the exponential of
    its sum is right on average. An approximate one gives an answer only when it is named."""
    rank: ClassVar[float | None] = None
    """Its turn among those of its accuracy, lowest first, when none is named. None: never."""
    smooth: ClassVar[bool] = True
    """Whether `Likelihood.at` has derivatives in the model's parameters."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        accuracy: Any = cls.accuracy
        rank: Any = cls.rank
        if not (isinstance(accuracy, property) or accuracy in get_args(Accuracy)):
            raise ComponentError(
                f"{cls.__name__}.accuracy must be a class variable, and one of "
                f"{', '.join(map(repr, get_args(Accuracy)))}; got {accuracy!r}."
            )
        number = isinstance(rank, Real) and not (isinstance(rank, bool) or math.isnan(rank))
        if not (number or isinstance(rank, property | None)):
            raise ComponentError(
                f"{cls.__name__}.rank must be a class variable, and a number or None; got {rank!r}."
            )

    def check(self, model: StateSpaceModel) -> None:
        """Raise `IncompatibleError` if it cannot serve this model."""

    @abstractmethod
    def bind(
        self,
        rng: np.random.Generator,
        model: StateSpaceModel,
        observations: Observations,
        n: int,
        near: Likelihood | None,
        quick: bool,
    ) -> Likelihood:
        """The likelihood of the series under this model, with n particles if it has any.

        `near` is one that it made for the same series and a similar model, to start from. A `quick`
        one only guides a search, and may skip its checks.
        """

    def fewest_particles(self, model: StateSpaceModel) -> int:
        """A count under which a run is no quicker, since the fixed cost of a step rules."""
        return 200

    @optional
    def predictive_terms(
        self, rng: np.random.Generator, model: StateSpaceModel, y: Observations, n: int
    ) -> Array:
        """log p(y_t | earlier data) at each time, if the `terms` of `bind` only have their sum."""

    @optional
    def using(self, filter: Any, smoother: Any) -> "LikelihoodMethod":
        """The same by a `ForwardFilter` and a `BackwardSmoother` that the user named, or None."""

    @optional
    def smoothing(
        self, model: StateSpaceModel, n_observations: int, n_paths: int | None = None
    ) -> tuple[Any, Any]:
        """The filter and smoother for the sums of EM and of Fisher's identity, or to draw paths.

        With this, a likelihood that is not `smooth` has a score.
        """
