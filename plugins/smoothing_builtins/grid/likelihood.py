"""The likelihood by the grid's forward pass."""

import functools
import itertools
from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid.densities import Densities, require_scalar_densities
from smoothing_builtins.grid.planning import AIM, plan_meshes
from smoothing_builtins.grid.quick import QuickMesh
from smoothing_builtins.grid.transitions import Transitions
from smoothing_framework import Array


@attrs.frozen(kw_only=True)
class GridLikelihood(sf.LikelihoodMethod):
    """Sums over a finite state, or integrates over a scalar one."""

    name: ClassVar[str] = "grid"
    needs: ClassVar[str] = "a scalar state, log_initial, log_transition"
    accuracy: ClassVar[sf.Accuracy] = "exact"
    rank: ClassVar[float | None] = 25.0

    def check(self, model: sf.StateSpaceModel) -> None:
        require_scalar_densities(model, self.label)

    def bind(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        observations: sf.Observations,
        n: int,
        near: sf.Likelihood | None,
        quick: bool,
    ) -> sf.Likelihood:
        if near is None:
            self.check(model)
        return OnFixedNodes(model, observations.rows, quick)

    def predictive_terms(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, y: sf.Observations, n: int
    ) -> Array:
        return sf.run_filter(model, y, filter=self.name, seed=rng).log_likelihood_terms


class OnFixedNodes(sf.Likelihood):
    """On nodes that stay where they are, unless they lie round edges that may move."""

    @np.errstate(all="ignore")
    def __init__(
        self, model: sf.StateSpaceModel, rows: Sequence[sf.Observation | None], quick: bool
    ) -> None:
        plan, solution = plan_meshes(model, list(rows), not quick)
        self._plan = plan
        self._moving = any(mesh.rough for _, mesh in plan.stretches)
        self.exact = plan.transitions.densities.finite
        self.name = "finite forward pass" if self.exact else "grid"
        self.terms, self.misgivings = solution.evidence, plan.misgivings
        if self._moving or plan.error > AIM:
            self.roughness = max(plan.error, 10 * AIM)

    @np.errstate(all="ignore")
    def at(self, model: sf.StateSpaceModel) -> Array:
        plan, rows = self._plan, self._plan.transitions.densities.rows
        transitions = Transitions.of(Densities(model, rows))
        if self._moving:
            plan, solution = plan_meshes(model, rows, verify=False)
            if self._plan.fineness == 1:
                return solution.evidence
            plan = attrs.evolve(plan, fineness=self._plan.fineness)
        elif len(starts := transitions.densities.starts) == 1 and not transitions.densities.finite:
            plan = plan.from_start(starts)
        return plan.solve(itertools.repeat(0.5), transitions).evidence

    @np.errstate(all="ignore")
    def afresh(self, rng: np.random.Generator, model: sf.StateSpaceModel) -> Array | None:
        if self.exact:  # unless other parameters reach other states
            return self.at(model) if hasattr(model, "n_states") else None
        return self._quick.terms(model) if self._quick else None

    @functools.cached_property
    def _quick(self) -> QuickMesh | None:
        return QuickMesh.like(self._plan.solve(itertools.repeat(0.5)))
