"""Particle Gibbs from a known start."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import smoothing_framework as sf
from support import log_normal


@attrs.frozen(kw_only=True)
class KnownStart(sf.StateSpaceModel):
    start: float
    sigma: float = sf.parameter(lower=0, default=0.25)

    def sample_initial(self, rng, n):
        return np.full(n, self.start)

    def log_initial(self, x):
        return np.where(x == self.start, 0.0, -np.inf)

    def sample_transition(self, rng, t, x_prev):
        return x_prev + self.sigma * rng.standard_normal(len(x_prev))

    def log_transition(self, t, x_prev, x):
        return log_normal((x - x_prev) / self.sigma) - np.log(self.sigma)

    def log_observation(self, t, x, y):
        return log_normal(y - x)


@pytest.mark.filterwarnings("ignore::smoothing_framework.errors.ConvergenceWarning")
def test_a_start_of_integers_does_not_cut_the_paths_to_integers():
    y = np.random.default_rng(0).normal(size=8)
    sampler = sf.create("sampler", "particle-gibbs", n_particles=10, n_warm_up=20)
    options = {"priors": {"sigma": stats.gamma(4, scale=0.1)}, "n_chains": 1, "n_draws": 10}
    whole, real = (
        sf.sample_posterior(KnownStart(start=start), y, method=sampler, seed=0, **options)
        for start in (0, 0.0)
    )
    assert_array_equal(whole.draws["sigma"], real.draws["sigma"])
