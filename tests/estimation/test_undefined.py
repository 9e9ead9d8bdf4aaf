"""A model whose density is NaN for some parameters never stops a fit or a profile in silence."""

import attrs
import numpy as np
import pytest

import smoothing_framework as sf
from support import AR1

pytestmark = pytest.mark.slow
NOISY = sf.simulate(AR1, 40, seed=0)[1]
CLEAN = sf.simulate(attrs.evolve(AR1, phi=0.8, sigma_v=0.02), 60, seed=0)[1]
ROUTES = {
    "default": {},
    "guided": {"likelihood": "guided"},
    "particle": {"likelihood": "particle", "n_particles": 200},
    "if2": {"method": "if2", "n_particles": 100, "max_particles": 200},
}


@attrs.frozen(kw_only=True)
class Patchy(sf.GaussianTransitionModel):
    phi: float = sf.parameter(lower=-1, upper=1, default=0.5)
    sd: float = sf.parameter(lower=0)
    lowest: float = 0.0
    highest: float = np.inf

    def initial_moments(self):
        return 0.0, 1.0

    def transition_mean(self, t, x_prev):
        return self.phi * x_prev

    def transition_cov(self, t):
        return 0.36

    def log_observation(self, t, x, y):
        logs = -0.5 * ((y - x) / self.sd) ** 2 - np.log(self.sd)
        return np.where((self.lowest < self.sd) & (self.sd < self.highest), logs, np.nan)


@pytest.fixture(scope="module")
def whole():
    return sf.fit(Patchy(sd=1.0), NOISY)


@pytest.mark.parametrize("route", ROUTES)
def test_a_fit_that_is_blocked_keeps_its_point_and_names_the_cause(route):
    with pytest.warns(sf.ConvergenceWarning, match="log_observation returned NaN"):
        fit = sf.fit(Patchy(sd=0.3, highest=0.5), NOISY, seed=0, **ROUTES[route])
    assert not fit.converged
    assert fit.parameters["sd"] > 0.3


def test_the_edge_of_the_region_is_not_taken_for_a_bound():
    assert sf.fit(Patchy(sd=1.0), CLEAN, seed=0).at_bound == ("sd",)
    with pytest.warns(sf.ConvergenceWarning, match=r"fails at sd=0.000\d+: log_observation"):
        assert not sf.fit(Patchy(sd=1.0, lowest=0.002), CLEAN, seed=0).converged


def test_a_region_that_is_out_of_the_way_changes_nothing(whole):
    fit = sf.fit(Patchy(sd=1.0, lowest=0.2, highest=3.0), NOISY)
    assert fit.parameters == pytest.approx(whole.parameters, rel=1e-3)
    assert fit.profile("phi").doubts == []


def test_a_profile_that_is_cut_off_or_lowered_says_why(whole):
    sd = whole.parameters["sd"]
    fit = sf.fit(Patchy(sd=0.9 * sd, highest=1.02 * sd), NOISY)
    with pytest.warns(sf.ConvergenceWarning, match=r"no point at sd=\S+ log_observation returned"):
        fit.profile("sd", [0.5 * sd, 2 * sd])
    with pytest.warns(sf.ConvergenceWarning, match="may be too low.* fails at sd="):
        lowered = fit.profile("phi")
    assert lowered.interval()[0] > whole.profile("phi").interval()[0]
