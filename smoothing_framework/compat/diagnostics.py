"""A released name that the checks no longer use."""

from smoothing_framework.engine.diagnostics import collapse, warn_of
from smoothing_framework.numerics.arrays import Array


def warn_of_collapse(lowest_ess: Array, n_particles: int, first_t: int, stacklevel: int) -> None:
    """Warn, once, of the times at which the weights collapsed. It points outside the library."""
    warn_of(collapse(lowest_ess, n_particles, first_t))
