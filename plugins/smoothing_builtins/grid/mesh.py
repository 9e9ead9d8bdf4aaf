"""Where the nodes of one time lie."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from smoothing_builtins.grid import kernels
from smoothing_framework import Array

_NO_FOCI = np.empty((0, 3))


class Nodes(NamedTuple):
    """Sorted states, and the log of the length that each stands for."""

    x: Array
    log_widths: Array


@attrs.frozen(eq=False)
class Mesh:
    """An interval with a density of nodes on it, in the terms of `kernels.mesh_nodes`."""

    lower: float
    upper: float
    density: float
    foci: Array = _NO_FOCI
    rough: bool = False
    """Whether it was fitted to an edge, a jump or a kink, which may lie elsewhere the next time."""
    blurred: bool = False
    """Whether the law was too wide for nodes as close as the transition needs."""

    @property
    def even(self) -> bool:
        """Whether the nodes are evenly spaced."""
        return not len(self.foci)

    def count(self, fineness: float = 1.0) -> int:
        """How many nodes it has, at this many times the density."""
        length = kernels.mesh_length(self.lower, self.upper, self.density, self.foci)
        return math.ceil(min(fineness * length, 1e18))

    def nodes(self, count: int, shift: float) -> Nodes:
        """With a uniform `shift`, their sum is an unbiased estimate of any integral."""
        x, logs = kernels.mesh_nodes(self.lower, self.upper, self.density, self.foci, count, shift)
        return Nodes(x, logs)

    def joined(self, other: "Mesh") -> "Mesh":
        """An even mesh that does the work of two."""
        ends = min(self.lower, other.lower), max(self.upper, other.upper)
        return Mesh(*ends, max(self.density, other.density))


@attrs.frozen(eq=False)
class States:
    """The mesh of a finite state, or of a start that is known."""

    x: Array
    even = rough = blurred = False

    def count(self, fineness: float = 1.0) -> int:
        """How many there are."""
        return len(self.x)

    def nodes(self, count: int, shift: float) -> Nodes:
        """All of them."""
        return Nodes(self.x, np.zeros(len(self.x)))
