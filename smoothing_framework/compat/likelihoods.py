"""A filter's `smooth_likelihood`, as a `LikelihoodMethod`."""

from typing import Any

import attrs
import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.engine.ranking import is_built_in, ready
from smoothing_framework.errors import IncompatibleError
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.likelihood import Accuracy, Likelihood, LikelihoodMethod
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations


@attrs.frozen
class FilterLikelihood(LikelihoodMethod):
    """Unless the filter was `named`, a likelihood that turns out to be approximate is refused."""

    filter: ForwardFilter
    named: bool = True

    @classmethod
    def of(cls, filter: ForwardFilter | None) -> "FilterLikelihood | None":
        """That of a filter which has one."""
        return cls(filter) if filter and filter.provides("smooth_likelihood") else None

    @property
    def label(self) -> str:
        return self.filter.label

    @property
    def accuracy(self) -> Accuracy:  # type: ignore[override]
        return "exact" if self.filter.precision else "unbiased"

    @property
    def rank(self) -> float | None:  # type: ignore[override]
        return self.filter.fallback_rank

    def check(self, model: StateSpaceModel) -> None:
        self.filter.check(model)

    def fewest_particles(self, model: StateSpaceModel) -> int:
        twin = self.label in registry.available("likelihood")
        other: Any = registry.lookup("likelihood", self.label)() if twin else super()
        return int(other.fewest_particles(model))

    def bind(
        self,
        rng: np.random.Generator,
        model: StateSpaceModel,
        observations: Observations,
        n: int,
        near: Likelihood | None,
        quick: bool,
    ) -> Likelihood:
        found = self.filter.smooth_likelihood(rng, model, observations.rows, n, near, quick)
        if not (self.named or self.filter.precision or found.exact or found.n_particles):
            raise IncompatibleError(f"The likelihood of {self.label} is approximate.")
        return found


def ranked_filters() -> list[LikelihoodMethod]:
    """The likelihoods of other packages' filters that have a `fallback_rank`."""
    return [
        FilterLikelihood(cls(), named=False)
        for cls in ready("filter")
        if cls.fallback_rank is not None
        and cls.defines("smooth_likelihood")
        and not is_built_in("filter", cls)
    ]
