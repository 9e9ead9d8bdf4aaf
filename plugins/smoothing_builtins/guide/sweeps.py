"""Refits the sites over the posterior that they imply, until that stands still."""

import attrs
import numpy as np

from smoothing_builtins.guide.fitting import apply, frames
from smoothing_builtins.guide.guide import Guide, Sites
from smoothing_builtins.guide.observed import ObservedModel
from smoothing_builtins.guide.refitting import add_nonlinearity, refit
from smoothing_framework import Array

_MOST_SWEEPS = 40  # a guide that has not settled costs only efficiency
_DAMPING = 0.5, 1.2  # factors on a time's step, if its mean swings back and if it does not
_STILL = 0.15, 0.06  # sds that a law may move before it is refitted: if log g is smooth, or rough
_LONGEST_MOVE = 4.0  # of a mean in one sweep, in sds
_BACKTRACKS = 16  # each cuts a step to a third, so the last is under 1e-7 of the first
_LOCAL_BACKTRACKS = 5  # that cut only the times which went too far; the later ones cut all


def refine(observed: ObservedModel, sites: Sites, *, nonlinear: bool = False) -> Guide:
    """Each sweep refits the times whose law has moved since their last fit; else those owed.

    With `nonlinear`, the sites also make up for what the lines leave out of the mean.
    """
    guide = Guide.solve(sites)
    length, d = sites.centres.shape
    fitted_means, last_moves = np.zeros((2, length, d))
    fitted_inverses, fitted_widths = np.zeros((length, d, d)), np.full((length, d), np.inf)
    shares = np.ones(length)  # of a new fit that is taken; halved where the mean swings back
    rough, owed = np.zeros((2, length), bool)  # owed: its last fit was cut short by a backtrack
    for sweep in range(_MOST_SWEEPS):
        roots, inverses = frames(guide.covariances())
        moves = guide.means - fitted_means
        distances = apply(inverses, moves)
        rescalings = np.linalg.norm(fitted_inverses @ roots, axis=2) - fitted_widths
        change = np.sqrt((distances**2 + rescalings**2).mean(axis=1)) * d**0.25
        moved = change > np.where(rough, _STILL[1], _STILL[0]) * np.maximum(shares, 0.5)
        (times,) = (moved if moved.any() else owed).nonzero()
        if not times.size:
            break
        if sweep > 1:
            overlap = (distances * apply(inverses, last_moves)).sum(axis=1)
            back = overlap < -0.5 * (distances**2).sum(axis=1)
            shares[times] = np.minimum(shares * np.where(back, *_DAMPING), 1.0)[times]
        old = guide.sites.moved(guide.means)
        new = Sites._make(map(np.copy, old))._replace(centres=old.centres, roots=old.roots)
        rough[times] = refit(observed, new, times, roots, inverses)
        if nonlinear:
            add_nonlinearity(observed, guide, new, times, roots, inverses)
        last_moves[times] = moves[times]
        fitted_means[times], fitted_inverses[times] = guide.means[times], inverses[times]
        fitted_widths[times] = inverses[times].any(axis=2)  # 0 in a direction with no spread
        guide, taken = _step(guide, old, new, shares, inverses)
        owed[times] = (taken < shares)[times]
    return attrs.evolve(guide, rough=rough.mean())


def _step(
    guide: Guide, old: Sites, new: Sites, shares: Array, inverses: Array
) -> tuple[Guide, Array]:
    """The guide part of the way to the new sites, and the shares: less if it would go too far."""
    for attempt in range(_BACKTRACKS):
        tried = Guide.solve(old.toward(new, shares))
        too_far = ~(np.abs(apply(inverses, tried.means - guide.means)).max(axis=1) < _LONGEST_MOVE)
        if not too_far.any():
            return tried, shares
        shares = np.where(too_far | (attempt >= _LOCAL_BACKTRACKS), shares / 3, shares)
    return guide, shares
