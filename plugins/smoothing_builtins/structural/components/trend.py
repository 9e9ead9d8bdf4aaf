"""The local linear trend."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.structural.component import Block, Component
from smoothing_builtins.structural.part import noise_sd, step_size
from smoothing_framework import Array


@attrs.frozen(kw_only=True)
class Trend(Component):
    """A level that moves by its slope, and by noise; the slope is a random walk.

    `sigma_level=0` gives a smooth trend, and `sigma_slope=0` a fixed drift. With a `damping` under
    1, the slope is instead a stationary AR(1) with that coefficient.
    """

    sigma_level: float = noise_sd()
    sigma_slope: float = noise_sd()
    damping: float = sf.parameter(0, 1, default=1.0, array=False, held_at_bound=True)

    def state_names(self) -> Sequence[str]:
        return ["level", "slope"] if self.name == "trend" else [self.name, f"{self.name}_slope"]

    def main_states(self) -> Sequence[str]:
        return self.state_names()

    def block(self) -> Block:
        noise, damping = np.diag([self.sigma_level**2, self.sigma_slope**2]), self.damping
        # With no noise, a stationary slope would be zero for ever.
        stationary = damping < 1 and self.sigma_slope > 0
        start = np.diag([np.inf, noise[1, 1] / (1 - damping**2)]) if stationary else None
        return Block([[1.0, 1.0], [0.0, damping]], noise, start)

    def starting_values(self, signal: Array) -> Mapping[str, Any]:
        step = step_size(signal)
        return {"sigma_level": step / 4, "sigma_slope": step / 200}
