"""Each sampler and each likelihood, against posteriors that are known."""

import functools

import attrs
import numpy as np
import pytest
from scipy import special, stats

import smoothing_framework as sf
from smoothing_builtins.models import LocalLevel, MultivariateVolatility, StochasticVolatility
from smoothing_framework import testing
from smoothing_framework.parameters.coordinates import Parameters
from support import AR1, HMM, PLANE, STANDARD_ERRORS, VOLATILITY, assert_agrees

pytestmark = pytest.mark.slow
NILE = LocalLevel(sigma_level=100, sigma_obs=100, initial_mean=1000, initial_sd=316)
NILE_PRIORS = {"sigma_level": stats.halfnorm(scale=100), "sigma_obs": stats.halfnorm(scale=300)}


def assert_moments(posterior, means, sds=None, precision=0.1):
    """Within five of its own Monte Carlo errors, which are under `precision` sds."""
    table = posterior.summary().fillna(0)
    assert (table["mcse_mean"] <= precision * table["sd"]).all()
    for name, exact in ("mean", means), ("sd", sds):
        if exact is not None:
            gaps = abs(table[name] - np.ravel(exact))
            assert (gaps <= STANDARD_ERRORS * table[f"mcse_{name}"] + 1e-12).all(), (table, exact)


def quadrature(points, logs):
    weights = special.softmax(logs)
    mean = weights @ points
    return mean, np.sqrt(weights @ (points - mean) ** 2), weights


@functools.cache
def nile():
    points = np.array([(a, b) for a in np.arange(2.5, 150, 5) for b in np.arange(62.5, 200, 5)])
    runs = [
        sf.exact.kalman(attrs.evolve(NILE, sigma_level=a, sigma_obs=b), sf.datasets.nile())
        for a, b in points
    ]
    logs = sum(law.logpdf(x) for law, x in zip(NILE_PRIORS.values(), points.T, strict=True))
    logs += [run.log_likelihood for run in runs]
    *moments, weights = quadrature(points, logs)
    means, variances = (
        np.array([getattr(r.smoothed, k) for r in runs]) for k in ("mean", "variance")
    )
    level = weights @ means
    steps = weights @ points**2
    return (
        moments,
        special.logsumexp(logs) + np.log(25),
        level,
        weights @ (variances + (means - level) ** 2),
        steps,
    )


def test_the_nile_and_its_level():
    moments, _, level, variance, steps = nile()
    posterior = sf.sample_posterior(NILE, sf.datasets.nile(), priors=NILE_PRIORS, seed=0)
    assert posterior.draws["sigma_obs"].shape == (4, 1000)
    assert_moments(posterior, *moments, precision=0.03)
    # The chains' error in a level is at most 0.03 of the part of its sd that they move.
    assert (abs(posterior.smoothed.mean - level) < 0.1 * np.sqrt(variance)).all()
    np.testing.assert_allclose(posterior.smoothed.variance, variance, rtol=0.15)
    assert abs(posterior.estimate - level.sum()) < 5 * posterior.standard_error < 100
    ahead = posterior.forecast(10).observations
    assert ahead.variance[-1] == pytest.approx(variance[-1] + steps @ [10, 1], rel=0.08)
    with pytest.raises(sf.UnavailableError, match="smc2"):
        _ = posterior.log_evidence


def test_the_niles_evidence():
    moments, evidence, *_ = nile()
    posterior = sf.sample_posterior(
        NILE,
        sf.datasets.nile(),
        priors=NILE_PRIORS,
        method="smc2",
        n_draws=100,
        n_chains=12,
        seed=0,
    )
    assert_moments(posterior, *moments)
    assert abs(posterior.log_evidence - evidence) < 5 * posterior.log_evidence_standard_error < 0.5


@pytest.mark.parametrize("name", sf.available("sampler"))
def test_each_sampler_on_a_noisy_likelihood(name):
    options = {"particle-gibbs": {"n_warm_up": 30, "n_particles": 4}, "pmmh": {"n_warm_up": 60}}
    testing.check_sampler(sf.create("sampler", name, **options.get(name, {})))


@attrs.frozen(kw_only=True)
class Simulator(sf.StateSpaceModel):
    phi: float = sf.parameter(lower=-1, upper=1)

    def sample_initial(self, rng, n):
        return attrs.evolve(AR1, phi=self.phi).sample_initial(rng, n)

    def sample_transition(self, rng, t, x_prev):
        return rng.normal(self.phi * x_prev, AR1.sigma_u)

    def log_observation(self, t, x, y):
        return AR1.log_observation(t, x, y)


PHIS = np.linspace(0.0025, 0.9975, 200)
Y = sf.simulate(AR1, 15, seed=0)[1]


@pytest.mark.parametrize(
    ("model", "filter", "likelihood"),
    [(Simulator(phi=-0.5), None, "bootstrap"), (AR1, "grid", "grid"), (AR1, "guided", "guided")],
)
def test_each_likelihood(model, filter, likelihood):
    law, series = stats.beta(2, 1.5), [Y[:10], Y[10:]]
    logs = [
        sum(sf.exact.kalman(attrs.evolve(AR1, phi=phi), y).log_likelihood for y in series)
        for phi in PHIS
    ]
    fixed = ["sigma_u", "sigma_v"] * (model is AR1)
    posterior = sf.sample_posterior(
        model,
        sf.Panel(series),
        priors={"phi": law},
        fixed=fixed,
        filter=filter,
        n_chains=2,
        n_draws=400,
        seed=0,
    )
    assert likelihood in posterior.method
    assert_moments(posterior, *quadrature(PHIS, logs + law.logpdf(PHIS))[:2])


def test_a_vector_state_whose_coordinates_are_apart():
    model = MultivariateVolatility(
        phi=0.8, transition_noise=0.25 * np.eye(3), observation_noise=np.eye(3)
    )
    y, phis = sf.simulate(model, 12, seed=0)[1], np.linspace(0.0125, 0.9375, 38)
    logs = [
        sum(
            sf.run_filter(
                attrs.evolve(VOLATILITY, phi=phi), one, filter="grid", seed=0
            ).log_likelihood
            for one in y.T
        )
        for phi in phis
    ]
    posterior = sf.sample_posterior(
        model,
        y,
        priors={"phi": stats.uniform(0, 0.95)},
        fixed=["transition_noise", "observation_noise"],
        n_chains=2,
        n_draws=300,
        seed=0,
    )
    assert "guided" in posterior.method
    assert_moments(posterior, *quadrature(phis, logs)[:2])


def test_the_grids_quick_likelihood_is_the_careful_one():
    rng, grid = np.random.default_rng(0), sf.create("filter", "grid")
    rows = list(sf.simulate(VOLATILITY, 300, seed=0)[1])
    rows[5], rows[100], rows[200] = None, 0.0, 25.0
    anchor, answered = grid.smooth_likelihood(rng, VOLATILITY, rows, 1, None, False), 0
    for _ in range(40):
        model = StochasticVolatility(
            phi=rng.uniform(0.7, 0.99), sigma=rng.uniform(0.3, 0.9), beta=rng.uniform(0.6, 1.6)
        )
        if (terms := anchor.afresh(rng, model)) is not None:
            careful = grid.smooth_likelihood(rng, model, rows, 1, None, False).terms
            assert terms.sum() == pytest.approx(careful.sum(), abs=2e-3)
            answered += 1
    assert answered > 20


def only_the_start(model, name, prior):
    """One observation at t = 0 says nothing of the transition, so the posterior is the prior."""
    fixed = [other for other in Parameters(model).names if other != name]
    y = np.zeros((1, *(model.observation_shape or ())))
    return sf.sample_posterior(model, y, priors={name: prior}, fixed=fixed, seed=0)


ALPHA = np.array([2.0, 3.0, 4.0]) * (HMM.transition_matrix > 0)
SCALE = np.array([[2.0, -0.8], [-0.8, 1.0]])
STRUCTURES = {
    "positive": (NILE, "sigma_level", stats.gamma(2, scale=1e-7), 2e-7),
    "cut off": (NILE, "sigma_level", stats.norm(0, 5), 5 * np.sqrt(2 / np.pi)),
    "between": (NILE, "sigma_level", stats.beta(2, 5, loc=1, scale=7), 3.0),
    "covariance": (PLANE, "transition_noise", stats.invwishart(12, SCALE), SCALE / 9),
    "probabilities": (
        HMM,
        "transition_matrix",
        stats.dirichlet([2, 3, 4]),
        ALPHA / ALPHA.sum(axis=1, keepdims=True),
    ),
    "array": (PLANE, "transition_matrix", stats.gamma([[2, 3], [4, 5]]), [[2, 3], [4, 5]]),
}


@pytest.mark.parametrize("structure", STRUCTURES)
def test_every_structure_has_its_jacobian(structure, monkeypatch):
    *arguments, mean = STRUCTURES[structure]
    assert_moments(only_the_start(*arguments), mean)
    if structure != "cut off":  # where there would be no posterior at all
        monkeypatch.setattr(Parameters, "log_jacobian", lambda self, u: 0.0)
        with pytest.raises(AssertionError, match="mean"):
            assert_moments(only_the_start(*arguments), mean)


@pytest.mark.parametrize("by_name", [True, False])
def test_a_joint_prior(by_name):
    def named(sigma_level):
        return stats.gamma.logpdf(sigma_level, 3)

    prior = named if by_name else lambda values: named(**values)
    posterior = sf.sample_posterior(
        NILE, [0.0], priors=prior, fixed="sigma_obs", n_chains=2, seed=0
    )
    assert_moments(posterior, 3, np.sqrt(3))


@attrs.frozen(kw_only=True)
class Signless(LocalLevel):
    loading: float = sf.parameter()

    def linear_observation(self, t):
        return self.loading, self.sigma_obs**2


def test_a_second_mode_is_found_or_reported():
    model = Signless(sigma_level=1, sigma_obs=0.3, initial_mean=0, initial_sd=1, loading=2)
    y = sf.simulate(model, 100, seed=0)[1]
    options = {"priors": {"loading": stats.norm(0, 3)}, "fixed": ["sigma_level", "sigma_obs"]}
    with pytest.warns(sf.ConvergenceWarning, match="another mode"):
        sf.sample_posterior(model, y, n_draws=200, seed=0, **options)
    found = sf.sample_posterior(
        model, y, method="smc2", n_draws=100, n_chains=12, seed=0, **options
    )
    assert_agrees((found.draws["loading"] > 0).mean(axis=1), 0.5, precision=0.05)
