"""The law of one time's state on as many nodes as are wanted, and its summaries."""

import functools
from collections.abc import Iterator

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid import kernels
from smoothing_builtins.grid.mesh import Nodes, States
from smoothing_builtins.grid.passes import Solution
from smoothing_builtins.grid.pilot import hints
from smoothing_builtins.grid.probing import fitted_mesh, probe
from smoothing_framework import Array, numerics

_QUANTILE_NODES = 512  # quantiles are interpolated, and so need fewer nodes than a function
_FUNCTION_NODES = 2048  # the chance of being over a threshold is then right to about 0.002


def nodes_at(solution: Solution, t: int, count: int, shift: float) -> Nodes:
    """At least `count` nodes on the mesh of that time."""
    segment, _ = solution.at(t)
    return segment.mesh.nodes(max(count, len(segment.nodes.x)), shift)


def law_on(solution: Solution, t: int, nodes: Nodes, smoothed: bool) -> Array:
    """The nodes' filtering or smoothed weights."""
    x, densities = nodes.x, solution.transitions.densities
    logs = nodes.log_widths + solution.log_predicted(t, x) + densities.log_observation(t, x)
    if smoothed:
        _ = solution.smoothed
        logs += solution.log_ahead(t, x)
    return numerics.normalize(logs)[1]


def predicted_law(solution: Solution, t: int, count: int) -> tuple[Array, Array]:
    """Nodes and log-weights. It needs a mesh of its own, as y_t may rule out most of it."""
    transitions, mesh = solution.transitions, solution.at(t)[0].mesh
    prior = functools.partial(solution.log_predicted, t)
    if not isinstance(mesh, States):
        found = probe(transitions, t, prior, hints(solution, t), 0.0, observed=False)
        # Only a sum of Gaussians is sure to be smooth enough to have its curvature followed.
        curves = found.logs[None] if transitions.compiled or not t else found.curves
        x = found.x[found.inside]
        gaps = np.gradient(x) if curves is found.curves else np.full(len(x), np.inf)
        mesh = fitted_mesh(found._replace(curves=curves), gaps**-2, 0.0, transitions.most_nodes)
    x, log_widths = mesh.nodes(max(count, mesh.count(1.5)), 0.5)
    return x, log_widths + prior(x)


class MeshMarginals(sf.Marginals):
    """The "predicted", "filtered" or "smoothed" laws."""

    def __init__(self, solution: Solution, kind: str) -> None:
        self._solution, self._kind = solution, kind
        densities = solution.transitions.densities
        self._times, self._shape = range(len(densities.rows)), densities.shape

    @functools.cached_property
    @np.errstate(all="ignore")
    def _moments(self) -> Array:
        if self._kind != "predicted":
            moments = self._solution.moments(self._kind == "smoothed")
        else:
            laws = (self._law(t, 0) for t in self._times)
            moments = np.hstack([kernels.row_moments(np.log(w)[None], 1.0 * x) for x, w in laws])
        return moments.reshape(2, -1, *self._shape)

    @property
    def mean(self) -> Array:
        return np.asarray(self._moments[0])

    @property
    def variance(self) -> Array:
        return np.asarray(self._moments[1])

    @np.errstate(all="ignore")
    def _quantiles(self, levels: Array) -> Array:
        found = [_quantiles(*self._law(t, _QUANTILE_NODES), levels) for t in self._times]
        return np.reshape(found, (len(found), len(levels), *self._shape))

    def _law(self, t: int, count: int) -> tuple[Array, Array]:
        if self._kind == "predicted":
            x, logs = predicted_law(self._solution, t, count)
            return x, numerics.normalize(logs)[1]
        count = max(count, 2 * len(self._solution.at(t)[0].nodes.x))
        nodes = nodes_at(self._solution, t, count, 0.5)
        return nodes.x, law_on(self._solution, t, nodes, self._kind == "smoothed")

    def weighted_points(self, first: int = 0) -> Iterator[tuple[Array, Array]]:
        for t in self._times[first:]:
            with np.errstate(all="ignore"):
                x, weights = self._law(t, _FUNCTION_NODES)
            yield self._solution.transitions.densities.own(x), weights


def _quantiles(x: Array, weights: Array, levels: Array) -> Array:
    if x.dtype.kind != "f" or len(x) == 1:
        kept = weights > 0
        return np.asarray(
            np.quantile(1 * x[kept], levels, weights=weights[kept], method="inverted_cdf")
        )
    from scipy.special import ndtri

    # The mass under each node, by the trapezoid rule with its Euler-Maclaurin term. On the normal
    # scale that is nearly a straight line between the nodes.
    below = np.maximum.accumulate(weights.cumsum() - weights / 2 - np.gradient(weights) / 12)
    scores, wanted = ndtri(np.clip(below, 1e-300, 1 - 1e-15)), ndtri(levels)
    return np.asarray(np.interp(np.minimum(wanted, scores[-1] - 1e-9), scores, x))
