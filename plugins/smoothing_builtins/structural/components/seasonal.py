"""A pattern that repeats."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.structural.component import Block, Component, rotation
from smoothing_builtins.structural.part import noise_sd, step_size
from smoothing_framework import Array


@attrs.frozen
class Seasonal(Component):
    """Effects whose sum over any `period` steps is a noise of sd `sigma`.

    With `harmonics`, it is instead a sum of that many sine waves, whose coefficients each take
    steps of sd `sigma`. The period need not then be whole, as with 365.25 days.
    """

    period: float = sf.constant(lower=2, array=False)
    sigma: float = noise_sd()
    harmonics: int | None = sf.count(default=None)

    def __attrs_post_init__(self) -> None:
        if self.harmonics is None and self.period % 1:
            raise sf.InputError(
                f"A period of {self.period:g} is not whole, so it needs harmonics, such as "
                "harmonics=3."
            )
        if self.harmonics and self.harmonics > self.period / 2:
            raise sf.InputError(
                f"A period of {self.period:g} has at most {int(self.period / 2)} harmonics; got "
                f"{self.harmonics}."
            )

    @property
    def _size(self) -> int:
        """A wave of period 2 needs only one state."""
        if self.harmonics is None:
            return int(self.period) - 1
        return 2 * self.harmonics - (2 * self.harmonics == self.period)

    def state_names(self) -> Sequence[str]:
        if self.harmonics is None:
            return [self.name, *(f"{self.name}_lag{k}" for k in range(1, self._size))]
        return [f"{self.name}_{('cos', 'sin')[k % 2]}{k // 2 + 1}" for k in range(self._size)]

    def main_states(self) -> Sequence[str]:
        return [] if self.harmonics else [self.name]

    def block(self) -> Block:
        size = self._size
        if self.harmonics is None:
            transition, noise = np.eye(size, k=-1), np.zeros((size, size))
            transition[0], noise[0, 0] = -1.0, self.sigma**2
            return Block(transition, noise)
        transition = np.zeros((size + 1, size + 1))
        for k in range(0, size, 2):
            transition[k : k + 2, k : k + 2] = rotation((k + 2) * np.pi / self.period)
        return Block(transition[:size, :size], self.sigma**2 * np.eye(size))

    def loadings(self, times: range) -> Array:
        return 1.0 - np.arange(self._size) % 2 if self.harmonics else np.eye(1, self._size)

    def starting_values(self, signal: Array) -> Mapping[str, Any]:
        return {"sigma": step_size(signal) / (20 * self._size if self.harmonics else 20)}
