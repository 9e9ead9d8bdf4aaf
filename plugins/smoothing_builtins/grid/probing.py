"""Finds out where one time's law lies, by zooming in on it, and fits a mesh to it."""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid import kernels
from smoothing_builtins.grid.mesh import Mesh
from smoothing_builtins.grid.passes import impossible
from smoothing_builtins.grid.transitions import Transitions
from smoothing_framework import Array

DEPTH = 50.0  # minus the log of the mass that a mesh leaves out: 10 sds of a Gaussian
_SPLIT = np.arange(1, 8) / 8  # where a cell is cut: in eight, so that few rounds call the model
_FARTHER = 3.0 ** np.arange(8) / 8  # in widths of the range so far
_MOST_ROUNDS, _MOST_POINTS = 120, 6000  # of a probe: they stop it on a law with endless detail
_MARGIN = 1.15  # of the density, so that a mesh goes on serving while the law changes a little
_EVEN_ENOUGH = 96  # nodes: with no more than this, a graded mesh would save little
_CONCESSIONS = 0.0, 4.0, 8.0  # from the log of the accuracy, where heavy tails need many nodes
_FEWEST_NODES, _BLURRED_NODES = 24, 400  # of an even mesh; of one too wide to resolve
_CEILING = 20_000  # nodes of any mesh, whatever it is for


class Probe(NamedTuple):
    """A law at points that resolve it, in the terms of `kernels.needed_density`."""

    t: int
    x: Array
    logs: Array
    curves: Array
    inside: slice
    """The points that a mesh must span."""


def probe(
    transitions: Transitions,
    t: int,
    prior: Callable[[Array], Array],
    hints: Array,
    extra: float,
    observed: bool = True,
) -> Probe:
    """Of the law at t whose log-density is `prior`, plus that of y_t if it is `observed`."""
    densities = transitions.densities
    y = densities.rows[t] if observed else None
    hints = np.append(hints, [] if y is None else y)  # a sharp peak is most often at y itself
    new, found = np.unique(hints[np.isfinite(hints)]), None
    for _ in range(_MOST_ROUNDS):
        added = _evaluate(transitions, t, prior, new, observed)
        found = added if found is None else np.hstack([found, added])
        found = found.take(found[0].argsort(), axis=1)
        x, logs, curves = found[0], found[1].copy(), found[2:]
        gaps = x[1:] - x[:-1]
        log_widths = np.log(np.append(gaps, 0.0) + np.append(0.0, gaps)) - np.log(2)
        logs -= kernels.normalize_logs((logs + log_widths)[None])[0]
        if not logs.max() > -np.inf:
            if 8 * len(x) > _MOST_POINTS:
                raise impossible(t)
            new = np.append(_between(x, gaps > 0), _beyond(x, True, True))
            continue
        (kept,) = (logs + np.maximum(log_widths, -logs.max()) > -DEPTH - extra).nonzero()
        first, last = kept[0], kept[-1]
        split = kernels.cells_to_split(x, logs, curves, extra)
        for cell in first - 1, last:  # the ends of the mesh should not be far too wide
            widest = (x[last] - x[first]) / 8
            if 0 <= cell < len(gaps) and gaps[cell] > max(widest, 1e-13 * abs(x[cell])):
                split[cell] = True
        below, above = first == 0 or logs[0] > logs[1], last == len(gaps) or logs[-1] > logs[-2]
        new = np.append(_between(x, split), _beyond(x, below, above))
        if not new.size:
            ends = first - (logs[first - 1] > -np.inf), last + (logs[last + 1] > -np.inf)
            return Probe(t, x, logs, curves, slice(ends[0], ends[1] + 1))
        if len(x) + len(new) > _MOST_POINTS or not np.isfinite(new).all():
            break
    raise sf.LimitError(
        f"The grid cannot resolve the law of the state at t={t}: it has too much detail, or no end."
    )


def _evaluate(
    transitions: Transitions, t: int, prior: Callable[[Array], Array], x: Array, observed: bool
) -> Array:
    """Rows: x, the log-density and the curves. The model sees no state that it rules out."""
    densities, logs = transitions.densities, prior(x)
    possible, seen = logs > -np.inf, np.zeros(len(x))
    states = np.where(possible, x, x[logs.argmax()])
    followed = observed and t + 1 < len(densities.rows)
    if observed and possible.any():
        seen = densities.log_observation(t, states)
    curves = [seen if t else seen + densities.log_initial(x)]
    curves += transitions.curves(t + 1, states) if followed else []
    return np.array([x, logs + seen, *(np.where(possible, curve, np.nan) for curve in curves)])


def _between(x: Array, cells: Array) -> Array:
    starts = x[:-1][cells, None]
    return np.ravel(starts + (x[1:][cells, None] - starts) * _SPLIT)


def _beyond(x: Array, below: bool, above: bool) -> Array:
    steps = (x[-1] - x[0]) * _FARTHER
    return np.append((x[0] - steps)[: below * len(steps)], (x[-1] + steps)[: above * len(steps)])


def fitted_mesh(found: Probe, stiffness: Array, extra: float, most_nodes: int) -> Mesh:
    """The mesh for a law, where the transitions add this curvature at the points `inside`."""
    everywhere = np.zeros(len(found.x))
    everywhere[found.inside] = stiffness
    for concession in _CONCESSIONS:
        mesh = _mesh(found, everywhere, extra - concession)
        if mesh.count() <= most_nodes / (1 if mesh.even or concession == _CONCESSIONS[-1] else 3):
            return mesh
    own = np.zeros(len(found.x))  # the law's own curvature then says where its nodes should be
    mesh = _mesh(found._replace(curves=found.logs[None]), own, extra)
    if mesh.count() > _CEILING:
        raise sf.LimitError(
            f"The grid cannot reach its resolution at t={found.t} with {_CEILING:,} nodes. Look "
            "for an outlier or a density with jumps, or name another filter, or none."
        )
    factor = max(_BLURRED_NODES / mesh.count(), 1.0)
    foci = mesh.foci * [1.0, 1.0, factor]
    return attrs.evolve(mesh, density=mesh.density * factor, foci=foci, blurred=True)


def _mesh(found: Probe, stiffness: Array, extra: float) -> Mesh:
    need, rough = kernels.needed_density(found.x, found.logs, found.curves, stiffness, extra)
    x, need = found.x[found.inside], _MARGIN * need[found.inside]
    lower, upper = float(x[0]), float(x[-1])
    even = Mesh(lower, upper, max(float(need.max()), _FEWEST_NODES / (upper - lower)), rough=rough)
    if even.count() <= _EVEN_ENOUGH:
        return even
    graded = Mesh(lower, upper, *kernels.graded_mesh(x, need, lower, upper), rough)
    return graded if 2 * graded.count() < even.count() else even
