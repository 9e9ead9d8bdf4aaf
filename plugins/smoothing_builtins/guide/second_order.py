"""A second control, for a linear mean: it takes the noise out of the first one's own estimate.

Write the log posterior as the guide's plus a rest r, and let v be the guide's covariance times the
gradient of r. Stein's identity gives, for the gap g from the guide's mean,

    E[g] = E[v]   and   E[g g'] = the guide's covariance + E[v g'].

As v is small, the right sides have little noise. The gradient of r is nearly quadratic in g, so a
regression on those two moments corrects most of the error in its mean.
"""

import functools

import numpy as np

from smoothing_builtins.guide.fitting import frames
from smoothing_builtins.guide.guide import Guide
from smoothing_builtins.guide.splicing import Paths
from smoothing_framework import Array

_PATHS_A_MOMENT = 6  # with fewer, the regression adds more noise than it removes
_FEWEST_MOMENTS = 8  # that are counted, so that each fold has paths even for a scalar state
_RIDGE = 2.0  # in paths
_FOLDS = 4  # paths through one particle share a fold


def can_afford(n_paths: int, d: int) -> bool:
    """Whether there are enough paths for a regression on all second moments."""
    return n_paths >= _PATHS_A_MOMENT * max(d * (d + 3) // 2, _FEWEST_MOMENTS)


def corrections(guide: Guide, paths: Paths, some: Array, rests: Array) -> Array:
    """What to add to the means of `rests`, the (T + 1, m, d) gradients of r on `some` paths.

    It is zero if the regression predicts too little. It overwrites `rests`.
    """
    (length, m, d), sites = rests.shape, guide.sites
    roots, inverses = frames(guide.covariances())
    carries = (np.eye(d) + sites.roots @ guide.gain) @ sites.slopes
    halves = sites.roots @ guide.spread
    for t in reversed(range(length - 1)):  # each now includes the pull of all later ones
        rests[t] += rests[t + 1] @ carries[t + 1]
    v, found, gain = np.zeros((m, d)), np.zeros((length, d)), 0.0
    for t in range(length):
        v = v @ carries[t].T + rests[t] @ (halves[t] @ halves[t].T)
        own = rests[t] - rests[t + 1] @ carries[t + 1] if t + 1 < length else rests[t]
        folds = paths.origins[t].take(some).astype(np.intp) * _FOLDS // paths.states.shape[1]
        order = folds.argsort(kind="stable")
        gaps = paths.states[t].take(some.take(order), 0) - guide.means[t]
        change, explained = _regress(
            inverses[t] @ gaps.T,
            inverses[t] @ v.take(order, 0).T,
            (own.take(order, 0) - own[0]) @ roots[t],
            np.bincount(folds, minlength=_FOLDS),
            np.diag(inverses[t].any(axis=1)),
        )
        found[t], gain = change @ inverses[t], gain + explained
    return found * bool(gain > 0)


def _regress(u: Array, w: Array, slopes: Array, sizes: Array, spread: Array) -> tuple[Array, float]:
    """The change in the mean of (m, d) `slopes`, and the sum of squares that was predicted.

    `u` and `w` are g and v in the guide's frame, (d, m), with the folds one after another. Each
    fold takes its coefficients from the others: with its own, the result would be biased.
    """
    d, m = u.shape
    first, second = _pairs(d)
    moments, end = np.empty((1 + d + len(first), m)), 1 + d
    moments[0], moments[1:end] = 1.0, u
    for k in range(d):
        start, end = end, end + d - k
        np.multiply(u[k], u[k:], out=moments[start:end])
    slopes = slopes - slopes.mean(axis=0)
    folds = [slice(end - size, end) for size, end in zip(sizes, sizes.cumsum(), strict=True)]
    grams = np.array([moments[:, f] @ moments[:, f].T for f in folds])
    overlaps = np.array([moments[:, f] @ slopes[f] for f in folds])
    products = np.array([w[:, f] @ u[:, f].T for f in folds])
    products = (products + products.mT) / 2 + sizes[:, None, None] * spread
    wanted = np.column_stack(
        [sizes, [w[:, f].sum(axis=1) for f in folds], products[:, first, second]]
    )
    ridge = _RIDGE * np.eye(len(moments))
    fitted = np.linalg.solve(grams.sum(axis=0) + ridge - grams, overlaps.sum(axis=0) - overlaps)
    change = np.einsum("fk,fkj->j", wanted - grams[:, 0], fitted) / m
    return change, float(np.vdot(fitted, 2 * overlaps - grams @ fitted))


@functools.cache
def _pairs(d: int) -> tuple[Array, Array]:
    return np.triu_indices(d)
