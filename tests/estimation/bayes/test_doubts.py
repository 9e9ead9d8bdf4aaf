"""A posterior is right, or says why it may not be."""

import attrs
import numpy as np
import pytest
from scipy import special, stats

import smoothing_framework as sf
from smoothing_builtins.models import FiniteHMM, LocalLevel
from smoothing_builtins.samplers import SMC2
from support import AR1, STANDARD_ERRORS, log_normal

pytestmark = pytest.mark.slow
Y = sf.simulate(AR1, 12, seed=0)[1]
SHORT = {"n_draws": 40, "n_chains": 1, "seed": 0}


@attrs.frozen(kw_only=True)
class Cut(sf.GaussianTransitionModel):
    """Its log_observation is `value` where sigma passes `cut` and the state passes `level`."""

    sigma: float = sf.parameter(lower=0, default=0.8)
    cut: float = 1.0
    level: float = -np.inf
    value: float = np.nan

    def initial_moments(self):
        return 0.0, 1.0

    def transition_mean(self, t, x_prev):
        return 0.8 * x_prev

    def transition_cov(self, t):
        return 0.3

    def log_observation(self, t, x, y):
        logs = log_normal((y - x) / self.sigma) - np.log(self.sigma)
        return np.where((self.sigma > self.cut) & (x > self.level), self.value, logs)


@attrs.frozen(kw_only=True)
class LinearCut(sf.LinearGaussianModel):
    sigma: float = sf.parameter(lower=0, default=0.8)
    initial_moments, transition_cov = Cut.initial_moments, Cut.transition_cov

    def linear_transition(self, t):
        return 0.8

    def linear_observation(self, t):
        return 1.0, np.nan if self.sigma > 1 else self.sigma**2


def cut(model, **options):
    return sf.sample_posterior(model, Y[:4], priors={"sigma": stats.gamma(3, scale=0.4)}, **options)


@pytest.mark.parametrize("method", ["pmmh", "smc2"])
@pytest.mark.parametrize(
    ("model", "likelihood"),
    [
        (LinearCut(), "kalman"),
        (Cut(), "grid"),
        (Cut(level=0.0), "grid"),
        (Cut(), "guided"),
        (Cut(), "particle"),
    ],
)
def test_a_nan_at_some_parameters_is_a_doubt(model, likelihood, method):
    method = sf.create("sampler", method, **{"n_warm_up": 20} if method == "pmmh" else {})
    with pytest.warns(sf.ConvergenceWarning, match="cut off near {'sigma'.*(NaN|not finite)"):
        cut(model, likelihood=likelihood, method=method, **SHORT)


def test_a_nan_at_some_parameters_stops_particle_gibbs():
    with pytest.raises(sf.ComponentError, match="log_observation returned NaN"):
        cut(Cut(), method="particle-gibbs", **SHORT)


@pytest.mark.parametrize("model", [Cut(value=-np.inf), Cut(cut=20.0)])
def test_a_density_of_zero_or_a_nan_far_away_is_no_doubt(model):
    draws = cut(model, method="smc2", n_draws=300, n_chains=1, seed=0).draws["sigma"]
    assert (draws.max() < 1) == (model.cut == 1)


def assert_right(posterior, y, model, name, points, log_masses):
    """Its mean and its evidence, against a sum over points with these masses in the prior."""
    models = (attrs.evolve(model, **{name: point}) for point in points)
    logs = log_masses + np.array([sf.exact.kalman(one, y).log_likelihood for one in models])
    mean, error = posterior.summary().loc[name, ["mean", "mcse_mean"]]
    assert abs(mean - special.softmax(logs) @ points) < STANDARD_ERRORS * error
    gap = abs(posterior.log_evidence - special.logsumexp(logs))
    assert gap < STANDARD_ERRORS * posterior.log_evidence_standard_error < 0.4


@attrs.frozen(kw_only=True)
class Phase(LocalLevel):
    phase: float = sf.parameter(lower=0, upper=2 * np.pi, default=1.0)

    def initial_moments(self):
        return np.sin(self.phase), 1.0


@attrs.frozen(kw_only=True)
class EndlessPhase(Phase):
    phase: float = sf.parameter(default=1.0)


LEVEL = {"sigma_level": 0.3, "sigma_obs": 1.0, "initial_mean": 0.0, "initial_sd": 1.0}
POPULATIONS = {"method": "smc2", "n_draws": 100, "n_chains": 8, "seed": 0}


def test_smc2_under_a_von_mises_prior():
    law, points = stats.vonmises(2), (np.arange(100) + 0.5) * 2 * np.pi / 100
    options = {"priors": {"phase": law}, "fixed": ["sigma_level", "sigma_obs"]}
    posterior = sf.sample_posterior(Phase(**LEVEL), [-1.0], **options, **POPULATIONS)
    masses = special.log_softmax(law.logpdf(points))
    assert_right(posterior, [-1.0], Phase(**LEVEL), "phase", points, masses)
    with pytest.warns(sf.ConvergenceWarning, match="prior for phase repeats"):
        sf.sample_posterior(
            EndlessPhase(**LEVEL), [-1.0], method="smc2", **options, **SHORT | {"n_draws": 4}
        )


def level(prior, y=Y[:4], **options):
    return sf.sample_posterior(
        LocalLevel(**LEVEL), y, priors={"sigma_level": prior}, fixed="sigma_obs", **options
    )


@pytest.mark.parametrize(
    "prior", [stats.gamma(0.001, scale=1000), stats.gamma(0.01, loc=1), stats.beta(1, 0.01)]
)
def test_mass_that_rounds_onto_a_bound_is_a_doubt(prior):
    with pytest.warns(sf.ConvergenceWarning, match="sigma_level has mass too near a bound"):
        level(prior, method="smc2", **SHORT)


def test_a_pole_that_floats_can_follow_is_no_doubt():
    law, shares = stats.gamma(0.3), (np.arange(300) + 0.5) / 300
    posterior = level(law, **POPULATIONS)
    model = LocalLevel(**LEVEL)
    assert_right(posterior, Y[:4], model, "sigma_level", law.ppf(shares), -np.log(300))


@pytest.mark.parametrize(
    ("shift", "spread", "doubt"), [(-6, 0, "missed the mode"), (0, 9, "log-evidences range")]
)
def test_populations_that_went_astray_are_a_doubt(shift, spread, doubt):
    class Astray(SMC2):
        def step(self, rng, target, state, n_draws):
            draws = target.mode + shift + 0.1 * rng.standard_normal((n_draws, 1))
            return sf.SamplerStep(state, draws, 1.0, -30 + spread * rng.standard_normal())

    with pytest.warns(sf.ConvergenceWarning, match=doubt):
        level(stats.gamma(3, scale=0.2), Y, method=Astray(), n_draws=100, seed=0)


@attrs.frozen(kw_only=True)
class OrderedRegimes(FiniteHMM):
    means: np.ndarray = sf.parameter(structure="ordered")


def test_labels_that_swap_are_a_doubt_unless_they_are_ordered():
    values = {"transition_matrix": [[0.8, 0.2], [0.2, 0.8]], "means": [-2, 2], "sds": [0.7, 0.7]}
    states = np.repeat([0, 1, 0, 1], 3)
    y = np.random.default_rng(0).normal(4 * states - 2, 0.7)
    options = {"priors": {"means": stats.norm(0, 3)}, "fixed": ["transition_matrix", "sds"]}
    options |= {"method": "smc2", "n_chains": 1, "seed": 0}
    with pytest.warns(sf.ConvergenceWarning, match='swap their labels.*structure="ordered"'):
        sf.sample_posterior(FiniteHMM(**values), y, n_draws=30, **options)
    with pytest.warns(sf.ConvergenceWarning, match="worth only"):
        ordered = sf.sample_posterior(OrderedRegimes(**values), y, n_draws=30, **options)
    assert "swap" not in repr(ordered)
    np.testing.assert_allclose(ordered.smoothed.probabilities[:, 1], states, atol=0.05)
