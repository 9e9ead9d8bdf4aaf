"""The smoother that goes with the grid filter."""

import functools
from typing import ClassVar, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid.filter import FittedGrid, Grid, GridFiltering
from smoothing_builtins.grid.laws import MeshMarginals
from smoothing_builtins.grid.online import OnlineForward
from smoothing_builtins.grid.sums import Sums


@attrs.frozen(kw_only=True)
class ForwardBackward(sf.BackwardSmoother):
    """Sums over the grid filter's nodes; at a lag where they are too many, over N drawn paths."""

    name: ClassVar[str] = "forward-backward"
    needs: ClassVar[str] = "the grid filter"
    gives: ClassVar[tuple[str, ...]] = ("smoothed", "paths")
    variance_rates: ClassVar[tuple[float, float]] = (1.0, 2.0)
    default_filter: ClassVar[str | None] = "grid"

    def check(self, problem: sf.Problem) -> None:
        if not isinstance(problem.filter, Grid | FittedGrid):
            raise sf.IncompatibleError(
                f"{self.label} sums over the grid filter's nodes, and {problem.filter.label} has "
                "none."
            )

    def memory_needed(self, problem: sf.Problem, state_bytes: int) -> int:
        return (problem.n_observations or 1) * problem.n_particles * state_bytes

    def for_stream(self, problem: sf.Problem) -> OnlineForward:
        return OnlineForward(problem)

    def smooth(self, rng: np.random.Generator, forward: sf.ForwardPass) -> sf.Smoothing:
        problem, solution = forward.problem, cast(GridFiltering, forward.solved).solution
        plan, laws = cast(FittedGrid, problem.filter).plan, MeshMarginals(solution, "smoothed")
        marginals = sf.VerifiedMarginals(laws, forward.verify, ready=True)
        sums = Sums(plan, solution, int(rng.integers(2**63)), problem.n_particles)
        estimates = [sums.total(functional, marginals.mean) for functional in problem.functionals]
        paths = functools.partial(_paths, forward, sums)
        return sf.Smoothing(estimates=estimates, marginals=marginals, paths=paths)


def _paths(forward: sf.ForwardPass, sums: Sums) -> sf.Array:
    forward.verify()
    return sums.paths()
