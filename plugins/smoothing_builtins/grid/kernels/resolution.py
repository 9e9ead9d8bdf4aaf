"""How close together nodes must be, judged from a law's values at sorted points.

Where the log of an integrand has curvature c, the trapezoid rule with spacing h has a relative
error of about exp(-2 pi^2 / (c h^2)). Where the law has little mass, a larger error will do.

`logs` is the normalised log-density. Each row of `curves` is a function whose curvature counts,
such as the log-density of the observation. `stiffness` is the curvature that the transitions add,
and `extra` says how much deeper into the tails than usual the law matters, in logs.
"""

import math

import numpy as np

from smoothing_framework.numerics import Array, Matrix, Vector, compiled, inlined, need

_ACCURACY = 18.0  # minus the log of the error of one step that is aimed at
_IGNORED = 21.0  # minus the log of the mass that an unresolved edge, kink or mode may hold
_LAST_SPLIT = 7.0  # the most that one split can take from that log, with room to spare
_STEEP = 6.0  # a larger change of log-density across a cell may hide an edge
_SPIKE = 4.0  # a curvature this many times that two points away counts as a kink or a jump


@inlined
def _curvature(x: Array, values: Array, i: int) -> float:
    """The size of the second derivative at x[i], less what rounding can explain; 0 at an edge."""
    if not (0 < i < x.size - 1 and math.isfinite(values[i - 1] + values[i] + values[i + 1])):
        return 0.0
    left, right = x[i] - x[i - 1], x[i + 1] - x[i]
    before, after = (values[i] - values[i - 1]) / left, (values[i + 1] - values[i]) / right
    noise = 1e-14 * (1 + abs(values[i]) + abs(x[i] * before)) * (1 / left + 1 / right)
    return float(2 * max(abs(after - before) - noise, 0.0) / (left + right))


@inlined
def _need(
    curvature: float, stiffness: float, log_density: float, span: float, extra: float
) -> float:
    """Nodes per unit, at a point of a feature that is at most `span` wide."""
    width = min(2.5 / math.sqrt(curvature), span)
    exponent = _ACCURACY + min(extra + log_density + math.log(width), 0.0)
    return math.sqrt(max(exponent, 0.0) * (curvature + stiffness) / (2 * math.pi**2))


@compiled
def _fault(x: Array, logs: Array, curves: Array, i: int) -> float:
    """The log of the error that an edge, a jump or a kink beside x[i] could cause."""
    worst = -np.inf
    for j in (i - 1, i + 1):
        if 0 <= j < x.size and logs[j] == -np.inf:
            worst = max(worst, logs[i] + math.log(abs(x[j] - x[i])))
    for curve in curves:
        curvature = _curvature(x, curve, i)
        if 2 < i < x.size - 3 and curvature > _SPIKE * max(
            _curvature(x, curve, i - 2), _curvature(x, curve, i + 2)
        ):
            left, right = x[i] - x[i - 1], x[i + 1] - x[i]
            size = min(curvature * left * right, 1.0) * max(left, right)
            if curvature * left * right > 1e-9:
                worst = max(worst, logs[i] + math.log(size))
    return worst


@compiled
def cells_to_split(x: Vector, logs: Vector, curves: Matrix, extra: float) -> Array:
    """Which of the cells between the points may hide something that matters."""
    need(
        0 < x.size == logs.size == curves.shape[1],
        "cells_to_split needs a value of the law and of each curve at each point.",
    )
    split, floor, top = np.zeros(x.size - 1, np.bool_), -_IGNORED - extra, logs.max()
    for i in range(x.size):
        if logs[i] == -np.inf:
            continue
        leeway = max((top - logs[i]) / (2 * _IGNORED), 1.0)  # far out, an outline will do
        curvature = 0.0
        for curve in curves:
            curvature += _curvature(x, curve, i)
        peak = 0 < i < x.size - 1 and logs[i] >= max(logs[i - 1], logs[i + 1])
        leeway = 1.0 if peak else leeway
        at_peak, faulty = _curvature(x, logs, i) * peak, _fault(x, logs, curves, i) > floor
        for cell in range(max(i - 1, 0), min(i + 1, split.size)):
            width = x[cell + 1] - x[cell]
            if width > 2e-14 * abs(x[i]) + 1e-290:
                steep = abs(logs[cell + 1] - logs[cell]) > _STEEP * leeway
                unclear = steep or faulty or max(curvature, at_peak) * width**2 > leeway
                hidden = at_peak * width**2 if at_peak * width**2 > 1 else 0.0
                if unclear and logs[i] + math.log(width) + hidden > floor:
                    split[cell] = True
    return split


@compiled
def needed_density(
    x: Vector, logs: Vector, curves: Matrix, stiffness: Vector, extra: float
) -> tuple[Array, bool]:
    """The nodes per unit that each point needs, and whether the law has an edge, jump or kink."""
    need(
        0 < x.size == logs.size == curves.shape[1],
        "needed_density needs a value of the law and of each curve at each point.",
    )
    need(stiffness.size == x.size, "needed_density needs a stiffness at each point.")
    wanted, mode, rough = np.zeros(x.size), int(logs.argmax()), False
    for i in range(1, x.size - 1):
        if logs[i] > -np.inf:
            curvature = 0.0
            for curve in curves:
                curvature += _curvature(x, curve, i)
            span = abs(x[i] - x[mode]) + math.exp(-logs[mode])
            wanted[i] = _need(curvature, stiffness[i], logs[i], span, extra)
            if _fault(x, logs, curves, i) > -_IGNORED - _LAST_SPLIT - extra:
                wanted[i], rough = max(wanted[i], 2 / (x[i + 1] - x[i - 1])), True
    return wanted, rough


@compiled
def resolved_rows(
    nodes: Matrix, masses: Matrix, seen: Matrix, stiffness: Matrix, depth: float, extra: Vector
) -> int:
    """How many of the leading laws these nodes, as `mesh_nodes` gives them, cover and resolve.

    A row of `masses` is a law's normalised log-weights, and one of `seen` is its only curve.
    """
    need(
        len(nodes) == 2 and nodes.shape[1] > 1,
        "resolved_rows needs two nodes or more, with their widths.",
    )
    need(
        masses.shape == seen.shape == stiffness.shape == (extra.size, nodes.shape[1]),
        "resolved_rows needs rows with a value at each node.",
    )
    x, log_widths = nodes[0], nodes[1]
    widths = np.exp(log_widths)
    for k in range(len(masses)):
        row, floor = masses[k], -depth - extra[k]
        mode = int(row.argmax())
        if not (row[0] <= min(row[1], floor) and row[-1] <= min(row[-2], floor) < row[mode]):
            return k
        for i in range(1, x.size - 1):
            if row[i] > floor:
                if min(row[i - 1], row[i + 1]) == -np.inf:
                    return k
                curvature = _curvature(x, seen[k], i)
                if (curvature + stiffness[k, i]) * widths[i] ** 2 * _ACCURACY > 2 * math.pi**2:
                    span = abs(x[i] - x[mode]) + math.exp(log_widths[mode] - row[mode])
                    wanted = _need(
                        curvature, stiffness[k, i], row[i] - log_widths[i], span, extra[k]
                    )
                    if wanted * widths[i] > 1:
                        return k
    return len(masses)
