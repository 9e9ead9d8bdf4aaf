"""The forward and the backward recursion on given nodes."""

import bisect
import functools
from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid import kernels
from smoothing_builtins.grid.matrices import TransitionMatrix
from smoothing_builtins.grid.mesh import Mesh, Nodes, States
from smoothing_builtins.grid.transitions import Transitions
from smoothing_framework import Array, numerics

_BLUR = 1.1  # cells: Gaussians this wide add up to a flat function, to 1e-10
_MOST_SHARPENING = 0.1  # of a log-weight: the correction is only the first term of a series


class Stretch(NamedTuple):
    """Times that share a mesh."""

    times: range
    mesh: Mesh | States


@attrs.define(eq=False)
class Segment:
    """A stretch with its nodes. Each array has a row for each time, and holds logs."""

    times: range
    mesh: Mesh | States
    nodes: Nodes
    repeats: list[tuple[range, TransitionMatrix]]
    """The transition matrices to each time after the first."""
    table: Array
    """The density of y_t times the node's width."""
    filtered: Array
    evidence: Array
    ahead: Array | None = None
    """The table times the density of all later data, up to a factor."""

    def smoothed(self) -> Array:
        """The normalised weights given all the data."""
        assert self.ahead is not None
        return kernels.smoothed_logs(self.filtered, self.ahead, self.table)

    @property
    def pairs(self) -> int:
        """About how many pairs of states its matrices have."""
        return (1 + len(self.repeats)) * len(self.nodes.x) ** 2

    def cut(self, count: int) -> "Segment":
        """Its first times."""
        times = self.times[:count]
        repeats = [
            (some[: times.stop - some.start], matrix)
            for some, matrix in self.repeats
            if some.start < times.stop
        ]
        arrays = self.table[:count], self.filtered[:count], self.evidence[:count]
        return Segment(times, self.mesh, self.nodes, repeats, *arrays)


@attrs.define(eq=False, slots=False)
class Solution:
    """Segments from t = 0 on. Between nodes, the laws follow from one step of either recursion."""

    transitions: Transitions
    segments: list[Segment] = attrs.Factory(list)

    @classmethod
    def of(
        cls, transitions: Transitions, stretches: Iterable[tuple[Stretch, int, float]]
    ) -> "Solution":
        """The forward pass on stretches, each with its number of nodes and their shift."""
        solution = cls(transitions)
        for (times, mesh), count, shift in stretches:
            solution.add(solution.next_segment(times, mesh, mesh.nodes(count, shift)))
        return solution

    def next_segment(self, times: range, mesh: Mesh | States, nodes: Nodes) -> Segment:
        """The forward pass from the end of the last segment."""
        table = self.transitions.densities.table(times, nodes.x)
        table += nodes.log_widths
        filtered, evidence = np.empty(table.shape), np.empty(len(table))
        filtered[0] = table[0] + self.log_predicted(times.start, nodes.x)
        evidence[:1] = kernels.normalize_logs(filtered[:1])
        repeats = self.transitions.repeats(times[1:], nodes.x) if len(times) > 1 else []
        for some, matrix in repeats:
            a, b = some.start - times.start, some.stop - times.start
            filtered[a:b], evidence[a:b] = matrix.sweep(filtered[a - 1], table[a:b], False)
        return Segment(times, mesh, nodes, repeats, table, filtered, evidence)

    def add(self, segment: Segment) -> None:
        """Append a segment, or raise if it has an observation that no node explains."""
        if numerics.count_non_finite(segment.evidence):
            raise impossible(segment.times[np.isfinite(segment.evidence).argmin()])
        self.segments.append(segment)

    def backward_pass(self, segment: Segment) -> None:
        """The backward pass over a segment, once the later ones have had theirs."""
        ahead, first = np.empty(segment.table.shape), segment.times.start
        ahead[-1] = segment.table[-1] + self.log_ahead(segment.times[-1], segment.nodes.x)
        kernels.normalize_logs(ahead[-1:])
        for some, matrix in reversed(segment.repeats):
            a, b = some.start - first - 1, some.stop - first - 1
            ahead[a:b] = matrix.sweep(ahead[b], segment.table[a:b][::-1].copy(), True)[0][::-1]
        segment.ahead = ahead

    @functools.cached_property
    def smoothed(self) -> list[Array]:
        """The normalised log-weights of each segment, given all the data."""
        for segment in reversed(self.segments):
            self.backward_pass(segment)
        return [segment.smoothed() for segment in self.segments]

    @property
    def evidence(self) -> Array:
        """(T + 1,): log p(y_t | the past)."""
        return np.concatenate([segment.evidence for segment in self.segments])

    def moments(self, smoothed: bool) -> Array:
        """(2, T + 1): the means and the variances, filtered or smoothed."""
        laws = self.smoothed if smoothed else [segment.filtered for segment in self.segments]
        pairs = zip(laws, self.segments, strict=True)
        return np.hstack(
            [kernels.row_moments(logs, segment.nodes.x.astype(float)) for logs, segment in pairs]
        )

    def at(self, t: int) -> tuple[Segment, int]:
        """The segment of a time, and its row there."""
        later = bisect.bisect(self.segments, t, key=lambda segment: segment.times.start)
        segment = self.segments[later - 1]
        return segment, t - segment.times.start

    def log_predicted(self, t: int, x: Array) -> Array:
        """log p(X_t = x | y_0..y_{t-1})."""
        if not t:
            return self.transitions.densities.log_initial(x)
        segment, k = self.at(t - 1)
        if segment.mesh.blurred:
            return self._blurred(t, segment.nodes.x, segment.filtered[k], x)
        return self.transitions.matrix(t, segment.nodes.x, x).carry(segment.filtered[k], False)

    def log_ahead(self, t: int, x: Array) -> Array:
        """log p(y_{t+1}..y_T | X_t = x), up to a constant."""
        if t + 1 == len(self.transitions.densities.rows):
            return np.zeros(len(x))
        segment, k = self.at(t + 1)
        assert segment.ahead is not None
        return self.transitions.matrix(t + 1, x, segment.nodes.x).carry(segment.ahead[k], True)

    def _blurred(self, t: int, sources: Array, logs: Array, x: Array) -> Array:
        """Each source spreads over its whole cell, from weights that are sharpened to make up."""
        centres, spreads, *_ = self.transitions.shape(t, sources, careful=True)
        sds = np.maximum(spreads, _BLUR * np.abs(np.gradient(centres)))
        slopes = np.gradient(logs)
        excess = 0.5 * _BLUR**2 * (1 - (spreads / sds) ** 2) * (np.gradient(slopes) + slopes**2)
        logs = logs - np.clip(np.nan_to_num(excess), -_MOST_SHARPENING, _MOST_SHARPENING)
        dense = -0.5 * ((x[:, None] - centres) / sds) ** 2 - np.log(sds * np.sqrt(2 * np.pi))
        return kernels.log_matrix_sums(np.fmax(dense, -np.inf), logs)


def impossible(t: int) -> sf.ImpossibleObservationError:
    """The error for an observation that has no density anywhere."""
    return sf.ImpossibleObservationError(
        f"The grid found no state that can explain the observation at t={t}. Check the value and "
        "the model's support, or mark it missing with NaN."
    )
