"""The meshes of a whole series: deep enough for the smoothed law, and shown to be fine enough."""

import itertools
import math
from collections.abc import Iterable

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid import finite
from smoothing_builtins.grid.audit import audit
from smoothing_builtins.grid.densities import Densities
from smoothing_builtins.grid.mesh import Mesh, States
from smoothing_builtins.grid.passes import Segment, Solution, Stretch
from smoothing_builtins.grid.pilot import MOST_PAIRS, narrowed, pilot_pass
from smoothing_builtins.grid.transitions import Transitions
from smoothing_framework import Array

AIM = 1e-7  # of the error in a mean, in sds; and in the log-likelihood of 100 steps
_FAIR, _MANY_NODES = 1e-4, 256  # an error that will do, if so many nodes converge slowly
_PASSABLE = 1e-3  # a larger error is reported
_MOST_BLUR = 0.02  # sds, in all, of noise that blurred steps know by a sample alone
_END_MASS = -25.0, -15.0  # the log of what an end node may hold when smoothed: usually; at an edge
_USUAL_SURPRISE, _USUAL_GAIN = 15.0, 6.0  # in logs: what the usual depth and accuracy allow for
_FADING = 0.85  # the share of a time's extra depth that the time before it gets
_SPARE_GAIN = 1.2  # times the depth that was lacking, so that the next round need not add more
_MOST_ROUNDS = 14  # of pilot passes; each can double the depth
_FINER = 1.3, 1.5  # factors on the nodes: of the first check, which most pass, and of later ones


@attrs.frozen(eq=False)
class MeshPlan:
    """Where the nodes go, for one model and series."""

    transitions: Transitions
    stretches: list[Stretch]
    fineness: float = 1.0
    error: float = 0.0
    """By how much a finer grid changed the answer, in the units of `AIM`."""
    pilot: Solution | None = None
    """The filtering laws, where some are too wide for the meshes to cover."""

    @property
    def misgivings(self) -> list[str]:
        """Why it should not be trusted, if it should not."""
        found = []
        if self.error > _PASSABLE:
            found.append(
                "The grid could not reach its resolution: a finer one still moves the answer by "
                f"{self.error:.2g} standard deviations. A transition density with a jump does this."
            )
        if self.pilot and not self.transitions.compiled and _blur(self.pilot) > _MOST_BLUR:
            found.append(
                "The early filtering laws are too wide for the grid's resolution, so .filtered and "
                ".predicted are rough there. The smoothed results and the likelihood are not."
            )
        return found

    def solve(self, shifts: Iterable[float], transitions: Transitions | None = None) -> Solution:
        """The forward pass with a shift for each stretch; of another model, if that is given."""
        counts = (one.mesh.count(self.fineness) for one in self.stretches)
        stretches = zip(self.stretches, counts, shifts, strict=False)
        return Solution.of(transitions or self.transitions, stretches)

    @property
    def most_nodes(self) -> int:
        """At any one time."""
        return max(one.mesh.count(self.fineness) for one in self.stretches)

    def from_start(self, known: Array) -> "MeshPlan":
        """With another known X_0."""
        first = Stretch(range(1), States(known.astype(float)))
        return attrs.evolve(self, stretches=[first, *self.stretches[1:]])


def plan_meshes(
    model: sf.StateSpaceModel, rows: list[sf.Observation | None], verify: bool = True
) -> tuple[MeshPlan, Solution]:
    """The plan, and its solution with each node in the middle of its cell."""
    transitions = Transitions.of(Densities(model, rows))
    if transitions.densities.finite:
        solution = finite.solve(transitions)
        return MeshPlan(transitions, _stretches(solution.segments)), solution
    plan, solution = _deep_enough(transitions)
    if verify:
        audit(plan.pilot or solution)
        return _fine_enough(plan, solution)
    return plan, solution


def _blur(pilot: Solution) -> float:
    sds = np.sqrt(pilot.moments(smoothed=False)[1])
    total = 0.0
    for segment in pilot.segments:
        if segment.mesh.blurred:
            spreads = pilot.transitions.shape(segment.times.stop, segment.nodes.x).spreads
            total += float(spreads.mean() / sds[segment.times[0]])
    return total


def _stretches(segments: list[Segment]) -> list[Stretch]:
    groups = ([*group] for _, group in itertools.groupby(segments, lambda segment: segment.mesh))
    return [Stretch(range(g[0].times.start, g[-1].times.stop), g[0].mesh) for g in groups]


def _deep_enough(transitions: Transitions) -> tuple[MeshPlan, Solution]:
    """Later data can pull a state far into its filtering law's tail; repeat until it is covered."""
    extra = np.zeros(len(transitions.densities.rows))
    for _ in range(_MOST_ROUNDS):
        solution = pilot = pilot_pass(transitions, extra)
        wanted = _for_surprises(pilot)
        if (wanted <= extra + _USUAL_GAIN).all():
            plan = MeshPlan(transitions, _stretches(pilot.segments))
            if any(segment.mesh.blurred for segment in pilot.segments):
                plan = MeshPlan(transitions, _stretches(narrowed(pilot, extra)), pilot=pilot)
                solution = plan.solve(itertools.repeat(0.5))
            wanted = _for_smoothing(solution, extra)
            if not wanted.any():
                return plan, solution
        for t in range(np.flatnonzero(wanted)[-1], 0, -1):
            wanted[t - 1] = max(wanted[t - 1], _FADING * wanted[t] - 1)
        extra = np.maximum(extra, wanted)
    raise sf.LimitError(
        f"The grid cannot reach the smoothed law at t={extra.argmax()}, which lies too far in the "
        "tail of the filter's. Look for an outlier, or name another filter, or none."
    )


def _for_surprises(solution: Solution) -> Array:
    """An observation can raise the weight of a path by no more than its surprise."""
    tops = [(segment.table - segment.nodes.log_widths).max(axis=1) for segment in solution.segments]
    surprises = np.concatenate(tops) - solution.evidence
    return np.append(np.maximum(surprises[1:] - _USUAL_SURPRISE, 0.0), 0.0)


def _for_smoothing(solution: Solution, extra: Array) -> Array:
    """More depth where the smoothed law reaches an end, or the sparse part of a graded mesh."""
    wanted = np.zeros(len(extra))
    for segment, logs in zip(solution.segments, solution.smoothed, strict=True):
        if isinstance(segment.mesh, Mesh):
            times = slice(segment.times.start, segment.times.stop)
            short = np.maximum(logs[:, 0], logs[:, -1]) > _END_MASS[segment.mesh.rough]
            if short.any() or not segment.mesh.even:
                gains = np.where(logs > _END_MASS[1], logs - segment.filtered, 0.0).max(axis=1)
                sparse = (gains > extra[times] + _USUAL_GAIN) & (not segment.mesh.even)
                deeper = 2 * np.maximum(gains, extra[times]) + _USUAL_GAIN
                wanted[times] = np.where(short, deeper, _SPARE_GAIN * gains * sparse)
    return wanted


def _fine_enough(plan: MeshPlan, solution: Solution) -> tuple[MeshPlan, Solution]:
    """Compare with a finer grid, and take that one until the two agree."""
    before, error = _summary(plan, solution), math.inf
    for k in itertools.count():
        finer = attrs.evolve(plan, fineness=plan.fineness * _FINER[k > 0])
        other = finer.solve(itertools.repeat(0.5))
        after, nodes = _summary(finer, other), finer.most_nodes
        last, error = error, _difference(before, after)
        if error < AIM:
            break
        pairs = 0 if plan.transitions.compiled else sum(segment.pairs for segment in other.segments)
        spent = nodes > plan.transitions.most_nodes or _FINER[1] ** 2 * pairs > MOST_PAIRS
        plan, solution, before = finer, other, after
        if spent or (last / 10 < error < _FAIR and nodes > _MANY_NODES):
            break
    return attrs.evolve(plan, error=error), solution


def _summary(plan: MeshPlan, solution: Solution) -> tuple[Array, Array, float]:
    filtered = (plan.pilot or solution).moments(smoothed=False)
    means, variances = np.hstack([filtered, solution.moments(smoothed=True)])
    return means, np.sqrt(variances), float(solution.evidence.sum())


def _difference(one: tuple[Array, Array, float], other: tuple[Array, Array, float]) -> float:
    means, sds = other[:2]
    gaps = np.abs(one[0] - means) / (sds + 1e-8 * np.abs(means) + 1e-300)
    change = abs(one[2] - other[2]) / max(math.sqrt(len(means) / 200), 1.0)
    return float(np.nan_to_num(max(gaps.max(), change), nan=np.inf))
