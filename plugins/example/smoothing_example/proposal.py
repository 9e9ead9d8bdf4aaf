"""A proposal that knows the Poisson density's derivatives."""

from typing import ClassVar, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_example.model import IrregularCounts
from smoothing_framework import Array

_FREEDOM = 2  # Student's law then has a density in closed form, and tails that bound the weights


@attrs.frozen(kw_only=True)
class CountTangent(sf.Proposal):
    """Student draws around each particle's mode, found by Newton's method on the exact tangent."""

    name: ClassVar[str] = "count-tangent"
    needs: ClassVar[str] = "irregular-counts"

    def check(self, model: sf.StateSpaceModel) -> None:
        if not isinstance(model, IrregularCounts):
            raise sf.IncompatibleError(f"{self.name} serves {IrregularCounts.name} only.")
        model.require("log_initial", "log_transition", needed_by=self.name)

    def sample_initial(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, n: int, y: sf.Observation
    ) -> tuple[Array, Array]:
        counts = cast(IrregularCounts, model)
        x, log_density = _around_mode(rng, np.zeros(n), counts.sd**2, counts.offset(0), y)
        return x, counts.log_initial(x) - log_density

    def sample_transition(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        t: int,
        x_prev: Array,
        y: sf.Observation,
    ) -> tuple[Array, Array]:
        counts = cast(IrregularCounts, model)
        mean, variance = counts.transition_mean(t, x_prev), counts.transition_cov(t)
        x, log_density = _around_mode(rng, mean, variance, counts.offset(t), y)
        return x, counts.log_transition(t, x_prev, x) - log_density


def _around_mode(
    rng: np.random.Generator, mean: Array, variance: float, offset: float, y: float
) -> tuple[Array, Array]:
    mode = np.maximum(mean, np.log(y + 0.5) - offset)  # from above, the steps never overshoot
    for _ in range(6):
        rate = np.exp(mode + offset)
        mode = mode + (y - rate - (mode - mean) / variance) / (rate + 1 / variance)
    scale = 0.85 / np.sqrt(np.exp(mode + offset) + 1 / variance)
    z = rng.standard_t(_FREEDOM, len(mean))
    return mode + scale * z, -1.5 * np.log(2 + z**2) - np.log(scale)
