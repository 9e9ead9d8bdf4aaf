"""The guided filter's likelihood, made a smooth function of the model.

Near one model, every run keeps that model's random numbers and ancestors, and corrects for the
ancestors by importance weights. The guide moves with the model, by a linear map of the change in
the model's values, so the weights stay nearly even and their derivatives have little noise.
"""

import functools
from collections.abc import Sequence
from typing import cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.guide import blocks
from smoothing_builtins.guide.batches import Batch
from smoothing_builtins.guide.design import Design
from smoothing_builtins.guide.fitting import apply, frames
from smoothing_builtins.guide.guide import Guide, Sites
from smoothing_builtins.guide.observed import ObservedModel
from smoothing_builtins.guide.steps import Parents, TwistedFilter
from smoothing_builtins.guide.sweeps import refine
from smoothing_framework import Array

_SURPLUS = 2.0  # of trial points: what is fitted is small, so its errors hardly matter


class OnCommonNumbers(sf.Likelihood):
    """`final` says that the guide had a full search, and did not only follow a nearby one."""

    name = "guided filter"

    def __init__(
        self,
        rng: np.random.Generator,
        twisted: TwistedFilter,
        n: int,
        misgivings: Sequence[str],
        final: bool,
    ) -> None:
        self._twisted, self._final, self._seed = twisted, final, int(rng.integers(2**63))
        length = len(twisted.observed.rows)
        what = f"Keeping the parents of {n} particles over {length} steps"
        sf.require_memory(16 * n * length, what, "Use fewer particles.")
        self._parents: list[Parents | None] = []
        self.n_particles, self.misgivings = n, misgivings
        self.terms = self._run(twisted, rng)

    def is_final_for(self, model: sf.StateSpaceModel) -> bool:
        """Whether a new search would find the same guide."""
        return self._final and model == self._twisted.observed.model

    def twisted_for(self, model: sf.StateSpaceModel) -> TwistedFilter:
        """The guide of a similar model, refitted from this one."""
        if model == self._twisted.observed.model:
            return self._twisted
        observed, own = self._observed(model), self._twisted.guide
        guide = refine(observed, self._with_noise_of(observed, own.sites.moved(own.means)))
        return attrs.evolve(self._twisted, observed=observed, guide=guide)

    @np.errstate(all="ignore")
    def at(self, model: sf.StateSpaceModel) -> Array:
        return self._run(self._moved_to(model))

    def _moved_to(self, model: sf.StateSpaceModel, quick: bool = False) -> TwistedFilter:
        observed = self._observed(model)
        sites = self._with_means_of(observed, self._with_noise_of(observed, self._sites), quick)
        if (logs := self._logs(observed, quick)) is not self._own_logs:
            inverses = self._frames[1]
            curvatures, slopes = self._design.fit(_change(logs, self._own_logs))
            curvatures = inverses.mT @ curvatures @ inverses
            sites = sites._replace(
                curvatures=sites.curvatures + curvatures,
                convex=sites.convex + curvatures,
                gradients=sites.gradients + apply(inverses.mT, slopes),
            )
        return attrs.evolve(self._twisted, observed=observed, guide=Guide.solve(sites))

    def _run(self, twisted: TwistedFilter, choosing: np.random.Generator | None = None) -> Array:
        rng = np.random.default_rng(self._seed)
        current = twisted.start(rng, self.n_particles)
        terms = [current.log_evidence]
        for t in range(len(twisted.observed.rows) - 1):
            if choosing:
                self._parents.append(twisted.select(choosing, current))
            current = twisted.follow(rng, current, self._parents[t])
            terms.append(current.log_evidence)
        return np.array(terms)

    def _observed(self, model: sf.StateSpaceModel) -> ObservedModel:
        own = self._twisted.observed
        return ObservedModel(cast(sf.GaussianTransitionModel, model), own.rows, own.shape)

    def _with_noise_of(self, observed: ObservedModel, sites: Sites) -> Sites:
        """The sites with another model's start and noise."""
        guide, roots = self._twisted.guide, observed.roots
        if np.triu(roots, 1).any():  # a singular root is not unique: turn it to face the old one
            left, _, right = np.linalg.svd(roots.mT @ guide.sites.roots)
            roots = roots @ left @ right
        return sites._replace(
            roots=roots, intercepts=np.vstack([observed.start, sites.intercepts[1:]])
        )

    def _with_means_of(self, observed: ObservedModel, sites: Sites, quick: bool) -> Sites:
        """The sites with another model's transition: exactly if that is linear."""
        intercepts = sites.intercepts.copy()
        if (slopes := observed.slopes) is not None:
            intercepts[1:] = apply(slopes[1:], sites.centres[:-1])
        else:
            means = _change(self._means(observed, quick), self._own_means)
            slopes = sites.slopes.copy()
            intercepts[1:] += means.mean(axis=1)
            slopes[1:] += means.mT @ self._line / len(self._line) @ self._frames[1][:-1]
        return sites._replace(intercepts=intercepts, slopes=slopes)

    @functools.cached_property
    def _sites(self) -> Sites:
        """Round the posterior means, with the curvatures that the guide took: with any others,
        moving the sites would change the guide by a finite step."""
        own = self._twisted.guide
        return own.sites._replace(curvatures=own.used, convex=own.used).moved(own.means)

    @functools.cached_property
    def _frames(self) -> tuple[Array, Array]:
        return frames(self._twisted.guide.covariances())

    @property
    def _design(self) -> Design:
        return Design.of(self._twisted.observed.start.size, _SURPLUS)

    @property
    def _line(self) -> Array:
        d = self._twisted.observed.start.size
        return np.asarray(np.sqrt(d) * np.vstack([np.eye(d), -np.eye(d)]))

    @functools.cached_property
    def _own_logs(self) -> Array:
        return self._logs(self._twisted.observed, False)

    @functools.cached_property
    def _own_means(self) -> Array:
        return self._means(self._twisted.observed, False)

    def _logs(self, observed: ObservedModel, quick: bool) -> Array:
        """log g at fixed points round each smoothed law. If `quick`, a few times may show that it
        is as it was."""
        centres, roots, points = self._twisted.guide.means, self._frames[0], self._design.points
        seen = [t for t, y in enumerate(observed.rows) if y is not None]

        def probed(t: int) -> Array:
            return observed.probe(t, points @ roots[t].T + centres[t])

        if quick and all(np.array_equal(probed(t), self._own_logs[t]) for t in _few(seen)):
            return self._own_logs
        logs = np.zeros((len(centres), len(points)))
        for t in seen:
            logs[t] = probed(t)
        return logs

    def _means(self, observed: ObservedModel, quick: bool) -> Array:
        """The next state's mean, likewise. If `quick`, a few times may show that it ignores t."""
        lines = (self._twisted.guide.means[:, None] + self._line @ self._frames[0].mT)[:-1]
        times = range(1, len(lines) + 1)

        def probed(t: int) -> Array:
            return observed.probe_means(t, lines[t - 1].copy())

        if quick and times:
            means = observed.probe_means(1, np.vstack(lines)).reshape(lines.shape)
            if all(np.allclose(means[t - 1], probed(t)) for t in _few(times)):
                return means
        return np.reshape([probed(t) for t in times], lines.shape)

    @np.errstate(all="ignore")
    def afresh(self, rng: np.random.Generator, model: sf.StateSpaceModel) -> Array:
        """Any guide keeps it unbiased; this one's is moved to the model, and not fitted again."""
        twisted = self._moved_to(model, quick=True)
        if self._blocks:
            return blocks.terms(rng, twisted, self._blocks, self.n_particles)
        return OnCommonNumbers(rng, twisted, self.n_particles, (), False).terms

    @functools.cached_property
    def _blocks(self) -> list[Batch] | None:
        return blocks.plan(np.random.default_rng(self._seed), self._twisted, self.n_particles)


def _few(times: Sequence[int]) -> Sequence[int]:
    return [*times[:: len(times) // 3 + 1], *times[-1:]]


def _change(new: Array, old: Array) -> Array:
    return np.asarray(np.nan_to_num(new - old, posinf=0.0, neginf=0.0))
