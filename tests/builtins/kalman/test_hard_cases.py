"""Vague starts, odd scales, no noise, and the rule that an exact method goes first."""

import pickle

import attrs
import numpy as np
import pytest
from scipy import stats

import smoothing_framework as sf
from linear_models import co2, dense_posterior
from smoothing_builtins import structural as st
from smoothing_builtins.models import LinearGaussian, LocalLevel
from support import AR1, PLANE, Y_A, Y_PLANE, cross

KALMAN = "kalman + kalman"


def as_matrices(model, length, variance):
    system = model.linear_system(range(length))
    loadings = system.observation_matrices
    return LinearGaussian(
        transition_matrix=system.transition_matrices[0],
        transition_noise=system.transition_covs[0],
        observation_matrix=loadings if len(loadings) > 1 else loadings[0],
        observation_noise=system.observation_covs.item(),
        initial_mean=system.initial_mean,
        initial_cov=variance * np.eye(len(system.initial_mean)),
    )


def assert_same_laws(found, exact, tolerance=1e-6):
    sds = np.sqrt(exact.variance)
    assert (np.abs(found.mean - exact.mean) <= tolerance * sds).all()
    np.testing.assert_allclose(np.sqrt(found.variance), sds, rtol=tolerance)


@pytest.mark.parametrize("variance", [1e6, 1e12])
def test_a_step_in_the_co2_series_from_a_vague_start(variance):
    y = co2()
    parts = st.Trend(sigma_level=0.21596, sigma_slope=0.001984) + st.Seasonal(12, sigma=0.003686)
    parts += st.Regression({"step": y.index >= "1991-07"})
    model = as_matrices(st.Structural(parts, st.Gaussian(sigma=0.16048)), len(y), variance)
    result, exact = sf.smooth(model, y), sf.exact.kalman(model, y)
    assert (result.method, result.reliable) == (KALMAN, True)
    assert result.filtered.mean[-1, -1] == pytest.approx(-0.956, abs=5e-4)
    assert result.log_likelihood_terms[-120:].sum() == pytest.approx(-29.3, abs=0.05)
    assert result.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-7)
    for name in "predicted", "filtered", "smoothed":
        assert_same_laws(getattr(result, name), getattr(exact, name))


@pytest.mark.parametrize(
    ("parts", "noise", "length"),
    [
        (
            st.Trend(sigma_level=0.1, sigma_slope=0) + st.Seasonal(365.25, sigma=0, harmonics=6),
            1,
            800,
        ),
        (st.Trend(sigma_level=0, sigma_slope=0), 1, 20_000),
        (st.Trend(sigma_level=1e4, sigma_slope=1) + st.Seasonal(4, sigma=1), 1e-3, 100),
        (st.Level(sigma=1e-9) + st.Seasonal(4, sigma=1e-10), 1e-8, 100),
    ],
    ids=["harmonics that are all but collinear at first", "a line", "sharp", "tiny"],
)
def test_a_diffuse_start_is_the_limit_of_vague_ones(parts, noise, length):
    model = st.Structural(parts, st.Gaussian(sigma=noise))
    y = sf.simulate(model, length, seed=0)[1] + 100 * noise
    variance = 1e12 * y.var()
    result, exact = sf.smooth(model, y), sf.exact.kalman(as_matrices(model, length, variance), y)
    assert_same_laws(result.smoothed, exact.smoothed, 1e-4)
    limit = exact.log_likelihood + len(model.state_names()) / 2 * np.log(variance)
    assert result.log_likelihood == pytest.approx(limit, abs=1e-4)


def test_long_gaps_and_a_late_start():
    model = st.Structural(st.Trend(sigma_level=0.1, sigma_slope=0.3), st.Gaussian(sigma=1))
    y = sf.simulate(model, 1300, seed=0)[1]
    y[:40] = y[200:1200] = np.nan
    exact = sf.exact.kalman(as_matrices(model, len(y), 1e16), y)
    assert_same_laws(sf.smooth(model, y).smoothed, exact.smoothed, 1e-4)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_a_covariates_units_do_not_matter(scale):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(50, 2)), rng.normal(size=50)
    model = st.Structural(st.Level(sigma=0) + st.Regression(x * [scale, 1]), st.Gaussian(sigma=1))
    result, design = sf.smooth(model, y), np.c_[np.ones(50), x]
    np.testing.assert_allclose(
        result.smoothed.mean[7] * [1, scale, 1], np.linalg.lstsq(design, y)[0]
    )
    variances = np.linalg.inv(design.T @ design).diagonal()
    np.testing.assert_allclose(result.smoothed.variance[7] * [1, scale**2, 1], variances)
    assert np.isinf(result.filtered.variance[:3]).sum(axis=1).tolist() == [3, 3, 0]
    assert np.flatnonzero(np.isnan(result.residuals())).tolist() == [0, 1, 2]


def test_the_steady_state_is_left_and_regained_at_gaps():
    model = attrs.evolve(PLANE, transition_offset=[0.3, -1], observation_offset=[5, 6])
    y = sf.simulate(model, 900, seed=0)[1]
    y[300, 0] = y[500:503] = y[600:800, 1] = np.nan
    result, exact = sf.smooth(model, y), sf.exact.kalman(model, y)
    assert len(result.forward.solved.laws.forward.covariances) < 600
    for name in "predicted", "filtered", "smoothed":
        assert_same_laws(getattr(result, name), getattr(exact, name), 1e-9)


def test_hundreds_of_states_and_of_series():
    rng, d, p = np.random.default_rng(0), 200, 150
    model = LinearGaussian(
        transition_matrix=0.9 * np.linalg.qr(rng.normal(size=(d, d)))[0],
        transition_noise=np.diag(np.arange(d) % 2.0),
        observation_matrix=rng.normal(size=(p, d)),
        observation_noise=np.eye(p) + 0.5,
        initial_mean=np.zeros(d),
        initial_cov=np.diag(np.where(np.arange(d) < 170, np.inf, 1.0)),
    )
    y = np.where(rng.random((4, p)) < 0.2, np.nan, sf.simulate(model, 4, seed=0)[1])
    result, (mean, cov, log_likelihood) = sf.smooth(model, y), dense_posterior(model, y)
    np.testing.assert_allclose(result.smoothed.mean, mean, atol=1e-7)
    np.testing.assert_allclose(result.smoothed.covariance[1], cov[1, :, 1], atol=1e-7)
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=1e-7)


def test_an_explosive_state_has_sound_paths():
    model = attrs.evolve(PLANE, transition_matrix=1.5 * np.eye(2))
    y = np.random.default_rng(0).normal(size=(300, 2))
    result = sf.smooth(model, y, seed=0)
    scores = (result.paths - result.smoothed.mean[:, None]) / np.sqrt(result.smoothed.variance)[
        :, None
    ]
    assert np.abs(scores.std(axis=1) - 1).max() < 5 / np.sqrt(2000)


def test_a_moving_average_that_is_not_invertible_from_a_vague_start():
    model = LinearGaussian(
        transition_matrix=[[1, 1], [0, 0]],
        transition_noise=np.outer([1, 3], [1, 3]),
        observation_matrix=[1, 0],
        observation_noise=0,
        initial_mean=[0, 0],
        initial_cov=1e8 * np.eye(2),
    )
    y = np.random.default_rng(0).normal(size=400).cumsum()
    result, exact = sf.smooth(model, y), sf.exact.kalman(model, y)
    assert result.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-6)
    np.testing.assert_allclose(result.smoothed.mean, exact.smoothed.mean, atol=1e-6)


def test_a_number_that_others_imply_adds_nothing_and_must_agree():
    two = attrs.evolve(PLANE, observation_matrix=np.eye(2), observation_noise=np.zeros((2, 2)))
    three = attrs.evolve(
        two, observation_matrix=[[1, 0], [0, 1], [1, 1]], observation_noise=np.zeros((3, 3))
    )
    y = sf.simulate(three, 9, seed=0)[1]
    result = sf.smooth(three, y)
    assert result.log_likelihood == pytest.approx(sf.smooth(two, y[:, :2]).log_likelihood)
    assert sf.run_filter(two, y[:, :2]).method == "kalman"
    y[4, 2] += 0.01
    with pytest.raises(sf.ImpossibleObservationError, match="t=4"):
        sf.smooth(three, y)


def test_states_that_are_known_to_within_rounding_spoil_no_others():
    """The airline model, in which past values and most past shocks are states."""
    move, shock = np.zeros((27, 27)), np.convolve([1, -0.4], np.r_[1, np.zeros(11), -0.55])
    loadings = np.isin(np.arange(27), [0, 11, 13]) - 1.0 * (np.arange(27) == 12)
    move[:13, :13], move[13:, 13:], move[0] = np.eye(13, k=-1), np.eye(14, k=1), loadings
    noise = np.outer(*[0.035 * np.r_[np.zeros(13), shock]] * 2)
    start = sum(np.eye(27, k=k) @ noise @ np.eye(27, k=-k) for k in range(14))
    start[:13], start[:, :13], start[range(13), range(13)] = 0, 0, np.inf
    model = LinearGaussian(
        transition_matrix=move,
        transition_noise=noise,
        observation_matrix=loadings,
        observation_noise=0,
        initial_mean=np.zeros(27),
        initial_cov=start,
    )
    y = sf.simulate(model, 80, seed=0)[1]
    y[[15, 30, 31, 60]] = np.nan
    laws = (result := sf.smooth(model, y)).smoothed
    np.testing.assert_allclose(result.expect(lambda t, x: x).variance, laws.variance, atol=1e-13)
    for lag in 0, 1, 2:
        squares = sf.AdditiveFunctional(lambda t, *x: (x[-1] - laws.mean[t]) ** 2, lag=lag)
        found = sf.smooth(model, y, squares, seed=0).estimate
        np.testing.assert_allclose(found, laws.variance[lag:].sum(axis=0), atol=1e-11)


def test_residuals_of_a_vector_are_its_standardised_innovations():
    exact, (matrix, noise) = sf.exact.kalman(PLANE, Y_PLANE).predicted, PLANE.linear_observation(0)
    sds = np.sqrt((matrix @ exact.covariance @ matrix.T + noise).diagonal(0, 1, 2))
    for seed in 0, 1:
        found = sf.smooth(PLANE, Y_PLANE, seed=seed).residuals()
        np.testing.assert_allclose(found, (Y_PLANE - exact.mean @ matrix.T) / sds)


def test_other_functionals_have_error_bars_that_hold():
    exact = sf.exact.kalman(AR1, Y_A).smoothed
    chances = stats.norm.sf(1, exact.mean, np.sqrt(exact.variance))
    over = sf.AdditiveFunctional(lambda t, x: x > 1)
    result = sf.smooth(
        AR1, Y_A, {"over": over, "cross": cross(1)}, filter="kalman", replicates=20, seed=0
    )
    assert abs(result.estimate["over"] - chances.sum()) < 4 * result.standard_error["over"]
    assert result.standard_error["cross"] < 1e-12 < result.standard_error["over"]
    np.testing.assert_allclose(result.expect(lambda t, x: x > 1).mean, chances, atol=5e-4)


def test_a_lag_too_long_for_a_joint_law_takes_paths():
    y = sf.simulate(AR1, 300, seed=0)[1]
    result = sf.smooth(AR1, y, cross(280), filter="kalman", replicates=10, seed=0)
    assert (
        abs(result.estimate - sf.exact.kalman(AR1, y).cross_moment(280)) < 4 * result.standard_error
    )


def test_a_backward_smoother_can_use_its_draws():
    exact = sf.exact.kalman(AR1, Y_A).smoothed
    found = sf.smooth(AR1, Y_A, filter="kalman", smoother="ffbs", n_particles=4000, seed=0).smoothed
    assert np.abs((found.mean - exact.mean) / np.sqrt(exact.variance)).max() < 5 / np.sqrt(2000)


@pytest.mark.parametrize("filter", ["bootstrap", "grid", "guided", "sqmc", "optimal"])
def test_every_filter_sees_the_offsets(filter):
    fields = dict.fromkeys(["transition_noise", "observation_matrix", "observation_noise"], 1)
    shifts = {
        "transition_matrix": 0.7,
        "transition_offset": 3.0,
        "observation_offset": np.arange(6.0)[:, None],
    }
    model = LinearGaussian(**fields, **shifts, initial_mean=0, initial_cov=1)
    y = sf.simulate(model, 6, seed=0)[1]
    filter = sf.create("filter", "auxiliary", proposal=filter) if filter == "optimal" else filter
    found, exact = (
        sf.smooth(model, y, filter=filter, n_particles=4000, seed=0),
        sf.smooth(model, y, filter="kalman"),
    )
    for name in "smoothed", "fitted":  # 5 standard errors, for an ESS of 1000
        assert_same_laws(getattr(found, name), getattr(exact, name), 5 / np.sqrt(1000))
    np.testing.assert_allclose(found.residuals(), exact.residuals(), atol=0.15)
    assert sf.exact.kalman(model, y).log_likelihood == pytest.approx(exact.log_likelihood)


def test_offsets_are_fitted():
    y = 7 + np.random.default_rng(0).normal(size=60)
    model = LinearGaussian(
        **dict.fromkeys(
            ["transition_matrix", "transition_noise", "initial_mean", "initial_cov"], 0
        ),
        **dict.fromkeys(["observation_matrix", "observation_noise", "observation_offset"], 1),
    )
    fit = sf.fit(model, y, fixed=["transition_matrix", "transition_noise", "observation_matrix"])
    assert fit.parameters == pytest.approx(
        {"observation_noise": y.var(), "observation_offset": y.mean()}, rel=1e-3
    )


def test_an_exact_method_goes_first_unless_the_call_has_sizes_or_the_state_is_a_real_scalar():
    assert sf.smooth(PLANE, Y_PLANE).method == KALMAN
    assert sf.smooth_to_tolerance(PLANE, Y_PLANE, tolerance=1.0, seed=0).method == KALMAN
    assert [one.method for one in sf.smooth_many(PLANE, [Y_PLANE] * 2)] == [KALMAN] * 2
    for sizes in {"n_particles": 1000}, {"replicates": 1}:
        assert sf.smooth(PLANE, Y_PLANE, seed=0, **sizes).method == "bootstrap + ffbsi"
    assert sf.smooth(AR1, Y_A, seed=0).method == "bootstrap + ffbsi"
    assert sf.smooth(attrs.evolve(AR1, sigma_v=1e-4), Y_A, seed=0).method == KALMAN
    diffuse = LocalLevel(sigma_level=38.3, sigma_obs=122.9, initial_mean=0, initial_sd=np.inf)
    result = sf.smooth(diffuse, sf.datasets.nile(), replicates=2)
    assert (result.method, round(result.log_likelihood, 3)) == (KALMAN, -633.465)


@pytest.mark.parametrize("start", ["drawn", "known"])
def test_a_finite_state_gets_its_exact_probabilities(start):
    chances = np.array([[0.9, 0.1], [0.3, 0.7]])

    class Regimes(sf.StateSpaceModel):
        def sample_initial(self, rng, n):
            return np.zeros(n, int)

        def sample_transition(self, rng, t, x_prev):
            return (rng.random(len(x_prev)) < chances[x_prev, 1]).astype(int)

        def log_transition(self, t, x_prev, x):
            return np.log(chances[x_prev, x])

        def log_observation(self, t, x, y):
            return stats.norm.logpdf(y, x)

    if start == "drawn":
        Regimes.log_initial = lambda self, x: np.where(x == 0, 0.0, -np.inf)
    y = np.array([0.1, 1.4, -0.3])
    joint = chances[0, :, None] * chances * np.outer(*stats.norm.pdf(y[1:, None], [0, 1]))
    result = sf.smooth(Regimes(), y, seed=0)
    assert result.method == "grid + forward-backward"
    np.testing.assert_allclose(result.smoothed.probabilities[1], joint.sum(axis=1) / joint.sum())


def test_a_count_with_many_values_and_a_changing_transition_gets_particles():
    class Population(sf.StateSpaceModel):
        def sample_initial(self, rng, n):
            return rng.poisson(300, n)

        def log_initial(self, x):
            return stats.poisson.logpmf(x, 300)

        def sample_transition(self, rng, t, x_prev):
            return rng.poisson(x_prev + t)

        def log_transition(self, t, x_prev, x):
            return stats.poisson.logpmf(x, x_prev + t)

        def log_observation(self, t, x, y):
            return stats.poisson.logpmf(y, x)

    assert sf.smooth(Population(), [300, 310, 305], seed=0).method == "bootstrap + ffbsi"


def test_a_result_is_its_own():
    result = sf.smooth(PLANE, Y_PLANE, seed=0)
    table = pickle.loads(pickle.dumps(result)).to_frame(fitted=True)
    result.filtered.mean[:] = result.smoothed.mean[:] = result.log_likelihood_terms[:] = 0
    np.testing.assert_array_equal(result.fitted.mean[:, 0], table["fitted_mean_0"])
    np.testing.assert_array_equal(result.residuals()[:, 0], table["residual_0"])
    assert result.log_likelihood == pytest.approx(sf.exact.kalman(PLANE, Y_PLANE).log_likelihood)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: sf.smooth(m, Y_PLANE, filter="bootstrap"), "diffuse start"),
        (lambda m: sf.smooth(m, Y_PLANE, filter="guided"), "diffuse"),
        (lambda m: sf.smooth(m, Y_PLANE, filter="kalman", smoother="ffbs"), "diffuse start"),
        (lambda m: sf.exact.kalman(m, Y_PLANE), "proper start"),
        (lambda m: attrs.evolve(m, initial_cov=np.full((2, 2), np.inf)), "only on its diagonal"),
        (lambda m: attrs.evolve(m, initial_cov=np.diag([np.inf, -1])), "initial_cov"),
    ],
)
def test_what_cannot_take_a_diffuse_start_says_so(call, message):
    with pytest.raises(sf.SmoothingError, match=message):
        call(attrs.evolve(PLANE, initial_cov=np.diag([np.inf, 1.0])))


def test_a_state_too_large_for_the_memory_is_refused(monkeypatch):
    monkeypatch.setenv("SMOOTHING_MAX_MEMORY", "100000000")
    model = st.Structural(st.Seasonal(365, sigma=1), st.Gaussian(sigma=1))
    with pytest.raises(sf.LimitError, match="364 coordinates over 2000 steps"):
        sf.smooth(model, np.zeros(2000))
