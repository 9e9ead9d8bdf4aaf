"""The base class of components, and their sums."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from smoothing_builtins.structural.part import Part
from smoothing_framework import Array


class Block(NamedTuple):
    """A component's k states: X_t = transition @ X_{t-1} + noise of this covariance."""

    transition: ArrayLike
    noise: ArrayLike
    initial_cov: ArrayLike | None = None
    """That of a stationary start, round zero. None is a diffuse one; so is np.inf on a diagonal."""


@attrs.frozen(kw_only=True)
class Component(Part, ABC):
    """Some states, and their part of the signal. Components add up with `+`."""

    name: str = attrs.field(validator=attrs.validators.instance_of(str))
    """What its parameters and results go by; by default its class, in lower case."""

    @name.default
    def _name(self) -> str:
        return type(self).__name__.lower()

    @abstractmethod
    def state_names(self) -> Sequence[str]:
        """A name for each of its k states."""

    @abstractmethod
    def block(self) -> Block:
        """How those states start and move."""

    def main_states(self) -> Sequence[str]:
        """The names of the states that are worth a picture. By default, the first."""
        return self.state_names()[:1]

    def loadings(self, times: range) -> Array:
        """Their weights in the signal: (k,), or (len(times), k). By default, the first is it."""
        return np.eye(1, len(self.state_names()))

    def __add__(self, other: "Component | Sum") -> "Sum":
        return Sum((self,)) + other

    def __radd__(self, other: Any) -> "Sum":
        return Sum((self,)) if isinstance(other, int) and other == 0 else NotImplemented  # `sum`


@attrs.frozen
class Sum:
    """Several components."""

    components: tuple[Component, ...]

    def __add__(self, other: "Component | Sum") -> "Sum":
        if not isinstance(other, Component | Sum):
            return NotImplemented
        return Sum(self.components + (other.components if isinstance(other, Sum) else (other,)))


def rotation(angle: float) -> Array:
    """The transition of a sine wave that turns by this angle in a step."""
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.array([[cosine, sine], [-sine, cosine]])
