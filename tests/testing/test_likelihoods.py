"""`check_likelihood` on a user's model and series."""

import numpy as np
import pytest

import smoothing_framework as sf
from scalar_models import ThetaLogistic
from smoothing_builtins.likelihoods import ParticleLikelihood
from smoothing_framework import testing
from support import log_normal, variant

pytestmark = pytest.mark.slow


class KnownRate(ThetaLogistic):
    """Its likelihood is sharply curved in `capacity`."""

    known_parameters = ("rate",)


class Linearised(sf.Likelihood):
    def __init__(self, model, y):
        self.y = y
        self.terms = self.at(model)

    def at(self, model):
        terms, (mean, variance) = np.zeros(len(self.y)), model.initial_moments()
        for t, y in enumerate(self.y):
            if t:
                mean, ahead = model.transition_mean(t, mean + np.array([0, 1e-3]))
                variance = variance * ((ahead - mean) / 1e-3) ** 2 + model.sigma_u**2
            if y is not None:
                total = variance + model.sigma_v**2
                terms[t] = log_normal((y - mean) / total**0.5) - 0.5 * np.log(total)
                mean += variance / total * (y - mean)
                variance *= model.sigma_v**2 / total
        return terms


class ExtendedKalman(sf.LikelihoodMethod):
    def bind(self, rng, model, observations, n, near, quick):
        return Linearised(model, observations)


MODEL = KnownRate()
LONG = sf.simulate(MODEL, 80, seed=0)[1]


@pytest.mark.parametrize("method", ["grid", "guided", "particle", ExtendedKalman()])
def test_right_likelihoods_pass_on_a_long_series(method):
    method = sf.create("likelihood", method) if isinstance(method, str) else method
    testing.check_likelihood(method, MODEL, LONG)


def test_particles_pass_on_a_series_that_needs_many():
    y = sf.simulate(MODEL, 200, seed=0)[1]
    testing.check_likelihood(ParticleLikelihood(), MODEL, y)


@pytest.mark.parametrize("seed", range(1, 4))
def test_an_approximate_likelihood_passes_on_short_series(seed):
    testing.check_likelihood(ExtendedKalman(), MODEL, sf.simulate(MODEL, 6, seed=seed)[1])


def test_a_likelihood_may_refuse_a_series_with_gaps():
    def bind(self, rng, model, y, *arguments):
        if y.n_missing:
            raise sf.IncompatibleError("It needs every observation.")
        return ExtendedKalman.bind(self, rng, model, y, *arguments)

    testing.check_likelihood(variant(ExtendedKalman, bind=bind), MODEL)


@pytest.mark.parametrize("observations", [None, LONG[:30]], ids=["simulated", "given"])
def test_resampling_is_not_smooth(observations):
    with pytest.raises(AssertionError, match="not smooth"):
        testing.check_likelihood(variant(ParticleLikelihood, smooth=True), MODEL, observations)
