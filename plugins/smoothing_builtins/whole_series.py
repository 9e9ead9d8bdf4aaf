"""The base of the filters that see the whole series before their first step."""

import numpy as np

import smoothing_framework as sf


class WholeSeriesFilter(sf.ForwardFilter):
    """It takes no step itself: the filter that its `for_series` returns does."""

    def initialize(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, n: int, y: sf.Observation | None
    ) -> sf.ParticleSet:
        raise sf.IncompatibleError(f"{self.label} steps by the filter that its for_series returns.")

    def step(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        previous: sf.ParticleSet,
        y: sf.Observation | None,
    ) -> sf.ParticleSet:
        return self.initialize(rng, model, len(previous.weights), y)
