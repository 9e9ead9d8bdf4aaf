"""Forecasts, fitted values, residuals and the rest, against the Kalman smoother and quadrature."""

import functools
import itertools

import attrs
import numpy as np
import pytest
from scipy import special, stats

import smoothing_framework as sf
from smoothing_builtins.models import LocalLevel, PoissonAR1
from support import AR1, HMM, PLANE, VOLATILITY, Y_PLANE, Opaque, assert_agrees, runs

Y = [1.0, -0.5, np.nan, 2.0, 0.3]


class Hidden(Opaque):
    """So that only draws, and no formula, can give the answers."""

    def sample_observation(self, rng, t, x):
        return self.model.sample_observation(rng, t, x)


CASES = {
    "bootstrap + ffbsi": (AR1, {}),
    "hidden": (Hidden(AR1), {}),
    "auxiliary + ffbs": (AR1, {"filter": "auxiliary", "smoother": "ffbs"}),
    "sqmc + path-space": (AR1, {"filter": "sqmc", "smoother": "path-space"}),
    "fixed-lag": (AR1, {"smoother": "fixed-lag"}),
    "grid": (AR1, {"filter": "grid"}),
    "guided": (AR1, {"filter": "guided"}),
    "replicates": (Hidden(AR1), {"replicates": 2}),
    "vector": (PLANE, {}),
    "vector, hidden": (Hidden(PLANE), {}),
    "vector, guided": (PLANE, {"filter": "guided"}),
    "vector, replicates": (PLANE, {"replicates": 2}),
}


def seen_through(model, law):
    """The mean and variance of Y_t, if X_t has this Gaussian law."""
    matrix, noise = map(np.atleast_2d, model.linear_observation(0))
    mean = law.mean.reshape(len(law.mean), -1) @ matrix.T
    variance = (matrix @ law.covariance @ matrix.T + noise).diagonal(axis1=1, axis2=2)
    return mean.squeeze(), variance.squeeze()


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_every_method_gives_the_kalman_answers(case):
    model, options = CASES[case]
    linear = getattr(model, "model", model)
    y = np.array(Y if linear is AR1 else Y_PLANE)
    found, n = runs(model, y, n_particles=2000, **options), len(y)
    exact = sf.exact.kalman(linear, np.concatenate([y, np.full_like(y[:2], np.nan)]))
    # The grid has no noise to measure, and its thresholds are right to 0.002.
    agrees = functools.partial(
        assert_agrees, precision=0.05, rounding=0.002 * (case == "grid") + 1e-9
    )

    mean, variance = seen_through(linear, exact.smoothed)
    agrees([r.fitted.mean for r in found], mean[:n])
    agrees([r.fitted.variance for r in found], variance[:n])
    agrees([r.fitted.quantile(0.9) for r in found], stats.norm.ppf(0.9, mean, variance**0.5)[:n])
    ahead = [r.forecast(2) for r in found]
    agrees([f.observations.mean for f in ahead], mean[n:])
    agrees([f.observations.variance for f in ahead], variance[n:])
    agrees([f.states.mean for f in ahead], exact.smoothed.mean[n:])
    agrees([f.states.covariance for f in ahead], exact.smoothed.covariance[n:])

    for name in "predicted", "filtered", "smoothed":
        agrees([getattr(r, name).covariance for r in found], getattr(exact, name).covariance[:n])
    m, sd = exact.smoothed.mean[:n], exact.smoothed.variance[:n] ** 0.5
    agrees(
        [r.expect(lambda t, x: x > 0.1 * t).mean for r in found],
        stats.norm.sf(0.1 * np.arange(n), m.T, sd.T).T,
    )
    level = [r.expect(lambda t, x: np.exp(x / 2)) for r in found]
    law = stats.lognorm(sd / 2, scale=np.exp(m / 2))
    agrees([one.mean for one in level], law.mean())
    agrees([one.variance for one in level], law.var())
    agrees([one.quantile(0.75) for one in level], law.ppf(0.75), rounding=0.005)

    mean, variance = seen_through(linear, exact.predicted)
    scores = (y - mean[:n]) / variance[:n] ** 0.5
    residuals = np.array([r.residuals() for r in found])
    assert (np.isnan(residuals) == np.isnan(y)).all()
    agrees(residuals[:, y == y], scores[y == y])
    totals = [sf.exact.kalman(linear, y[: t + 1]).log_likelihood for t in range(n)]
    agrees([r.log_likelihood_terms for r in found], np.diff(totals, prepend=0))
    assert found[0].log_likelihood_terms.sum() == pytest.approx(found[0].log_likelihood)


@pytest.mark.slow
def test_the_guided_filter_shares_out_the_likelihood_where_later_data_say_much_more():
    model = sf.create(
        "model",
        "linear-gaussian",
        transition_matrix=np.eye(6) + np.eye(6, k=3),
        transition_noise=0.01 * np.eye(6),
        observation_matrix=np.eye(3, 6),
        observation_noise=0.01 * np.eye(3),
        initial_mean=np.zeros(6),
        initial_cov=100 * np.eye(6),
    )
    y = sf.simulate(model, 12, seed=0)[1]
    totals = [sf.exact.kalman(model, y[: t + 1]).log_likelihood for t in range(len(y))]
    terms = [r.log_likelihood_terms for r in runs(model, y, filter="guided")]
    assert_agrees(terms, np.diff(totals, prepend=0), precision=0.03, rounding=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("filter", "high"), [("bootstrap", 10), ("grid", 16)])
def test_a_counts_residual_is_uniform_within_the_counts_own_chance(filter, high):
    model, y = PoissonAR1(phi=0.7, sigma=0.3, beta=1.5), np.array([0, 2, 1, high, 0])
    grid = sf.exact.quadrature(model, y)
    rates = model.beta * np.exp(grid.states)
    over, from_here = (
        (grid.predicted.probabilities * stats.poisson.sf(k[:, None], rates)).sum(axis=1)
        for k in (y, y - 1)
    )
    found = [
        sf.run_filter(model, y, filter=filter, n_particles=5000, seed=s).residuals()
        for s in range(32)
    ]
    places = (special.ndtr(-np.array(found)) - over) / (from_here - over)
    assert_agrees(places, np.full(len(y), 0.5), precision=0.15)
    assert_agrees((places[:, :3] - 0.5) ** 2, np.full(3, 1 / 12), precision=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_residual_reaches_further_than_any_draw(sign):
    model = attrs.evolve(AR1, sigma_u=0.1)
    y = np.array([0.2, 7.0 * sign])
    mean, variance = seen_through(model, sf.exact.kalman(model, y).predicted)
    found = [
        sf.run_filter(Hidden(model), y, n_particles=9000, seed=s).residuals() for s in range(16)
    ]
    assert_agrees(found, (y - mean) / variance**0.5, precision=0.02, rounding=0.005)


def test_a_sharp_observation_past_every_particle_is_not_made_monstrous():
    model = LocalLevel(sigma_level=1, sigma_obs=0.001, initial_mean=0, initial_sd=1)
    found = [sf.run_filter(model, [5.0], filter="guided", seed=s).residuals() for s in range(32)]
    assert_agrees(found, [5.0], precision=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("model", [VOLATILITY, PoissonAR1(phi=0.9, sigma=0.3, beta=0.5), HMM])
def test_under_the_true_model_residuals_are_independent_normals(model):
    y = sf.simulate(model, 1500, seed=0)[1].astype(float)
    y[::10] = np.nan
    found = sf.run_filter(model, y, seed=0).residuals()
    found = found[y == y]
    assert stats.kstest(found, "norm").pvalue > 1e-3
    for power in found, found**2:
        assert abs(np.corrcoef(power[1:], power[:-1])[0, 1]) < 4 / np.sqrt(len(found))
    if model is not HMM:
        wrong = sf.run_filter(
            attrs.evolve(model, beta=3 * model.beta, phi=0), y, filter="grid", seed=0
        )
        assert stats.kstest(wrong.residuals()[y == y], "norm").pvalue < 1e-3


class Undeclared(Hidden):
    def log_initial(self, x):
        return self.model.log_initial(x)


@pytest.mark.slow
@pytest.mark.parametrize("model", [HMM, Undeclared(HMM)])
@pytest.mark.parametrize("options", [{}, {"filter": "grid"}, {"replicates": 2}])
def test_a_finite_state_against_every_path(model, options):
    y = np.array([-1.5, np.nan, np.nan, 1.5, np.nan, -0.4])
    paths = np.array(list(itertools.product(range(3), repeat=len(y))))
    chances = HMM.initial_probabilities[paths[:, 0]]
    chances = chances * HMM.transition_matrix[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    chances *= np.nanprod(stats.norm.pdf(y, HMM.means[paths], HMM.sds[paths]), axis=1)
    exact = np.array([np.bincount(states, chances) for states in paths.T]) / chances.sum()
    found = runs(model, y, **options)
    assert_agrees([r.smoothed.probabilities for r in found], exact, precision=0.01, rounding=1e-9)
    later = exact[-1] @ HMM.transition_matrix
    assert_agrees([r.forecast(1).states.probabilities[0] for r in found], later, precision=0.01)
    best = paths[chances.argmax()]
    assert (best != exact.argmax(axis=1)).any()
    np.testing.assert_array_equal(found[0].most_likely_path(), best)


def test_a_state_that_no_particle_visits_keeps_its_column():
    model = attrs.evolve(HMM, initial_probabilities=[1, 0, 0])
    assert sf.smooth(model, [0.0], seed=0).smoothed.probabilities.tolist() == [
        pytest.approx([1, 0, 0])
    ]
