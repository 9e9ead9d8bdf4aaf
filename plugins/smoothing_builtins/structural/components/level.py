"""The local level."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from smoothing_builtins.structural.component import Block, Component
from smoothing_builtins.structural.part import noise_sd, step_size
from smoothing_framework import Array


@attrs.frozen(kw_only=True)
class Level(Component):
    """A random walk with steps of sd `sigma`. With `sigma=0` it is an intercept."""

    sigma: float = noise_sd()

    def state_names(self) -> Sequence[str]:
        return [self.name]

    def block(self) -> Block:
        return Block([[1.0]], [[np.square(self.sigma)]])

    def starting_values(self, signal: Array) -> Mapping[str, Any]:
        return {"sigma": step_size(signal) / 4}
