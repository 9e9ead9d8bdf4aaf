"""All that a stream knows, as one value that an update replaces whole."""

from typing import Any, NamedTuple

from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.smoothers.smoother import Statistics
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.streaming.checks import Checks


class StreamState(NamedTuple):
    """Nothing in it is ever changed in place."""

    generators: tuple[Any, Any]
    """The states of the filter's and the smoother's bit generators."""
    forecast_entropy: tuple[int, ...]
    statistics: Statistics
    recent: tuple[ParticleSet, ...] = ()
    log_likelihood: float = 0.0
    n_missing: int = 0
    last_seen: tuple[int, Array] | None = None
    """The time and value of the last observation that was not wholly missing."""
    n_observations: int = 0
    checks: Checks = Checks()
