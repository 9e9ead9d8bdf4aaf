"""The likelihood on one coarse mesh, for a sampler that asks for thousands near one model."""

import math

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid import kernels
from smoothing_builtins.grid.densities import Densities
from smoothing_builtins.grid.mesh import Mesh
from smoothing_builtins.grid.passes import Solution
from smoothing_builtins.grid.transitions import Transitions
from smoothing_framework import Array

TOLERANCE = 2e-3  # in the log-likelihood: it changes a posterior's weights by 0.2%
_DEPTH, _END = 15.0, 1e-6  # in logs, what the mesh covers; and the weight that an end may have
_RAGGED = 0.1  # the odd nodes' weight less the even ones'; a sum's error is near its 4th power / 8
_MOST_NODES = 400  # bounds its dense matrix; a wider law gets the full grid
_NODES_PER_SD = 1.2  # of the narrowest filtering law: the sum over it then errs by about 1e-12
_ROOM = 0.08  # of its width, added at each end for the laws of other models
_TRIES, _WIDER, _FINER = 3, 3, 1.5  # meshes before the full grid; factors on the room and density


@attrs.frozen(eq=False)
class QuickMesh:
    """Its spacing is a Gaussian transition's sd, where the sum over a step errs by about 1e-4."""

    densities: Densities
    lower: float
    upper: float
    least_density: float

    @classmethod
    def like(cls, solution: Solution) -> "QuickMesh | None":
        """One that repeats this solution's likelihood, if the model is smooth enough for one."""
        segments, transitions = solution.segments, solution.transitions
        meshes = (segment.mesh for segment in segments)
        smooth = all(isinstance(m, Mesh) and not (m.rough or m.blurred) for m in meshes)
        if not (smooth and transitions.compiled and len(transitions.densities.rows) > 1):
            return None
        pairs = zip(segments, solution.smoothed, strict=True)
        peaks = [np.maximum(segment.filtered, logs).max(axis=0) for segment, logs in pairs]
        kept = np.concatenate([s.nodes.x for s in segments])[np.concatenate(peaks) > -_DEPTH]
        narrowest = math.sqrt(solution.moments(smoothed=False)[1].min())
        mesh = cls(transitions.densities, kept.min(), kept.max(), _NODES_PER_SD / narrowest)
        terms = mesh.terms(transitions.densities.model)
        error = math.inf if terms is None else abs(terms.sum() - solution.evidence.sum())
        return mesh if error < TOLERANCE / 2 else None

    def terms(self, model: sf.StateSpaceModel) -> Array | None:
        """None unless the filtering laws turn out to be covered and resolved."""
        transitions, length = Transitions.of(self.densities.under(model)), len(self.densities.rows)
        x = np.linspace(self.lower, self.upper, 32)
        repeats = transitions.repeats(range(1, length), x)
        shapes = [transitions.shape(times[0], x) for times, _ in repeats]
        stiffest = max(max(one.leaving.max(), one.arriving.max()) for one in shapes)
        density, room = max(math.sqrt(stiffest), self.least_density), _ROOM
        for _ in range(_TRIES):
            margin = room * (self.upper - self.lower)
            mesh = Mesh(self.lower - margin, self.upper + margin, density)
            if not (count := mesh.count()) <= _MOST_NODES:
                return None
            evidence, end, ragged = _forward(transitions, mesh, count)
            covered, resolved = end < _END, ragged < _RAGGED
            if covered and resolved:
                return evidence
            room *= 1 if covered else _WIDER
            density *= 1 if resolved else _FINER
        return None


def _forward(transitions: Transitions, mesh: Mesh, count: int) -> tuple[Array, float, float]:
    """The terms, the most weight at an end node, and how ragged the weights get."""
    densities, nodes = transitions.densities, mesh.nodes(count, 0.5)
    times = range(len(densities.rows))
    if len(repeats := transitions.repeats(times[1:], nodes.x)) == 1:
        table, widths = densities.table(times, nodes.x), nodes.log_widths
        dense, start = repeats[0][1].dense() + widths[:, None], densities.log_initial(nodes.x)
        return kernels.evidence_sweep(dense, start + widths, table)
    segment = Solution(transitions).next_segment(times, mesh, nodes)
    if sf.numerics.count_non_finite(segment.evidence):
        return segment.evidence, math.inf, math.inf
    weights = sf.numerics.exponentiate(segment.filtered.ravel()).reshape(-1, count)
    ragged = abs(weights @ (1.0 - 2 * (np.arange(count) % 2))).max()
    return segment.evidence, weights[:, :: count - 1].max(), ragged
