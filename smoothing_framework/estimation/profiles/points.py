"""One point of a profile: a maximum over the other parameters, on the fit's own likelihood."""

import contextlib
import math
from collections.abc import Sequence

import attrs
import numpy as np

from smoothing_framework.engine.runner import Job
from smoothing_framework.estimation.noisy.refine import Maximum
from smoothing_framework.estimation.simulated.crest import Crest
from smoothing_framework.estimation.smooth.objective import Objective
from smoothing_framework.estimation.smooth.sources import Family
from smoothing_framework.estimation.smooth.summit import Summit
from smoothing_framework.estimation.surface import Stop, Surface
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.support.parallel import Executor

_MOST_ITERATIONS, _MOST_PARTICLES, _RUNS = 200, 32_000, 6


@attrs.frozen(eq=False)
class Basis:
    """The data and the likelihood of a fit. With no `family`, that is the jobs' plain filter."""

    jobs: Sequence[Job]
    family: Family | None
    n_particles: int

    @classmethod
    def of(cls, surface: Surface) -> "Basis":
        """Those with which the fit ended."""
        if isinstance(surface, Objective):
            return cls(surface.jobs, surface.family, surface.n_particles)
        counts = (row.n_particles for row in surface.trace if row.n_particles)
        return cls(surface.jobs, None, min(counts, default=1000))

    def maximum(
        self,
        parameters: Parameters,
        u: Array,
        covariance: Array | None,
        seed: np.random.SeedSequence,
        executor: Executor,
    ) -> Maximum:
        """From u, with a rough `covariance` if one is known. It raises what the likelihood does."""
        shared = parameters, self.jobs, seed, executor, _MOST_ITERATIONS, tuple
        n, endless = self.n_particles, math.inf
        if self.family is None:
            surface = Surface(*shared, longest_journey=endless)
            return Crest(surface, n, max(n, _MOST_PARTICLES), None).reach(u, covariance)
        objective = Objective(*shared, family=self.family, n_particles=n, longest_journey=endless)
        if len(u):
            with contextlib.suppress(Stop):  # it ran on and on, as along a ridge
                ascent = Summit(objective, "newton", n, 1.0).approach(u)
                objective.latest = ascent.site
                if ascent.site.n_particles and ascent.distance < 1:
                    objective.latest = objective.site(ascent.ahead, ascent.site)
        site = objective.latest or objective.site(u)
        if not objective.is_exact(site):
            site = objective.site(site.u, site, quick=False)
        if doubts := [doubt for part in site.parts for doubt in part.misgivings]:
            raise Stop(doubts[0].rstrip("."))
        level, error, unknown = site.level, 0.0, np.full((len(u), len(u)), np.nan)
        if site.n_particles:
            draws = [(objective.new_seed(), n) for _ in range(_RUNS)]
            levels = np.array([objective.site(site.u, site, draw=draw).level for draw in draws])
            variance = float(levels.var(ddof=1))
            level, error = levels.mean() + variance / 2, math.sqrt(variance / _RUNS)
        return Maximum(site.u, float(level), unknown, unknown, error)
