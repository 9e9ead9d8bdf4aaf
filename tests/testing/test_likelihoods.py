"""`check_likelihood` on a user's model and series."""

import attrs
import numpy as np
import pytest

import smoothing_framework as sf
from smoothing_builtins.likelihoods import ParticleLikelihood
from smoothing_example.likelihood import AssumedDensity
from smoothing_framework import testing
from support import variant

pytestmark = pytest.mark.slow


@attrs.frozen(kw_only=True)
class ThetaLogistic(sf.LinearObservationModel):
    """The log of a population. Its likelihood is sharply curved in `capacity`."""

    capacity: float = sf.parameter(lower=0, default=800.0)
    sigma_u: float = sf.parameter(lower=0, default=0.15)
    sigma_v: float = sf.parameter(lower=0, default=0.15)

    def initial_moments(self):
        return 4.0, 0.25

    def transition_mean(self, t, x):
        return x + 0.3 * (1 - np.exp(np.minimum(1.5 * (x - np.log(self.capacity)), 50)))

    def transition_cov(self, t):
        return self.sigma_u**2

    def linear_observation(self, t):
        return 1.0, self.sigma_v**2


MODEL = ThetaLogistic()
LONG = sf.simulate(MODEL, 80, seed=0)[1]


@pytest.mark.parametrize("method", ["grid", "guided", "particle", AssumedDensity()], ids=str)
def test_right_likelihoods_pass_on_a_long_series(method):
    method = sf.create("likelihood", method) if isinstance(method, str) else method
    testing.check_likelihood(method, MODEL, LONG)


@pytest.mark.parametrize("observations", [None, LONG[:30]], ids=["simulated", "given"])
def test_resampling_is_not_smooth(observations):
    with pytest.raises(AssertionError, match="not smooth"):
        testing.check_likelihood(variant(ParticleLikelihood, smooth=True), MODEL, observations)
