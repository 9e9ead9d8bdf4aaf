"""A stationary autoregressive moving average."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.structural.component import Block, Component
from smoothing_builtins.structural.part import noise_sd, step_size
from smoothing_framework import Array

_MOST_DOUBLINGS, _FADED = 50, 1e-9  # what is left is of the order of that squared


@attrs.frozen
class ARMA(Component):
    """X_t = ar[0] X_{t-1} + ... + E_t + ma[0] E_{t-1} + ..., where E_t has the sd `sigma`.

    It has a mean of zero. A fit keeps it stationary, and keeps an invertible one invertible.
    """

    p: int = sf.count(default=1, minimum=0)
    q: int = sf.count(default=0, minimum=0)
    ar: Array = sf.parameter(default=None, structure="stationary")
    ma: Array = sf.parameter(default=None, structure="invertible")
    sigma: float = noise_sd()

    def __attrs_post_init__(self) -> None:
        for name, count in ("ar", self.p), ("ma", self.q):
            if (given := getattr(self, name)) is not None and np.size(given) != count:
                raise sf.InputError(
                    f"ARMA({self.p}, {self.q}) has {count} value(s) in {name}; got {given}."
                )

    @property
    def left_out(self) -> list[str]:
        absent = ["ar"] * (not self.p) + ["ma"] * (not self.q)
        return [name for name in super().left_out if name not in absent]

    def state_names(self) -> Sequence[str]:
        return [self.name, *(f"{self.name}_{k}" for k in range(1, max(self.p, self.q + 1)))]

    def block(self) -> Block:
        size = max(self.p, self.q + 1)
        transition, shock = np.eye(size, k=1), np.eye(1, size)[0]
        if self.p:
            transition[: self.p, 0] = self.ar
        if self.q:
            shock[1 : self.q + 1] = self.ma
        noise = self.sigma**2 * np.outer(shock, shock)
        return Block(transition, noise, _stationary(transition, noise))

    def starting_values(self, signal: Array) -> Mapping[str, Any]:
        ar, ma = 0.5 * np.eye(1, self.p)[0], 0.1 * np.eye(1, self.q)[0]
        return {"ar": ar, "ma": ma, "sigma": step_size(signal) / 2}


def _stationary(transition: Array, noise: Array) -> Array:
    """The sum of F^k Q F'^k, by doubling. No term is negative, so a near unit root does no harm."""
    total, power = noise, transition
    for _ in range(_MOST_DOUBLINGS):
        total, power = total + power @ total @ power.T, power @ power
        if np.abs(power).max() < _FADED:
            return np.asarray((total + total.T) / 2)
    raise sf.InputError("ar has a unit root, to within rounding. Use a Level or a Trend for that.")
