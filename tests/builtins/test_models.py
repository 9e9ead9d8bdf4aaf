import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smoothing_framework as sf
from smoothing_builtins.models import FiniteHMM, Growth, PoissonAR1
from support import AR1, HMM, MODEL_A, NILE, PLANE, VOLATILITY, assert_agrees, assert_follows, runs

POISSON = PoissonAR1(phi=0.8, sigma=0.4, beta=3)
SYMBOLS = FiniteHMM(
    transition_matrix=[[0.8, 0.2], [0.3, 0.7]], emission_matrix=[[0.6, 0.4, 0], [0.1, 0.2, 0.7]]
)
X = np.array([-1.5, 0.0, 0.7])
norm = stats.norm


def test_the_seven_models_are_registered():
    assert set(sf.available("model")) >= {
        "finite-hmm",
        "growth",
        "linear-gaussian",
        "local-level",
        "noisy-ar1",
        "poisson-ar1",
        "stochastic-volatility",
    }


@pytest.mark.parametrize(
    ("model", "initial", "transition", "observation"),
    [
        (AR1, norm(0, 0.6 / 0.19**0.5), lambda x: norm(0.9 * x, 0.6), norm),
        (
            VOLATILITY,
            norm(0, 0.5 / 0.19**0.5),
            lambda x: norm(0.9 * x, 0.5),
            lambda x: norm(0, np.exp(x / 2)),
        ),
        (NILE, norm(1000, 1e5**0.5), lambda x: norm(x, 1469.1**0.5), lambda x: norm(x, 15099**0.5)),
        (
            POISSON,
            norm(0, 0.4 / 0.6),
            lambda x: norm(0.8 * x, 0.4),
            lambda x: stats.poisson(3 * np.exp(x)),
        ),
        (
            Growth(),
            norm(0, 5**0.5),
            lambda x: norm(x / 2 + 25 * x / (1 + x**2) + 8 * np.cos(3.6), 10**0.5),
            lambda x: norm(x**2 / 20),
        ),
    ],
)
def test_scalar_models_match_their_equations(model, initial, transition, observation):
    rng, start = np.random.default_rng(0), np.full(20_000, 0.7)
    assert_allclose(model.log_initial(X), initial.logpdf(X))
    assert_allclose(model.log_transition(3, X, X[::-1]), transition(X).logpdf(X[::-1]))
    assert stats.kstest(model.sample_initial(rng, 20_000), initial.cdf).pvalue > 1e-5
    assert stats.kstest(model.sample_transition(rng, 3, start), transition(0.7).cdf).pvalue > 1e-5
    law = observation(X)
    for y in np.array([0.0, 2.0]):
        assert_allclose(
            model.log_observation(3, X, y),
            getattr(law, "logpdf", law.logpmf if model is POISSON else None)(y),
        )
    drawn, law = model.sample_observation(rng, 3, start), observation(0.7)
    standard = (drawn - law.mean()) / law.std()
    assert_agrees(np.c_[standard, standard**2], [0, 1], precision=0.02)


def test_vector_densities_and_a_missing_sensor():
    x, y = np.array([[0.3, -1.0], [2.0, 0.5]]), np.array([0.4, 1.2])
    mvn = stats.multivariate_normal
    expected = mvn(cov=PLANE.transition_noise).logpdf(x[::-1] - x @ PLANE.transition_matrix.T)
    assert_allclose(PLANE.log_transition(1, x, x[::-1]), expected)
    means = x @ PLANE.observation_matrix.T
    assert_allclose(
        PLANE.log_observation(1, x, y), mvn(cov=PLANE.observation_noise).logpdf(y - means)
    )
    y[0] = np.nan
    assert_allclose(PLANE.log_observation(1, x, y), norm(means[:, 1], 1.5**0.5).logpdf(1.2))


def test_finite_model_draws_and_densities():
    rng, ones = np.random.default_rng(0), np.ones(20_000, int)
    assert_follows(HMM.sample_initial(rng, 20_000), [0.5, 0.3, 0.2])
    assert_follows(HMM.sample_transition(rng, 1, 0 * ones), [0.7, 0.3, 0])
    assert_follows(SYMBOLS.sample_observation(rng, 1, ones), [0.1, 0.2, 0.7])
    assert_allclose(np.exp(HMM.log_transition(1, np.array([0, 2]), np.array([2, 0]))), [0, 0.3])
    pairs = attrs.evolve(HMM, means=[[0, 1], [2, 3], [4, 5]], sds=np.full((3, 2), 2))
    logs = pairs.log_observation(0, np.arange(3), np.array([np.nan, 2.0]))
    assert_allclose(logs, norm([1, 3, 5], 2).logpdf(2))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [AR1, VOLATILITY, NILE, POISSON, Growth(), HMM, SYMBOLS], ids=lambda m: m.name
)
def test_each_model_is_smoothed_right_with_gaps(model):
    y = sf.simulate(model, 8, seed=1)[1].astype(float)
    y[[0, 4]] = np.nan
    exact = (sf.exact.forward_backward if model.name == "finite-hmm" else sf.exact.quadrature)(
        model, y
    )
    results = runs(model, y, n_particles=5000)
    scale = np.sqrt(exact.smoothed.variance.max())
    assert_agrees([r.estimate for r in results], exact.expectation(), precision=0.1 * scale)
    assert_agrees([r.log_likelihood for r in results], exact.log_likelihood, precision=0.03)


def test_time_varying_matrices():
    model = attrs.evolve(
        MODEL_A,
        transition_matrix=np.reshape([9.0, 0.5, -1.0], (3, 1, 1)),
        transition_noise=np.reshape([0.0, 2.0, 0.5], (3, 1, 1)),
        observation_matrix=np.reshape([1.0, 0.0, 2.0], (3, 1, 1)),
    )
    y = np.array([1.0, -0.5, 2.0])
    prior = np.array([[1, 0.5, -0.5], [0.5, 2.25, -2.25], [-0.5, -2.25, 2.75]])
    seen = np.diag([1.0, 0.0, 2.0])
    mean = prior @ seen @ np.linalg.solve(seen @ prior @ seen + np.eye(3), y)
    assert_allclose(sf.exact.kalman(model, y).smoothed.mean, mean)
    assert_agrees([r.smoothed.mean for r in runs(model, y)], mean, precision=0.02)
    with pytest.raises(sf.InputError, match="transition_matrix covers t=0 to 2"):
        sf.smooth(model, [1.0] * 4)


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (AR1, {"phi": 1.0}, "phi must be greater than -1 and less than 1"),
        (AR1, {"sigma_u": 0}, "sigma_u must be greater than 0"),
        (AR1, {"sigma_v": np.nan}, "sigma_v must be finite"),
        (AR1, {"phi": "0.5"}, "phi must be numeric"),
        (AR1, {"phi": [0.5, 0.6]}, "phi must be one number"),
        (NILE, {"initial_sd": -1}, "initial_sd must be at least 0"),
        (PLANE, {"transition_noise": [[1, 2], [2, 1]]}, "transition_noise.*positive semi-definite"),
        (PLANE, {"initial_cov": [[1, 0.5], [0, 1]]}, "initial_cov.*symmetric"),
        (PLANE, {"observation_offset": [1, 2, 3]}, r"observation_offset has shape \(3,\)"),
        (PLANE, {"observation_matrix": [[1, 0]]}, r"observation_matrix has shape \(1, 2\)"),
        (HMM, {"transition_matrix": np.full((3, 3), 0.3)}, "transition_matrix.*sum to 1"),
        (HMM, {"means": [0, 1]}, r"means has shape \(2,\)"),
        (HMM, {"sds": None}, "either means and sds"),
    ],
)
def test_bad_parameters_are_named(model, change, message):
    with pytest.raises(sf.InputError, match=message):
        attrs.evolve(model, **change)


@pytest.mark.parametrize(("model", "value"), [(POISSON, -1), (POISSON, 1.5), (SYMBOLS, 3)])
def test_data_outside_the_support_is_named(model, value):
    with pytest.raises(sf.InputError, match=f"{value} at t=1"):
        sf.smooth(model, [1, value])


def test_models_are_values():
    matrix = np.eye(2)
    model = attrs.evolve(PLANE, transition_matrix=matrix)
    matrix[0, 0] = 5
    assert model == attrs.evolve(PLANE, transition_matrix=np.eye(2)) != PLANE
    assert len({model, PLANE, attrs.evolve(PLANE)}) == 2


def test_a_replaced_mean_is_not_taken_for_the_linear_one():
    class Drifting(type(VOLATILITY)):
        def transition_mean(self, t, x_prev):
            return super().transition_mean(t, x_prev) + t

    drifting = Drifting(**attrs.asdict(VOLATILITY))
    moved, plain = (
        m.sample_transition(np.random.default_rng(0), 3, X) for m in (drifting, VOLATILITY)
    )
    assert_allclose(moved, plain + 3, rtol=1e-14)


@pytest.mark.parametrize("matrix", [np.eye(3), np.ones(2), np.ones((2, 1))])
def test_a_transition_matrix_of_the_wrong_shape_is_named(matrix):
    class Wrong(type(PLANE)):
        def linear_transition(self, t):
            return matrix

    with pytest.raises(sf.ComponentError, match="linear_transition returned shape"):
        sf.simulate(Wrong(**attrs.asdict(PLANE)), 2, seed=0)
