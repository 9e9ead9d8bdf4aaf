"""Forward filtering, backward simulation (Godsill, Doucet and West, 2004)."""

from typing import ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.smoothers.sampling import BackwardSampling
from smoothing_builtins.smoothers.trajectories import Trajectories
from smoothing_framework import Array, numerics


@attrs.frozen(kw_only=True)
class FFBSi(BackwardSampling):
    """Draws `n_paths` trajectories (N by default) backward in time; any lag, up to T."""

    name: ClassVar[str] = "ffbsi"
    gives: ClassVar[tuple[str, ...]] = ("smoothed", "paths")

    n_paths: int | None = sf.count(default=None)

    def memory_needed(self, problem: sf.Problem, state_bytes: int) -> int:
        indices = (problem.n_observations or 1) * sf.index_dtype(problem.n_particles).itemsize
        per_path = indices + (2 * problem.max_lag + 8) * state_bytes
        n_paths = self.n_paths or problem.n_particles
        return super().memory_needed(problem, state_bytes) + n_paths * per_path

    def smooth(self, rng: np.random.Generator, forward: sf.ForwardPass) -> sf.Smoothing:
        problem, history = forward.problem, forward.store()
        n_paths = self.n_paths or problem.n_particles
        indices = np.empty((len(history), n_paths), sf.index_dtype(problem.n_particles))
        indices[-1] = numerics.independent_indices(rng.random(), history[-1].weights, n_paths)
        self._trace(rng, problem.model, history, indices)
        paths = Trajectories(history.particles, indices, np.full(n_paths, 1 / n_paths))
        return sf.Smoothing(
            estimates=paths.totals(problem.functionals),
            marginals=sf.WeightedMarginals(paths.weighted),
            paths=paths.states,
            ess=paths.ess(problem.n_particles),
        )

    def _trace(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        history: sf.History,
        indices: Array,
    ) -> None:
        """Fill each row of `indices` from the next."""
        plain = self.sampler == "mcmc" and self.inherits(BackwardSampling, "draw")
        if plain and sf.GaussianKernel.serves(model):
            sf.GaussianKernel.trace_mcmc(rng, model, history, indices, self.n_steps or 1)
            return
        current, chosen = history[-1], indices[-1].astype(np.intp)
        for t in reversed(range(len(history) - 1)):
            x, parents = current.particles.take(chosen, 0), current.parents(chosen)
            current = history[t]
            indices[t] = chosen = self.draw(rng, sf.backward_kernel(model, current), x, parents)
