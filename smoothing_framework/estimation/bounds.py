"""Moves by factors of ten: to find orders of magnitude, and to tell a bound from a plateau.

A bound lies at infinity on a log scale, and the likelihood is flat all the way there, whether the
maximum is on the bound or not. So a coordinate that has little effect is walked both ways.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from smoothing_framework.estimation.objective import Evaluation, Objective
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters

_DECADE = math.log(10)
_CLEAR = 3.0  # a change in log-likelihood; a smaller one may be noise, or lead onto a plateau
_MOST_DECADES, _MOST_NOISY_DECADES, _MOST_SCANNED = 14, 5, 10
_SCAN_ROUNDS = 4  # for each group of coordinates
_PILOT = 60  # observations for a scan with a smooth likelihood's particles, which is dear far out
# The change over a decade that means a bound: exact, on a grid, on common and on new numbers.
_FLAT = 1e-9, 1e-4, 1e-3, 0.015
_NEARLY_FLAT = 0.1  # and at which it counts as reached, if the likelihood can go no further
_NEGLIGIBLE = 10  # such changes make a difference that is of no account
_RUNS = 8  # that are averaged at each point of a walk on new random numbers


class Verdict(NamedTuple):
    """What the walks along one coordinate found."""

    point: Evaluation
    """Where to go on from. Its `active` says whether the coordinate is on a bound."""
    improved: bool
    """Whether that has left a plateau."""
    idle: bool
    """Whether the coordinate makes no difference either way."""
    interior: float
    """The coordinate where it begins to matter, on the way in from its bound."""


def examine(objective: Objective, point: Evaluation, k: int, n: int = 0, sd: float = 0) -> Verdict:
    """Walk coordinate k, a log. A likelihood that is not smooth has this sd with n particles."""
    evaluate, error = objective.trial, sd * math.sqrt(2 / _RUNS)
    flat = _FLAT[3 if n else 0 if point.exact else 2 if point.n_particles else 1]
    if n:

        def evaluate(u: Array, near: Evaluation) -> Evaluation:  # type: ignore[misc]
            return Evaluation(u, float(objective.independent([u] * _RUNS, n).mean()))

        point = point._replace(log_likelihood=evaluate(point.u, point).log_likelihood)
    inward = -1 if point.u[k] > 0 and not objective.parameters.scaling[k] else 1
    axis, here = inward * np.eye(len(point.u))[k], point.log_likelihood
    first, first_open = _walk(evaluate, point, axis, flat, error)
    edge = abs(first[1].log_likelihood - here) if first[1:] and not first_open else math.inf
    second, second_open = _walk(evaluate, point, -axis, flat, error, edge)
    top, margin = _highest(first + second), _NEGLIGIBLE * flat
    active = ~point.free
    active[k] = False
    if first_open != second_open:
        out, back = (first, second) if first_open else (second, first)
        # The far points are all but the same model, so their mean has less noise than the last.
        end = np.mean([one.log_likelihood for one in out[-3 if n else -1 :]])
        if end > max(here, top.log_likelihood - 2 * error) - margin - error:
            active[k] = True
            interior = back[-2].u[k] if back[2:] else point.u[k]
            # The walk may have gone flat a hundredth of a standard error short of the bound.
            outward = axis if first_open else -axis
            further = None if n else evaluate(out[-1].u + outward * _DECADE / 2, out[-1])
            last = further if further and further.log_likelihood > end - flat else out[-1]
            return Verdict(last._replace(active=active), False, False, interior)
    improved = top.log_likelihood > here + margin + 2 * error
    point = (top if improved else point)._replace(active=active)
    return Verdict(point, improved, first_open and second_open and not improved, point.u[k])


def best_along(objective: Objective, point: Evaluation, directions: Array) -> Evaluation:
    """A point that is clearly higher, whole decades along one of these rows; failing that, this."""
    top = _highest([one for v in directions for one in _walk(objective.trial, point, v)[0]])
    return top if top.log_likelihood > point.log_likelihood + _CLEAR else point


def _highest(points: list[Evaluation]) -> Evaluation:
    return max(points, key=lambda one: one.log_likelihood)


def _walk(
    evaluate: Callable[[Array, Evaluation], Evaluation],
    start: Evaluation,
    direction: Array,
    flat: float = 0.0,
    error: float = 0.0,
    edge: float = math.inf,
) -> tuple[list[Evaluation], bool]:
    """The points from `start` on, and whether the likelihood flattened out and did not fall.

    `edge` is the first step's change on the other side, if the likelihood falls away there. A flat
    step on this side is then no start of a rise.
    """
    points, change = [start], 0.0
    for _ in range(_MOST_NOISY_DECADES if error else _MOST_DECADES):
        ahead = evaluate(points[-1].u + _DECADE * direction, points[-1])
        if ahead.log_likelihood == -math.inf:
            return points, not error and (change if points[1:] else edge) < _NEARLY_FLAT
        before, change = change, abs(ahead.log_likelihood - points[-1].log_likelihood)
        points.append(ahead)
        if ahead.log_likelihood < _highest(points).log_likelihood - _CLEAR:
            return points, False
        if not error and change < flat and (edge < math.inf or before > flat):
            break
    return points, error > 0 or change < flat


def scan(objective: Objective, u: Array) -> Array:
    """Take the best change by a factor of ten, and repeat it while it pays; then look again.

    If the likelihood rises without end there is no magnitude to find, and u comes back as it was.
    """
    objective = objective.warm_up() if objective.is_long else objective
    n = None if objective.method.smooth else max(objective.n_particles // 2, 2)
    if (first := objective.trial(u, n=n)).n_particles and objective.method.smooth:
        first = (objective := objective.warm_up(_PILOT)).trial(u)
    logarithmic, best = objective.parameters.logarithmic, first

    def moved(group: Array, decades: int) -> Evaluation:
        changed = np.where(logarithmic, best.u + decades * _DECADE, best.u * 10.0**decades)
        return objective.trial(np.where(group, changed, best.u), n=n)

    moves = [(group, sign) for group in _groups(objective.parameters) for sign in (1, -1)]
    for _ in range(_SCAN_ROUNDS * len(moves) // 2):
        found = [moved(*move) for move in moves]
        if _highest([best, *found]).log_likelihood == -math.inf:  # so look further
            found = [moved(group, 3 * sign) for group, sign in moves]
        k = int(np.argmax([one.log_likelihood for one in found]))
        if not (ahead := found[k]).log_likelihood > best.log_likelihood + _CLEAR:
            break
        while ahead.log_likelihood > best.log_likelihood + _CLEAR:
            best = ahead
            if (np.abs(best.u - u) * logarithmic).max() > _MOST_SCANNED * _DECADE:
                return u
            ahead = moved(*moves[k])
    return best.u


def _groups(parameters: Parameters) -> Iterator[Array]:
    """All the scales together, which a change of units moves; then each parameter alone."""
    owners, logarithmic = np.array(parameters.owners), parameters.logarithmic
    if len(set(owners[parameters.scaling])) > 1:
        yield parameters.scaling
    for name in dict.fromkeys(parameters.owners):
        own = owners == name
        yield own & logarithmic if (own & logarithmic).any() else own
