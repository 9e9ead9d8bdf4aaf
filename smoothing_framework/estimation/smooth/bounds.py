"""Tells a maximum on a bound from a plateau.

A bound lies at infinity on a log scale, and the surface is flat all the way there, whether the
maximum is on the bound or not. So each weak coordinate is walked both ways, a decade at a time.
"""

from typing import NamedTuple

import numpy as np

from smoothing_framework.estimation.scan import DECADE
from smoothing_framework.estimation.smooth.objective import Objective, Site
from smoothing_framework.numerics.arrays import Array

_WEAK = 1.0  # a standard error on a log scale
_IDLE = 0.1  # the length of the scores of a size that is a tenth of what would matter, or less
_FALL = 3.0  # in log-likelihood: a walk that has lost this much is over
_FLAT = 1e-9, 1e-4, 1e-3  # the change over a decade that means a bound: exact, inexact and noisy
_NEARLY_FLAT = 0.1  # and at which it counts as reached, if the likelihood can go no further
_MOST_DECADES = 14


class _Walk(NamedTuple):
    sites: list[Site]
    flat: bool
    """Whether it ended as the surface flattened out."""


class Survey(NamedTuple):
    """What the walks found."""

    site: Site
    held: Array
    """The coordinates that are on a bound."""
    improved: bool
    """Whether `site` has left a plateau."""
    inland: Array
    """u, with each held coordinate where it begins to matter."""


def survey(objective: Objective, site: Site, scores: Array, held: Array) -> Survey:
    """Walk the coordinates that are weak, or `held`."""
    held, improved, inland = held.copy(), False, site.u.copy()
    flat = _FLAT[0 if objective.is_exact(site) else 2 if site.n_particles else 1]
    for k in np.flatnonzero(weak(objective, scores) | held).tolist():
        inward = -1 if site.u[k] > 0 and not objective.parameters.scaling[k] else 1
        axis = inward * np.eye(len(held))[k]
        first = _walk(objective, site, axis, flat, np.inf)
        falls = first.sites and not first.flat
        edge = abs(first.sites[0].level - site.level) if falls else np.inf
        second = _walk(objective, site, -axis, flat, edge)
        top = max([site, *first.sites, *second.sites], key=lambda one: one.level)
        held[k] = False
        if first.flat != second.flat:
            out, back = (first, second) if first.flat else (second, first)
            end = [site, *out.sites][-1]
            if end.level > top.level - 10 * flat:
                site, held[k] = end, True
                inland[k] = [end, *back.sites[:-1]][-1].u[k] if back.sites[1:] else inland[k]
                continue
        if top.level > site.level + 10 * flat:
            site, improved = top, True
    return Survey(site, held, improved, np.where(held, inland, site.u))


def raised(objective: Objective, site: Site, scores: Array) -> Site:
    """The site with each size that is too small to matter raised, if that pays.

    A climb might instead make up for it with another parameter, as a correlation near 1 does for a
    tiny noise, and end on a ridge.
    """
    lengths = np.linalg.norm(scores, axis=1)
    for k in np.flatnonzero(objective.parameters.scaling & (lengths < _IDLE)).tolist():
        site = along(objective, site, np.eye(len(lengths))[[k]])
    return site


def along(objective: Objective, site: Site, directions: Array) -> Site:
    """A site that is clearly higher, whole decades along one of these rows; failing that, this."""
    walks = (_walk(objective, site, direction, 0.0, np.inf) for direction in directions)
    top = max([site, *(one for walk in walks for one in walk.sites)], key=lambda one: one.level)
    return top if top.level > site.level + _FALL else site


def weak(objective: Objective, scores: Array) -> Array:
    """The coordinates on a log scale that the outer product of the scores gives a large error."""
    scaled = scores * objective.scales[:, None]
    inverse = np.linalg.inv(scaled @ scaled.T + 1e-8 * np.eye(len(scores)))
    errors = np.sqrt(np.abs(inverse.diagonal())) * objective.scales
    return np.asarray(objective.parameters.logarithmic & (errors > _WEAK))


def _walk(objective: Objective, site: Site, direction: Array, flat: float, edge: float) -> _Walk:
    """`edge` is the first step's change on the other side, if the surface falls away there.

    A flat step on this side is then no start of a rise.
    """
    sites, best, change = [site], site.level, 0.0
    for _ in range(_MOST_DECADES):
        u = sites[-1].u + DECADE * direction
        if (ahead := objective.trial(u, sites[-1])) is None:
            return _Walk(sites[1:], (change if sites[1:] else edge) < _NEARLY_FLAT)
        before, change = change, abs(ahead.level - sites[-1].level)
        sites.append(ahead)
        if ahead.level < (best := max(best, ahead.level)) - _FALL:
            return _Walk(sites[1:], False)
        if change < flat and (edge < np.inf or before > flat):
            break
    return _Walk(sites[1:], change < flat)
