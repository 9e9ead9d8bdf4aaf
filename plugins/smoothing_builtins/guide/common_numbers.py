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
from smoothing_builtins.guide.chain import Chain, Sites
from smoothing_builtins.guide.design import Design
from smoothing_builtins.guide.fitting import apply, frames
from smoothing_builtins.guide.posterior import Posterior
from smoothing_builtins.guide.stacking import Stack
from smoothing_builtins.guide.steps import Parents, Twister
from smoothing_builtins.guide.sweeps import refine
from smoothing_framework import Array

_SURPLUS = 2.0  # of trial points: what is fitted is small, so its errors hardly matter


class OnCommonNumbers(sf.Likelihood):
    """`final` says that the guide had a full search, and did not only follow a nearby one."""

    name = "guided filter"

    def __init__(
        self,
        rng: np.random.Generator,
        twister: Twister,
        n: int,
        misgivings: Sequence[str],
        final: bool,
    ) -> None:
        self._twister, self._final, self._seed = twister, final, int(rng.integers(2**63))
        self._parents: list[Parents | None] = []
        self.n_particles, self.misgivings = n, misgivings
        self.terms = self._run(twister, rng)

    def is_final_for(self, model: sf.StateSpaceModel) -> bool:
        """Whether a new search would find the same guide."""
        return self._final and model == self._twister.posterior.model

    def twister_for(self, model: sf.StateSpaceModel) -> Twister:
        """The guide of a similar model, refitted from this one."""
        if model == self._twister.posterior.model:
            return self._twister
        posterior, own = self._posterior(model), self._twister.chain
        chain = refine(posterior, self._with_noise_of(posterior, own.sites.moved(own.means)))
        return attrs.evolve(self._twister, posterior=posterior, chain=chain)

    @np.errstate(all="ignore")
    def at(self, model: sf.StateSpaceModel) -> Array:
        return self._run(self._moved_to(model))

    def _moved_to(self, model: sf.StateSpaceModel, hasty: bool = False) -> Twister:
        posterior = self._posterior(model)
        sites = self._with_means_of(posterior, self._with_noise_of(posterior, self._sites), hasty)
        if (logs := self._logs(posterior, hasty)) is not self._own_logs:
            inverses = self._frames[1]
            bends, slopes = self._design.fit(_change(logs, self._own_logs))
            bends = inverses.mT @ bends @ inverses
            sites = sites._replace(
                curvatures=sites.curvatures + bends,
                convex=sites.convex + bends,
                gradients=sites.gradients + apply(inverses.mT, slopes),
            )
        return attrs.evolve(self._twister, posterior=posterior, chain=Chain.solve(sites))

    def _run(self, twister: Twister, choosing: np.random.Generator | None = None) -> Array:
        rng = np.random.default_rng(self._seed)
        current = twister.start(rng, self.n_particles)
        terms = [current.log_evidence]
        for t in range(len(twister.posterior.rows) - 1):
            if choosing:
                self._parents.append(twister.select(choosing, current))
            current = twister.follow(rng, current, self._parents[t])
            terms.append(current.log_evidence)
        return np.array(terms)

    def _posterior(self, model: sf.StateSpaceModel) -> Posterior:
        own = self._twister.posterior
        return Posterior(cast(sf.GaussianTransitionModel, model), own.rows, own.shape)

    def _with_noise_of(self, posterior: Posterior, sites: Sites) -> Sites:
        """The sites with another model's start and noise."""
        chain, roots = self._twister.chain, posterior.roots
        if np.triu(roots, 1).any():  # a singular root is not unique: turn it to face the old one
            left, _, right = np.linalg.svd(roots.mT @ chain.sites.roots)
            roots = roots @ left @ right
        return sites._replace(roots=roots, levels=np.vstack([posterior.start, sites.levels[1:]]))

    def _with_means_of(self, posterior: Posterior, sites: Sites, hasty: bool) -> Sites:
        """The sites with another model's transition: exactly if that is linear."""
        levels = sites.levels.copy()
        if (slopes := posterior.slopes) is not None:
            levels[1:] = apply(slopes[1:], sites.centres[:-1])
        else:
            means, slopes = (
                _change(self._means(posterior, hasty), self._own_means),
                sites.slopes.copy(),
            )
            levels[1:] += means.mean(axis=1)
            slopes[1:] += means.mT @ self._line / len(self._line) @ self._frames[1][:-1]
        return sites._replace(levels=levels, slopes=slopes)

    @functools.cached_property
    def _sites(self) -> Sites:
        """Round the posterior means, with the curvatures that the chain took: with any others,
        moving the sites would change the chain by a finite step."""
        own = self._twister.chain
        return own.sites._replace(curvatures=own.used, convex=own.used).moved(own.means)

    @functools.cached_property
    def _frames(self) -> tuple[Array, Array]:
        return frames(self._twister.chain.covariances())

    @property
    def _design(self) -> Design:
        return Design.of(self._twister.posterior.start.size, _SURPLUS)

    @property
    def _line(self) -> Array:
        d = self._twister.posterior.start.size
        return np.asarray(np.sqrt(d) * np.vstack([np.eye(d), -np.eye(d)]))

    @functools.cached_property
    def _own_logs(self) -> Array:
        return self._logs(self._twister.posterior, False)

    @functools.cached_property
    def _own_means(self) -> Array:
        return self._means(self._twister.posterior, False)

    def _logs(self, posterior: Posterior, hasty: bool) -> Array:
        """log g at fixed points round each smoothed law. If `hasty`, a few times may show that it
        is as it was."""
        centres, roots, points = self._twister.chain.means, self._frames[0], self._design.points
        seen = [t for t, y in enumerate(posterior.rows) if y is not None]

        def probed(t: int) -> Array:
            return posterior.probe(t, points @ roots[t].T + centres[t])

        if hasty and all(np.array_equal(probed(t), self._own_logs[t]) for t in _few(seen)):
            return self._own_logs
        logs = np.zeros((len(centres), len(points)))
        for t in seen:
            logs[t] = probed(t)
        return logs

    def _means(self, posterior: Posterior, hasty: bool) -> Array:
        """The next state's mean, likewise. If `hasty`, a few times may show that it ignores t."""
        lines = (self._twister.chain.means[:, None] + self._line @ self._frames[0].mT)[:-1]
        times = range(1, len(lines) + 1)

        def probed(t: int) -> Array:
            return posterior.probe_means(t, lines[t - 1].copy())

        if hasty and times:
            means = posterior.probe_means(1, np.vstack(lines)).reshape(lines.shape)
            if all(np.allclose(means[t - 1], probed(t)) for t in _few(times)):
                return means
        return np.reshape([probed(t) for t in times], lines.shape)

    @np.errstate(all="ignore")
    def afresh(self, rng: np.random.Generator, model: sf.StateSpaceModel) -> Array:
        """Any guide keeps it unbiased; this one's is moved to the model, and not fitted again."""
        twister = self._moved_to(model, hasty=True)
        if self._blocks:
            return blocks.terms(rng, twister, self._blocks, self.n_particles)
        return OnCommonNumbers(rng, twister, self.n_particles, (), False).terms

    @functools.cached_property
    def _blocks(self) -> list[Stack] | None:
        return blocks.plan(np.random.default_rng(self._seed), self._twister, self.n_particles)


def _few(times: Sequence[int]) -> Sequence[int]:
    return [*times[:: len(times) // 3 + 1], *times[-1:]]


def _change(new: Array, old: Array) -> Array:
    return np.asarray(np.nan_to_num(new - old, posinf=0.0, neginf=0.0))
