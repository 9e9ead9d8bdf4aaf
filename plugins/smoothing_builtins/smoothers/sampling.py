"""The choice of backward sampler, for the smoothers that draw from the backward kernel."""

from typing import ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_framework import Array

_PAIRS_A_PARTICLE = 20  # entries of the backward kernel that count as one unit of `work`


@attrs.frozen(kw_only=True)
class BackwardSampling(sf.BackwardSmoother):
    """Options for drawing a particle's predecessor.

    - "mcmc": `n_steps` Metropolis steps (1 by default) from the true ancestor, in O(N).
    - "rejection": exact in law, in about O(N); after `max_trials` it falls back on "exact".
    - "exact": in O(N^2).
    """

    needs: ClassVar[str] = "log_transition; ancestry (mcmc) or log_transition_bound (rejection)"

    sampler: str = sf.choice("exact", "rejection", "mcmc", default="mcmc")
    n_steps: int | None = sf.count(default=None)
    max_trials: int | None = sf.count(default=None)

    def __attrs_post_init__(self) -> None:
        for option, sampler in ("n_steps", "mcmc"), ("max_trials", "rejection"):
            if getattr(self, option) is not None and self.sampler != sampler:
                raise sf.OptionError(f"{option} is for sampler={sampler!r}, not {self.sampler!r}.")

    def check(self, problem: sf.Problem) -> None:
        problem.require_transition_density(self.label)
        method = f"{self.label} with sampler={self.sampler!r}"
        if self.sampler == "mcmc":
            problem.require_ancestry(method)
        elif self.sampler == "rejection":
            advice = "The 'mcmc' and 'exact' samplers need no bound."
            problem.model.require("log_transition_bound", needed_by=method, advice=advice)

    def work(self, problem: sf.Problem) -> float:
        pairs = problem.n_particles**2 if self.sampler == "exact" else 0
        return super().work(problem) + pairs / _PAIRS_A_PARTICLE

    def draw(
        self, rng: np.random.Generator, kernel: sf.BackwardKernel, x: Array, start: Array
    ) -> Array:
        """A predecessor for each target in `x`; a Metropolis chain sets out from `start`."""
        if self.sampler == "mcmc":
            return kernel.sample_mcmc(rng, x, start, self.n_steps or 1)
        if self.sampler == "rejection":
            return kernel.sample_rejection(rng, x, self.max_trials)
        return kernel.sample_exact(rng, x)
