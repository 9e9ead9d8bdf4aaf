"""The pilot pass: a forward pass that lays its meshes as it goes."""

import functools

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid import kernels
from smoothing_builtins.grid.mesh import Mesh, States
from smoothing_builtins.grid.passes import Segment, Solution
from smoothing_builtins.grid.probing import DEPTH, Probe, fitted_mesh, probe
from smoothing_builtins.grid.transitions import Transitions
from smoothing_framework import Array

_SPARE_DEPTH = 8.0  # a mesh is kept until it leaves out this much more than a new one, in logs
_SHARED_NODES = 96  # up to which a mesh grows to hold a law that has moved, and does not follow it
_ROOM = 0.15  # of its width, by which a mesh grows further than it must
_MOST_GROWTH = 1.3  # the factor on its nodes that a larger mesh may pay to hold the last law too
_BLOCK_GROWTH, _LARGE_BLOCK = 8, 64  # of a block that served; its cap where a failed one costs more
_LONGEST_BLOCK, _MOST_BLURRED = 1024, 25  # times: tried on one mesh at once; too wide to resolve
_UNOBSERVED = 0.05  # what a time with no observation counts toward the second of those
_MOST_STORED, _MOST_BLURRED_NODES = 2e7, 2000  # nodes: in a whole pass, and at one time
_WASTEFUL = 0.5  # the share of a large mesh's nodes that must be of use
_HINTS, _HINT_SDS = np.linspace(0, 1, 49), 9  # a probe's first points; how far out they reach
MOST_PAIRS = 1e8  # of states, at which a pass calls a transition density: a few seconds


def pilot_pass(transitions: Transitions, extra: Array) -> Solution:
    """Each mesh serves for as long as it covers and resolves the filtering law."""
    solution, length = Solution(transitions), len(extra)
    t = block = stored = pairs = 0
    blurred = 0.0
    while t < length:
        segment = _extend(solution, min(block, length - t), extra) if block else None
        if segment is None:
            mesh = _new_mesh(solution, t, extra[t])
            if mesh.blurred and mesh.count() > _MOST_BLURRED_NODES:
                raise too_wide(t)
            segment = solution.next_segment(range(t, t + 1), mesh, mesh.nodes(mesh.count(), 0.5))
            block = int(isinstance(mesh, Mesh) and not (mesh.rough or mesh.blurred))
            # A mesh that has met no observation cannot know whether they bring kinks.
            block *= transitions.densities.rows[t] is not None
        else:
            block = _next_block(segment, extra) if len(segment.times) == block else 0
        solution.add(segment)
        if segment.mesh.blurred:
            blurred += _UNOBSERVED if transitions.densities.rows[t] is None else 1.0
        t, stored = segment.times.stop, stored + segment.table.size
        pairs += 0 if transitions.compiled else segment.pairs
        if blurred > _MOST_BLURRED or stored > _MOST_STORED or pairs > 3 * MOST_PAIRS:
            raise too_wide(t - 1)
    return solution


def _next_block(segment: Segment, extra: Array) -> int:
    """How many more steps to try on a mesh that has served; none if the law has shrunk from it."""
    n = len(segment.nodes.x)
    if n > 2 * _SHARED_NODES:
        (kept,) = (segment.filtered.max(axis=0) > -DEPTH - extra[segment.times[-1]]).nonzero()
        if kept[-1] - kept[0] < _WASTEFUL * n:
            return 0
    longest = _LONGEST_BLOCK if n <= 2 * _SHARED_NODES else _LARGE_BLOCK
    return min(_BLOCK_GROWTH * len(segment.times), longest)


def too_wide(t: int) -> sf.LimitError:
    """The error for a law that needs more nodes than a grid can have."""
    return sf.LimitError(
        f"The grid cannot reach its resolution at t={t}: the law of the state is too wide beside "
        "the noise of one step. Name another filter, or none."
    )


def _extend(solution: Solution, count: int, extra: Array) -> Segment | None:
    """As many of the next `count` steps as the last mesh can serve."""
    last, transitions = solution.segments[-1], solution.transitions
    (x, log_widths), first = last.nodes, last.times.stop
    segment = solution.next_segment(range(first, first + count), last.mesh, last.nodes)
    leaving, arriving = np.zeros((2, count + 2, len(x)))  # from the time before to the one after
    after = [range(segment.times.stop, segment.times.stop + 1)][: segment.times.stop < len(extra)]
    for times in segment.times[:1], *(some for some, _ in segment.repeats), *after:
        shape, a, b = transitions.shape(times.start, x), times.start - first, times.stop - first
        leaving[a:b] = shape.leaving
        arriving[a + 1 : b + 1] = _arriving(x, shape.centres, shape.arriving)
    served = kernels.resolved_rows(
        np.array(last.nodes),
        segment.filtered,
        segment.table - log_widths,
        _stiffness(leaving[1:-1], arriving[1:-1]),
        DEPTH - _SPARE_DEPTH,
        extra[first : first + count],
    )
    return segment.cut(served) if served else None


def _stiffness(leaving: Array, arriving: Array) -> Array:
    """A sum pins one neighbour. The other adds its whole curvature only if its data pin it too."""
    return np.asarray(np.maximum(leaving + arriving / 4, arriving + leaving / 4))


def _arriving(x: Array, centres: Array, curvatures: Array) -> Array:
    """The curvature at x of the transitions that end near it."""
    order = centres.argsort()
    return np.asarray(np.interp(x, centres[order], curvatures[order]))


def _new_mesh(solution: Solution, t: int, extra: float) -> Mesh | States:
    transitions = solution.transitions
    if not t and len(starts := transitions.densities.starts) == 1:
        return States(starts.astype(float))
    prior = functools.partial(solution.log_predicted, t)
    mesh = mesh_for(solution, t, probe(transitions, t, prior, hints(solution, t), extra), extra)
    last = solution.segments[-1].mesh if t else None
    if isinstance(last, Mesh) and all(m.even and not (m.rough or m.blurred) for m in (last, mesh)):
        both = mesh.joined(last)
        if both.count() <= max(_SHARED_NODES, _MOST_GROWTH * mesh.count()):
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
    lower, upper = (centres - _HINT_SDS * spreads).min(), (centres + _HINT_SDS * spreads).max()
    points = lower + (upper - lower) * _HINTS
    if points[1] - points[0] < 2 * spreads.min():
        return np.asarray(points)
    return np.append(points, centres[:: 1 + len(centres) // len(_HINTS)])


def _sources(solution: Solution, t: int) -> Array:
    segment, k = solution.at(t - 1)
    return np.asarray(segment.nodes.x[segment.filtered[k] > -DEPTH / 2])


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


def narrowed(pilot: Solution, extra: Array) -> list[Segment]:
    """The segments, with each blurred mesh replaced by one that covers the smoothed law alone."""
    transitions = pilot.transitions
    solution = Solution(transitions, [attrs.evolve(segment) for segment in pilot.segments])
    for k in reversed(range(len(solution.segments))):
        segment = solution.segments[k]
        if segment.mesh.blurred:
            t = segment.times.start
            later = solution.segments[min(k + 1, len(solution.segments) - 1)].nodes.x
            near = np.append(segment.nodes.x[::8], later[:: 1 + len(later) // len(_HINTS)])
            prior = functools.partial(_given_later_data, pilot, solution, t)
            mesh = mesh_for(pilot, t, probe(transitions, t, prior, near, extra[t]), extra[t])
            if mesh.blurred:
                raise too_wide(t)
            nodes = mesh.nodes(mesh.count(), 0.5)
            table = transitions.densities.table(segment.times, nodes.x) + nodes.log_widths
            segment.mesh, segment.nodes, segment.table = mesh, nodes, table
        solution.backward_pass(segment)
    return solution.segments


def _given_later_data(pilot: Solution, narrow: Solution, t: int, x: Array) -> Array:
    return np.asarray(pilot.log_predicted(t, x) + narrow.log_ahead(t, x))
