"""The mode and the curvature of a log-density that may be noisy, or -inf in places.

Differences are taken over about a standard deviation, and not over a tiny step: that is the width
which a sampler needs to know, and it stands clear of the noise.
"""

import itertools
from collections.abc import Callable

import numpy as np

from smoothing_framework.estimation.objective import Evaluation
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import magnitudes

_ROUNDS = 40
_LONGEST_LOG = 3.0  # a step along a coordinate that is a log
_FULL = 12  # coordinates; with more, cross terms are measured only near the mode
# Curvatures along directions that should be an sd long: the least that a step assumes; the range
# in which the directions need no new round; and that in which one needs no new difference.
_FLATTEST, _SETTLED, _SPACED = 0.05, (0.2, 5.0), (0.3, 4.0)
_CLOSE = 0.2  # a gain for each coordinate that is not worth another step
_SHARES, _TRIES = (1.0, 0.3, 0.1, 0.01), 12  # of a Newton step, in turn; to space a difference
_DEEPEST = 50.0  # the curvature that stands for a density of zero


def laplace_approximation(
    density: Callable[[Array], float], u: Array, logarithmic: Array, noise: float
) -> Evaluation:
    """Newton steps from u. `noise` is the sd of `density`."""
    reach = 1.0 + min(noise, 2.0)  # in standard deviations
    root = np.diag(0.1 * magnitudes(u, logarithmic))
    close = False
    for _ in range(_ROUNDS if not noise else _ROUNDS // 4):
        here = np.mean([density(u) for _ in range(3 if noise else 1)])
        root, slopes, curvature = _probe(
            density, u, float(here), root, reach, logarithmic, close or len(u) <= _FULL
        )
        values, axes = np.linalg.eigh(curvature)
        values = np.maximum(abs(values), _FLATTEST)
        step = axes @ (axes.T @ slopes / values)
        settled = _SETTLED[0] < values.min() and values.max() < _SETTLED[1]
        gain, step, root = slopes @ step / 2, root @ step, root @ axes / np.sqrt(values)
        step /= max(1.0, abs(step[logarithmic]).max(initial=0) / _LONGEST_LOG)
        share = next((s for s in _SHARES if density(u + s * step) > here - 2 * noise), 0.0)
        u = u + share * step
        was_close, close = close or len(u) <= _FULL, gain < (_CLOSE + noise) * len(u) or not share
        if close and was_close and (settled or noise or not share):
            break
    return Evaluation(u, covariance=root @ root.T)


def _probe(
    density: Callable[[Array], float],
    u: Array,
    here: float,
    root: Array,
    reach: float,
    logarithmic: Array,
    crossed: bool,
) -> tuple[Array, Array, Array]:
    """Directions that are each about an sd long, and the slopes and curvatures along them."""
    root, ends = root.copy(), np.empty((len(u), 2))
    for k, direction in enumerate(root.T):
        for attempt in range(_TRIES):
            room = _LONGEST_LOG / max(reach * abs(direction[logarithmic]).max(initial=0), 1e-300)
            direction *= min(room, 1.0)
            ends[k] = [density(u + sign * reach * direction) - here for sign in (1, -1)]
            fall = -ends[k].sum() / reach**2
            futile = room < 1.5 or abs(ends[k]).max() > _SPACED[1] * reach**2  # to go further
            if attempt == _TRIES - 1 or (fall < _SPACED[1] and (fall > _SPACED[0] or futile)):
                break
            direction *= np.clip(1 / np.sqrt(max(fall, 1e-9)), 0.1, 4)
    ends = np.maximum(
        ends, -_DEEPEST * reach**2 - abs(ends.max(axis=1, keepdims=True)).clip(max=1e300)
    )
    curvature = np.diag(-ends.sum(axis=1))
    for j, k in itertools.combinations(range(len(u)), 2) if crossed else ():
        both = reach * (root[:, j] + root[:, k])
        fall = 2 * here - density(u + both) - density(u - both)
        cross = (fall - curvature[j, j] - curvature[k, k]) / 2 if np.isfinite(fall) else 0.0
        limit = np.sqrt(abs(curvature[j, j] * curvature[k, k]))
        curvature[j, k] = curvature[k, j] = np.clip(cross, -limit, limit)
    return root, (ends[:, 0] - ends[:, 1]) / (2 * reach), curvature / reach**2
