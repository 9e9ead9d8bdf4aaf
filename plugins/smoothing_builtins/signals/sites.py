"""Fits the sites by expectation propagation (Minka, 2001), all times at once.

Each site is given the precision and the gradient with which the signal's Gaussian law has the
moments that it would have under the true density. Those come from the trapezoid rule on nodes that
spread out as sinh does, and so reach a heavy tail or a second mode.
"""

from typing import NamedTuple

import numpy as np

from smoothing_builtins.signals.guide import Guide, Sites, Start
from smoothing_builtins.signals.observed import Observed, Peaks
from smoothing_framework import Array

_NODES = np.linspace(-1, 1, 41)
_CORE, _LEAST_REACH = 1.5, 8.0  # sds: over which nodes are evenly spaced; and that they always span
_CAVITY_REACH, _TAIL_REACH = 6.0, 100.0  # sds of the law without the site; widths of a peak
_FLAT = 1e-6  # a precision, as a share of the signal's, that is none
_SETTLED, _MOST_SWEEPS = 0.03, 60  # a change in a mean, in sds, or in the log of an sd
_LEAST_SHARE = 0.1  # of a sweep's change that is taken, however the sweeps swing
_HERMITE = np.polynomial.hermite_e.hermegauss(7)
_ROUGHEST = 5.0  # of the variance of one time's log-weight: more makes no difference to a plan


class Fit(NamedTuple):
    """A guide, and for each of its times what is known of the weight: density over site."""

    guide: Guide
    log_means: Array
    log_variances: Array
    """The variances of the weights' logs."""
    heavy_tails: bool

    @property
    def evidence(self) -> Array:
        """Terms that sum to expectation propagation's estimate of the log-likelihood."""
        return np.asarray(self.guide.logs + self.log_means)


def first_sites(peaks: Peaks, used: Array) -> Sites:
    """Each observation's own peak."""
    centres, widths = peaks.centres[: len(used)], peaks.widths[: len(used)]
    return Sites(used, centres.copy(), used / widths**2, np.zeros(len(used)))


def fit_sites(observed: Observed, start: Start, sites: Sites, peaks: Peaks) -> Fit:
    """From these, until they settle. Sites that never do cost efficiency, and nothing else."""
    share, before = 1.0 if peaks.concave else 0.7, np.inf
    for _ in range(_MOST_SWEEPS):
        guide = Guide.solve(observed, start, sites)
        new, change, log_means = _matched(guide, peaks)
        if change < _SETTLED:
            break
        share, before = (
            max(share * 0.6, _LEAST_SHARE) if change > before else min(share * 1.1, 1.0),
            change,
        )
        old = guide.sites
        sites = old._replace(
            precisions=old.precisions + share * (new.precisions - old.precisions),
            gradients=old.gradients + share * (new.gradients - old.gradients),
        )
    return Fit(guide, log_means, _log_variances(guide), not peaks.concave)


@np.errstate(all="ignore")
def _matched(guide: Guide, peaks: Peaks) -> tuple[Sites, float, Array]:
    """New sites, how far they would move any signal, and the logs of the mean weights."""
    sites, first = guide.sites, guide.start.t
    known = guide.variances <= (1e-13 * sites.centres) ** 2
    sds = np.sqrt(np.where(known, 1.0, guide.variances))[:, None]
    # From here on, signals are in sds from their means.
    peak = (peaks.centres[first : first + len(sds)] - sites.centres)[:, None] / sds
    width = peaks.widths[first : first + len(sds), None] / sds
    cavity = np.maximum(1 - sites.precisions[:, None] * sds**2, 0.0)
    pull = -sites.gradients[:, None] * sds
    pair = np.hstack([0 * peak, peak])
    heights = guide.log_weights(0, pair * sds, trial=True) - pair**2 / 2
    on_peak = (heights[:, 1:] > heights[:, :1]) & (width < _CORE)
    centre, scale = np.where(on_peak, peak, 0.0), _CORE * np.where(on_peak, np.minimum(width, 1), 1)
    tails = np.minimum(_CAVITY_REACH / np.sqrt(cavity), _TAIL_REACH * width)
    reach = np.abs(centre) + np.where(cavity > _FLAT, np.abs(pull) / cavity, 0.0)
    span = np.arcsinh((reach + np.maximum(tails, _LEAST_REACH)) / scale)
    growth = np.exp(span * _NODES)
    nodes = centre + scale / 2 * (growth - 1 / growth)
    spacings = scale / 2 * (growth + 1 / growth) * span * (_NODES[1] - _NODES[0])
    logs = guide.log_weights(0, nodes * sds, trial=True) - nodes**2 / 2
    top = logs.max(axis=1)
    weights = np.exp(logs - top[:, None]) * spacings
    totals = weights.sum(axis=1)
    weights /= totals[:, None]
    mean = np.vecdot(weights, nodes)
    # Weight on a single node says only that the law is narrower than the nodes are apart.
    variance = np.vecdot(weights, (nodes - mean[:, None]) ** 2)
    variance = np.maximum(variance, np.vecdot(weights**2, spacings) ** 2 / 4)
    cavity, pull, sd, live = cavity[:, 0], pull[:, 0], sds[:, 0], sites.used & ~known
    precision = np.maximum(1 / variance - cavity, _FLAT * (cavity < _FLAT))
    new = sites._replace(
        precisions=np.where(live, precision / sd**2, 0.0),
        gradients=np.where(live, ((precision + cavity) * mean - pull) / sd, 0.0),
    )
    changes = np.maximum(np.abs(mean), np.abs(np.log(precision + cavity)) / 2)
    log_means = np.where(live, top + np.log(totals / np.sqrt(2 * np.pi)), heights[:, 0])
    return new, float(np.where(live, changes, 0.0).max()), log_means


def hermite_gaps(guide: Guide) -> Array:
    """(k, 7): the signals' deviations at Gauss and Hermite's nodes."""
    return np.asarray(np.sqrt(guide.variances)[:, None] * _HERMITE[0])


def _log_variances(guide: Guide) -> Array:
    logs, weights = (
        guide.log_weights(0, hermite_gaps(guide), trial=True),
        _HERMITE[1] / _HERMITE[1].sum(),
    )
    return np.asarray(np.minimum((logs - (logs @ weights)[:, None]) ** 2 @ weights, _ROUGHEST))


def shifted(guide: Guide, changes: Array) -> Sites:
    """Its sites, plus the quadratics nearest to these changes in the logs at `hermite_gaps`."""
    nodes, weights = _HERMITE[0], _HERMITE[1] / _HERMITE[1].sum()
    variances = np.where(guide.variances > 0, guide.variances, np.inf)
    sites = guide.sites
    return sites._replace(
        precisions=sites.precisions - changes @ (weights * (nodes**2 - 1)) / variances,
        gradients=sites.gradients + changes @ (weights * nodes) / np.sqrt(variances),
    )
