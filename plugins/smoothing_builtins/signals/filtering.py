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
from smoothing_builtins.signals.laws import PointLaws
from smoothing_builtins.signals.observed import Observed
from smoothing_builtins.signals.particles import Plan, Resampling, Run, mirrored
from smoothing_builtins.signals.paths import Paths
from smoothing_builtins.signals.sites import Fit
from smoothing_builtins.signals.window import Window, moved
from smoothing_framework import Array, numerics

_LEAST_ESS = 1.5  # times the root of N, under which truncated weights cannot fall: most are cut
_THIN = "The filtering laws rest on few particles at {}, where the posterior is far from Gaussian."
_SHIFT = (
    "The filtering laws may miss a mode at {}, and soon after: a run of outliers on one side may "
    "be a shift. A dummy would settle it."
)


class _Found(NamedTuple):
    points: Array
    weights: Array
    terms: Array
    flat: Flat | None
    doubts: dict[str, str]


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
        points, weights, terms = np.empty((length, n, d)), np.empty((length, n)), np.zeros(length)
        self._thin: list[int] = []
        window, flats, before = Window(observed), [], 0.0
        for t in range(length):
            if fits := window.through(t):
                points[t], weights[t], total = self._sample(rng, fits)
                terms[t], before = total - before, total
            else:
                points[t], weights[t] = observed.system.initial_mean, 1 / n
            flats.append(window.flat)
            if fits := window.renewed(t):  # a term is a difference within one window
                before = self._sample(rng, fits)[2]
        troubles = ("collapse", _THIN, self._thin), ("modes", _SHIFT, window.runs)
        doubts = {kind: text.format(_listed(times)) for kind, text, times in troubles if times}
        return _Found(points, weights, terms, _stacked(flats, window.units), doubts)

    def _sample(self, rng: np.random.Generator, fits: list[Fit]) -> tuple[Array, Array, float]:
        """The last states and their weights, from all these modes; and the log-likelihood."""
        n, runs = self._n, []
        for fit in fits:
            plan, seed = Plan.of(fit, n, self._resampling), int(rng.integers(2**63))
            runs.append(Run(seed, fit.guide, plan, for_laws=True))
        if runs[0].ess[-1] < min(_LEAST_ESS * n**0.5, n / 10):
            self._thin.append(fits[0].guide.start.t + len(fits[0].guide) - 1)
        totals = np.array([run.terms.sum() for run in runs])
        if runs[0].selections and not fits[0].heavy_tails:  # as after zeros from a vague start
            paths = Paths(rng, runs[0])
            return paths.states[-1], paths.weights, totals.item()
        if len(runs) == 1:
            return runs[0].last, runs[0].weights, totals.item()
        total = float(np.logaddexp.reduce(totals))
        weights = np.exp(totals - total)[:, None] * [run.weights for run in runs]
        chosen = numerics.systematic_indices(rng.random(), weights.ravel(), n)
        return np.vstack([run.last for run in runs])[chosen], np.full(n, 1 / n), total

    @functools.cached_property
    def filtered(self) -> PointLaws:
        """X_t given Y_0..Y_t."""
        points, weights, _, flat, _ = self._found
        return PointLaws(points.reshape(*weights.shape, *self._shape), weights, flat)

    @functools.cached_property
    def predicted(self) -> PointLaws:
        """X_t given Y_0..Y_{t-1}."""
        observed, (before, weights, _, flat, _) = self._observed, self._found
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
            flats.append(moved(observed, t + 1, directions, units))
        weights = np.vstack([np.full(n, 1 / n), weights[:-1]])
        return PointLaws(points.reshape(length, n, *self._shape), weights, _stacked(flats, units))

    def terms(self) -> Array:
        """log p(y_t | y_0..y_{t-1})."""
        return np.where(np.isnan(self._observed.y), 0.0, self._found.terms)

    def doubts(self) -> dict[str, str]:
        """Reasons to distrust the pass."""
        return self._found.doubts

    def unpredictable(self) -> Array:
        """The times at which the signal's prediction is flat."""
        return np.isinf(self.predicted.combined(self._observed.loadings).variance)


def _listed(times: list[int]) -> str:
    count = len(set(times)) - 1
    return f"t={times[0]}" + f" and {count} more times" * bool(count)


def _stacked(flats: list[Array], units: Array) -> Flat | None:
    length = max((t + 1 for t, one in enumerate(flats) if one.any()), default=0)
    found = np.zeros((length, len(units), max(one.shape[1] for one in flats)))
    for t, one in enumerate(flats[:length]):
        found[t, :, : one.shape[1]] = one
    return Flat(found, units) if length else None
