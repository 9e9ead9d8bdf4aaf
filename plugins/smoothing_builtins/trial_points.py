"""The observation's density at points that a search chose, and no particle."""

import numpy as np

import smoothing_framework as sf
from smoothing_framework import Array, checked


def probe(model: sf.StateSpaceModel, t: int, x: Array, y: sf.Observation | None) -> Array:
    """`log_observation`, which may overwrite the points.

    They can lie where no particle would go, so NaN there only means "not here".
    """
    returned = model.log_observation(t, x, checked.own(y))
    values = np.asarray(checked.numbers("log_observation", t, returned), np.float64)
    if values.shape != (len(x),):
        checked.log_densities("log_observation", t, values, len(x))  # raises
    if sf.numerics.count_bad_densities(values):
        values[~(values < np.inf)] = -np.inf
    return values
