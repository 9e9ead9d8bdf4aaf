"""Sums over the joint density's factors, such as the score, as additive functionals."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.engine.backward.gaussian import GaussianKernel
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel
from smoothing_framework.interfaces.smoothers.functionals import AdditiveFunctional, finite_values
from smoothing_framework.interfaces.smoothers.products import Separable
from smoothing_framework.numerics.arrays import Array


class Terms(NamedTuple):
    """A function for each factor. Each returns (n, width), and leaves its arguments alone."""

    width: int
    initial: Callable[[Array], Array]
    transition: Callable[[int, Array, Array], Array]
    observation: Callable[[int, Array, Observation], Array]

    def functionals(
        self, model: StateSpaceModel, rows: Sequence[Observation | None] | Mapping[int, Any]
    ) -> dict[str, AdditiveFunctional]:
        """Two functionals that add up to their sum. `rows[t]` is the observation at t, or None."""
        moves = _Quadratic if GaussianKernel.serves(model) else _Direct
        return {
            "states": _Direct(functools.partial(self._of_one_state, rows)),
            "moves": moves(self.transition, lag=1),
        }

    def _of_one_state(self, rows: Any, t: int, x: Array) -> Array:
        if rows[t] is None:
            return np.zeros((len(x), self.width)) if t else self.initial(x)
        seen = self.observation(t, x, rows[t])
        return seen if t else seen + self.initial(x)


class _Direct(AdditiveFunctional):
    """Takes a term's mean without copies. Terms are built a column at a time, so this goes by
    columns.
    """

    def expectation(self, t: int, states: Sequence[Array], weights: Array) -> Array:
        columns = np.ascontiguousarray(np.transpose(self.h(t, *states)), np.float64)
        if columns.shape[1:] == weights.shape:
            mean = numerics.inner_products(weights[None], columns)[0]
            if not numerics.count_non_finite(mean):
                return np.asarray(mean)
        return super().expectation(t, states, weights)  # which says what is wrong


class _Quadratic(_Direct, Separable):
    """A term of a Gaussian transition. It is quadratic in x, so its values at a few x give it."""

    def averaged(
        self, t: int, x_prev: Array, weights: Array, x: Array, average: Callable[[Array], Array]
    ) -> Array:
        points = x.reshape(len(x), -1)
        centre = points[0]
        reach = np.abs(points - centre).max(axis=0) + 1e-6 * np.abs(centre) + 1e-300
        nodes, inverse = _lattice(points.shape[1])
        targets = (centre + reach * nodes).repeat(len(x_prev), axis=0).reshape(-1, *x.shape[1:])
        values = np.asarray(self.h(t, np.concatenate([x_prev] * len(nodes)), targets))
        by_node = values.reshape(len(nodes), len(x_prev), -1)
        columns = finite_values("h", t, np.concatenate(list(by_node), axis=1), weights)
        used, averages = columns.any(axis=0), np.zeros((len(x), columns.shape[1]))
        if used.any():
            averages[:, used] = average(columns[:, used])
        basis = np.dot(_monomials((points - centre) / reach), inverse)
        return np.asarray(np.einsum("in,ink->ik", basis, averages.reshape(len(x), len(nodes), -1)))


def _monomials(z: Array) -> Array:
    pairs = itertools.combinations_with_replacement(z.T, 2)
    return np.array([np.ones(len(z)), *z.T, *(a * b for a, b in pairs)]).T


@functools.cache
def _lattice(d: int) -> tuple[Array, Array]:
    """Points whose values fix a quadratic, and the map from its monomials to their weights."""
    axes = np.eye(d)
    nodes = np.array([np.zeros(d), *axes, *-axes, *map(sum, itertools.combinations(axes, 2))])
    return nodes, np.linalg.inv(_monomials(nodes))
