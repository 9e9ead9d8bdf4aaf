"""Which smooth likelihoods a model allows, best first."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import attrs
import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.engine.choice import Attempt, fallbacks
from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.settings import Settings
from smoothing_framework.errors import ComponentError
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.likelihood import Likelihood
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.structure import Structure


class Source(Protocol):
    """Makes the likelihood of one series; see `ForwardFilter.smooth_likelihood`."""

    def __call__(
        self,
        seed: np.random.SeedSequence,
        model: StateSpaceModel,
        n: int,
        near: Likelihood | None,
        quick: bool,
    ) -> Likelihood: ...


class Family(Protocol):
    """Makes the source of each series."""

    def __call__(self, job: Job) -> Source: ...


@attrs.frozen
class _Kalman:
    series: Observations

    @classmethod
    def of(cls, job: Job) -> Source:
        return cls(job.observations)

    def __call__(
        self,
        seed: np.random.SeedSequence,
        model: StateSpaceModel,
        n: int,
        near: Likelihood | None,
        quick: bool,
    ) -> Likelihood:
        return registry.create("likelihood", "kalman").bind(
            None, model, self.series, n, near, quick
        )


@attrs.frozen
class _Filtered:
    filter: ForwardFilter
    rows: Sequence[Observation | None] = ()

    def of(self, job: Job) -> Source:
        return _Filtered(self.filter, [checked.own(y) for y in job.observations])

    def __call__(
        self,
        seed: np.random.SeedSequence,
        model: StateSpaceModel,
        n: int,
        near: Likelihood | None,
        quick: bool,
    ) -> Likelihood:
        rng = np.random.default_rng(seed)
        found = self.filter.smooth_likelihood(rng, model, self.rows, n, near, quick)
        if not (isinstance(found, Likelihood) and np.shape(found.terms) == (len(self.rows),)):
            raise ComponentError(
                f"{self.filter.label}'s smooth_likelihood must return a Likelihood with "
                f"{len(self.rows)} terms."
            )
        return found


def families(job: Job, settings: Settings) -> Iterator[Family]:
    """A named smoother leaves none, and a named filter only its own."""
    model = job.problem.model
    if settings.filter and not settings.smoother and settings.filter.provides("smooth_likelihood"):
        settings.filter.check(model)
        yield _Filtered(settings.filter).of
    if not settings.automatic:
        return
    if Structure.of(model).linear_gaussian:
        yield _Kalman.of
        return
    for filter in (method.chosen_filter for method in fallbacks(settings, refused=False)):
        if filter.provides("smooth_likelihood") and not Attempt(job, (Exception,)).call(
            filter.check, model
        ):
            yield _Filtered(filter).of
