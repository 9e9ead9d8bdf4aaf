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
from smoothing_builtins.guide.chain import Chain, Sites
from smoothing_builtins.guide.design import Design, normal_points
from smoothing_builtins.guide.fitting import apply, frames
from smoothing_builtins.guide.jumps import has_jumps
from smoothing_builtins.guide.posterior import Posterior
from smoothing_builtins.guide.steps import Parents, Twister
from smoothing_builtins.guide.sweeps import refine
from smoothing_framework import Array

_SURPLUS = 2.0  # of trial points: what is fitted is small, so its errors hardly matter
_TRIAL_PATHS, _EVEN = 400, 0.1  # whole paths serve if their ESS is over this share of them


class GuidedLikelihood(sf.Likelihood):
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
        posterior = self._posterior(model)
        chain = refine(posterior, self._with_noise_of(posterior, self._twister.chain.sites))
        return attrs.evolve(self._twister, posterior=posterior, chain=chain)

    @np.errstate(all="ignore")
    def at(self, model: sf.StateSpaceModel) -> Array:
        return self._run(self._moved_to(model))

    def _moved_to(self, model: sf.StateSpaceModel, hasty: bool = False) -> Twister:
        posterior, (_, inverses) = self._posterior(model), self._frames
        # The curvatures that the chain took, or moving the sites would change it by a finite step.
        own, design = self._twister.chain, self._design
        sites = self._with_noise_of(
            posterior, own.sites._replace(curvatures=own.used, convex=own.used)
        )
        logs, means = (
            np.nan_to_num(new - old, posinf=0.0, neginf=0.0)
            for new, old in zip(self._values(posterior, hasty), self._own_values, strict=True)
        )
        bends, slopes = design.fit(logs)
        bends = inverses.mT @ bends @ inverses
        sites.levels[1:] += means.mean(axis=1)
        moves = sites.slopes.copy()
        moves[1:] += means.mT @ self._line / len(self._line) @ inverses[:-1]
        sites = sites._replace(
            curvatures=sites.curvatures + bends,
            convex=sites.convex + bends,
            gradients=sites.gradients + apply(inverses.mT, slopes),
            slopes=moves,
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
        """The sites round their posterior means, with another model's start and noise."""
        chain, roots = self._twister.chain, posterior.roots
        if np.triu(roots, 1).any():  # a singular root is not unique: turn it to face the old one
            left, _, right = np.linalg.svd(roots.mT @ chain.sites.roots)
            roots = roots @ left @ right
        sites = sites.moved(chain.means)
        sites.levels[0] = posterior.start
        return sites._replace(roots=roots)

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
    def _own_values(self) -> tuple[Array, Array]:
        return self._values(self._twister.posterior)

    def _values(self, posterior: Posterior, hasty: bool = False) -> tuple[Array, Array]:
        """log g, and the next state's mean, at fixed points round each time's smoothed law.

        If `hasty`, a few times may show that log g is as it was, and that the mean ignores t.
        """
        centres, roots, points = self._twister.chain.means, self._frames[0], self._design.points
        lines, length = centres[:, None] + self._line @ roots.mT, len(centres)
        seen = [t for t, y in enumerate(posterior.rows) if y is not None]
        logs = np.zeros((length, len(points)))

        def probed(times: list[int]) -> Array:
            for t in times:
                logs[t] = posterior.probe(t, points @ roots[t].T + centres[t])
            return np.asarray(logs[times])

        few = seen[:: len(seen) // 3 + 1]
        if hasty and np.array_equal(probed(few), self._own_values[0][few]):
            logs = self._own_values[0]
        else:
            probed(seen)
        if hasty and length > 1:
            means = posterior.probe_means(1, np.vstack(lines[:-1])).reshape(lines[1:].shape)
            if all(
                np.allclose(means[t - 1], posterior.probe_means(t, lines[t - 1])) for t in few if t
            ):
                return logs, means
        each = [posterior.probe_means(t, lines[t - 1]) for t in range(1, length)]
        return logs, np.reshape(each, lines[1:].shape)

    @np.errstate(all="ignore")
    def afresh(self, rng: np.random.Generator, model: sf.StateSpaceModel) -> Array:
        """Any guide keeps it unbiased; this one's is moved to the model, and not fitted again."""
        twister = self._moved_to(model, hasty=True)
        if self._needs_no_resampling:
            totals = np.logaddexp.reduce(path_weights(rng, twister, self.n_particles), axis=1)
            if totals[-1] > -np.inf:
                return np.asarray(np.diff(totals, prepend=np.log(self.n_particles)))
            raise sf.ImpossibleObservationError("No path explains the data.")
        return GuidedLikelihood(rng, twister, self.n_particles, (), False).terms

    @functools.cached_property
    @np.errstate(all="ignore")
    def _needs_no_resampling(self) -> bool:
        if self._twister.defensive:
            return False
        logs = path_weights(np.random.default_rng(self._seed), self._twister, _TRIAL_PATHS)[-1]
        return bool(sf.numerics.normalize(logs.copy())[3] > _EVEN * _TRIAL_PATHS)


def require_smooth(twister: Twister) -> None:
    """Raise if the model has a jump: particles that cross one make the likelihood jump too."""
    chain, model = twister.chain, twister.posterior.model
    d = chain.means.shape[1]
    points = normal_points(d + 16, d) @ frames(chain.covariances())[0].mT
    if has_jumps(twister.posterior, chain.means[:, None] + points):
        raise sf.IncompatibleError(
            f"The guided likelihood has no derivative, as {model.label} has a jump or an edge."
        )


def path_weights(rng: np.random.Generator, twister: Twister, n: int) -> Array:
    """(T + 1, n): the log-weights of whole paths from the guide, up to each time."""
    posterior, chain = twister.posterior, twister.chain
    means, logs = np.tile(posterior.start, (n, 1)), np.empty((len(posterior.rows), n))
    for t, key in enumerate(rng.random(len(logs)).tolist()):
        noise, log_drawn = sf.numerics.twisted_noise(key, n, chain.spread[t])
        x, log_plain = twister.states(t, means, noise)
        logs[t] = log_plain - log_drawn + posterior.log_observation(t, x)
        if t + 1 < len(logs):
            means = posterior.means(t + 1, x)
    return np.asarray((logs + chain.log_volumes[:, None]).cumsum(axis=0))
