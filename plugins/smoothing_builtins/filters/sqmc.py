"""Sequential quasi-Monte Carlo (Gerber and Chopin, 2015)."""

import math
from typing import ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.filters import kernels
from smoothing_builtins.filters.weighting import look_ahead, proposed, weigh
from smoothing_builtins.proposals import Prior
from smoothing_framework import Array, checked, numerics


@attrs.frozen(kw_only=True)
class SQMC(sf.ForwardFilter):
    """The auxiliary filter with evenly spread points in place of independent ones.

    It lines the particles up (sorted, or along the Hilbert curve), resamples them systematically at
    every step, and moves them with a scrambled net. The gain is largest for a scalar state.
    `widen`, from 0 to 1, keeps more particles in the tails, where an outlier will need them.
    """

    name: ClassVar[str] = "sqmc"
    needs: ClassVar[str] = "transition_from_uniforms"
    variance_rates: ClassVar[tuple[float, float]] = (1.0, 2.0)
    relative_cost: ClassVar[float] = 1.5

    proposal: sf.Proposal = sf.component(sf.Proposal, default="prior")
    widen: float = sf.constant(lower=0, upper=1, default=0.0, array=False)

    def check(self, model: sf.StateSpaceModel) -> None:
        advice = "The bootstrap and auxiliary filters do without."
        model.require("transition_from_uniforms", needed_by=self.label, advice=advice)
        self.proposal.check(model)
        if self._guided:
            self.proposal.require("transition_from_uniforms", needed_by=self.label, advice=advice)

    @property
    def _guided(self) -> bool:
        return type(self.proposal) is not Prior

    def initialize(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, n: int, y: sf.Observation | None
    ) -> sf.ParticleSet:
        x = checked.sample_initial(model, rng, n)  # for the shape, and in case there is no map
        u = _uniforms(rng, model, x)
        if self._guided and y is not None:
            if self.proposal.provides("initial_from_uniforms"):
                drawn = self.proposal.initial_from_uniforms(model, checked.own(y), u)
            else:
                drawn = self.proposal.sample_initial(rng, model, n, checked.own(y))
            return weigh(model, 0, *proposed("initial draw", 0, drawn, x.shape), y)
        if sf.Structure.of(model).initial.from_uniforms:
            x = checked.states("initial_from_uniforms", 0, model.initial_from_uniforms(u), x.shape)
        return weigh(model, 0, x, None, y)

    def step(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        previous: sf.ParticleSet,
        y: sf.Observation | None,
    ) -> sf.ParticleSet:
        t, n, guided = previous.t + 1, len(previous.weights), self._guided and y is not None
        lookahead = look_ahead(model, self.proposal if guided else None, self.widen, previous, y)
        weights = previous.weights if lookahead is None else lookahead.adjusted.weights
        order = kernels.sort_order(previous.particles)
        ancestors = order.take(numerics.systematic_indices(rng.random(), weights.take(order), n))
        x_prev = previous.particles.take(ancestors, 0)
        u = _uniforms(rng, model, x_prev)
        if guided:
            drawn = self.proposal.transition_from_uniforms(model, t, x_prev, checked.own(y), u)
            x, log_ratios = proposed("transition_from_uniforms", t, drawn, x_prev.shape)
            return weigh(model, t, x, log_ratios, y, None, ancestors, lookahead)
        mapped = model.transition_from_uniforms(t, x_prev, u)
        x = checked.states("transition_from_uniforms", t, mapped, x_prev.shape)
        return weigh(model, t, x, None, y, None, ancestors, lookahead)


def _uniforms(rng: np.random.Generator, model: sf.StateSpaceModel, like: Array) -> Array:
    shape = like.shape[1:] if model.uniform_shape is None else model.uniform_shape
    return kernels.scrambled_net(rng.random(), len(like), math.prod(shape)).reshape(-1, *shape)
