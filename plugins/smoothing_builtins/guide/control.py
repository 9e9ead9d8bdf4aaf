"""Smoothed means with far less noise, by control variates from the guide.

The gradient of the log posterior has mean zero. So the smoothed means are exactly those of the
guide, once its gradients and intercepts hold the posterior mean of what it leaves out. Only
that small rest is estimated from the paths. The identity fails where a density or a mean jumps.
"""

import numpy as np

from smoothing_builtins.guide import kernels, second_order
from smoothing_builtins.guide.fitting import frames
from smoothing_builtins.guide.guide import Guide
from smoothing_builtins.guide.jumps import has_jumps
from smoothing_builtins.guide.observed import ObservedModel
from smoothing_builtins.guide.splicing import Paths
from smoothing_framework import Array, numerics

_GROUPS = 8  # of paths, whose spread measures the noise
_STEP = 1e-4  # of a finite difference, in sds
_EVALUATIONS = 6  # of the model at each time, at most, in units of N
_NUMBERS = 12_000  # in one call to the model: larger arrays cost page faults
_AGREEMENT = 3.0  # times the plain estimate's noise
_LINEAR = 1e-7, 1e-13  # what rounding can add to a linear mean: in sds, and as a share of its size


def controlled_means(observed: ObservedModel, guide: Guide, paths: Paths) -> Array:
    """(T + 1, d). A coordinate keeps the paths' mean unless the control agrees and is better."""
    states, ess = paths.states, paths.ess
    (length, n, d), equal = states.shape, np.full(states.shape[1], 1 / states.shape[1])
    plain = np.array([numerics.weighted_sum(equal, x) for x in states])
    size = min(n, _EVALUATIONS * n // d) // _GROUPS
    if not size:
        return plain
    some = np.linspace(0, n - 1, size * _GROUPS).round().astype(np.intp)
    with np.errstate(all="ignore"):
        if has_jumps(observed, states):
            return plain
        rest = _Remainder(observed, guide, len(some))
        for t in range(length):
            rest.add(t, states[t].take(some, 0), states[min(t + 1, length - 1)], some)
        if rest.each is not None:
            rest.gradients += second_order.corrections(guide, paths, some, rest.each)
        each = np.array([*map(guide.means_for, rest.gradients, rest.intercepts)])
        controlled, units = each.mean(axis=0), np.sqrt(guide.precisions)
        noise, plain_noise = ((g.var(axis=0) * units**2).mean(axis=0) for g in (each, rest.means))
        gaps = (((controlled - plain) * units) ** 2).mean(axis=0)
        expected = np.mean(1 / ess) + plain_noise / _GROUPS
        agrees = gaps < _AGREEMENT**2 * expected * (1 + 3 / length)
    return np.where(agrees & (noise * len(some) < plain_noise * n), controlled, plain)


class _Remainder:
    """The guide's gradients and intercepts, corrected by each group: (groups, T + 1, d)."""

    def __init__(self, observed: ObservedModel, guide: Guide, m: int) -> None:
        self._observed, self._guide = observed, guide
        self._roots, self._inverses = frames(guide.covariances())
        self.gradients, self.means = np.zeros((2, _GROUPS, *guide.means.shape))
        self.intercepts = np.tile(guide.sites.intercepts, (_GROUPS, 1, 1))
        length, d = guide.means.shape
        self.each = np.empty((length, m, d)) if second_order.can_afford(m, d) else None
        """The gradient of what the guide leaves out, on each path; None if a mean is not linear."""

    def add(self, t: int, x: Array, following: Array, some: Array) -> None:
        """Take in the states `x` of some paths at t; `following` has all the paths' next ones."""
        observed, sites = self._observed, self._guide.sites
        steps, curvature = _STEP * self._roots[t].T, self._guide.used[t]
        self.means[:, t] = _by_group(x)
        offsets = self.means[:, t] - sites.centres[t]
        slopes = (x - sites.centres[t]) @ curvature
        if observed.rows[t] is not None:
            logs = self._logs(t, x, steps)
            # With the quadratic's own curvature added back, a one-sided difference is exact for it.
            logs[1:] -= logs[0] - 0.5 * ((steps @ curvature) * steps).sum(axis=1)[:, None]
            slopes += logs[1:].T @ (self._inverses[t] / _STEP)
        self.gradients[:, t] = _by_group(slopes)
        if self.each is not None:
            np.subtract(slopes, sites.gradients[t], out=self.each[t])
        if t + 1 == len(observed.rows):
            return
        means, slope = observed.means(t + 1, x), sites.slopes[t + 1]
        self.intercepts[:, t + 1] = _by_group(means) - offsets @ slope.T
        departures = (means[::8] - means[0]) - (x[::8] - x[0]) @ slope.T
        scale = _LINEAR[0] * self._guide.sds[t + 1] + _LINEAR[1] * np.abs(means[0])
        if np.any(np.abs(departures) > scale):
            self.each = None
            self.gradients[:, t] += self._through_mean(t, x, means, following.take(some, 0), steps)

    def _logs(self, t: int, x: Array, steps: Array) -> Array:
        """(d + 1, m): log g at `x`, and after each step."""
        shifts, count = np.vstack([0 * steps[0], steps]).copy(), max(_NUMBERS // x.size, 1)
        values = [
            self._observed.probe(t, kernels.shifted_copies(x, shifts[k : k + count]))
            for k in range(0, len(shifts), count)
        ]
        return np.concatenate(values).reshape(len(shifts), -1)

    def _through_mean(
        self, t: int, x: Array, means: Array, following: Array, steps: Array
    ) -> Array:
        """The gradient of the next transition's log-density, less that of the guide's line."""
        whitener = self._observed.model.transition_factors(t + 1).inverse_root
        if whitener is None:
            return np.full(x.shape[1], np.nan)
        scores = (following - means) @ whitener.T @ whitener
        moved = self._observed.probe_means(t + 1, kernels.shifted_copies(x, steps.copy()))
        changes = moved.reshape(len(steps), *x.shape) - means
        changes -= (steps @ self._guide.sites.slopes[t + 1].T)[:, None]
        return np.asarray(
            _by_group(np.einsum("kij,ij->ik", changes, scores)) @ self._inverses[t] / _STEP
        )


def _by_group(values: Array) -> Array:
    size = len(values) // _GROUPS
    return np.asarray(np.full(size, 1 / size) @ values.reshape(_GROUPS, size, -1))
