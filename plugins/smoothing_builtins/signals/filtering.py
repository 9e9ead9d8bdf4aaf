"""The filtered and predicted laws, and the likelihood's terms.

Each time gets a guide and particles of its own, for the data up to it. The particles start some
steps back, from the Gaussian law that the sites give there, so a fixed coefficient is drawn afresh
each time and the cost is linear in T. Older observations count only through their sites.
"""

import functools
from typing import NamedTuple

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman.diffuse import Flat, propagated
from smoothing_builtins.signals.guide import Collinear, Start
from smoothing_builtins.signals.laws import PointLaws
from smoothing_builtins.signals.observed import Observed
from smoothing_builtins.signals.particles import Resampling, Run, chunks, mirrored
from smoothing_builtins.signals.separation import Support
from smoothing_builtins.signals.sites import Fit, first_sites, fit_sites
from smoothing_framework import Array

_LAG = 20  # steps, at least, whose observations have their true densities
_RENEWAL, _RENEWAL_SHARE = 12, 0.01  # steps between fits of all earlier sites; in a long series


class _Found(NamedTuple):
    points: Array
    weights: Array
    totals: Array
    """The log-likelihood of the data up to each time."""
    flat: Flat | None


class FilteringLaws:
    """The pass runs when one of its results is first asked for."""

    def __init__(self, seed: int, observed: Observed, n: int, resampling: Resampling) -> None:
        self._seed, self._observed, self._n, self._resampling = seed, observed, n, resampling
        self._shape = observed.system.initial_mean.shape

    @functools.cached_property
    def _found(self) -> _Found:
        observed, n, rng = self._observed, self._n, np.random.default_rng(self._seed)
        length, d = len(observed.y), observed.loadings.shape[1]
        sf.require_memory(16 * length * n * d, "Keeping the filtering laws", "Use fewer particles.")
        points, weights, totals = np.empty((length, n, d)), np.empty((length, n)), np.zeros(length)
        whole, window = observed.diffuse_start(observed.peaks.widths < np.inf), _Window(observed)
        shown, flats, directions = set(whole.times.tolist()), [], whole.columns
        for t in range(length):
            try:
                fit = window.through(t, t in shown)
            except Collinear:  # as a long period's harmonics are, over its first few steps
                points[t], weights[t], totals[t] = (
                    observed.system.initial_mean,
                    1 / n,
                    totals[t - 1],
                )
                directions = propagated(whole.columns, observed.moves, t + 1, whole.units)[-1]
                directions = np.diag(whole.units) if not directions.size else directions
            else:
                plan, seed = chunks(fit.log_variances, n), int(rng.integers(2**63))
                run = Run(seed, fit.guide, plan, n, self._resampling, exact_start=True)
                points[t], weights[t], totals[t] = run.last, run.weights, run.terms.sum()
                directions = window.flat_at(t, directions)
            flats.append(directions)
        return _Found(points, weights, totals, _stacked(flats, whole.units))

    @functools.cached_property
    def filtered(self) -> PointLaws:
        """X_t given Y_0..Y_t."""
        points, weights, _, flat = self._found
        return PointLaws(points.reshape(*weights.shape, *self._shape), weights, flat)

    @functools.cached_property
    def predicted(self) -> PointLaws:
        """X_t given Y_0..Y_{t-1}."""
        observed, (before, weights, _, flat) = self._observed, self._found
        (root, diffuse), rng = observed.proper_start, np.random.default_rng([self._seed, 1])
        points, (length, n) = np.empty_like(before), weights.shape
        points[0] = (
            observed.system.initial_mean + (root @ mirrored(rng.random(), root.shape[1:], n)).T
        )
        points[1:] = before[:-1] @ observed.back_moves + observed.offsets[:, None]
        for t in range(1, length):
            roots = observed.roots[(t - 1) % len(observed.roots)]
            points[t] += mirrored(rng.random(), roots.shape[:1], n).T @ roots
        units = observed.diffuse_start(np.zeros(1, bool)).units
        flats = [propagated(diffuse, observed.moves, 1, units)[0]]
        for t, directions in enumerate(flat.directions[: length - 1] if flat else ()):
            flats.append(_moved(observed, t + 1, directions, units))
        weights = np.vstack([np.full(n, 1 / n), weights[:-1]])
        return PointLaws(points.reshape(length, n, *self._shape), weights, _stacked(flats, units))

    def terms(self, total: float) -> Array:
        """They sum to this, by an equal share for each of what they would miss."""
        totals, seen = self._found.totals, np.flatnonzero(~np.isnan(self._observed.y))
        terms = np.zeros(len(totals))
        terms[seen] = np.diff(totals[seen], prepend=0.0)
        terms[seen] += (total - terms.sum()) / max(len(seen), 1)
        return terms

    def unpredictable(self) -> Array:
        """The times at which the signal's prediction is flat."""
        return np.isinf(self.predicted.combined(self._observed.loadings).variance)


class _Window:
    """Fits the latest sites to the data up to each time in turn, and now and then all of them."""

    def __init__(self, observed: Observed) -> None:
        self._observed = observed
        self._sites = first_sites(observed.peaks, ~np.isnan(observed.y))
        self._support: Support | None = None
        self._start: Start | None = None
        self._due, self._changed = 0, True

    def through(self, t: int, shows_more: bool) -> Fit:
        """The guide of the last steps to t. An observation `shows_more` of a diffuse start."""
        observed, support = self._observed, self._support
        self._changed = support is None or shows_more or support.separated or self._start is None
        if support is None or self._changed:
            support = self._support = Support.of(observed, t + 1)
            fresh = first_sites(observed.peaks, support.used)
            differs = fresh.used != self._sites.used[: t + 1]
            for kept, new in zip(self._sites, fresh, strict=True):
                np.copyto(kept[: t + 1], new, where=differs)
        if self._start is None or self._changed or t >= self._due:
            self._start = None
            fit = self._fit(Start.of(observed, support.columns), t)
            first = max(t - _LAG, 0)
            start = (
                fit.guide.start_at(first, fit.log_means[:first].sum()) if first else fit.guide.start
            )
            self._start, self._due = start, t + max(_RENEWAL, min(int(_RENEWAL_SHARE * t), 100))
            if not first:
                return fit
        return self._fit(self._start, t)

    def _fit(self, start: Start, t: int) -> Fit:
        observed = self._observed
        fit = fit_sites(observed, start, self._sites.window(start.t, t + 1), observed.peaks)
        for kept, new in zip(self._sites, fit.guide.sites, strict=True):
            kept[start.t : t + 1] = new
        return fit

    def flat_at(self, t: int, before: Array) -> Array:
        """The directions that are still flat, from those of the time before."""
        assert self._support is not None
        diffuse = self._support.diffuse
        if not self._changed:
            return _moved(self._observed, t, before, diffuse.units)
        if not (columns := diffuse.columns[:, diffuse.n_shown :]).size:
            return columns
        return np.asarray(propagated(columns, diffuse.moves, t + 1, diffuse.units)[-1])


def _moved(observed: Observed, t: int, directions: Array, units: Array) -> Array:
    move = observed.moves[(t - 1) % len(observed.moves)]
    return np.asarray(propagated(directions, move[None], 2, units)[1])


def _stacked(flats: list[Array], units: Array) -> Flat | None:
    length = max((t + 1 for t, one in enumerate(flats) if one.any()), default=0)
    found = np.zeros((length, len(units), max(one.shape[1] for one in flats)))
    for t, one in enumerate(flats[:length]):
        found[t, :, : one.shape[1]] = one
    return Flat(found, units) if length else None
