"""What the optimisers have in common."""

from abc import ABC, abstractmethod

import attrs
import numpy as np

from smoothing_framework.estimation.objective import Evaluation, Objective
from smoothing_framework.numerics.arrays import Array

_DAMPING = 0.2  # Powell's: an update keeps at least this share of the curvature along its step


@attrs.define(eq=False)
class Optimizer(ABC):
    """One use of one method. Distances are in standard errors of the estimate."""

    max_particles: int
    tolerance: float | None
    """For the Monte Carlo error of the maximum's place. None asks only for its value."""

    @property
    @abstractmethod
    def name(self) -> str:
        """What `fit.method` calls it."""

    @abstractmethod
    def maximize(self, objective: Objective, start: Evaluation) -> Evaluation:
        """A higher point, or `Stop`. A `start` that has a covariance is near a maximum already."""


def length(step: Array, metric: Array) -> float:
    """In standard errors, if the metric is the information."""
    return float(np.sqrt(max(step @ metric @ step, 0.0)))


def bfgs_update(metric: Array, step: Array, change: Array) -> Array:
    """With Powell's damping, which keeps it positive under noise."""
    expected = metric @ step
    promised, found = step @ expected, step @ change
    if not promised > 0:
        return metric
    if found < _DAMPING * promised:
        share = (1 - _DAMPING) * promised / (promised - found)
        change = share * change + (1 - share) * expected
    gained = np.outer(change, change) / (step @ change)
    return np.asarray(metric - np.outer(expected, expected) / promised + gained)
