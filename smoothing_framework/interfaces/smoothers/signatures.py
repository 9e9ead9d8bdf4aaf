"""Small sets of numbers that show whether a model still behaves as it did in a run.

Its fields would not do: a model may keep a counter or a buffer there, or read a global.
"""

import numpy as np

from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import faults

_PATHS = 4
_ROUNDING = 1e-9  # relative: a replicate may have run on another kind of processor


def outline(values: Array) -> Array:
    """Two sums for each column. No term is negative, so rounding cannot grow."""
    values = np.asarray(values, np.float64)
    return np.append(np.maximum(values, 0.0).sum(axis=0), np.maximum(-values, 0.0).sum(axis=0))


@np.errstate(all="ignore")
def rehearse(model: StateSpaceModel, length: int) -> Array:
    """The outline of a few paths from the model's samplers."""
    rng, states = np.random.default_rng(0), []
    with faults.tolerated():  # left to themselves, paths may go where the model fails
        states += [checked.sample_initial(model, rng, _PATHS)] if length else []
        for t in range(1, length):
            states.append(checked.sample_transition(model, rng, t, states[-1]))
    return outline(np.concatenate(states)) if states else np.zeros(0)


def agree(one: Array, other: Array) -> bool:
    """Whether two signatures are the same."""
    return one.shape == other.shape and np.allclose(one, other, _ROUNDING, 0.0, equal_nan=True)
