"""The guided filter where coordinates have no noise or the start is vague, against exact answers.

A standard error is that of `LEAST_ESS` independent draws.
"""

import attrs
import numpy as np
import pytest
from scipy import linalg, ndimage, signal, special

import smoothing_framework as sf
from smoothing_builtins.models import LinearGaussian

N, LEAST_ESS = 1000, 100  # a tenth of N allows for uneven weights and shared ancestors
MOST = 4 / LEAST_ESS**0.5  # four standard errors of a mean, in sds, or of a log-likelihood


def structural(period):
    """The transition of a level, a dummy seasonal and a coefficient."""
    seasonal = np.eye(period - 1, k=-1)
    seasonal[0] = -1
    return linalg.block_diag(1.0, seasonal, 1.0)


@attrs.frozen(kw_only=True)
class Counts(sf.LinearTransitionModel):
    """A level, a fixed seasonal, and an effect from `onset`. With a `size`, negative binomial."""

    sigma: float = sf.parameter(lower=0, default=0.025)
    vagueness: float = 100.0
    period: int = 12
    onset: int = 80
    size: float = 0.0

    def initial_moments(self):
        return np.zeros(self.period + 1), self.vagueness * np.eye(self.period + 1)

    def linear_transition(self, t):
        return structural(self.period)

    def transition_cov(self, t):
        return np.diag([self.sigma**2] + [0.0] * self.period)

    def log_observation(self, t, x, y):
        return self.log_density(x[:, 0] + x[:, 1] + (t >= self.onset) * x[:, -1], y)

    def log_density(self, eta, y):
        if self.size:
            return y * eta - (y + self.size) * np.logaddexp(eta, np.log(self.size))
        return y * eta - np.exp(eta) - special.gammaln(y + 1)

    def data(self, rate, length=96):
        rng, t = np.random.default_rng(0), np.arange(length)
        logs = self.sigma * rng.normal(size=length).cumsum() - 0.3 * (t >= self.onset)
        rates = rate * np.exp(logs + 0.2 * np.sin(2 * np.pi * t / self.period))
        return rng.poisson(
            rates * (rng.gamma(self.size, 1 / self.size, length) if self.size else 1)
        )

    def dense(self, y, draws=20_000):
        """The log-likelihood, and the last state's means and sds, by draws round the joint mode."""
        d, rows = self.period + 1, []
        last = self.vagueness**0.5 * np.eye(d, d + len(y) - 1)
        for t in range(len(y)):
            if t:
                last = structural(self.period) @ last
                last[0, d + t - 1] = self.sigma
            rows.append(last[0] + last[1] + (t >= self.onset) * last[-1])
        design, prior = np.array(rows), np.eye(last.shape[1])
        u = np.linalg.solve(design.T @ design + prior, design.T @ np.log(y + 0.5))
        for _ in range(30):
            rates = np.exp(design @ u)
            shrinkage = 1 / (1 + rates / self.size) if self.size else 1.0
            information = design.T * (rates * shrinkage) @ design + prior
            u += np.linalg.solve(information, design.T @ ((y - rates) * shrinkage) - u)
        root = np.linalg.cholesky(information)
        z = np.random.default_rng(0).normal(size=(draws, len(u)))
        points = u + linalg.solve_triangular(root.T, z.T).T
        logs = self.log_density(points @ design.T, y).sum(axis=1)
        logs += 0.5 * (z**2 - points**2).sum(axis=1) - np.log(root.diagonal()).sum()
        moments = weighted_moments(points @ last.T, special.softmax(logs))
        return special.logsumexp(logs) - np.log(draws), *moments


@attrs.frozen(kw_only=True)
class Walks(sf.LinearTransitionModel):
    """Independent random walks from N(0, 100^2), seen as Poisson counts or in Student noise."""

    sigma: float
    d: int = 1
    student: bool = False

    def initial_moments(self):
        return np.zeros(self.d), 1e4 * np.eye(self.d)

    def linear_transition(self, t):
        return np.eye(self.d)

    def transition_cov(self, t):
        return self.sigma**2 * np.eye(self.d)

    def log_observation(self, t, x, y):
        return self.log_density(x, y).sum(axis=1)

    def log_density(self, x, y):
        return -2.5 * np.log1p((y - x) ** 2 / 4) if self.student else y * x - np.exp(x)

    def on_a_grid(self, y, step=0.05):
        """The log-likelihood, and the filtered means and sds."""
        x, total, moments = np.arange(-600, 60, step), 0.0, []
        laws = np.tile(step * np.exp(-0.5 * x**2 / 1e4) / (2e4 * np.pi) ** 0.5, (self.d, 1))
        for t, row in enumerate(y):
            if t and self.sigma:
                laws = ndimage.gaussian_filter1d(laws, self.sigma / step, truncate=10)
            laws = laws * np.exp(self.log_density(x, row[:, None]))
            total += np.log(laws.sum(axis=1)).sum()
            laws /= laws.sum(axis=1, keepdims=True)
            moments.append([weighted_moments(x, law) for law in laws])
        return total, *np.moveaxis(moments, 2, 0)


@attrs.frozen(kw_only=True)
class UnknownCoefficient(sf.GaussianTransitionModel):
    """An AR(1) in noise, whose coefficient is the second coordinate."""

    noise: float = sf.parameter(lower=0)
    drift: float = 0.0

    def initial_moments(self):
        return np.array([0.0, 0.5]), np.diag([1.0, 0.3**2])

    def transition_mean(self, t, x_prev):
        return np.column_stack([x_prev[:, 0] * x_prev[:, 1], x_prev[:, 1]])

    def transition_cov(self, t):
        return np.diag([1.0, self.drift**2])

    def log_observation(self, t, x, y):
        return -0.5 * ((y - x[:, 0]) / self.noise) ** 2

    def data(self, length):
        rng = np.random.default_rng(0)
        states = signal.lfilter([1], [1, -0.8], rng.normal(size=length))
        return states + self.noise * rng.normal(size=length)

    def coefficient(self, y):
        """Its filtered means and sds, from a Kalman filter at each value on a grid."""
        phi = np.linspace(-1.2, 2.2, 2000)
        logs, mean, variance, moments = -0.5 * ((phi - 0.5) / 0.3) ** 2, 0.0, 1.0, []
        for value in y:
            total = variance + self.noise**2
            logs = logs - 0.5 * ((value - mean) ** 2 / total + np.log(total))
            mean = phi * (mean + variance / total * (value - mean))
            variance = phi**2 * variance * self.noise**2 / total + 1
            moments.append(weighted_moments(phi, special.softmax(logs)))
        return np.transpose(moments)


def weighted_moments(x, weights):
    mean = weights @ x
    return mean, np.sqrt(weights @ (x - mean) ** 2)


def guided(model, y):
    return sf.run_filter(model, y, filter="guided", n_particles=N, seed=0)


def assert_near(laws, means, sds, where=...):
    """The log of an sd is allowed the standard error of a mean, as some laws are skewed."""
    assert np.abs((laws.mean[where] - means) / sds).max() < MOST
    assert np.abs(np.log(laws.variance[where] / sds**2) / 2).max() < MOST


@pytest.mark.parametrize("noise", [0.0, 1e-8], ids=["no noise", "very little"])
def test_a_late_step_in_a_linear_model(noise):
    length, rows = 160, np.zeros((160, 1, 5))
    rows[:, 0, :2], rows[120:, 0, -1] = 1.0, 1.0
    model = LinearGaussian(
        transition_matrix=structural(4),
        transition_noise=np.diag([0.04, noise, 0, 0, noise]),
        observation_matrix=rows,
        observation_noise=0.03,
        initial_mean=np.zeros(5),
        initial_cov=1e6 * np.eye(5),
    )
    y = sf.simulate(attrs.evolve(model, initial_cov=np.eye(5)), length, seed=0)[1]
    result, exact = guided(model, y), sf.exact.kalman(model, y)
    assert_near(result.filtered, exact.filtered.mean, np.sqrt(exact.filtered.variance))
    assert_near(result.predicted, exact.predicted.mean, np.sqrt(exact.predicted.variance))
    gaps = y - (rows[:, 0] * exact.predicted.mean).sum(axis=1)
    variances = (rows @ exact.predicted.covariance @ rows.mT).ravel() + 0.03
    terms = -0.5 * (gaps**2 / variances + np.log(2 * np.pi * variances))
    assert np.abs(result.log_likelihood_terms - terms).max() < MOST


def test_a_late_effect_on_counts():
    """Before its onset the effect has its prior, which sites fitted to all the data would spoil."""
    model = Counts(period=4, onset=169, size=5.0)
    y = model.data(9.0, 192)
    filtered = guided(model, y).filtered
    for t in 20, 168, 191:
        assert_near(filtered, *model.dense(y[: t + 1])[1:], t)


@pytest.mark.parametrize("sigma", [0.0, 0.1])
def test_counts_of_zero_from_a_vague_start(sigma):
    model, y = Walks(sigma=sigma), np.random.default_rng(0).poisson(1.0, (40, 1))
    y[:12] = 0
    assert_near(guided(model, y).filtered, *model.on_a_grid(y)[1:])


def test_heavy_tails_and_a_shift_from_a_vague_start():
    model, rng = Walks(sigma=0.1, student=True), np.random.default_rng(0)
    y = rng.standard_t(4, (100, 1)) + 0.1 * rng.normal(size=(100, 1)).cumsum(axis=0)
    y[50:] += 5
    assert_near(guided(model, y).filtered, *model.on_a_grid(y)[1:])


def test_a_coefficient_in_a_nonlinear_mean():
    model = UnknownCoefficient(noise=5.0)
    y = model.data(200)
    fitted = sf.create("filter", "guided").for_series(model, list(y))
    sets = fitted.filtering_sets(np.random.default_rng(0), model, N)
    found = np.transpose([weighted_moments(one.particles[:, 1], one.weights) for one in sets])
    means, sds = model.coefficient(y)
    assert np.abs((found[0] - means) / sds).max() < MOST
    assert np.abs(np.log(found[1] / sds)).max() < MOST


@pytest.mark.parametrize("drift", [0.0, 1e-6], ids=["no noise", "very little"])
def test_the_ess_counts_the_ancestors_of_a_coefficient(drift):
    """Resampling at each step leaves even weights on a few of its first values."""
    model = UnknownCoefficient(noise=2.0, drift=drift)
    filter = sf.create("filter", "guided", resampler="multinomial", ess_threshold=1.0)
    fitted = attrs.evolve(filter.for_series(model, list(model.data(150))), pilot=None)
    *_, last = fitted.filtering_sets(np.random.default_rng(0), model, 50)
    assert last.ess < 5 < 1 / (last.weights @ last.weights)


def test_the_ess_ignores_ancestors_that_are_forgotten():
    model = Walks(sigma=1.0, student=True)
    filter = sf.create("filter", "guided", resampler="multinomial", ess_threshold=1.0)
    fitted = filter.for_series(model, list(np.zeros((150, 1))))
    *_, last = fitted.filtering_sets(np.random.default_rng(0), model, 50)
    assert last.ess > 0.5 / (last.weights @ last.weights)


@pytest.mark.parametrize(("rate", "vagueness"), [(9.0, 1e2), (9.0, 1e4), (1.5, 1e2), (1.5, 1e6)])
def test_poisson_counts_from_a_vague_start(rate, vagueness):
    model = Counts(vagueness=vagueness)
    y = model.data(rate)
    result = sf.smooth(model, y, filter="guided", n_particles=N, seed=0)
    log_likelihood, means, sds = model.dense(y)
    assert abs(result.log_likelihood - log_likelihood) < MOST
    assert_near(result.smoothed, means, sds, -1)


def test_sparse_counts_in_every_coordinate():
    model, y = Walks(sigma=0.0, d=6), np.random.default_rng(0).poisson(0.3, (40, 6))
    assert abs(guided(model, y).log_likelihood - model.on_a_grid(y)[0]) < MOST
