"""A forward pass that lays its meshes as it goes."""

import functools

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid import kernels
from smoothing_builtins.grid.mesh import Mesh, Nodes, States
from smoothing_builtins.grid.passes import Leg, Solution
from smoothing_builtins.grid.probing import DEPTH, Probe, fitted_mesh, probe
from smoothing_builtins.grid.transitions import Transitions
from smoothing_framework import Array

_SPARE_DEPTH = 8.0  # a mesh is kept until it leaves out this much more than a new one, in logs
_SHARED_NODES = 96  # up to which a mesh grows to hold a law that has moved, and does not follow it
_ROOM = 0.15  # of its width, by which a mesh grows further than it must
_LONGEST_BLOCK, _MOST_BLURRED = 1024, 25  # times; one with no observation counts a twentieth
_MOST_STORED, _MOST_BLURRED_NODES = 2e7, 2000  # nodes: in a whole pass, and at one time
_WASTEFUL = 0.5  # the share of a large mesh's nodes that must be of use
_HINTS = np.linspace(0, 1, 49)
MOST_PAIRS = 1e8  # of states, at which a pass calls a transition density: a few seconds


def scout(transitions: Transitions, extra: Array) -> Solution:
    """Each mesh serves for as long as it covers and resolves the filtering law."""
    solution, length = Solution(transitions), len(extra)
    t = block = stored = pairs = 0
    blurred = 0.0
    while t < length:
        leg = _go_on(solution, min(block, length - t), extra) if block else None
        if leg is None:
            mesh = _lay(solution, t, extra[t])
            if mesh.blurred and mesh.count() > _MOST_BLURRED_NODES:
                raise too_wide(t)
            leg = solution.next_leg(range(t, t + 1), mesh, mesh.nodes(mesh.count(), 0.5))
            block = int(isinstance(mesh, Mesh) and not (mesh.rough or mesh.blurred))
            # A mesh that has met no observation cannot know whether they bring kinks.
            block *= transitions.densities.rows[t] is not None
        else:
            block = _next_block(leg, extra) if len(leg.times) == block else 0
        solution.add(leg)
        blurred += leg.mesh.blurred * (0.05 if transitions.densities.rows[t] is None else 1.0)
        t, stored = leg.times.stop, stored + leg.table.size
        pairs += 0 if transitions.compiled else leg.pairs
        if blurred > _MOST_BLURRED or stored > _MOST_STORED or pairs > 3 * MOST_PAIRS:
            raise too_wide(t - 1)
    return solution


def _next_block(leg: Leg, extra: Array) -> int:
    """How many more steps to try on a mesh that has served; none if the law has shrunk from it."""
    n = len(leg.nodes.x)
    if n > 2 * _SHARED_NODES:
        (held,) = (leg.filtered.max(axis=0) > -DEPTH - extra[leg.times[-1]]).nonzero()
        if held[-1] - held[0] < _WASTEFUL * n:
            return 0
    return min(8 * len(leg.times), _LONGEST_BLOCK if n <= 2 * _SHARED_NODES else 64)


def too_wide(t: int) -> sf.LimitError:
    """The error for a law that needs more nodes than a grid can have."""
    return sf.LimitError(
        f"The grid cannot reach its resolution at t={t}: the law of the state is too wide beside "
        "the noise of one step. Name another filter, or none."
    )


def _go_on(solution: Solution, count: int, extra: Array) -> Leg | None:
    """As many of the next `count` steps as the last mesh can serve."""
    last, transitions = solution.legs[-1], solution.transitions
    (x, log_widths), first = last.nodes, last.times.stop
    leg = solution.next_leg(range(first, first + count), last.mesh, last.nodes)
    leaving, arriving = np.zeros((2, count + 2, len(x)))  # from the time before to the one after
    after = [range(leg.times.stop, leg.times.stop + 1)][: leg.times.stop < len(extra)]
    for times in leg.times[:1], *(some for some, _ in leg.repeats), *after:
        shape, a, b = transitions.shape(times.start, x), times.start - first, times.stop - first
        leaving[a:b] = shape.leaving
        arriving[a + 1 : b + 1] = _arriving(x, shape.centres, shape.arriving)
    served = kernels.resolved_rows(
        np.array(last.nodes),
        leg.filtered,
        leg.table - log_widths,
        _stiffness(leaving[1:-1], arriving[1:-1]),
        DEPTH - _SPARE_DEPTH,
        extra[first : first + count],
    )
    return leg.cut(served) if served else None


def _stiffness(leaving: Array, arriving: Array) -> Array:
    """A sum pins one neighbour. The other adds its whole curvature only if its data pin it too."""
    return np.asarray(np.maximum(leaving + arriving / 4, arriving + leaving / 4))


def _arriving(x: Array, centres: Array, curvatures: Array) -> Array:
    """The curvature at x of the transitions that end near it."""
    order = centres.argsort()
    return np.asarray(np.interp(x, centres[order], curvatures[order]))


def _lay(solution: Solution, t: int, extra: float) -> Mesh | States:
    transitions = solution.transitions
    if not t and len(starts := transitions.densities.starts) == 1:
        return States(starts.astype(float))
    prior = functools.partial(solution.log_predicted, t)
    mesh = mesh_for(solution, t, probe(transitions, t, prior, hints(solution, t), extra), extra)
    last = solution.legs[-1].mesh if t else None
    if isinstance(last, Mesh) and all(m.even and not (m.rough or m.blurred) for m in (last, mesh)):
        both = mesh.joined(last)
        if both.count() <= max(_SHARED_NODES, 1.3 * mesh.count()):
            room = _ROOM * (mesh.upper - mesh.lower)
            lower, upper = mesh.lower < last.lower, mesh.upper > last.upper
            return Mesh(both.lower - room * lower, both.upper + room * upper, both.density)
    return mesh


def hints(solution: Solution, t: int) -> Array:
    """States over the range of the predicted law."""
    if not t:
        return solution.transitions.densities.starts.astype(float)
    centres, spreads, *_ = solution.transitions.shape(t, _sources(solution, t))
    centres, spreads = centres[np.isfinite(centres)], spreads[np.isfinite(centres)]
    if not centres.size:
        solution.transitions.densities.draws(np.random.default_rng(0), t, _sources(solution, t))
    lower, upper = (centres - 9 * spreads).min(), (centres + 9 * spreads).max()
    points = lower + (upper - lower) * _HINTS
    if points[1] - points[0] < 2 * spreads.min():
        return np.asarray(points)
    return np.append(points, centres[:: 1 + len(centres) // len(_HINTS)])


def _sources(solution: Solution, t: int) -> Array:
    leg, k = solution.at(t - 1)
    return np.asarray(leg.nodes.x[leg.filtered[k] > -DEPTH / 2])


def mesh_for(solution: Solution, t: int, found: Probe, extra: float) -> Mesh:
    """The mesh that resolves a law at t, and the transitions on either side of it."""
    transitions, x = solution.transitions, found.x[found.inside]
    (leaving, arriving), possible = np.zeros((2, len(x))), found.logs[found.inside] > -np.inf
    if t:
        shape = transitions.shape(t, _sources(solution, t))
        arriving = _arriving(x, shape.centres, shape.arriving)
    if t + 1 < len(transitions.densities.rows):
        leaving[possible] = transitions.shape(t + 1, x[possible]).leaving
    return fitted_mesh(found, _stiffness(leaving, arriving), extra, transitions.most_nodes)


def narrowed(scouted: Solution, extra: Array) -> list[Leg]:
    """The legs, with each blurred mesh replaced by one that covers the smoothed law alone."""
    transitions = scouted.transitions
    solution = Solution(transitions, [attrs.evolve(leg) for leg in scouted.legs])
    for k in reversed(range(len(solution.legs))):
        leg = solution.legs[k]
        if leg.mesh.blurred:
            t = leg.times.start
            later = solution.legs[min(k + 1, len(solution.legs) - 1)].nodes.x
            near = np.append(leg.nodes.x[::8], later[:: 1 + len(later) // len(_HINTS)])
            prior = functools.partial(_given_later_data, scouted, solution, t)
            mesh = mesh_for(scouted, t, probe(transitions, t, prior, near, extra[t]), extra[t])
            if mesh.blurred:
                raise too_wide(t)
            nodes: Nodes = mesh.nodes(mesh.count(), 0.5)
            table = transitions.densities.table(leg.times, nodes.x) + nodes.log_widths
            leg = solution.legs[k] = attrs.evolve(leg, mesh=mesh, nodes=nodes, table=table)
        solution.look_back(leg)
    return solution.legs


def _given_later_data(scouted: Solution, narrow: Solution, t: int, x: Array) -> Array:
    return np.asarray(scouted.log_predicted(t, x) + narrow.log_ahead(t, x))
