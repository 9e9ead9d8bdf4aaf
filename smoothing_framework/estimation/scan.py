"""Finds each parameter's order of magnitude, so that a fit can start from values far from it."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters

DECADE = math.log(10)
_GAIN = 3.0  # in log-likelihood: a smaller one may be noise, or lead onto a plateau
_MOST_DECADES, _MOST_ROUNDS = 10, 4


def scan(parameters: Parameters, level: Callable[[Array], float], u: Array, best: float) -> Array:
    """Take the best change by a factor of ten, and repeat it while it pays; then look again.

    `level` gives the log-likelihood, or -inf, and `best` is its value at u. If it rises without
    end there is no magnitude to find, and u comes back as it was.
    """
    groups, start = list(_groups(parameters)), u
    for _ in range(_MOST_ROUNDS * len(groups)):
        moves = [(group, sign) for group in groups for sign in (1, -1)]
        for reach in (1,) if best > -np.inf else (1, 3):  # with no likelihood here, look further
            found = [level(_moved(parameters, u, group, sign * reach)) for group, sign in moves]
            if max(found) > -np.inf:
                break
        if not max(found) > best + _GAIN:
            break
        (group, sign), best = moves[int(np.argmax(found))], max(found)
        u = _moved(parameters, u, group, sign * reach)
        for _ in range(_MOST_DECADES):
            ahead = _moved(parameters, u, group, sign)
            if not (reached := level(ahead)) > best + _GAIN:
                break
            u, best = ahead, reached
        if (np.abs(u - start) * parameters.logarithmic).max() > _MOST_DECADES * DECADE:
            return start
    return u


def _groups(parameters: Parameters) -> Iterator[Array]:
    """All the scales together, which a change of units moves; then each parameter alone."""
    owners, logarithmic = np.array(parameters.owners), parameters.logarithmic
    if len(set(owners[parameters.scaling])) > 1:
        yield parameters.scaling
    for name in parameters.names:
        own = owners == name
        if own.any():
            yield own & logarithmic if (own & logarithmic).any() else own


def _moved(parameters: Parameters, u: Array, group: Array, decades: int) -> Array:
    changed = np.where(parameters.logarithmic, u + decades * DECADE, u * 10.0**decades)
    return np.where(group, changed, u)
