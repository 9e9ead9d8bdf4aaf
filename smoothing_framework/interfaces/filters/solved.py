"""What a filter can give beyond particle sets: the filtering laws, or a likelihood to maximise."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import attrs
import numpy as np

from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array


@attrs.frozen(kw_only=True, eq=False)
class Filtering:
    """A whole forward pass that needed no particles."""

    log_evidence: Array
    """(T + 1,): log p(y_t | y_0..y_{t-1})."""
    predicted: Marginals
    filtered: Marginals


class Likelihood(ABC):
    """The likelihood of one series, as a smooth function of the model near one model."""

    name: str
    """What `fit.method` calls it."""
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

    @abstractmethod
    def at(self, model: StateSpaceModel) -> Array:
        """The terms for a model within a standard error or so, on the same random numbers."""

    def afresh(self, rng: np.random.Generator, model: StateSpaceModel) -> Array | None:
        """Exact or unbiased terms for any model, if that is quicker than a new `Likelihood`."""
        return self.at(model) if self.exact else None
