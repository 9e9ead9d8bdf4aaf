"""Fits on the Kalman, finite, grid and guided likelihoods."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smoothing_framework as sf
from smoothing_framework.estimation import information
from support import AR1, HMM, NILE, VOLATILITY, assert_agrees, log_normal

pytestmark = pytest.mark.slow
FLOW, ZIGZAG = sf.datasets.nile(), [3, -2, 4, -3, 2, -4, 3, -1, 2, -3]


@attrs.frozen(kw_only=True)
class Level(sf.GaussianTransitionModel):
    """The local level, not known to be linear."""

    sigma_level: float = sf.parameter(lower=0)
    sigma_obs: float = sf.parameter(lower=0)
    initial_mean: float = 1000.0
    initial_sd: float = 1e5**0.5

    def initial_moments(self):
        return float(self.initial_mean), float(self.initial_sd**2)

    def transition_mean(self, t, x_prev):
        return x_prev

    def transition_cov(self, t):
        return self.sigma_level**2

    def log_observation(self, t, x, y):
        return log_normal((y - x) / self.sigma_obs) - np.log(self.sigma_obs)


@attrs.frozen(kw_only=True)
class Trend(sf.LinearGaussianModel):
    s: float = sf.parameter(lower=0)
    r: float = sf.parameter(lower=0)

    def initial_moments(self):
        return np.array([1000.0, 0]), np.diag([316.0**2, 100])

    def linear_transition(self, t):
        return np.array([[1.0, 1], [0, 1]])

    def transition_cov(self, t):
        return np.diag([0, self.s**2])

    def linear_observation(self, t):
        return np.array([[1.0, 0]]), self.r**2


class HiddenTrend(Trend):
    def log_observation(self, t, x, y):
        return super().log_observation(t, x, y)


def assert_found(fit, method, values, errors, log_likelihood, miss=0.01):
    """The estimates are within `miss` standard errors, and those within as large a share."""
    table = fit.to_frame()
    assert fit.converged
    assert fit.method.startswith(method)
    assert (np.abs(table["estimate"] - values) <= miss * np.array(errors)).all()
    assert_allclose(table["standard_error"], errors, rtol=miss)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=miss)


NILE_MAXIMUM = [38.17, 122.94], [16.7, 12.8], -639.30


@pytest.mark.parametrize(("a", "b"), list(itertools.product([1e-3, 1, 1e3], repeat=2)))
def test_starts_that_are_wrong_by_a_thousand(a, b):
    fit = sf.fit(attrs.evolve(NILE, sigma_level=38 * a, sigma_obs=123 * b), FLOW)
    assert_found(fit, "Kalman", *NILE_MAXIMUM)
    assert fit.at_bound == ()


@pytest.mark.parametrize(("a", "b"), [(38, 0.123), (38_000, 123_000)])
def test_the_same_on_the_grid(a, b):
    assert_found(sf.fit(Level(sigma_level=a, sigma_obs=b), FLOW), "grid", *NILE_MAXIMUM)


@pytest.mark.parametrize(("phi", "series"), list(itertools.product([0.9, -0.5], range(4))))
def test_a_tiny_noise_is_raised_and_not_made_up_for_by_the_correlation(phi, series):
    class Plain(type(AR1)):
        starting_values = classmethod(lambda cls, observations, given: {})

    truth = attrs.evolve(AR1, phi=0.95, sigma_u=0.25, sigma_v=1.0)
    y = sf.simulate(truth, 500, seed=series)[1]
    fit = sf.fit(Plain(phi=phi, sigma_u=0.25e-3, sigma_v=1e3), y)
    assert fit.converged
    assert fit.parameters == pytest.approx(sf.fit(truth, y).parameters, abs=1e-3)


def test_the_same_behind_a_named_filter():
    fit = sf.fit(
        attrs.evolve(NILE, sigma_level=0.038, sigma_obs=0.123), FLOW, filter="sqmc", seed=0
    )
    assert_found(fit, "sqmc + ffbs", *NILE_MAXIMUM, miss=0.25)
    assert fit.trace[-1].n_particles > fit.trace[0].n_particles


@pytest.mark.parametrize("cls", [type(NILE), Level])
def test_a_maximum_on_a_bound(cls):
    fit = sf.fit(cls(sigma_level=1, sigma_obs=1, initial_mean=0, initial_sd=10), ZIGZAG)
    assert (fit.converged, fit.at_bound) == (True, ("sigma_level",))
    assert fit.parameters == pytest.approx({"sigma_level": 0, "sigma_obs": 2.9967}, abs=0.01)
    assert fit.standard_errors["sigma_obs"] == pytest.approx(0.706, abs=1e-3)
    assert np.isnan(fit.standard_errors["sigma_level"])
    assert fit.log_likelihood == pytest.approx(-27.0297, abs=2e-4)
    assert "On a bound: sigma_level" in str(fit)


def test_a_probability_that_goes_to_zero_from_being_the_largest():
    """The states all but show themselves, so the estimates are shares of the moves."""
    path = np.array([0, 1, 1, 0, 1, 1, 1, 0, 1, 0, 1, 1, 0] * 4)[:-1]
    start = sf.create(
        "model",
        "finite-hmm",
        transition_matrix=[[0.9, 0.1], [0.5, 0.5]],
        means=[0, 1],
        sds=[0.1, 0.1],
    )
    path = path[np.r_[True, path[1:] + path[:-1] > 0]]
    fit, after_one = sf.fit(start, path, fixed=["means", "sds"]), path[1:][path[:-1] == 1]
    share = after_one.mean()
    assert (fit.converged, fit.at_bound) == (True, ("transition_matrix",))
    assert fit.method.startswith("finite")
    assert_allclose(fit.model.transition_matrix, [[0, 1], [1 - share, share]], atol=1e-4)
    error = np.sqrt(share * (1 - share) / len(after_one))
    assert_allclose(fit.standard_errors["transition_matrix"], [[np.nan] * 2, [error] * 2], 0.01)


@pytest.mark.parametrize(
    ("cls", "method", "miss"), [(Trend, "Kalman", 0.01), (HiddenTrend, "guided", 0.1)]
)
def test_singular_noise(cls, method, miss):
    fit = sf.fit(cls(s=10, r=50), FLOW, seed=0)
    assert_found(fit, method, [1.3, 137.58], [0.93, 10.15], -642.422, miss)


@pytest.mark.parametrize("combine", [np.multiply, np.add])
def test_parameters_that_enter_together_are_named(combine):
    @attrs.frozen(kw_only=True)
    class Split(Level):
        sigma_obs: float = attrs.field(init=False)
        a: float = sf.parameter(lower=0)
        b: float = sf.parameter()

        def __attrs_post_init__(self):
            object.__setattr__(self, "sigma_obs", combine(self.a, self.b))

    with pytest.warns(sf.ConvergenceWarning, match="do not separate a, b"):
        fit = sf.fit(Split(sigma_level=30, a=20, b=8), FLOW)
    assert fit.to_frame()["standard_error"].isna().all()
    assert fit.log_likelihood == pytest.approx(-639.30, abs=0.01)


def test_a_parameter_with_no_effect_is_named():
    idle = attrs.make_class(
        "Idle", {"unused": sf.parameter(lower=0)}, (Level,), frozen=True, kw_only=True
    )
    with pytest.warns(sf.ConvergenceWarning, match="do not identify unused"):
        sf.fit(idle(sigma_level=30, sigma_obs=100, unused=1.0), FLOW)


def test_a_start_on_a_saddle():
    truth = attrs.evolve(
        HMM,
        transition_matrix=[[0.9, 0.1], [0.1, 0.9]],
        initial_probabilities=None,
        means=[-2, 2],
        sds=[1, 1],
    )
    y, fixed = sf.simulate(truth, 100, seed=0)[1], ["transition_matrix", "sds"]
    fit = sf.fit(attrs.evolve(truth, means=[0, 0]), y, fixed=fixed)
    assert fit.log_likelihood == pytest.approx(
        sf.fit(truth, y, fixed=fixed).log_likelihood, abs=1e-4
    )


@attrs.frozen(kw_only=True)
class Counts(sf.LinearTransitionModel):
    phi: float = sf.parameter(lower=-1, upper=1)
    effects: sf.Array = sf.parameter()
    covariates: sf.Array = sf.constant()

    def initial_moments(self):
        return 0.0, 0.09 / (1 - self.phi**2)

    def linear_transition(self, t):
        return self.phi

    def transition_cov(self, t):
        return 0.09

    def log_observation(self, t, x, y):
        CALLS.append(t)
        log_rate = x + self.covariates[t] @ self.effects
        return y * log_rate - np.exp(log_rate)

    def sample_observation(self, rng, t, x):
        return rng.poisson(np.exp(x + self.covariates[t] @ self.effects))


CALLS = []


def counts(size):
    rng = np.random.default_rng(0)
    units = 10.0 ** rng.integers(-3, 4, size)
    covariates = np.c_[np.ones(200), rng.standard_normal((200, size - 1))] * units
    truth = Counts(
        phi=0.8,
        effects=np.r_[1.5, 0.1 * rng.standard_normal(size - 1)] / units,
        covariates=covariates,
    )
    return attrs.evolve(truth, phi=0.5, effects=np.zeros(size)), sf.simulate(truth, 200, seed=0)[1]


def test_many_coefficients_take_calls_in_proportion(monkeypatch):
    calls = {}
    for size in 5, 20:
        CALLS.clear()
        fit, calls[size] = sf.fit(*counts(size)), len(CALLS)
        assert fit.converged
    assert calls[20] < 4 * calls[5]
    monkeypatch.setattr(information, "_LARGE_ARRAY", 99)
    assert_allclose(fit.to_frame().iloc[:, :2], sf.fit(*counts(20)).to_frame().iloc[:, :2], 0.02)


@attrs.frozen(kw_only=True)
class Boxed(Level):
    """Uniform noise, whose edges move with its width; the states are independent."""

    def initial_moments(self):
        return 0.0, self.sigma_level**2

    def transition_mean(self, t, x_prev):
        return 0 * x_prev

    def log_observation(self, t, x, y):
        return np.where(np.abs(y - x) < self.sigma_obs, -np.log(2 * self.sigma_obs), -np.inf)


def test_the_score_of_a_support_that_moves():
    y = np.array([0.2, -1.5, 2.4])
    masses = stats.norm.cdf(y + 0.7) - stats.norm.cdf(y - 0.7)
    exact = ((stats.norm.pdf(y + 0.7) + stats.norm.pdf(y - 0.7)) / masses - 1 / 0.7).sum()
    score = sf.score(Boxed(sigma_level=1, sigma_obs=0.7), y, replicates=2)
    assert score["sigma_obs"] == pytest.approx(exact, abs=0.01)
    assert score["sigma_obs"] - score.bias["sigma_obs"] == pytest.approx(exact, abs=1e-4)


@attrs.frozen(kw_only=True)
class Volatilities(sf.LinearTransitionModel):
    """Three independent series as one state."""

    phi: float = sf.parameter(lower=-1, upper=1)
    sigma: float = sf.parameter(lower=0)
    beta: float = sf.parameter(lower=0)

    def initial_moments(self):
        return np.zeros(3), self.transition_cov(1) / (1 - self.phi**2)

    def linear_transition(self, t):
        return self.phi * np.eye(3)

    def transition_cov(self, t):
        return self.sigma**2 * np.eye(3)

    def log_observation(self, t, x, y):
        return (log_normal(y / self.beta * np.exp(-x / 2)) - x / 2 - np.log(self.beta)).sum(axis=1)


RETURNS = np.transpose([sf.simulate(VOLATILITY, 80, seed=seed)[1] for seed in range(3)])


def test_a_vector_state_on_the_guided_likelihood():
    exact = sf.fit(VOLATILITY, sf.Panel(RETURNS.T))
    with ThreadPoolExecutor(2) as pool:
        fit = sf.fit(Volatilities(phi=0.5, sigma=1, beta=2), RETURNS, seed=0, executor=pool)
    table = exact.to_frame()
    assert_found(
        fit, "guided", table["estimate"], table["standard_error"], exact.log_likelihood, 0.25
    )
    assert_allclose(fit.to_frame()["standard_error"], table["standard_error"], rtol=3 * 0.03)
    assert all(
        0 < fit.monte_carlo_errors[k] < 0.09 * fit.standard_errors[k] for k in fit.parameters
    )


def test_the_guided_likelihood_is_continuous_where_a_density_is_not_log_concave():
    class Heavy(Volatilities):
        def log_observation(self, t, x, y):
            return stats.t.logpdf(y, 2, x, self.beta).sum(axis=1)

    model, rng = Heavy(phi=0.5, sigma=1, beta=0.3), np.random.default_rng(0)
    rows = list(2 * rng.standard_t(2, (40, 3)))
    found = sf.create("filter", "guided").smooth_likelihood(rng, model, rows, 200, None, True)
    assert_allclose(found.at(model), found.terms, rtol=0, atol=1e-10)


def test_the_guided_score():
    model, y = Volatilities(**attrs.asdict(VOLATILITY)), RETURNS[:15]
    found = [list(sf.score(model, y, seed=seed).values()) for seed in range(32)]
    assert_agrees(found, list(sf.score(VOLATILITY, sf.Panel(y.T)).values()), precision=0.05)


def test_naming_a_filter_takes_its_likelihood():
    y = sf.simulate(AR1, 60, seed=0)[1]
    fits = [
        sf.fit(AR1, y, filter=name, fixed="sigma_v", seed=0) for name in (None, "grid", "guided")
    ]
    assert [fit.method.split()[0] for fit in fits] == ["Kalman", "grid,", "guided"]
    for fit in fits[1:]:
        assert fit.parameters == pytest.approx(fits[0].parameters, abs=0.005)


@attrs.frozen(kw_only=True)
class TrendCycle(sf.LinearGaussianModel):
    """Clark's (1987): a local linear trend and an AR(2) cycle, whose noises trade off."""

    level: float = sf.parameter(lower=0, default=0.5)
    cycle: float = sf.parameter(lower=0, default=0.5)
    phi: np.ndarray = sf.parameter(default=(1.5, -0.6))
    error: float = sf.parameter(lower=0, default=0.1)

    def initial_moments(self):
        return np.zeros(4), np.diag([25.0, 1, 4, 4])

    def linear_transition(self, t):
        return np.array([[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, *self.phi], [0, 0, 1, 0]])

    def transition_cov(self, t):
        return np.diag([self.level, 0.03, self.cycle, 0]) ** 2

    def linear_observation(self, t):
        return np.array([1.0, 0, 1, 0]), self.error**2


@pytest.mark.parametrize("series", range(3))
def test_guided_standard_errors_are_those_at_the_maximum(series):
    y = sf.simulate(TrendCycle(), 150, seed=series)[1]
    exact = sf.fit(TrendCycle(), y, fixed="error").to_frame()
    fit = sf.fit(TrendCycle(), y, fixed="error", likelihood="guided", seed=0)
    errors = fit.to_frame().standard_error.to_numpy()  # NaN on a bound
    assert errors == pytest.approx(exact.standard_error.to_numpy(), rel=0.05, nan_ok=True)


def test_a_bound_that_other_parameters_must_follow_to():
    """It is on the bound just when the model with no noise in the level does as well."""
    on_bound = 0
    for series in range(12):
        y = sf.simulate(TrendCycle(level=0.05, error=0.3), 200, seed=series)[1]
        fit = sf.fit(TrendCycle(), y)
        without = sf.fit(attrs.evolve(fit.model, level=1e-8), y, fixed="level")
        assert ("level" in fit.at_bound) == (fit.log_likelihood < without.log_likelihood + 1e-4)
        on_bound += "level" in fit.at_bound
    assert 0 < on_bound < 12


def test_standard_errors_at_a_unit_root_where_the_scores_vanish():
    y = sf.simulate(TrendCycle(), 150, seed=2)[1]
    start = TrendCycle(level=1e-8, cycle=0.675, phi=(1.4062, -0.4063))
    fit = sf.fit(start, y, fixed=["level", "error"])
    assert sum(fit.parameters["phi"]) == pytest.approx(1, abs=1e-3)

    def log_likelihood(v):
        model = attrs.evolve(fit.model, cycle=fit.model.cycle + v[0], phi=fit.model.phi + v[1:])
        return sf.exact.kalman(model, y).log_likelihood

    steps, signs = 1e-3 * np.array([[1, 0, 0], [0, 1, -1], [0, 0.01, 0]]), (1, -1)
    information = [
        [
            -sum(s * t * log_likelihood(s * a + t * b) for s in signs for t in signs) / 4
            for a in steps
        ]
        for b in steps
    ]
    exact = np.sqrt((steps.T @ np.linalg.inv(information) @ steps).diagonal())
    assert fit.to_frame().standard_error.to_numpy() == pytest.approx(exact, rel=0.03)


def test_a_guided_climb_that_stops_far_off_goes_on():
    y = sf.simulate(TrendCycle(), 200, seed=3)[1]
    exact = sf.fit(TrendCycle(), y, fixed="error").log_likelihood
    for seed in range(2):
        start = TrendCycle(level=1, cycle=1, phi=(0.5, 0))
        fit = sf.fit(start, y, fixed="error", likelihood="guided", seed=seed)
        assert fit.log_likelihood == pytest.approx(exact, abs=0.01)
