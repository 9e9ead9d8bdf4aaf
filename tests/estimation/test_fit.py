from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from scipy import optimize

import smoothing_framework as sf
from scalar_models import ThetaLogistic
from smoothing_builtins.models import FiniteHMM
from smoothing_framework.parameters.coordinates import Parameters
from support import AR1, NILE, ONLINE, PLANE, log_normal

POOR_NILE = attrs.evolve(NILE, sigma_level=300, sigma_obs=20)
QUICK = {"n_particles": 200, "max_particles": 800, "max_iterations": 60, "seed": 0}


@attrs.frozen(kw_only=True)
class Mine(sf.GaussianTransitionModel):
    """Y_t = a b X_t + noise, with no gradients and no M-step."""

    phi: float = sf.parameter(lower=-1, upper=1)
    a: float = sf.parameter(lower=0, default=1.0)
    b: float = sf.parameter(lower=0, default=1.0)

    def initial_moments(self):
        return 0.0, 0.36 / (1 - self.phi**2)

    def transition_mean(self, t, x_prev):
        return self.phi * x_prev

    def transition_cov(self, t):
        return 0.36

    def log_observation(self, t, x, y):
        return log_normal(y - self.a * self.b * x)


def exact_fit(model, series, fixed, solve):
    parameters = Parameters(model, fixed)

    def loss(u):
        return -sum(solve(parameters.model(u), y).log_likelihood for y in series)

    u = optimize.minimize(loss, parameters.start).x
    hessian = optimize.approx_fprime(
        u, lambda v: optimize.approx_fprime(v, loss, 1e-4), 1e-4
    ).reshape(len(u), -1)
    jacobian = parameters.jacobian(u)
    return (
        parameters.flat(u),
        np.sqrt(np.diag(jacobian @ np.linalg.inv(hessian) @ jacobian.T)),
        -loss(u),
    )


def assert_at(result, values, errors, log_likelihood):
    table = result.to_frame()
    assert result.converged
    assert np.all(np.abs(table["estimate"] - values) <= 0.25 * errors)
    np.testing.assert_allclose(table["standard_error"], errors, rtol=0.25)
    assert np.all((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"]))
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["newton", "em"])
def test_nile_from_a_poor_start(method):
    result = sf.fit(POOR_NILE, sf.datasets.nile(), method=method, seed=0)
    assert_at(result, [38.17, 122.94], np.array([16.7, 12.8]), -639.30)
    assert result.aic == 4 - 2 * result.log_likelihood
    assert result.model.sigma_obs == result.parameters["sigma_obs"]
    assert result.trace[0].stage == method
    assert (result.method.split()[0], result.trace[-1].n_particles) == ("Kalman", 0)
    assert all(
        word in str(result)
        for word in ("sigma_level", "std. error", "95%", "log-likelihood", "AIC")
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["newton", "em"])
def test_a_users_model_on_several_series_with_gaps(method):
    series = [sf.simulate(AR1, length, seed=length)[1] for length in (50, 30, 1)]
    series[0][[0, 20, 21]] = np.nan
    with ThreadPoolExecutor(2) as pool:
        result = sf.fit(
            Mine(phi=0.1),
            series,
            method=method,
            fixed=["a", "b"],
            n_particles=300,
            seed=0,
            executor=pool,
        )
    assert_at(result, *exact_fit(AR1, series, ["sigma_u", "sigma_v"], sf.exact.kalman))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["newton", "em"])
def test_rows_of_probabilities(method):
    truth = FiniteHMM(transition_matrix=[[0.8, 0.2], [0.3, 0.7]], means=[-1.5, 1.5], sds=[1, 1])
    y = sf.simulate(truth, 80, seed=0)[1]
    start = attrs.evolve(truth, transition_matrix=np.full((2, 2), 0.5), means=[-0.5, 0.5])
    result = sf.fit(start, y, method=method, fixed="sds", n_particles=300, seed=0)
    assert_at(result, *exact_fit(truth, [y], "sds", sf.exact.forward_backward))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["newton", "em"])
def test_a_covariance_matrix_with_a_missing_sensor(method):
    truth = attrs.evolve(PLANE, observation_noise=[[6.0, 2.0], [2.0, 8.0]])
    y, fixed = (
        sf.simulate(truth, 50, seed=0)[1],
        ["transition_matrix", "transition_noise", "observation_matrix"],
    )
    y[::4, 0] = np.nan
    result = sf.fit(
        attrs.evolve(truth, observation_noise=20 * np.eye(2)),
        y,
        method=method,
        fixed=fixed,
        n_particles=500,
        seed=0,
    )
    assert_at(result, *exact_fit(truth, [y], fixed, sf.exact.kalman))


def unconverged(message, *arguments, **options):
    with pytest.warns(sf.ConvergenceWarning, match=message):
        result = sf.fit(*arguments, **QUICK | options)
    assert not result.converged
    assert "did not converge" in str(result)
    assert np.isfinite(result.to_frame()["estimate"]).all()
    assert np.isnan(result.to_frame()["standard_error"]).all()
    return result


@pytest.mark.slow
@pytest.mark.parametrize("method", ["newton", "em"])
def test_constant_data_stop_with_a_message(method):
    unconverged("did not converge", NILE, np.full(20, 1000.0), method=method, max_iterations=200)


@pytest.mark.parametrize("name", ["stochastic-volatility", "poisson-ar1"])
def test_a_first_m_step_that_fails_leaves_the_start_in_the_trace(name):
    model = sf.create("model", name, phi=0.5, sigma=0.3, beta=1)
    result = unconverged("beta must be greater than 0", model, np.zeros(20), method="em")
    assert [row.log_likelihood for row in result.trace] == [result.log_likelihood]


@pytest.mark.slow
def test_a_maximum_at_a_bound_is_reported():
    y = 1000 + 100 * (-1.0) ** np.arange(30)
    assert sf.fit(NILE, y).at_bound == ("sigma_level",)
    unconverged("sigma_level .*bound", NILE, y, filter="sqmc")


@pytest.mark.slow
def test_a_singular_information_matrix_is_reported():
    unconverged("singular", Mine(phi=0.9), sf.simulate(AR1, 40, seed=0)[1], fixed="phi")


def test_running_out_of_iterations_returns_the_best_point():
    result = unconverged("max_iterations=2", POOR_NILE, sf.datasets.nile(), max_iterations=2)
    best = max(result.trace, key=lambda row: row.log_likelihood)
    assert (len(result.trace), result.parameters) == (3, best.parameters)


def test_ctrl_c_keeps_the_trace():
    calls = iter(range(400))

    class Interrupted(Mine):
        def log_observation(self, t, x, y):
            if next(calls, None) is None:
                raise KeyboardInterrupt
            return super().log_observation(t, x, y)

    assert unconverged(
        "interrupted", Interrupted(phi=0.1), sf.simulate(AR1, 40, seed=0)[1], fixed=["a", "b"]
    ).trace


def test_equal_lists_that_could_be_rows_are_not_guessed_at():
    with pytest.raises(sf.InputError, match=r"sf\.Panel"):
        sf.score(Mine(phi=0.5), [[1.0, 2, 3]] * 2)
    assert np.isfinite(sf.score(Mine(phi=0.5), sf.Panel([[1.0, 2, 3]] * 2), seed=0)["phi"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smoothing_framework.DegeneracyWarning")
@pytest.mark.parametrize("name", ["paris-mcmc", "forward-ffbs", "adasmooth", "fixed-lag"])
def test_online_em_finds_the_parameters(name):
    y = sf.simulate(AR1, 3000, seed=0)[1]
    y[::10] = np.nan
    stream = sf.OnlineEM(
        attrs.evolve(AR1, phi=0.3, sigma_v=2.5),
        fixed="sigma_u",
        smoother=ONLINE[name],
        n_particles=150,
        seed=0,
    )
    for value in y:
        stream.update(value)
    model = stream.averaged_model
    # Five standard errors of the exact maximum on these data.
    assert abs(model.phi - 0.9) < 5 * 0.0085
    assert abs(model.sigma_v - 1) < 5 * 0.019
    assert model.sigma_u == 0.6


def test_online_em_fails_safely_and_resumes_bit_for_bit(tmp_path):
    y = sf.simulate(AR1, 30, seed=0)[1]
    whole, resumed = (sf.OnlineEM(AR1, fixed="phi", burn_in=10, seed=0) for _ in "ab")
    for value in y:
        whole.update(value)
        resumed.update(value)
        with pytest.raises(sf.InputError):
            resumed.update(np.inf)
        resumed.save(tmp_path / "em")
        resumed = sf.OnlineEM.load(tmp_path / "em", AR1)
    assert whole.model == resumed.model != AR1
    with pytest.raises(sf.CheckpointError):
        sf.Stream.load(tmp_path / "em", AR1)
    with pytest.raises(sf.IncompatibleError, match="closed_form_em"):
        sf.OnlineEM(Mine(phi=0.5))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_smoothed_score_has_honest_monte_carlo_errors_on_a_curved_ridge(seed):
    truth, noise = ThetaLogistic(), np.random.default_rng(3).normal(size=(80, 2))
    x = [4 + 0.5 * noise[0, 0]]
    for shock in noise[1:, 0]:
        x.append(truth.transition_mean(1, x[-1]) + 0.15 * shock)
    y = np.array(x) + 0.15 * noise[:, 1]
    exact = sf.fit(truth, y, fixed="capacity").to_frame()
    fit = sf.fit(
        ThetaLogistic(rate=0.2, sigma_u=0.3, sigma_v=0.3),
        y,
        fixed="capacity",
        smoother="ffbs",
        seed=seed,
    )
    misses = abs(fit.to_frame().estimate - exact.estimate)
    assert (misses < 5 * np.array(list(fit.monte_carlo_errors.values()))).all()
    assert (misses < 0.09 * exact.standard_error).all()
