"""Models whose observation depends on the state through one number."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from smoothing_framework.interfaces.models.linear import LinearTransitionModel
from smoothing_framework.interfaces.models.model import Observation
from smoothing_framework.numerics.arrays import Array


class LinearSignalModel(LinearTransitionModel):
    """A linear Gaussian transition. Y_t is a number, with any law given the signal z_t'X_t.

    The guided filter then works on the signal, so the state may be large and its start diffuse.
    """

    observation_shape: ClassVar[tuple[()]] = ()

    @abstractmethod
    def signal_loadings(self, t: int) -> float | Array:
        """z_t: a float for a scalar state, else (d,)."""

    @abstractmethod
    def log_given_signal(self, t: Array, signal: Array, y: Array) -> Array:
        """log p(y | signal) for k times at once: `t` and `y` are (k, 1), and `signal` is (k, n)."""

    @abstractmethod
    def guess_signal(self, t: Array, y: Array) -> Array:
        """A finite signal under which each `y` is likely, such as log(y + 0.5) for a count."""

    def log_observation(self, t: int, x: Array, y: Observation) -> Array:
        signal = x.reshape(len(x), -1) @ np.ravel(self.signal_loadings(t))
        logs = self.log_given_signal(np.full((1, 1), t), signal[None], np.full((1, 1), y, float))
        return np.asarray(logs).reshape(-1)
