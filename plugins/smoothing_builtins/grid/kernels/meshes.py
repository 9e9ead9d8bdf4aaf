"""Nodes that are evenly spaced in u(x) = density x + the sum of a asinh((x - c) / s).

Each row (c, s, a) of `foci` crowds nodes round c, within a distance s and then geometrically. The
map is analytic, so the trapezoid rule in u keeps its geometric convergence (Trefethen and Weideman,
2014). x is measured from the lower end in the first term.
"""

import math

import numpy as np

from smoothing_framework.numerics import Array, Matrix, Vector, compiled, need

_MOST_FOCI = 10  # each costs an asinh at every step of placing a node
_STRENGTHS = 2.5, 7.0, 20.0  # nodes for each factor e of distance from a focus
_FEWEST = 12.0  # nodes of the even part
_OVERSHOOT = 1.5  # a focus gives this much more than its centre needs, to serve its neighbours too


@compiled
def _place(x: float, lower: float, density: float, foci: Array) -> tuple[float, float]:
    """u(x) and its derivative."""
    u, slope = density * (x - lower), density
    for k in range(len(foci)):
        z = (x - foci[k, 0]) / foci[k, 1]
        u += foci[k, 2] * math.asinh(z)
        slope += foci[k, 2] / (foci[k, 1] * math.hypot(1.0, z))
    return u, slope


@compiled
def mesh_length(lower: float, upper: float, density: float, foci: Matrix) -> float:
    """u(upper) - u(lower): how many nodes fit at a spacing of 1."""
    need(foci.shape[1] == 3, "mesh_length needs foci of three columns.")
    return _place(upper, lower, density, foci)[0] - _place(lower, lower, density, foci)[0]


@compiled
def mesh_nodes(
    lower: float, upper: float, density: float, foci: Matrix, count: int, shift: float
) -> Array:
    """(2, count): a node a share `shift` into each of so many equal cells of u; its log-width."""
    nodes, step = np.empty((2, count)), mesh_length(lower, upper, density, foci) / count
    if not len(foci):
        for i in range(count):
            nodes[0, i] = lower + (i + shift) * (step / density)
            nodes[1, i] = math.log(step / density)
        return nodes
    x = lower
    u, slope = _place(x, lower, density, foci)
    origin = u
    for i in range(count):
        target, below, above = origin + (i + shift) * step, x, upper
        for _ in range(200):  # Newton's method, within a bracket
            if abs(target - u) < 1e-12 * (1 + abs(target)):
                break
            below, above = (x, above) if u < target else (below, x)
            ahead = x + (target - u) / slope
            if ahead == x:
                break
            x = ahead if below < ahead < above else 0.5 * (below + above)
            u, slope = _place(x, lower, density, foci)
        nodes[0, i], nodes[1, i] = x, math.log(step / slope)
    return nodes


@compiled
def graded_mesh(x: Vector, wanted: Vector, lower: float, upper: float) -> tuple[float, Array]:
    """The density and the foci that give each x the nodes per unit that it needs, with the fewest.

    For several even densities and strengths in turn, it puts a focus where most is lacking.
    """
    need(0 < x.size == wanted.size, "graded_mesh needs a density for each of some points.")
    least, foci = _FEWEST / (upper - lower), np.empty((_MOST_FOCI, 3))
    best_density, best_foci = max(wanted.max(), least), foci[:0].copy()
    fewest = best_density * (upper - lower)
    density, lacking = least, np.empty(x.size)
    while density * (upper - lower) < min(fewest, 1e5):
        for strength in _STRENGTHS:
            for i in range(x.size):
                lacking[i] = wanted[i] - density
            for k in range(_MOST_FOCI):
                i = int(lacking.argmax())
                if lacking[i] <= 0:
                    break
                reach = strength / (_OVERSHOOT * wanted[i])
                foci[k, 0], foci[k, 1], foci[k, 2] = x[i], reach, strength
                for j in range(x.size):
                    lacking[j] -= strength / math.sqrt(reach**2 + (x[j] - foci[k, 0]) ** 2)
                count = mesh_length(lower, upper, density, foci[: k + 1])
                if count >= fewest:
                    break
                if lacking.max() <= 0:
                    fewest, best_density, best_foci = count, density, foci[: k + 1].copy()
        density *= 2
    return best_density, best_foci
