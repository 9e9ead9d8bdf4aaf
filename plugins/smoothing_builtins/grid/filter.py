"""The grid filter: a point-mass filter (Bucy and Senne, 1971) that lays its own nodes."""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid.densities import Densities, require_scalar_densities
from smoothing_builtins.grid.laws import MeshMarginals
from smoothing_builtins.grid.likelihood import OnFixedNodes
from smoothing_builtins.grid.passes import Solution
from smoothing_builtins.grid.planning import AIM, MeshPlan, plan_meshes
from smoothing_builtins.grid.transitions import Transitions
from smoothing_builtins.whole_series import WholeSeriesFilter
from smoothing_framework import Array


@attrs.frozen(kw_only=True)
class Grid(WholeSeriesFilter):
    """Integrates over a scalar or a finite state, on nodes that follow the posterior.

    It has no options: it refines its nodes until a finer set gives the same answer.
    """

    name: ClassVar[str] = "grid"
    needs: ClassVar[str] = "a scalar state, log_initial, log_transition; the whole series"
    variance_rates: ClassVar[tuple[float, float]] = (1.0, 2.0)
    default_smoother: ClassVar[str | None] = "forward-backward"
    fallback_rank: ClassVar[float | None] = 25.0
    precision: ClassVar[float | None] = 2 * AIM

    def check(self, model: sf.StateSpaceModel) -> None:
        require_scalar_densities(model, self.label)

    @np.errstate(all="ignore")  # nodes go where the model may overflow
    def for_series(
        self, model: sf.StateSpaceModel, observations: Sequence[sf.Observation | None]
    ) -> "FittedGrid":
        self.check(model)
        return FittedGrid(self.label, plan_meshes(model, list(observations))[0])

    def smooth_likelihood(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        observations: Sequence[sf.Observation | None],
        n: int,
        near: sf.Likelihood | None,
        quick: bool,
    ) -> sf.Likelihood:
        return OnFixedNodes(model, observations, quick)


@attrs.frozen(kw_only=True, eq=False)
class GridFiltering(sf.Filtering):
    """With the solution, for the smoother to go on from."""

    solution: Solution


@attrs.frozen(eq=False, repr=False)
class FittedGrid(sf.ForwardFilter):
    """The grid filter of one model and series. Each run shifts the nodes at random."""

    _label: str
    plan: MeshPlan

    @property
    def label(self) -> str:
        return self._label

    def misgivings(self) -> Sequence[str]:
        return self.plan.misgivings

    @np.errstate(all="ignore")
    def solve_series(self, rng: np.random.Generator, model: sf.StateSpaceModel) -> GridFiltering:
        transitions = Transitions.of(Densities(model, self.plan.transitions.densities.rows))
        solution = self.plan.solve(rng.random(len(self.plan.stretches)).tolist(), transitions)
        laws = self.plan.pilot or solution
        evidence = laws.evidence
        evidence[0] += solution.evidence.sum() - evidence.sum()
        return GridFiltering(
            log_evidence=evidence,
            predicted=MeshMarginals(laws, "predicted"),
            filtered=MeshMarginals(laws, "filtered"),
            solution=solution,
        )

    def initialize(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, n: int, y: sf.Observation | None
    ) -> sf.ParticleSet:
        x, logs = self._particles(rng, 0, n)
        with np.errstate(all="ignore"):
            logs += self.plan.transitions.densities.log_initial(x.ravel())
        if logs.max() == -np.inf:  # too few nodes, which matters only if `step` is called
            logs[:] = 0.0
        return sf.ParticleSet.weigh(0, x, logs, ancestors=None)

    def step(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        previous: sf.ParticleSet,
        y: sf.Observation | None,
    ) -> sf.ParticleSet:
        """For a smoother that wants particles: n nodes, each with a parent drawn for it."""
        t, n, kernel = previous.t + 1, len(previous.weights), sf.backward_kernel(model, previous)
        if t == 1 and n < (needed := self.plan.most_nodes):
            raise sf.LimitError(
                f"{self.label} needs n_particles of at least {needed} here, to give a smoother a "
                f"particle for each node. Or leave the smoother to {self.label}."
            )
        x, logs = self._particles(rng, t, n)
        logs += kernel.log_predictive(x)
        x[logs == -np.inf] = x[logs.argmax()]
        return sf.ParticleSet.weigh(t, x, logs, ancestors=kernel.sample_exact(rng, x))

    @np.errstate(all="ignore")
    def _particles(self, rng: np.random.Generator, t: int, n: int) -> tuple[Array, Array]:
        """n nodes, and their widths times the density of y_t. Finite states are repeated."""
        densities = self.plan.transitions.densities
        mesh = next(mesh for times, mesh in self.plan.stretches if t in times)
        x, logs = mesh.nodes(n, rng.random())
        which = np.arange(n) % len(x)
        logs = (logs + densities.log_observation(t, x))[which] - np.log(np.bincount(which))[which]
        return densities.own(x[which]), logs
