"""Equally weighted states, from which a model can draw what follows."""

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.numerics.arrays import Array

_MOST, _FEWEST = 20_000, 2000  # draws at each time: a mean is within 0.7% to 2.2% of an sd
_ALL_TIMES = 20_000_000  # numbers drawn for a whole series, which takes about a second


def count_for(n_values: int, n_particles: int, n_runs: int = 1) -> int:
    """How many draws each run makes at a time, if one makes this many numbers over all times."""
    return max(n_particles, int(np.clip(_ALL_TIMES // n_values, _FEWEST, _MOST)) // n_runs)


def resampled(rng: np.random.Generator, x: Array, weights: Array, n: int) -> Array:
    """n of the points, by systematic resampling."""
    shares = np.array(weights, np.float64)
    return np.take(x, numerics.systematic_indices(rng.random(), shares, n), axis=0)
